"""How many standard deviations a leaf of long data needs, wherever and however it was found.

With error bars, the noise on a set of rows with d numbers moves no witness of them by more than
the root of a χ²_d variable, in its standard deviations. The error rate is shared among all sets:
equally among their first modes, by 1/L(L + 1) among the L starts that they span, by 1/s(s + 1)
among their sizes s, and then equally. If all the numbers are few, half of it goes to their own χ²
bound, and all of it if one level stands for all bins.

Shots have their leaves fixed by the early frames, and share the error rate among those and their
shifts. So in each case the p-value holds for all leaves at once, and for any blocks that they give.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from conicgauss.evidence import tails
from conicgauss.observations.series.table import Series
from conicgauss.runtime.arrays import Array

_FEW_NUMBERS = 2000
_USUAL_CANDIDATES = 256


class Allotment(NamedTuple):
    """The log of a share of the error rate, and the numbers it covers: none for a fixed leaf."""

    log_share: float
    numbers: int


@dataclass(frozen=True)
class Standard:
    """At most `density` rows start at one mode. A search asks for `caution` times as many σ."""

    threshold: float
    claims: int
    repeats: int | None
    modes: int
    numbers: int
    density: int
    shared: bool
    candidates: int | None
    caution: float = 1.0

    @classmethod
    def of(cls, series: Series, threshold: float, claims: int) -> "Standard":
        density = int(np.bincount(series.variances()[1]).max(initial=1))
        sizes = series.conditions.repeats, series.modes, series.count, density, series.shared
        return cls(threshold, claims, *sizes, series.frames and _USUAL_CANDIDATES)

    def among(self, candidates: int) -> "Standard":
        """Once it is known how many leaves the early shots have fixed."""
        return self if self.candidates is None else replace(self, candidates=candidates)

    @property
    def level(self) -> float:
        return tails.log_normal_tail(self.threshold)

    def allotments(self, starts: Array, numbers: int) -> list[Allotment]:
        """For rows with these starts, among which so many numbers can have been measured."""
        if self.candidates is not None:
            return [Allotment(-math.log(self.claims * self.modes * self.candidates), 0)]
        if self.shared:
            return [Allotment(-math.log(self.claims), self.numbers)]
        span, size, is_few = int(np.ptp(starts)) + 1, len(starts), self.numbers <= _FEW_NUMBERS
        sets = self.modes * span * (span + 1) * size * (size + 1)
        sets *= math.comb(max(size, self.density * span), size)
        share = -math.log(self.claims * (1 + is_few))
        return [
            Allotment(share - math.log(sets), numbers),
            *[Allotment(share, self.numbers)] * is_few,
        ]

    def log_p(self, length: float, allotments: list[Allotment]) -> float:
        """Of a violation by so many standard deviations."""
        if not 0 < length < math.inf:
            return -math.inf if length > 0 else 0.0
        return min(0.0, *(self._log_tail(length / self.caution, d) - s for s, d in allotments))

    def needed(self, allotments: list[Allotment]) -> float:
        """The length that just reaches the threshold."""
        return self.caution * min(self._length(self.level + s, d) for s, d in allotments)

    # With error bars from repeats, a length needs one of its d terms to reach length/√d.
    def _log_tail(self, length: float, numbers: int) -> float:
        if self.repeats is not None:
            tail = tails.log_student_tail(length / math.sqrt(numbers), self.repeats - 1)
            return math.log(2 * numbers) + tail
        return tails.log_chi2_tail(length, numbers) if numbers else tails.log_normal_tail(length)

    def _length(self, log_p: float, numbers: int) -> float:
        if self.repeats is not None:
            each = log_p - math.log(2 * numbers)
            return math.sqrt(numbers) * tails.student_quantile(each, self.repeats - 1)
        return tails.chi2_length(log_p, numbers) if numbers else tails.normal_equivalent(log_p)
