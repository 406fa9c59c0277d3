"""Theorems 7 and 8 for measured variances v of combinations c, after Hyllus and Eisert.

    primal   t* = min w·v       over M = Σ w·ccᵀ ⪰ 0 with f(M) ≥ 1
             s* = max f − w·v   over those with ‖σ∘w‖₂ ≤ 1, and f ≤ f(M)
    dual     the theorem's program over mixtures, for any matrix γ + Y with these variances

The notation is that of `partition_test` and `evidence.variances`. A mixture's factors are physical
on the span of the combinations. Their other variances may have to be infinite, and are left out.
"""

import math
from functools import cached_property

import numpy as np
import scipy.linalg

from conicgauss.conic.assembly import Blocks
from conicgauss.conic.builder import Builder
from conicgauss.conic.data import PrimalDual
from conicgauss.cuts.values import PartitionValues, SingularValues
from conicgauss.evidence.archive import Arrays
from conicgauss.evidence.kinds import PartitionEvidence
from conicgauss.evidence.mixture import Mixture, by_weight
from conicgauss.evidence.noise import Noise, VarianceNoise
from conicgauss.evidence.rounding import rounding
from conicgauss.evidence.space import space_for
from conicgauss.evidence.variances import Variances
from conicgauss.evidence.witness import Summands
from conicgauss.gaussian.covariance import Covariance
from conicgauss.gaussian.diagnosis import ROUNDING_VIOLATION
from conicgauss.gaussian.digits import rounding_blur
from conicgauss.gaussian.symplectic import quadratures
from conicgauss.partitions.families import Family
from conicgauss.runtime.arrays import Array, Json, useful
from conicgauss.theorems import certainty, grounds, kkt, variance_program, wording
from conicgauss.theorems.base import Rows
from conicgauss.theorems.error_bars import InSigmas
from conicgauss.theorems.partition_test import CheckedTest, Normalisation, PartitionTest
from conicgauss.theorems.scaling import Theorem7


class _MixtureOnSpan(Mixture):
    """Its matrix also holds the `lift` that makes each factor physical on the span."""

    def __init__(self, labels: Array, weights: Array, products: Array, lift: Array) -> None:
        super().__init__(labels, weights, products)
        self._lift = lift

    @cached_property
    def matrix(self) -> Array:
        return np.asarray(np.tensordot(self.weights, self.products, 1) + self._lift)


