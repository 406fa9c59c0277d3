"""How surely noise is ruled out as the source of a violation."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from conicgauss.evidence import tails
from conicgauss.evidence.kinds import StageEvidence, TreeEvidence
from conicgauss.runtime.arrays import Array, positive_number, whole_number

# How the error rate is shared between the two bounds. The free one matters only far beyond any
# threshold, where a small share costs it little.
FREE_SHARE, SPLIT_SHARE = 0.05, 0.95
DEFAULT_THRESHOLD = 3.0  # the number of σ that is commonly asked of evidence


def checked_standard(threshold: float, claims: int) -> tuple[float, int]:
    return positive_number(threshold, "threshold"), whole_number(claims, "claims", 1)


def level_of(threshold: float, claims: int, repeats: int | None) -> float:
    """The log of the p that one claim needs, if it takes the error bars as known."""
    return tails.for_repeats(tails.log_normal_tail(threshold) - math.log(claims), repeats)


def stated_log_p(log_p: float, claims: int, repeats: int | None) -> float:
    """From such a p."""
    return min(0.0, tails.from_repeats(log_p, repeats) + math.log(claims))


def sigmas_for(level: float) -> float:
    """Kept positive, so that it can divide."""
    return max(tails.normal_equivalent(level), 1e-3)


class Judged(NamedTuple):
    """The witness of a split, its bound, and the standard deviation of its violation."""

    witness: Array
    bound: float
    deviation: float


@dataclass(frozen=True, eq=False)
class Calibration:
    """Two bounds on the chance that noise on a separable state gives this much.

    Attributes
    ----------
    passes_rule : whether all else says "entangled"
    plain : the witness's violation on the raw data, in its standard deviations
    fitted_to : how many of the numbers the witness has seen; the norm of their noise bounds `plain`
    share : that of the error rate which goes to `plain`
    claims : the number of claims that share the error rate
    repeats : the number of those behind the error bars, if they are so few as to matter
    held_out : whether the data are shots, for which `split` is the only bound
    split : the significance of `stages`; under noise it is at most a standard normal variable
    tree : that of the stages' mean witness, if it needed one
    """

    passes_rule: bool
    plain: float
    fitted_to: int
    share: float
    threshold: float
    claims: int
    repeats: int | None = None
    held_out: bool = False
    split: float | None = None
    stages: StageEvidence | None = None
    tree: TreeEvidence | None = None
    judged: Judged | None = None

    @cached_property
    def log_p(self) -> float:
        z, seen = self.plain, self.fitted_to
        best = tails.log_chi2_tail(z, seen) if seen else tails.log_normal_tail(z)
        best = 0.0 if self.held_out else min(0.0, best - math.log(self.share))
        if self.split is not None:
            best = min(best, tails.log_normal_tail(self.split) - self._log_split_share)
        return stated_log_p(best, self.claims, self.repeats)

    @property
    def plain_needed(self) -> float:
        """The `plain` that would just reach the threshold."""
        level = level_of(self.threshold, self.claims, self.repeats) + math.log(self.share)
        return tails.chi2_length(level, self.fitted_to) if self.fitted_to else sigmas_for(level)

    @property
    def split_needed(self) -> float:
        level = level_of(self.threshold, self.claims, self.repeats)
        return sigmas_for(level + self._log_split_share)

    @property
    def _log_split_share(self) -> float:
        return 0.0 if self.held_out else math.log(SPLIT_SHARE)

    @property
    def p_value(self) -> float:
        return tails.as_p_value(self.log_p)

    @property
    def sigmas(self) -> float:
        """`p_value` as a number of σ."""
        return tails.normal_equivalent(self.log_p)

    @property
    def significant(self) -> bool:
        return self.log_p <= tails.log_normal_tail(self.threshold)
