"""What every theorem offers. E is the identity, and 𝒫(γ) = γ + iΩ/2 ⪰ 0 makes γ physical."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, Generic

import numpy as np

from conicgauss.conic.builder import Builder
from conicgauss.conic.data import PrimalDual
from conicgauss.evidence.archive import Arrays
from conicgauss.evidence.checked import Checked, Duals, EvidenceT
from conicgauss.evidence.space import WitnessSpace
from conicgauss.gaussian.covariance import Covariance
from conicgauss.partitions.pairs import listed_pairs
from conicgauss.runtime.arrays import Array, Json

Rows = list[tuple[str, str]]


class Theorem(ABC, Generic[EvidenceT]):
    """A convex program of the paper, for inputs that are already validated.

    `name` is that in files and on the command line. The value, written `symbol`, is `value_scale`
    times the objective of the program, which is minimised.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    symbol: ClassVar[str]
    value_scale: float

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

    def headline(self, checked: Checked[EvidenceT]) -> str:
        return self.title

    @abstractmethod
    def rows(self, checked: Checked[EvidenceT]) -> Rows:
        """The named lines of a report."""

    def findings(self, checked: Checked[EvidenceT]) -> Rows:
        """The lines that explain the verdict, above the value."""
        return []

    def grounds(self, checked: Checked[EvidenceT]) -> Rows:
        """All that a certificate's claim rests on. Each line replaces any other of its name."""
        return []

    def remarks(self, checked: Checked[EvidenceT]) -> list[str]:
        return []

    def explain_gap(self, gap: float) -> list[str]:
        """Why a solve that ran to its end may have missed `tol`."""
        return []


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


def state_options(state: Covariance, known: Array | None) -> Json:
    vacuum = np.asarray(state.convention.vacuum).tolist()
    options: Json = {"order": state.convention.order, "vacuum": vacuum}
    if (pairs := listed_pairs(known)) is not None:
        options["pairs"] = pairs
    if (repair := state.origin.repair) is not None:
        options["lift"] = repair.lift
    return options


def state_inputs(state: Covariance, known: Array | None) -> Arrays:
    arrays = {"gamma": state.matrix, "sigma": state.sigma}
    if state.raw is not None:
        arrays["raw"] = state.raw.matrix
    if known is not None and listed_pairs(known) is None:
        arrays["measured"] = known.astype(np.int16)
    if state.origin.repair is not None:
        arrays["blur"] = state.origin.repair.blur
    return {name: array for name, array in arrays.items() if array is not None}
