"""How surely noise is ruled out as the source of a violation."""

import math
from dataclasses import dataclass
from functools import cached_property

from conicgauss.evidence import tails
from conicgauss.evidence.kinds import StageEvidence, TreeEvidence
from conicgauss.runtime.arrays import positive_number, whole_number

# How the error rate is shared between the two bounds. The free one matters only far beyond any
# threshold, where a small share costs it little.
FREE_SHARE, SPLIT_SHARE = 0.05, 0.95
DEFAULT_THRESHOLD = 3.0  # the number of σ that is commonly asked of evidence


def checked_standard(threshold: float, claims: int) -> tuple[float, int]:
    return positive_number(threshold, "threshold"), whole_number(claims, "claims", 1)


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
    split : the significance of `stages`; under noise it is at most a standard normal variable
    tree : that of the stages' mean witness, if it needed one
    """

    passes_rule: bool
    plain: float
    fitted_to: int
    share: float
    threshold: float
    claims: int
    split: float | None = None
    stages: StageEvidence | None = None
    tree: TreeEvidence | None = None

    @cached_property
    def log_p(self) -> float:
        z, seen = self.plain, self.fitted_to
        best = tails.log_chi2_tail(z, seen) if seen else tails.log_normal_tail(z)
        best -= math.log(self.share)
        if self.split is not None:
            best = min(best, tails.log_normal_tail(self.split) - math.log(SPLIT_SHARE))
        return min(0.0, best + math.log(self.claims))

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
