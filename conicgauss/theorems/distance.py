"""Theorem 9, the distance test. The notation is that of `partition_test`.

    primal   s* = min s            over mixtures with Σ p = 1, γ′ − Σ η ⪰ 0 and |γ′ − γ| ≤ sσ
    dual     s* = max ν − tr Mγ    over M = U⁻ − U⁺ ⪰ 0 with U± ≥ 0, Σ σ∘(U⁺ + U⁻) = 1, ν ≤ f(M)
    KKT      M·(γ′ − Σ η) = 0, U±∘(γ′ − γ ± sσ) = 0, and the blocks' conditions in `kkt`

Here γ′ = γ + Y. Since γ′ ⪰ mixture already makes it physical, the program has no cone for that,
and Λ = 0. The paper writes W for M. As there, U⁺ belongs to the lower limit on γ′, whereas in
Theorem 1 it belongs to the upper one. The bounds are in `error_bars`.
"""

from dataclasses import replace

import numpy as np

from conicgauss.conic.assembly import Blocks
from conicgauss.conic.builder import Builder
from conicgauss.conic.data import PrimalDual
from conicgauss.evidence.kinds import PartitionEvidence
from conicgauss.gaussian.covariance import Covariance, with_matrix
from conicgauss.observations.entries import PreparedMatrix
from conicgauss.partitions.families import Family
from conicgauss.runtime.arrays import Array
from conicgauss.theorems import forms
from conicgauss.theorems.checked import Duals, bound_duals
from conicgauss.theorems.error_bars import ErrorBarTest
from conicgauss.theorems.partition_test import CheckedTest, Normalisation


class Theorem9(ErrorBarTest):
    name = "distance"
    title = "distance (Theorem 9) to the nearest separable matrix, in error bars"
    normalisation = Normalisation.SPREAD

    def __init__(
        self, data: PreparedMatrix, partitions: Family, calibrate: bool, threshold: float
    ) -> None:
        super().__init__(data, partitions, calibrate, threshold)
        # The variables are s and Y/σ, both times the typical σ; a unit of the latter is a step.
        self.value_scale = 1 / self.typical_sigma
        self._steps = self.space.measured.pack(self.sigma) * self.value_scale

    def program(self, builder: Builder, labels: Array) -> Blocks:
        entries = self.space.measured
        s = builder.variables("s", 1, cost=1.0)
        deviations = builder.variables("deviations", entries.size)
        Y = builder.variables("unmeasured", self.space.unmeasured.size)
        p = builder.variables("p", len(labels))
        builder.add(builder.cone("weights", "zero", 1, constant=1.0), p, -1.0)
        for name, sign in (("U_plus", 1.0), ("U_minus", -1.0)):
            rows = builder.cone(name, "nonnegative", entries.size)
            builder.add(rows, s, 1.0)
            builder.add(rows, deviations, sign)
        slack = forms.add_slack(builder, self.space, self.gamma, Y)
        builder.add(entries.entries(slack), deviations, self._steps)
        return forms.add_mixture_blocks(builder, self.space, labels, slack)

    def decode(self, solved: PrimalDual, blocks: Blocks) -> PartitionEvidence:
        evidence = forms.over_mixtures(solved, blocks, self.space)
        paid = self.space.measured.unpack(self._steps * solved.primal("deviations"))
        return replace(evidence, shift=paid + evidence.shift)

    def norm(self, witness: Array, least: float) -> float:
        return float(np.abs(self.sigma * witness).sum())

    def dual_norm(self, deviations: Array) -> float:
        return float(np.abs(deviations).max())

    def nearest_state(self, shift: Array) -> Covariance:
        return with_matrix(self.data.state, self.gamma + shift)

    def kkt(self, checked: CheckedTest) -> dict[str, float]:
        """Beside the shared conditions, Y = ±sσ wherever M has that sign."""
        M, Y = checked.evidence.witness, checked.evidence.shift
        room = checked.upper * self.sigma - np.sign(M) * Y
        return super().kkt(checked) | {"bound_complementarity": float(np.abs(M * room).sum())}

    def duals(self, checked: CheckedTest) -> Duals:
        assert checked.witness is not None
        M = checked.witness.M
        unused = np.zeros(M.shape, float if self.reduced else complex)
        duals = bound_duals(unused, np.maximum(-M, 0), np.maximum(M, 0), self.reduced)
        return replace(duals, nu=checked.witness.bound)
