"""One witness, judged at many places of long data by array arithmetic."""

import math
from typing import NamedTuple

import numpy as np

from conicgauss.checking.long_noise import Standard
from conicgauss.checking.shares import shares_of
from conicgauss.errors import InputError, UnphysicalError
from conicgauss.evidence.links import LeafWitness
from conicgauss.evidence.rounding import rounding
from conicgauss.gaussian.diagnosis import ROUNDING_VIOLATION
from conicgauss.observations.moments import Moments
from conicgauss.observations.series.table import Series
from conicgauss.runtime.arrays import LARGEST_USEFUL, Array
from conicgauss.runtime.threads import slices

_NUMBERS_AT_ONCE = 2**17  # which stay in the processor's cache
_MOST_PAIRS = 16  # of a witness of shots; the work grows with their square


class Measured(NamedTuple):
    """At each shift: tr WΓ with all allowances, or NaN where it was not measured; its standard
    deviation, or without noise what the last digits are worth; and its part that is noisy.
    """

    value: Array
    deviation: Array
    noisy: Array


class Translated:
    """A witness on so many `modes`, at the shifts within `shifts`.

    Raises `InputError` if it is no witness of such data.
    """

    def __init__(
        self, series: Series, standard: Standard, witness: LeafWitness, modes: int
    ) -> None:
        self._series, self._standard, rows = series, standard, witness.rows.astype(int)
        channels = series.channels_of(np.minimum.outer(rows, rows), np.maximum.outer(rows, rows))
        if (channels.diagonal() < 0).any() or (
            rows // series.kinds + series.spans[channels.diagonal()] > modes
        ).any():
            raise InputError("a witness has rows that the data or its template lack")
        C, known = series.combinations(rows, modes), (channels >= 0) | series.uncorrelated
        own = LeafWitness(np.arange(len(rows)), witness.plus, witness.minus, witness.weights)
        self.shares = shares_of(Moments(known, known, None, 0 * rows, combinations=C), own)
        self._R = R = witness.plus.reshape(-1, len(rows))
        W = own.matrix
        sizes = np.abs(R).T @ np.abs(R) if witness.weights is None else np.abs(W)
        if sizes[~known].any() or not sizes.any():
            raise InputError("a witness is zero, or uses numbers that were not measured")
        if series.frames is not None and (witness.weights is not None or len(R) > 2 * _MOST_PAIRS):
            raise InputError("a witness of shots must be a few pairs of combinations")
        one, other = np.nonzero(
            np.triu((channels >= 0) & ((sizes > 0) | (series.frames is not None)))
        )
        self._ends, self._channels = (one, other), channels[one, other]
        self._weights, self._sizes = (
            matrix[one, other] * (2 - (one == other)) for matrix in (W, sizes)
        )
        self._base, shifts = series.places(self._channels, rows[one] // series.kinds)
        self.shifts = range(max(0, shifts.start), min(shifts.stop, series.modes - modes + 1))
        self.trace, self._C = float(np.vdot(W @ C, C)), C
        size = float(np.vdot(sizes @ np.abs(C), np.abs(C))) * abs(series.allowance[1])
        self._relative = 5 * ROUNDING_VIOLATION + rounding(len(one)) + len(rows) * series.precision
        self._constant = series.allowance[1] * self.trace + self._relative * size
        self._constant += self.shares.margin + 1 / LARGEST_USEFUL  # which covers underflow
        numbers = int(np.triu(channels >= 0).sum())
        self.allotments = standard.allotments(rows // series.kinds, numbers)
        self.needed = standard.needed(self.allotments) if series.is_noisy else 0.0

    def measured(self, shifts: Array) -> Measured:
        series, out = self._series, np.full((3, len(shifts)), np.nan)
        inside = np.flatnonzero((shifts >= self.shifts.start) & (shifts < self.shifts.stop))
        products = None if series.frames is None else self._products()
        for part in (
            inside[one] for one in slices(len(inside), _NUMBERS_AT_ONCE // len(self._base))
        ):
            places = self._base[:, None] + shifts[part]
            numbers = series.values.take(places)
            value = self._weights @ numbers
            spread = self._spread(places, numbers, products)
            out[:, part] = value + self._relative * (self._sizes @ np.abs(numbers)), spread, value
        value, deviation, noisy = series.allowance[0] * out
        return Measured(value + self._constant, deviation, noisy)

    def _products(self) -> Array:
        """The weights of each entry of RΓRᵀ."""
        (one, other), R = self._ends, self._R[self._R.any(axis=1)]
        a, b = np.triu_indices(len(R))
        products = R[a][:, one] * R[b][:, other] + R[a][:, other] * R[b][:, one] * (one != other)
        products *= np.sqrt(2.0 - (a == b))[:, None]
        return np.asarray(products[products.any(axis=1)])

    def _spread(self, places: Array, numbers: Array, products: Array | None) -> Array:
        series = self._series
        if series.frames is not None:
            return np.sqrt(2 * ((products @ numbers) ** 2).sum(axis=0) / series.frames.effective)
        if series.sigma is None:
            digits = 0 * numbers if series.digits is None else series.digits.take(places)
            return np.asarray(self._sizes @ digits)
        terms = self._weights[:, None] * series.sigma.take(places)
        if series.copied:
            terms = (np.unique(self._channels)[:, None] == self._channels) @ np.abs(terms)
        return np.sqrt((terms**2).sum(axis=0))

    def scatter(self, shifts: Array) -> Array:
        """The standard errors that the frames themselves show."""
        assert self._series.scatter is not None
        amplitudes = (self._R @ self._C).reshape(len(self._R), 2, -1).transpose(0, 2, 1)
        held = np.flatnonzero(amplitudes.any(axis=(0, 2)))
        return self._series.scatter(amplitudes[:, held[0] : held[-1] + 1], shifts + held[0])

    def lengths(self, bound: float, measured: Measured, scatter: Array | None = None) -> Array:
        """The violation of a bound in standard deviations: infinite without noise, and 0 for none.

        A variance that is low by chance gets a small error too, so errors are scaled to the bound.
        """
        series, (value, deviation, noisy) = self._series, measured
        if not series.is_noisy:
            # Data that fit a state only to their last digits have to clear those.
            value = value + deviation * (value < self.shares.floor)
            return np.where(value < bound, math.inf, 0.0)
        violation = np.where(value < bound, bound - value, 0.0)
        if series.frames is not None or not series.of_entries:
            violation = np.where(noisy > 0, violation / (1 + violation / noisy), 0.0)
        lengths = np.where(deviation > 0, violation / deviation, 0.0)
        if scatter is None or series.frames is None:
            return lengths
        from scipy.special import ndtri, stdtr

        t = violation / np.maximum(series.allowance[0] * scatter, 1e-300)
        return np.minimum(lengths, -ndtri(stdtr(series.frames.blocks - 1, -t).clip(1e-300, 0.5)))

    def holds(self, lengths: Array) -> Array:
        return np.asarray(lengths > self.needed)

    def require_physical(self, measured: Measured, shifts: Array) -> None:
        """Data that violate the bound for all states would feign any link."""
        floor, series = self.shares.floor, self._series
        if not (measured.value < floor).any():
            return
        for at in np.flatnonzero(self.holds(self.lengths(floor, measured)))[:1]:
            held = (
                np.flatnonzero(self._C.reshape(2 * len(self._C), -1).any(axis=0)) + shifts[at] + 1
            )
            raise UnphysicalError(
                f"no state has these data on the modes {held[0]:,} to {held[-1]:,}: a sum of "
                f"variances is {measured.value[at]:.6g} where all states have {floor:.6g} or more"
                + ", which noise cannot explain" * series.is_noisy
                + f". Check that they are in {series.conditions.read}, and the calibration there"
            )
