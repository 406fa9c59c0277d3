"""Theorem 7, the scaling test. The notation is that of `partition_test`.

    primal   t* = max Σ p     over mixtures with γ + Y − Σ η ⪰ 0
    dual     t* = min tr Mγ   over M ⪰ 0 with f(M) ≥ 1
    KKT      M·(γ + Y − Σ η) = 0, and the blocks' conditions in `kkt`

The program's weights are t times those of a mixture, so γ ⪰ t·mixture. The state is entangled
if t* < 1.
"""

import math

import numpy as np
from scipy.linalg import lapack

from conicgauss.conic.assembly import Blocks
from conicgauss.conic.builder import Builder
from conicgauss.conic.data import PrimalDual
from conicgauss.evidence.kinds import PartitionEvidence
from conicgauss.evidence.rounding import worst_case
from conicgauss.runtime.arrays import Array
from conicgauss.theorems import forms
from conicgauss.theorems.partition_test import Normalisation, PartitionTest


class Theorem7(PartitionTest):
    name, symbol = "scaling", "t"
    title = "scaling (Theorem 7); entangled if t < 1"
    normalisation = Normalisation.BOUND
    value_scale = -1.0

    def program(self, builder: Builder, labels: Array) -> Blocks:
        Y = builder.variables("unmeasured", self.space.unmeasured.size)
        builder.variables("p", len(labels), cost=-1.0)
        slack = forms.add_slack(builder, self.space, self.gamma, Y)
        return forms.add_mixture_blocks(builder, self.space, labels, slack)

    def decode(self, solved: PrimalDual, blocks: Blocks) -> PartitionEvidence:
        return forms.over_mixtures(solved, blocks, self.space)

    def norm(self, witness: Array, least: float) -> float:
        return least

    def witness_bound(self, witness: Array, least: float) -> float:
        return self.data.expectation(witness) / least if least > 0 else math.inf

    def least_for(self, witness: Array, bound: float) -> float:
        return self.data.expectation(witness) / bound if bound > 0 else math.inf

    def sensitivity(self, witness: Array, least: float) -> float:
        return 1 / max(least, 1e-100)

    def mixture_bound(self, mixture: Array, shift: Array) -> tuple[float, Array]:
        """The largest t with γ + Y ⪰ t·mixture, from the generalised eigenvalues of the two."""
        generalised = lapack.zhegv if np.iscomplexobj(mixture) else lapack.dsygv
        for candidate in (shift * self.space.unmeasured.mask, 0 * shift):
            above = self.gamma + candidate
            above -= worst_case(len(above)) * np.diag(above.diagonal())
            ratios, _, failed = generalised(mixture, above, jobz="N")
            if not failed:
                return float(1 / ratios[-1]), candidate
        return 0.0, candidate

    def shows_separable(self, bound: float, mixture: Array, shift: Array, tol: float) -> bool:
        return bound >= 1 - tol

    def slack(self, mixture: Array, shift: Array, value: float) -> Array:
        return self.gamma + shift - value * mixture

    def measure(self, value: float) -> float:
        """𝒯⁺"""
        return max(0.0, 1 - value)
