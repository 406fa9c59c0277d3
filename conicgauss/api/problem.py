"""What the user's problem classes share. They validate their arguments and hold a theorem."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Generic, Self, TypeVar

from conicgauss.conic.program import ConicProgram
from conicgauss.gaussian.covariance import Covariance, stand_in
from conicgauss.methods.preparation import Preparation
from conicgauss.methods.programs import compile_single, compile_test
from conicgauss.partitions.families import Family
from conicgauss.reports.result import Result
from conicgauss.runtime.stopping import Stop
from conicgauss.theorems.base import SingleProgram, Theorem
from conicgauss.theorems.partition_test import PartitionTest

TheoremT = TypeVar("TheoremT", bound=Theorem, covariant=True)
SingleT = TypeVar("SingleT", bound=SingleProgram, covariant=True)


class Problem(ABC, Generic[TheoremT]):
    """A convex program of the paper."""

    def __init__(self, theorem: TheoremT) -> None:
        self.theorem = theorem

    @cached_property
    def modes(self) -> int:
        """The number of modes, n."""
        return self.theorem.modes

    @cached_property
    def reduced(self) -> bool:
        """Whether the problem is posed in the reduced form, on the xx and pp blocks alone."""
        return self.theorem.reduced

    @abstractmethod
    def compile(self, reuse: ConicProgram | None = None) -> ConicProgram[Result[Self]]:
        """Write the problem as a conic program, for a solver of your own or for a file.

        Parameters
        ----------
        reuse : ConicProgram, optional
            An earlier program of the same problem for other numbers, such as another γ or σ.
            The new one shares its structure, and leaves it unchanged.

        Returns
        -------
        `~conicgauss.ConicProgram`
            The whole program; that of a test holds every partition of its family.

        Raises
        ------
        ~conicgauss.InputError
            If `reuse` is of another problem, form, family or size.
        ~conicgauss.TooLargeError
            If the program would not fit in memory.
        """

    def __repr__(self) -> str:
        form = "reduced" if self.reduced else "full"
        return f"<{type(self).__name__} on {self.modes} modes, {form}>"


class EntanglementTest(Problem[PartitionTest]):
    """A test against a family of partitions."""

    @cached_property
    def state(self) -> Covariance:
        """The `~conicgauss.Covariance` that is tested, after any repair or completion."""
        data = completed_test(self, Stop()).data
        return data.as_state() or stand_in(data.gamma, data.observed.convention)

    @cached_property
    def partitions(self) -> Family:
        """The `~conicgauss.partitions.families.Family` that the state is tested against."""
        return self.theorem.partitions

    def compile(self, reuse: ConicProgram | None = None) -> ConicProgram[Result[Self]]:
        return compile_test(self, completed_test(self, Stop()), reuse)


class SingleProblem(Problem[SingleT]):
    """A problem without partitions."""

    def compile(self, reuse: ConicProgram | None = None) -> ConicProgram[Result[Self]]:
        return compile_single(self, self.theorem, reuse)


def completed_test(problem: Problem[PartitionTest], stop: Stop) -> PartitionTest:
    """Complete its data, which may take a solver, unless that was done before."""
    problem.theorem = test = problem.theorem.completed(Preparation(stop))
    return test
