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
from copy import copy
from enum import Enum
from typing import ClassVar, Self

from conicgauss.conic.assembly import Blocks
from conicgauss.conic.builder import Builder
from conicgauss.conic.data import PrimalDual
from conicgauss.errors import InputError
from conicgauss.evidence.archive import Arrays
from conicgauss.evidence.calibration import DEFAULT_THRESHOLD
from conicgauss.evidence.kinds import PartitionEvidence, from_triangles, require_shapes
from conicgauss.evidence.space import WitnessSpace
from conicgauss.gaussian.covariance import Covariance
from conicgauss.observations.base import Prepared, Solvers
from conicgauss.partitions.families import Family, grouped_parties
from conicgauss.partitions.pairs import decisive_cuts
from conicgauss.partitions.partition import DROPPED, LABEL, canonical
from conicgauss.runtime.arrays import Array, Json
from conicgauss.theorems import kkt
from conicgauss.theorems.base import Theorem
from conicgauss.theorems.checked import Checked

CheckedTest = Checked[PartitionEvidence]


class Normalisation(Enum):
    """What is 1 for a theorem's witness, which sets the objective of Newton's method."""

    BOUND = "f(M)"
    TRACE = "tr M"
    DEVIATION = "‖σ∘M‖₂"
    SPREAD = "‖σ∘M‖₁"


class PartitionTest(Theorem[PartitionEvidence]):
    """The mathematics of a test: its program, and what a witness and a mixture prove.

    A program and a proof go through `family`, which decides the user's `partitions`. With
    `errors`, "entangled" also needs a p-value that reaches `threshold`.
    """

    normalisation: ClassVar[Normalisation]
    witness_gives_upper: ClassVar[bool] = True
    uses_error_bars: ClassVar[bool] = False
    threshold = DEFAULT_THRESHOLD
    entry_cost = 1  # about how many numbers of a program stand behind an entry of a block
    data: Prepared

    def __init__(self, data: Prepared, partitions: Family, calibrate: bool) -> None:
        super().__init__(data.space)
        self.partitions, self.family = partitions, decisive_family(partitions, data.space)
        # Behind the allowance for systematics, a separable matrix is not the lab's.
        self.can_show_separable = data.space.all_known and not data.observed.conditions.has_bounds
        self._calibrate = calibrate
        self._take(data)

    def completed(self, solvers: Solvers) -> Self:
        """The test of `physical` data, unless it is time to stop."""
        if self.data.physical:
            return self
        return self.with_data(self.data.completed(solvers))

    def with_data(self, data: Prepared) -> Self:
        other = copy(self)
        other._take(data)
        return other

    def _take(self, data: Prepared) -> None:
        self.data, self.gamma = data, data.gamma
        of_shots = data.observed.sampling is not None
        self.is_noisy = self.uses_error_bars or data.is_fitted or of_shots
        self.errors = data.observed.errors if self._calibrate and self.is_noisy else None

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

    def shows_entangled(self, witness: Array, least: float) -> bool:
        """By the paper's rule, which knows no p-value."""
        return self.data.violate(witness, least)

    def sensitivity(self, witness: Array, least: float) -> float:
        """About the relative change of the witness's bound for a unit change of f(M)."""
        size = max(1.0, min(abs(self.witness_bound(witness, least)), 1e100))
        return 1 / (size * max(self.norm(witness, least), 1e-100))

    def nearest_state(self, shift: Array) -> Covariance | None:
        """`Result.state`, for a theorem that looks for one."""
        return None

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

    def options(self) -> Json:
        options = self.data.options() | family_options(self.partitions) | {"reduced": self.reduced}
        if self.is_noisy:
            options["calibrate"] = self.errors is not None
        return options

    def inputs(self) -> Arrays:
        return self.data.inputs()

    def saved_evidence(self, arrays: Arrays) -> PartitionEvidence:
        labels, square = arrays["labels"], self.gamma.shape
        name = "root" if "root" in arrays and "products" not in arrays else "products"
        if name == "products" and arrays[name].ndim == 2:  # version 1 has whole matrices
            arrays = arrays | {name: from_triangles(arrays[name], len(self.gamma))}
        count = max(1, *(len(arrays[one]) for one in {"labels", "weights", name} - {"root"}))
        stacks: dict[str, tuple[int, ...]] = {"labels": (count, self.modes), "weights": (count,)}
        stacks[name] = square if name == "root" else (count, *square)
        witness, shift, _, weights, members = require_shapes(
            arrays, witness=square, shift=square, **stacks
        )
        in_range = labels.dtype.kind == "i" and DROPPED <= labels.min() <= labels.max() < self.modes
        if not in_range or not self.admits(labels := canonical(labels.astype(LABEL))).all():
            raise InputError(f"its mixture uses a partition outside the family {self.partitions}")
        products, root = (None, members.real) if name == "root" else (members.real, None)
        return PartitionEvidence(witness, labels, weights.real, products, shift.real, root=root)

    def admits(self, labels: Array) -> Array:
        """For each row, whether it may stand in a mixture of this test."""
        return self.partitions.contains(labels)


def family_options(family: Family) -> Json:
    """As a saved file has them."""
    parties = grouped_parties(family)
    return {"partitions": str(family)} | ({"parties": str(parties)} if parties else {})


def decisive_family(partitions: Family, space: WitnessSpace) -> Family:
    """The partitions on which a witness of this space takes its least value."""
    return partitions if space.complete else decisive_cuts(partitions, space.measured.mask)
