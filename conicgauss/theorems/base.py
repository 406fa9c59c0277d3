"""What every theorem offers. E is the identity, and 𝒫(γ) = γ + iΩ/2 ⪰ 0 makes γ physical."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, Generic

from conicgauss.conic.builder import Builder
from conicgauss.conic.data import PrimalDual
from conicgauss.evidence.archive import Arrays
from conicgauss.evidence.space import WitnessSpace
from conicgauss.observations.base import Prepared
from conicgauss.runtime.arrays import Json
from conicgauss.theorems.checked import Checked, Duals, EvidenceT


class Theorem(ABC, Generic[EvidenceT]):
    """A convex program of the paper, for inputs that are already validated.

    `name` is that in files and on the command line. The value, written `symbol`, is `value_scale`
    times the objective of the program, which is minimised.
    """

    name: str
    title: ClassVar[str]
    symbol: ClassVar[str]
    value_scale: float
    data: Prepared | None = None  # unless it is about a witness

    def __init__(self, space: WitnessSpace) -> None:
        self.space, self.modes, self.reduced = space, space.modes, space.reduced

    @abstractmethod
    def kkt(self, checked: Checked[EvidenceT]) -> dict[str, float]:
        """Each residual of the KKT conditions, by name."""

    def duals(self, checked: Checked[EvidenceT]) -> Duals:
        return Duals()

    def measure(self, value: float) -> float | None:
        return None

    @abstractmethod
    def options(self) -> Json:
        """What a saved file needs, beside `inputs`, to pose the user's problem again."""

    @abstractmethod
    def inputs(self) -> Arrays: ...

    @abstractmethod
    def saved_evidence(self, arrays: Arrays) -> EvidenceT:
        """The evidence in a file. Raises `InputError` or `KeyError` if it is not this problem's."""

    def summary(self) -> Json:
        return {"modes": self.modes, "reduced": self.reduced} | self.options()


class SingleProgram(Theorem[EvidenceT]):
    """A theorem without partitions. `cones` counts its matrix cones, to tell the memory needed."""

    cones: int

    @abstractmethod
    def program(self, builder: Builder) -> None:
        """Write the primal."""

    @abstractmethod
    def decode(self, solved: PrimalDual) -> EvidenceT: ...

    @abstractmethod
    def bounds(self, evidence: EvidenceT, estimate: float = math.nan) -> Checked[EvidenceT]:
        """Repair the evidence, whatever finite numbers it holds, and compute what it proves."""

    def closed_form(self, tol: float) -> Checked[EvidenceT] | None:
        """The answer, if it needs no solver."""
        return None

    def infeasibility(self, checked: Checked[EvidenceT]) -> str | None:
        """A sentence, if `checked` proves that the problem has no solution."""
        return None
