"""Theorem 7."""

from typing import Any

from conicgauss.certificates.criteria import Criterion, Scaling
from conicgauss.conic.assembly import Blocks
from conicgauss.conic.builder import Builder
from conicgauss.problems.partition_test import PartitionTest
from conicgauss.problems.sides import OverMixtures
from conicgauss.runtime.arrays import Array


class ScalingTest(PartitionTest):
    """Theorem 7: the largest t with γ ⪰ t·mixture. Entangled if t < 1.

    `measure` is 𝒯⁺ = max(0, 1 − t). The program's weights are t·p, so that t is their sum.

    Parameters
    ----------
    state : Covariance or array
    partitions : a named family, text such as "12|3;1|23", or sequences of modes from 0
    parties : a partition whose parts are never split; a named family then counts parties
    pairs : the pairs of modes whose correlations were measured; the rest are not used
    reduced : force or forbid the reduced form, which is chosen where γ_xp vanishes
    """

    _name, _symbol = "scaling", "t"
    _title = "scaling (Theorem 7); entangled if t < 1"
    _side = OverMixtures()

    def _new_criterion(self, *arguments: Any) -> Criterion:
        return Scaling(*arguments)

    def _state_theorem(self, builder: Builder, labels: Array) -> Blocks:
        side = OverMixtures()
        side.begin(self, builder, len(labels), cost=-1.0)
        return side.end(self, builder, labels, side.add_slack(self, builder))

    def _measure(self, value: float) -> float:
        return max(0.0, 1 - value)
