"""Theorem 10, the refined test: Theorem 7 with one factor of each partition replaced by iΩ/2.

    primal   t* = max Σ p     with γ − Σ_j (⊕_I η_j^(I) ⊕ i(p_j/2)Ω) ⪰ 0, over the kept parts I
    dual     t* = min tr Mγ   over Λ = M + iK ⪰ 0 with f(M) ≥ 1, where a dropped part takes its
                              block of K, and has no cone of its own
    KKT      conj(Λ)·(γ − Σ_j (…)) = 0, and the kept blocks' conditions in `kkt`

As in Theorem 7, the weights are t times those of a mixture. The bounds are that theorem's too, with
a Hermitian mixture and witness. The paper drops the last part, and `drop` chooses which.
"""

from dataclasses import replace

import numpy as np

from conicgauss.conic.assembly import Blocks
from conicgauss.conic.builder import Builder
from conicgauss.evidence.space import whole_space
from conicgauss.observations.base import Prepared
from conicgauss.partitions.families import Family, WithDroppedPart
from conicgauss.partitions.partition import DROPPED
from conicgauss.runtime.arrays import Array, Json
from conicgauss.theorems import forms
from conicgauss.theorems.checked import Duals
from conicgauss.theorems.partition_test import CheckedTest
from conicgauss.theorems.scaling import Theorem7


class Theorem10(Theorem7):
    name, title = "refined", "refined (Theorem 10); entangled if t < 1"

    def __init__(self, data: Prepared, partitions: Family, calibrate: bool, drop: str) -> None:
        space = whole_space(data.space.modes, False, hermitian=True)
        super().__init__(replace(data, space=space), partitions, calibrate)
        self.drop, self.family = drop, WithDroppedPart(partitions, drop)
        self.can_show_separable &= partitions.count == 1

    def program(self, builder: Builder, labels: Array) -> Blocks:
        Y = builder.variables("unmeasured", 0)
        p = builder.variables("p", len(labels), cost=-1.0)
        builder.add(builder.cone("p", "nonnegative", len(labels)), p, 1.0)
        slack = forms.add_slack(builder, self.space, self.gamma, Y)
        # −i(p/2)Ω has the imaginary part p/2 at (p_i, x_i), in the row after the real part.
        partition, mode = np.nonzero(labels == DROPPED)
        builder.add(slack[mode + self.modes, mode] + 1, p[partition], np.sqrt(0.5))
        return forms.add_mixture_blocks(builder, self.space, labels, slack)

    def duals(self, checked: CheckedTest) -> Duals:
        return Duals(Lambda=checked.evidence.witness, K=checked.evidence.witness.imag)

    def admits(self, labels: Array) -> Array:
        return self.family.contains(labels)

    def options(self) -> Json:
        options = super().options()
        del options["reduced"]
        return options | {"drop": self.drop}
