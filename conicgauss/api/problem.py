"""What the user's problem classes share. They validate their arguments and hold a theorem."""

from abc import ABC, abstractmethod
from typing import Generic, Self, TypeVar

from conicgauss.checking.programs import compile_single, compile_test
from conicgauss.checking.result import Result
from conicgauss.conic.program import ConicProgram
from conicgauss.theorems.base import SingleProgram, Theorem
from conicgauss.theorems.partition_test import PartitionTest

TheoremT = TypeVar("TheoremT", bound=Theorem, covariant=True)
SingleT = TypeVar("SingleT", bound=SingleProgram, covariant=True)


class Problem(ABC, Generic[TheoremT]):
    """A convex program of the paper. `modes` and `reduced` give its size and form."""

    def __init__(self, theorem: TheoremT) -> None:
        self.theorem, self.modes, self.reduced = theorem, theorem.modes, theorem.reduced

    @abstractmethod
    def compile(self, reuse: ConicProgram | None = None) -> ConicProgram[Result[Self]]:
        """The theorem's primal as conic data.

        `reuse` is an earlier program of the same problem for another γ or σ. The new one
        shares its structure and leaves it unchanged.
        """

    def __repr__(self) -> str:
        form = "reduced" if self.reduced else "full"
        return f"<{type(self).__name__} on {self.modes} modes, {form}>"


class EntanglementTest(Problem[PartitionTest]):
    """A test of a physical `state` against a family of `partitions`."""

    def __init__(self, theorem: PartitionTest) -> None:
        super().__init__(theorem)
        self.state, self.partitions = theorem.state, theorem.partitions

    def compile(self, reuse: ConicProgram | None = None) -> ConicProgram[Result[Self]]:
        return compile_test(self, self.theorem, reuse)


class SingleProblem(Problem[SingleT]):
    """A problem without partitions."""

    def compile(self, reuse: ConicProgram | None = None) -> ConicProgram[Result[Self]]:
        return compile_single(self, self.theorem, reuse)
