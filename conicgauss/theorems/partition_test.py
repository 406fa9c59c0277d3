"""What Theorems 6 to 10 share: a state γ is tested against a family of partitions.

Each can be stated over witnesses or over mixtures, and either is the dual of the other. For a
witness M ⪰ 0, let f(M) be the least Σ_I str M[I] over the partitions. In a program,

    f ≤ f(M)   means   M[I] + iK^(I) ⪰ 0 and f ≤ ½·Σ_I tr K^(I)Ω for each partition.

A mixture is Σ_j p_j·⊕_I γ_j^(I), with p ≥ 0 and physical factors. With η = p·γ^(I), it is

    Σ η = Σ_j ⊕_I η_j^(I)   with   η_j^(I) + i(p_j/2)Ω ⪰ 0.

A mixture is to lie below γ + Y. The shift Y is free on the entries that were not measured, where
M vanishes. Elsewhere it is zero, unless a test with error bars pays for it.
"""

from abc import abstractmethod
from enum import Enum
from typing import ClassVar

import numpy as np

from conicgauss.conic.assembly import Blocks
from conicgauss.conic.builder import Builder
from conicgauss.conic.data import PrimalDual
from conicgauss.cuts.values import PartitionValues, definite_values
from conicgauss.errors import InputError
from conicgauss.evidence.archive import Arrays
from conicgauss.evidence.checked import Checked
from conicgauss.evidence.kinds import PartitionEvidence, from_triangles, shaped
from conicgauss.evidence.mixture import Mixture, repaired_mixture
from conicgauss.evidence.rounding import expectation, repaired_witness, rounding
from conicgauss.evidence.space import WitnessSpace
from conicgauss.evidence.witness import Summands
from conicgauss.gaussian.covariance import Covariance, deficit_of
from conicgauss.gaussian.diagnosis import ROUNDING_VIOLATION
from conicgauss.gaussian.repair import LIFTS_OF_DOUBT
from conicgauss.gaussian.symplectic import scaled_least_eigenvalue
from conicgauss.partitions.families import Family
from conicgauss.partitions.pairs import decisive_cuts
from conicgauss.partitions.partition import DROPPED, LABEL, canonical
from conicgauss.runtime.arrays import EPS, Array
from conicgauss.theorems import grounds, kkt
from conicgauss.theorems.reported import ReportedTest

CheckedTest = Checked[PartitionEvidence]
DEFAULT_THRESHOLD = grounds.CUSTOMARY_THRESHOLD


class Normalisation(Enum):
    """What is 1 for a theorem's witness. Newton's method needs to know no more."""

    BOUND = "f(M)"
    TRACE = "tr M"
    DEVIATION = "‖σ∘M‖₂"
    SPREAD = "‖σ∘M‖₁"


