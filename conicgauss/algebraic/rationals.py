"""The rational numbers that stand for a problem's doubles.

They are read in the user's units, since the way to vacuum ½ may take a square root. Each mode is
then scaled by a power of two, which brings its vacuum near ½ and changes no optimum.
"""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from conicgauss.errors import InputError
from conicgauss.gaussian.conventions import Convention
from conicgauss.gaussian.masks import entry_name
from conicgauss.observations.base import Prepared
from conicgauss.observations.entries import PreparedMatrix
from conicgauss.runtime.arrays import Array
from conicgauss.spelling import option

_ULPS = 4  # what a few operations on exact numbers leave
# Of numerator times denominator. About one double in a thousand is that near such a fraction by
# chance, and is then moved by no more than its own rounding.
_LARGEST_PRODUCT = 10**12
_TYPED_DIGITS = 12  # a decimal of no more digits was meant as it stands


def rational_for(number: float) -> Fraction:
    """A short decimal as it is; else a simple fraction within rounding; else the decimal."""
    decimal = Fraction(repr(number))
    if float(f"{number:.{_TYPED_DIGITS}g}") == number:
        return decimal
    largest = math.isqrt(int(_LARGEST_PRODUCT / abs(decimal)))
    simple = Fraction(number).limit_denominator(largest) if largest else decimal
    short = abs(simple.numerator) * simple.denominator <= _LARGEST_PRODUCT
    return simple if short and _is_near(simple, number) else decimal


def _is_near(fraction: Fraction, number: float) -> bool:
    return abs(fraction - Fraction(number)) <= _ULPS * math.ulp(number)


class Rationals:
    """Turns arrays into fractions. `taken` has what stands for each double that was not one.

    `longest` counts the digits of the longest numerator or denominator.
    """

    def __init__(self) -> None:
        self.taken: dict[float, Fraction] = {}
        self.longest = 0

    def number(self, double: float, given: object = None) -> Fraction:
        if isinstance(given, Fraction) and _is_near(given, double):
            fraction = given
        else:
            fraction = rational_for(double)
            if double:
                self.taken[double] = fraction
        bits = max(fraction.numerator.bit_length(), fraction.denominator.bit_length())
        self.longest = max(self.longest, math.ceil(bits * math.log10(2)))
        return fraction

    def array(self, doubles: Array, given: Array | None, used: Array | bool = True) -> Array:
        """Zero outside the entries that are `used`."""
        fractions = np.full(doubles.shape, Fraction(0))
        for place in map(tuple, np.argwhere(np.broadcast_to(used, doubles.shape))):
            fractions[place] = self.number(
                float(doubles[place]), None if given is None else given[place]
            )
        return fractions

    def commutators(self, data: Prepared) -> Array:
        """Twice the vacuum variance of each mode: its entry of Ω."""
        read, given, modes = data.observed.convention, data.observed.origin.given, data.space.modes
        if read.vacuum == Convention().vacuum and given.vacuum is None:
            return np.full(modes, Fraction(1))
        return 2 * self.array(read.levels(modes), given.vacuum) / _units(data)[:modes] ** 2

    def matrix(self, data: Prepared, used: Array, measured: Array | None = None) -> Array:
        """γ on the entries that are `used`. Others that were `measured` must be about zero."""
        doubles, given = _in_user_units(data, data.gamma), data.observed.origin.given.values
        self.neglect(doubles, given, ~used & (True if measured is None else measured))
        return self.array(doubles, given, used) / np.outer(_units(data), _units(data))

    def sigma(self, data: PreparedMatrix, used: Array) -> Array:
        doubles = _in_user_units(data, data.observed.required_sigma(used))
        sigma = self.array(doubles, data.observed.origin.given.sigma, used)
        return sigma / np.outer(_units(data), _units(data))

    def combinations(self, data: Prepared, rows: Array) -> Array:
        units = Convention(vacuum=data.observed.convention.vacuum)
        doubles = _as_written(units.combinations_to_user(rows), units.combinations_from_user, rows)
        return self.array(doubles, data.observed.origin.given.combinations) * _units(data)

    def neglect(self, doubles: Array, given: Array | None, dropped: Array) -> None:
        """The reduced form takes x-p entries at the level of rounding for zero."""
        dropped = dropped & (doubles != 0)
        if given is not None and (meant := dropped & ~np.isnan(given.astype(float))).any():
            raise InputError(
                f"the entry {entry_name(meant)} is {float(given[meant][0]):.3g}, which the reduced "
                "form takes for zero; pose the problem with " + option("reduced=False")
            )
        self.taken |= dict.fromkeys(doubles[dropped].tolist(), Fraction(0))


def _units(data: Prepared) -> Array:
    """For each quadrature, a power of two near the root of twice its vacuum."""
    powers = np.round(np.log2(2 * data.observed.convention.levels(data.space.modes)) / 2)
    return np.array([Fraction(2) ** int(power) for power in np.tile(powers, 2)], object)


def _in_user_units(data: Prepared, matrix: Array) -> Array:
    units = Convention(vacuum=data.observed.convention.vacuum)
    return _as_written(units.state_to_user(matrix), units.state_from_user, matrix)


def _as_written(about: Array, convert: Callable[[Array], Array], converted: Array) -> Array:
    """Undo a change of units, which may have rounded: the shortest doubles that lead there."""
    length, best = np.vectorize(lambda number: len(repr(float(number)))), about
    for direction in (-np.inf, np.inf):
        other = np.nextafter(about, direction)
        best = np.where((convert(other) == converted) & (length(other) < length(best)), other, best)
    return best
