"""Theorem 6."""

from typing import Any

import numpy as np

from conicgauss.certificates.criteria import Criterion, Eigenvalue
from conicgauss.conic.assembly import Blocks
from conicgauss.conic.builder import Builder
from conicgauss.problems.partition_test import PartitionTest
from conicgauss.problems.sides import OverWitnesses
from conicgauss.runtime.arrays import Array


class EigenvalueTest(PartitionTest):
    """Theorem 6: λ* = min tr Mγ − f(M) over M ⪰ 0 with tr M = 1. Entangled if λ* < 0.

    `measure` is ℰ⁺ = max(0, −λ*). The arguments are those of `ScalingTest`.
    """

    _name, _symbol = "eigenvalue", "λ"
    _title = "eigenvalue (Theorem 6); entangled if λ < 0"
    _side = OverWitnesses()

    @property
    def _value_scale(self) -> float:
        return 1.0

    def _new_criterion(self, *arguments: Any) -> Criterion:
        return Eigenvalue(*arguments)

    def _state_theorem(self, builder: Builder, labels: Array) -> Blocks:
        side = OverWitnesses()
        witness = side.begin(self, builder)
        trace = builder.cone("trace", "zero", 1, constant=1.0)
        builder.add(trace, witness[np.diagonal(self._entries.position)], -1.0)
        side.add_partitions(builder, len(labels))
        return side.end(self, builder, labels)

    def _measure(self, value: float) -> float:
        return max(0.0, -value)