class OnVariances(PartitionTest):
    """`state` has the matrix `variances.gamma`, and the user's convention."""

    name = "variances"

    def __init__(
        self, variances: Variances, state: Covariance, partitions: Family, calibrate: bool
    ) -> None:
        self.variances, self.value_scale = variances, variance_program.value_scale(variances)
        self.entry_cost = 1 + len(variances.values) // 4
        touched = variances.combinations != 0
        space = space_for(state.matrix, False, touched.T @ touched)
        super().__init__(state, partitions, space, calibrate)

    def noise_model(self) -> Noise:
        return VarianceNoise(self.variances, self.space)

    def program(self, builder: Builder, labels: Array) -> Blocks:
        return variance_program.write(builder, self.variances, labels)

    def decode(self, solved: PrimalDual, blocks: Blocks) -> PartitionEvidence:
        return variance_program.decode(solved, blocks, self.variances)

    def guess(self) -> Array:
        return self.variances.witness(self.variances.uniform / self.variances.sizes)

    def values(self, witness: Array) -> PartitionValues:
        weights, factor = self.variances.definite(self.variances.weights_of(witness))
        return SingularValues(self.variances.witness(weights), factor)

    def mean_values(self, witness: Array) -> PartitionValues:
        return self.values(witness)

    def terms(self, witness: Array) -> Summands:
        data = self.variances
        return Summands(data.weights_of(witness), data.combinations, data.values)

    def expectation(self, witness: Array) -> float:
        return self.variances.expectation(witness)

    def doubt(self, witness: Array) -> float:
        data = self.variances
        errors = ROUNDING_VIOLATION * data.values + (0.0 if data.blur is None else data.blur)
        return float(np.abs(data.weights_of(witness)) @ errors)

    def last_digits(self, witness: Array) -> float:
        blur = rounding_blur(self.variances.values)
        return 0.0 if blur is None else float(np.abs(self.variances.weights_of(witness)) @ blur)

    def repaired_mixture(self, evidence: PartitionEvidence) -> Mixture:
        data, (labels, weights, given) = self.variances, by_weight(evidence)
        products, lift = np.zeros(given.shape), 0.0
        for row, part in variance_program.parts_of(labels):
            rows = quadratures(part, self.modes)
            factor, basis = useful(given[row][np.ix_(rows, rows)]), data.basis[rows]
            products[row][np.ix_(rows, rows)] = factor = (factor + factor.T) / 2
            least = np.linalg.eigvalsh(basis.T @ factor @ basis + 0.5j * data.commutators(part))[0]
            size = np.linalg.norm(np.abs(basis).T @ np.abs(factor) @ np.abs(basis))
            if size or -least > data.commuting_below(part):
                lift += weights[row] * (max(0.0, -least) + rounding(len(rows)) * size)
        identity = data.state_from_span(np.eye(data.basis.shape[1]))
        return _MixtureOnSpan(labels, weights, products, lift * identity)

    def can_show_separable(self) -> bool:
        return False

    def data(self) -> list[Array]:
        return [self.gamma, self.guess()]

    def kkt(self, checked: CheckedTest) -> dict[str, float]:
        data, witness, mixture = self.variances, checked.witness, checked.mixture
        assert witness is not None and mixture is not None
        # With no finite t there is no optimal witness, and with s* = 0 it is zero.
        weight = float(0 < checked.upper < math.inf)
        value = checked.lower if weight else 0.0
        slack = data.state_on_span(self.slack(mixture.matrix, checked.evidence.shift, value))
        form = data.form(data.weights_of(witness.M) * data.sizes)
        idle = self.values(witness.M)(mixture.labels) - witness.bound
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

    def inputs(self) -> Arrays:
        data = self.variances
        arrays = {"combinations": data.combinations, "variances": data.values}
        arrays |= {} if data.sigma is None else {"sigma": data.sigma}
        return arrays | ({} if data.blur is None else {"blur": data.blur})

    def assumptions(self, checked: CheckedTest) -> Rows:
        convention, sigma = self.state.convention, self.variances.sigma
        if sigma is None:
            exact = [("assumes", f"that the variances are exact, and in {convention}")]
            return exact if checked.verdict == "entangled" else []
        bars = f"σ = {certainty.span(sigma)} on {len(sigma):,} variances"
        return [
            ("assumes", f"{self.errors()}; no systematic error; {convention}"),
            ("error bars", f"{bars}, {certainty.sigma_origin(self.state)}"),
        ]

    def grounds(self, checked: CheckedTest) -> Rows:
        convention, data = self.state.convention, self.variances
        rows = convention.combinations_to_user(data.combinations)
        return [
            *grounds.family_rows(self.partitions),
            grounds.variances_row(rows, convention.quadrature_names(self.modes), data.values),
            ("error bars", "none" if data.sigma is None else f"σ = {certainty.span(data.sigma)}"),
            *self.noise_grounds(checked),
            ("fitted", "nothing: the variances are as they were given"),
        ]

    def errors(self) -> str:
        return "independent Gaussian errors no larger than the error bars, one for each variance"

    def advice(self, checked: CheckedTest) -> str:
        steps = [certainty.next_step(checked.calibration)] if self.is_noisy else []
        if (mixture := checked.mixture) is not None and self.obvious(mixture.labels[:1]):
            steps = [f"No witness of these combinations can rule out {mixture.partitions[0]}."]
        return " ".join([*steps, "Further combinations may show more."])

    def rows(self, checked: CheckedTest) -> Rows:
        read = (
            f"{len(self.variances.values):,} variances of {wording.state_row(self.state, False)[1]}"
        )
        return [("test", self.title), ("data", read), wording.family_row(self.partitions)]

    def remarks(self, checked: CheckedTest) -> list[str]:
        found = wording.origin_notes(self.state)
        if self.variances.blur is not None:
            found.append(
                'The variances fit a state only to their rounding, which "entangled" has to clear.'
            )
        if checked.verdict == "entangled" and self.is_noisy and self.noise is None:
            found.append(certainty.CAUTIONS[True])
        if checked.verdict == "inconclusive":
            found.append("Variances alone can never show separability.")
        return found + [certainty.LAST_DIGIT] * self.rests_on_last_digit(checked)

    def obvious(self, labels: Array) -> PartitionEvidence | None:
        """If the combinations commute on each part of a partition, products make them all zero."""
        data = self.variances
        for one in labels[:, None]:
            parts = variance_program.parts_of(one)
            if all(np.abs(data.commutators(p)).max() <= data.commuting_below(p) for _, p in parts):
                none = np.zeros(self.gamma.shape)
                return PartitionEvidence(self.guess(), one, np.ones(1), none[None], none)
        return None

    def free_part(self, shift: Array) -> Array:
        """On the span, the part of a shift that changes no measured variance."""
        on_span = self.variances.state_on_span(useful(shift))
        return np.asarray(on_span - self.variances.fitted(self.variances.read(on_span)))


