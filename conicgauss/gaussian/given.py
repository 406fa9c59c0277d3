"""The fractions among a user's numbers. Everything but `exact_value` works on their doubles."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from numbers import Rational

import numpy as np

from conicgauss.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class Given:
    """Arrays from `fractions_in`, in xxpp order and in the user's units.

    A fraction counts only while the double in its place is still its own, so a step that changes
    some entries need not update these.
    """

    values: Array | None = None
    sigma: Array | None = None
    vacuum: Array | None = None
    combinations: Array | None = None

    def rearranged(self, move: Callable[[Array], Array]) -> "Given":
        """Those of a matrix, with `move` applied to its entries and to their error bars."""
        values, sigma = (None if one is None else move(one) for one in (self.values, self.sigma))
        return Given(values, sigma, self.vacuum)


def fractions_in(values: object, shape: tuple[int, ...]) -> Array | None:
    """`values` spread over `shape`, as fractions and NaN; None if it holds only machine numbers."""
    if values is None or (array := np.asarray(values)).dtype != object:
        return None
    kept = [
        Fraction(int(one.numerator), int(one.denominator)) if isinstance(one, Rational) else np.nan
        for one in array.flat
    ]
    return np.broadcast_to(np.array(kept, object).reshape(array.shape), shape)


def symmetric_fractions(values: object, side: int) -> Array | None:
    """The same for the mean of a matrix and its transpose."""
    fractions = fractions_in(values, (side, side))
    return None if fractions is None else (fractions + fractions.T) / 2


def level_fractions(vacuum: object, modes: int) -> Array | None:
    """The same for the vacuum of each mode. Equal levels may have come in any number."""
    fitting = np.size(np.asarray(vacuum)) in (1, modes)
    return fractions_in(vacuum, (modes,)) if fitting else None


def with_fractions(values: object, doubles: Array) -> Array:
    """The validated `doubles` of `values`, with its fractions put back."""
    fractions = fractions_in(values, doubles.shape)
    return (
        doubles
        if fractions is None
        else np.where(np.isnan(fractions.astype(float)), doubles, fractions)
    )
