"""Theorem 6, the eigenvalue test. The notation is that of `partition_test`.

    primal   λ* = min tr Mγ − f   over M ⪰ 0 with tr M = 1, and f ≤ f(M)
    dual     λ* = max λ           over mixtures with Σ p = 1 and γ + Y − Σ η ⪰ λE
    KKT      M·(γ + Y − Σ η − λE) = 0, and the blocks' conditions in `kkt`

The state is entangled if λ* < 0.
"""

import numpy as np

from conicgauss.conic.assembly import Blocks
from conicgauss.conic.builder import Builder
from conicgauss.conic.data import PrimalDual
from conicgauss.evidence.kinds import PartitionEvidence
from conicgauss.evidence.rounding import rounding
from conicgauss.runtime.arrays import Array
from conicgauss.theorems import forms
from conicgauss.theorems.partition_test import Normalisation, PartitionTest


class Theorem6(PartitionTest):
    name, symbol = "eigenvalue", "λ"
    title = "eigenvalue (Theorem 6); entangled if λ < 0"
    normalisation, value_scale = Normalisation.TRACE, 1.0

    def program(self, builder: Builder, labels: Array) -> Blocks:
        entries = self.space.measured
        M = builder.variables("M", entries.size, cost=entries.pack(self.gamma))
        f = builder.variables("f", 1, cost=-1.0)
        trace = builder.cone("trace", "zero", 1, constant=1.0)
        builder.add(trace, M[entries.rows == entries.columns], -1.0)
        builder.add(builder.cone("partitions", "nonnegative", len(labels)), f, -1.0)
        return forms.add_witness_blocks(builder, self.space, labels)

    def decode(self, solved: PrimalDual, blocks: Blocks) -> PartitionEvidence:
        return forms.over_witnesses(solved, blocks, self.space, self.gamma)

    def norm(self, witness: Array, least: float) -> float:
        return float(witness.trace())

    def witness_bound(self, witness: Array, least: float) -> float:
        bound = (self.data.expectation(witness) - least) / self.norm(witness, least)
        return bound + rounding(len(witness)) * abs(bound)

    def least_for(self, witness: Array, bound: float) -> float:
        return self.data.expectation(witness) - bound * self.norm(witness, 0.0)

    def mixture_bound(self, mixture: Array, shift: Array) -> tuple[float, Array]:
        shift = shift * self.space.unmeasured.mask
        return self.data.least_slack(mixture, shift, np.ones(len(shift))), shift

    def shows_separable(self, bound: float, mixture: Array, shift: Array, tol: float) -> bool:
        return bound >= -tol

    def slack(self, mixture: Array, shift: Array, value: float) -> Array:
        return self.gamma + shift - mixture - value * np.eye(len(shift))

    def measure(self, value: float) -> float:
        """ℰ⁺"""
        return max(0.0, -value)
