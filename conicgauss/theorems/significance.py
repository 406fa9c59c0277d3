"""Theorem 8, the significance test. The notation is that of `partition_test`.

    primal   s* = max f − tr Mγ    over M ⪰ 0 with ‖σ∘M‖₂ ≤ 1, and f ≤ f(M)
    dual     s* = min ‖Q‖₂         over mixtures with Σ p = 1 and γ − σ∘Q − Σ η ⪰ 0
    KKT      M·(γ − σ∘Q − Σ η) = 0, Q = −s·σ∘M, and the blocks' conditions in `kkt`

The norms are Frobenius's. The shift Y is −σ∘Q on the measured entries, and free on the others. The
reduced form has the xx and pp blocks Q and R. The bounds are in `error_bars`.

That is the paper's error model, "independent". The "symmetric" one takes √2·σ off the diagonal.
"""

from dataclasses import replace

import numpy as np

from conicgauss.conic.assembly import Blocks
from conicgauss.conic.builder import Builder
from conicgauss.conic.data import PrimalDual
from conicgauss.evidence.kinds import PartitionEvidence
from conicgauss.observations.entries import PreparedMatrix
from conicgauss.partitions.families import Family
from conicgauss.runtime.arrays import Array, Json
from conicgauss.theorems import forms
from conicgauss.theorems.checked import Duals, split_blocks
from conicgauss.theorems.error_bars import ErrorBarTest
from conicgauss.theorems.partition_test import CheckedTest, Normalisation

ERROR_MODELS = ("independent", "symmetric")


class Theorem8(ErrorBarTest):
    name = "significance"
    title = "significance (Theorem 8), in standard deviations of the witness"
    normalisation = Normalisation.DEVIATION

    def __init__(
        self, data: PreparedMatrix, family: Family, calibrate: bool, threshold: float, model: str
    ) -> None:
        super().__init__(data, family, calibrate, threshold)
        if model == "symmetric":
            self.sigma = self.sigma * np.where(np.eye(len(self.sigma)), 1, np.sqrt(2))
        self.error_model, self.value_scale = model, -1 / self.typical_sigma

    def program(self, builder: Builder, labels: Array) -> Blocks:
        entries = self.space.measured
        M = builder.variables("M", entries.size, cost=entries.pack(self.gamma))
        f = builder.variables("f", 1, cost=-1.0)
        builder.add(builder.cone("partitions", "nonnegative", len(labels)), f, -1.0)
        ball = builder.cone("sigma", "second_order", 1 + len(M), constant=np.eye(1, 1 + len(M))[0])
        builder.add(ball[1:], M, entries.entries(self.sigma) / self.typical_sigma)
        return forms.add_witness_blocks(builder, self.space, labels)

    def decode(self, solved: PrimalDual, blocks: Blocks) -> PartitionEvidence:
        evidence = forms.over_witnesses(solved, blocks, self.space, self.gamma)
        Q = self.space.measured.unpack(solved.dual("sigma")[1:]) / self.typical_sigma
        return replace(evidence, shift=evidence.shift - self.sigma * Q)

    def norm(self, witness: Array, least: float) -> float:
        return float(np.linalg.norm(self.sigma * witness))

    def dual_norm(self, deviations: Array) -> float:
        return float(np.linalg.norm(deviations))

    def kkt(self, checked: CheckedTest) -> dict[str, float]:
        """Beside the shared conditions, Y is along σ²∘M: tr MY = s."""
        along = float(np.vdot(checked.evidence.witness, checked.evidence.shift))
        return super().kkt(checked) | {"error_alignment": abs(checked.upper - along)}

    def duals(self, checked: CheckedTest) -> Duals:
        Q, R = split_blocks(-self.in_sigmas(checked.evidence.shift), self.reduced)
        return Duals(Q=Q, R=R)

    def options(self) -> Json:
        return super().options() | {"error_model": self.error_model}
