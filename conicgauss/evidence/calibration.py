"""How surely noise is ruled out as the source of a violation."""

import math
from dataclasses import dataclass
from functools import cached_property

from conicgauss.evidence import tails
from conicgauss.evidence.kinds import StageEvidence, TreeEvidence

# How the error rate is shared between the two bounds. The free one matters only far beyond any
# threshold, where a small share costs it little.
FREE_SHARE, SPLIT_SHARE = 0.05, 0.95


@dataclass(frozen=True, eq=False)
class Calibration:
    """Two bounds on the chance that noise on a separable state gives this much.

    Attributes
    ----------
    passes_rule : whether the paper's rule says "entangled"
    plain : the fitted witness's violation on the raw data, in its standard deviations
    entries : the number of measurements; the norm of their noise bounds `plain`
    claims : the number of claims that share the error rate
    split : the significance of `stages`; under noise it is at most a standard normal variable
    tree : that of the stages' mean witness, if it needed one
    """

    passes_rule: bool
    plain: float
    entries: int
    threshold: float
    claims: int
    split: float | None = None
    stages: StageEvidence | None = None
    tree: TreeEvidence | None = None

    @cached_property
    def log_p(self) -> float:
        best = tails.log_norm_tail(self.plain, self.entries) - math.log(FREE_SHARE)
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