class PartitionTest(ReportedTest):
    """The mathematics of a test: its program, and what a witness and a mixture prove.

    `gamma` is the state's matrix. A program and a proof go through `family`, which decides the
    user's `partitions`.
    """

    normalisation: ClassVar[Normalisation]
    witness_gives_upper: ClassVar[bool] = True
    threshold = DEFAULT_THRESHOLD
    entry_cost = 1  # about how many numbers of a program stand behind an entry of a block

    def __init__(
        self, state: Covariance, partitions: Family, space: WitnessSpace, calibrate: bool
    ) -> None:
        super().__init__(state, partitions, space, calibrate)
        self.gamma, self.family = state.matrix, decisive_family(partitions, space)

    @abstractmethod
    def program(self, builder: Builder, labels: Array) -> Blocks:
        """Write the primal for these partitions, and return its blocks."""

    @abstractmethod
    def decode(self, solved: PrimalDual, blocks: Blocks) -> PartitionEvidence: ...

    @abstractmethod
    def norm(self, witness: Array, least: float) -> float:
        """The number that is 1 for the theorem's witness; `least` is f(M) here and below."""

    @abstractmethod
    def witness_bound(self, witness: Array, least: float) -> float:
        """What any M ⪰ 0 proves of the optimum, rounded outward."""

    @abstractmethod
    def least_for(self, witness: Array, bound: float) -> float:
        """About the f(M) with which `witness` gives `bound`."""

    @abstractmethod
    def mixture_bound(self, mixture: Array, shift: Array) -> tuple[float, Array]:
        """What any mixture proves of the optimum, and the shift repaired so as to support it."""

    @abstractmethod
    def shows_separable(self, bound: float, mixture: Array, shift: Array, tol: float) -> bool:
        """Whether the mixture, whose bound is `bound`, lies below γ within `tol`."""

    @abstractmethod
    def slack(self, mixture: Array, shift: Array, value: float) -> Array:
        """The matrix that the KKT conditions ask to be semidefinite, and annihilated by M."""

    def expectation(self, witness: Array) -> float:
        """tr Mγ, rounded upward."""
        return expectation(witness, self.gamma)

    def shows_entangled(self, witness: Array, least: float) -> bool:
        """Whether tr Mγ < f(M) by more than rounding, in the arithmetic or in γ, could explain."""
        found = self.expectation(witness)
        arithmetic = (
            8 * len(witness) ** 2 * EPS * np.abs(witness.diagonal() * self.gamma.diagonal())
        )
        margin = 5 * ROUNDING_VIOLATION * abs(found) + arithmetic.sum() + self.doubt(witness)
        return bool(least - found > margin)

    def doubt(self, witness: Array) -> float:
        """By how much a fault in γ, as far as its physicality shows one, may have lowered tr Mγ."""
        repair, size = self.state.origin.repair, witness.diagonal() @ self.gamma.diagonal()
        blur = 0.0 if repair is None else np.vdot(np.abs(witness), repair.blur)
        return float(LIFTS_OF_DOUBT * deficit_of(self.state) * size + blur)

    def can_show_separable(self) -> bool:
        return self.space.all_known

    def sensitivity(self, witness: Array, least: float) -> float:
        """About the relative change of the witness's bound for a unit change of f(M)."""
        size = max(1.0, min(abs(self.witness_bound(witness, least)), 1e100))
        return 1 / (size * max(self.norm(witness, least), 1e-100))

    def values(self, witness: Array) -> PartitionValues:
        """Any matrix, made into a witness of this test."""
        return PartitionValues(repaired_witness(self.space.project(witness), self.gamma))

    def mean_values(self, witness: Array) -> PartitionValues:
        """The same for a mean of the witnesses that split the noise."""
        return definite_values(witness)

    def guess(self) -> Array:
        """A witness to start from."""
        return np.linalg.inv(self.gamma)

    def terms(self, witness: Array) -> Summands | None:
        """The witness as a sum of variances, if the data prescribe which."""
        return None

    def repaired_mixture(self, evidence: PartitionEvidence) -> Mixture:
        return repaired_mixture(evidence, self.gamma)

    def obvious(self, labels: Array) -> PartitionEvidence | None:
        """The optimum on these partitions, if one of them leaves no witness a chance."""
        return None

    def least_slack(self, mixture: Array, shift: Array, scale: Array) -> float:
        """The largest δ with γ + Y − mixture ⪰ δ·diag(scale²), rounded downward."""
        sizes = self.gamma.diagonal() + np.abs(shift).max(axis=1) + mixture.diagonal()
        least = scaled_least_eigenvalue(self.gamma + shift - mixture, scale)
        return float(least - rounding(len(scale)) * (sizes / scale**2).max())

    def nearest_state(self, shift: Array) -> Covariance | None:
        """`Result.state`, for a theorem that looks for one."""
        return None

    def data(self) -> list[Array]:
        """The matrices on which the optimum depends."""
        return [self.gamma * self.space.measured.mask, self.space.measured.mask.astype(float)]

    def kkt(self, checked: CheckedTest) -> dict[str, float]:
        """The conditions of all five tests: `slack` ⪰ 0, M·slack = 0, and those of the blocks."""
        witness, mixture, whole = checked.witness, checked.mixture, checked.evidence.witness
        assert witness is not None and mixture is not None
        slack = self.slack(mixture.matrix, checked.evidence.shift, checked.lower)
        # Where s* = 0, the optimal witness is zero, and the returned one is merely valid.
        weight = float(self.witness_gives_upper or checked.upper > 0)
        return {
            "normalisation": abs(self.norm(witness.M, witness.bound) - 1),
            "witness_positivity": kkt.negativity(whole),
            "witness_complementarity": kkt.largest(whole.conj() @ slack) * weight,
            "mixture_feasibility": kkt.negativity(slack),
            "weights": abs(float(mixture.weights.sum()) - 1),
            **kkt.block_residuals(witness, mixture, whole.imag, weight),
        }

    def saved_evidence(self, arrays: Arrays) -> PartitionEvidence:
        labels, square = arrays["labels"], self.gamma.shape
        if arrays["products"].ndim == 2:  # version 1 has whole matrices
            arrays = arrays | {"products": from_triangles(arrays["products"], len(self.gamma))}
        count = max(1, *(len(arrays[name]) for name in ("labels", "weights", "products")))
        stacks = {"labels": (count, self.modes), "weights": (count,), "products": (count, *square)}
        witness, shift, _, weights, products = shaped(
            arrays, witness=square, shift=square, **stacks
        )
        in_range = labels.dtype.kind == "i" and DROPPED <= labels.min() <= labels.max() < self.modes
        if not in_range or not self.admits(labels := canonical(labels.astype(LABEL))).all():
            raise InputError(f"its mixture uses a partition outside the family {self.partitions}")
        return PartitionEvidence(witness, labels, weights.real, products.real, shift.real)

    def admits(self, labels: Array) -> Array:
        """For each row, whether it may stand in a mixture of this test."""
        return self.partitions.contains(labels)


def decisive_family(partitions: Family, space: WitnessSpace) -> Family:
    """The partitions on which a witness of this space takes its least value."""
    return partitions if space.complete else decisive_cuts(partitions, space.measured.mask)