class VarianceScaling(OnVariances, Theorem7):
    title = "scaling (Theorem 7) on measured variances; entangled if t < 1"

    def mixture_bound(self, mixture: Array, shift: Array) -> tuple[float, Array]:
        data = self.variances
        below, known = data.state_on_span(mixture), data.state_on_span(self.gamma)
        if not below.any():
            return math.inf, 0 * shift
        margin = rounding(len(mixture) + len(below)) * data.condition
        if data.independent:
            bound = 1 / float((below.diagonal() / known.diagonal()).max())
            free = bound * (below - np.diag(below.diagonal()))
            return bound * (1 - margin), data.state_from_span(free)
        above = known + (free := self.free_part(shift))
        above -= margin * np.abs(above).max() * np.eye(len(above))
        try:
            bound = 1 / float(scipy.linalg.eigvalsh(below, above)[-1])
        except np.linalg.LinAlgError:
            bound = 0.0
        return bound, data.state_from_span(free)


class VarianceSignificance(OnVariances, InSigmas):
    title = "significance (Theorem 8) on measured variances, in standard deviations of the witness"
    normalisation = Normalisation.DEVIATION

    def norm(self, witness: Array, least: float) -> float:
        return float(np.linalg.norm(self.variances.weights_of(witness) * self.variances.sigma))

    def mixture_bound(self, mixture: Array, shift: Array) -> tuple[float, Array]:
        data = self.variances
        lacking = data.state_on_span(mixture - self.gamma)
        margin = rounding(len(mixture) + len(lacking)) * data.condition
        if data.independent:
            options = [lacking + np.diag(np.maximum(-lacking.diagonal(), 0))]
        else:
            options, identity = [], np.eye(len(lacking))
            for one in (self.free_part(shift), data.state_on_span(useful(shift))):
                least = np.linalg.eigvalsh(one - lacking)[0] - margin * (1 + np.abs(lacking).max())
                options.append(one + max(0.0, -least) * identity)
        norms = [np.linalg.norm(data.read(one) @ data.directions) for one in options]
        return float(min(norms)) * (1 + margin), data.state_from_span(options[np.argmin(norms)])

    def shows_separable(self, bound: float, mixture: Array, shift: Array, tol: float) -> bool:
        return bound <= tol
