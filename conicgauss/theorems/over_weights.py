"""Theorems 7 and 8 for measured variances v of combinations c, after Hyllus and Eisert.

    primal   t* = min w·v       over M = Σ w·ccᵀ ⪰ 0 with f(M) ≥ 1
             s* = max f − w·v   over those with ‖σ∘w‖₂ ≤ 1, and f ≤ f(M)
    dual     the theorem's program over mixtures, for any matrix γ + Y with these variances

The notation is that of `partition_test` and `observations.span`. A mixture's factors are physical
on the span of the combinations. Their other variances may have to be infinite, and are left out.
"""

import math

import numpy as np
import scipy.linalg

from conicgauss.conic.assembly import Blocks
from conicgauss.conic.builder import Builder
from conicgauss.conic.data import PrimalDual
from conicgauss.evidence.kinds import PartitionEvidence
from conicgauss.evidence.rounding import worst_case
from conicgauss.observations.sums import PreparedSums
from conicgauss.partitions.families import Family
from conicgauss.runtime.arrays import Array, Json, useful
from conicgauss.theorems import kkt, weight_program
from conicgauss.theorems.error_bars import InSigmas
from conicgauss.theorems.partition_test import CheckedTest, Normalisation, PartitionTest
from conicgauss.theorems.scaling import Theorem7


class OverWeights(PartitionTest):
    """Files know it by the kind of its data."""

    def __init__(
        self, data: PreparedSums, partitions: Family, calibrate: bool, threshold: float
    ) -> None:
        super().__init__(data, partitions, calibrate)
        self.name, self.span, self.threshold = data.observed.kind, data.span, threshold
        self.value_scale, self.can_show_separable = weight_program.value_scale(self.span), False
        self.entry_cost = 1 + len(self.span.combinations) // 4

    def program(self, builder: Builder, labels: Array) -> Blocks:
        return weight_program.write(builder, self.span, labels)

    def decode(self, solved: PrimalDual, blocks: Blocks) -> PartitionEvidence:
        return weight_program.decode(solved, blocks, self.span)

    def kkt(self, checked: CheckedTest) -> dict[str, float]:
        span, witness, mixture = self.span, checked.witness, checked.mixture
        assert witness is not None and mixture is not None
        # With no finite t there is no optimal witness, and with s* = 0 it is zero.
        weight = float(0 < checked.upper < math.inf)
        value = checked.lower if weight else 0.0
        slack = span.state_on_span(self.slack(mixture.matrix, checked.evidence.shift, value))
        form = span.form(span.weights_of(witness.M) * span.sizes)
        idle = self.data.values(witness.M)(mixture.labels) - witness.bound
        return {
            "normalisation": abs(self.norm(witness.M, witness.bound) - 1) * weight,
            "witness_positivity": kkt.negativity(form),
            "witness_complementarity": kkt.largest(form @ slack) * weight,
            "mixture_feasibility": kkt.negativity(slack),
            "weights": abs(float(mixture.weights.sum()) - 1),
            "active_partitions": kkt.largest(mixture.weights * idle) * weight,
        }

    def options(self) -> Json:
        return {k: value for k, value in super().options().items() if k not in ("reduced", "pairs")}

    def free_part(self, shift: Array) -> Array:
        """On the span, the part of a shift that changes no measured variance."""
        on_span = self.span.state_on_span(useful(shift))
        return np.asarray(on_span - self.span.fitted(self.span.read(on_span)))


class WeightScaling(OverWeights, Theorem7):
    title = "scaling (Theorem 7) on measured variances; entangled if t < 1"

    def mixture_bound(self, mixture: Array, shift: Array) -> tuple[float, Array]:
        span = self.span
        below, known = span.state_on_span(mixture), span.state_on_span(self.gamma)
        if not below.any():
            return math.inf, 0 * shift
        margin = worst_case(len(mixture) + len(below)) * span.condition
        if span.independent:
            bound = 1 / float((below.diagonal() / known.diagonal()).max())
            free = bound * (below - np.diag(below.diagonal()))
            return bound * (1 - margin), span.state_from_span(free)
        above = known + (free := self.free_part(shift))
        above -= margin * np.abs(above).max() * np.eye(len(above))
        try:
            bound = 1 / float(scipy.linalg.eigvalsh(below, above)[-1])
        except np.linalg.LinAlgError:
            bound = 0.0
        return bound, span.state_from_span(free)


class WeightSignificance(OverWeights, InSigmas):
    title = "significance (Theorem 8) on measured variances, in standard deviations of the witness"
    normalisation = Normalisation.DEVIATION

    def norm(self, witness: Array, least: float) -> float:
        return float(np.linalg.norm(self.span.weights_of(witness) * self.span.sigma))

    def mixture_bound(self, mixture: Array, shift: Array) -> tuple[float, Array]:
        span = self.span
        lacking = span.state_on_span(mixture - self.gamma)
        margin = worst_case(len(mixture) + len(lacking)) * span.condition
        if span.independent:
            options = [lacking + np.diag(np.maximum(-lacking.diagonal(), 0))]
        else:
            options, identity = [], np.eye(len(lacking))
            for one in (self.free_part(shift), span.state_on_span(useful(shift))):
                least = np.linalg.eigvalsh(one - lacking)[0] - margin * (1 + np.abs(lacking).max())
                options.append(one + max(0.0, -least) * identity)
        norms = [np.linalg.norm(span.read(one) @ span.directions) for one in options]
        return float(min(norms)) * (1 + margin), span.state_from_span(options[np.argmin(norms)])

    def shows_separable(self, bound: float, mixture: Array, shift: Array, tol: float) -> bool:
        return bound <= tol


def over_weights(
    data: PreparedSums, partitions: Family, calibrate: bool, threshold: float
) -> OverWeights:
    """Theorem 8 if there are error bars, and else Theorem 7."""
    theorem = WeightScaling if data.span.sigma is None else WeightSignificance
    return theorem(data, partitions, calibrate, threshold)
