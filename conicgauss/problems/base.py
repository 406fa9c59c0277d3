"""What all problems share. Members with a leading underscore are the library's own protocol."""

from abc import ABC, abstractmethod
from functools import lru_cache
from typing import Any, ClassVar, Self

import numpy as np

from conicgauss.certificates.archive import Arrays, Header
from conicgauss.certificates.result import Result
from conicgauss.conic.builder import Builder
from conicgauss.conic.program import ConicProgram
from conicgauss.conic.svec import Packing
from conicgauss.errors import InputError
from conicgauss.gaussian.conventions import Convention
from conicgauss.gaussian.covariance import Covariance, from_internal
from conicgauss.gaussian.validation import error_bars, mode_matrix
from conicgauss.runtime.arrays import Array, frozen


class Problem(ABC):
    """A convex program of the paper. `modes` and `reduced` give its size and form."""

    _name: ClassVar[str]
    _title: ClassVar[str]
    _symbol: ClassVar[str]
    modes: int
    reduced: bool

    @abstractmethod
    def compile(self, reuse: ConicProgram | None = None) -> ConicProgram:
        """The theorem's primal as conic data.

        `reuse` is an earlier program of the same problem for another γ or σ. The new one
        shares its structure and leaves it unchanged.
        """

    @abstractmethod
    def _check(self, evidence: Arrays, tol: float, value: float = np.nan) -> Result:
        """Repair the evidence, whatever finite numbers it holds, and compute what it proves."""

    @abstractmethod
    def _decode(self, program: ConicProgram, x: Array, y: Array, tol: float) -> Result:
        """Read the evidence out of a solution and check it."""

    @abstractmethod
    def _evidence_shapes(self) -> dict[str, tuple[int, ...]]:
        """The arrays that `_check` takes; −1 stands for a length that they share."""

    @abstractmethod
    def _kkt(self, result: Result) -> dict[str, float]: ...

    @abstractmethod
    def _specification(self) -> tuple[Header, Arrays]:
        """The options and input matrices from which `_restore` rebuilds this problem."""

    @classmethod
    def _restore(cls, options: Header, inputs: Arrays) -> Self:
        """For problems that take a state and keyword options; see `state_specification`."""
        options = dict(options)
        order, vacuum = options.pop("order"), options.pop("vacuum")
        matrix = mode_matrix(inputs["gamma"], "the stored matrix")
        sigma = error_bars(inputs["sigma"], matrix) if "sigma" in inputs else None
        create: Any = cls
        restored: Self = create(from_internal(matrix, sigma, Convention(order, vacuum)), **options)
        return restored

    def _decoded(self, result: Result) -> dict[str, Any]:
        """The theorem's further matrices, under their names on `Result`."""
        return {}

    def _measure(self, value: float) -> float | None:
        return None

    def _summary(self) -> dict[str, Any]:
        return {"modes": self.modes, "reduced": self.reduced}

    def _headline(self, result: Result) -> str:
        return self._title

    def _report_rows(self, result: Result) -> list[tuple[str, str]]:
        return []

    def _remarks(self, result: Result) -> list[str]:
        return []

    def __repr__(self) -> str:
        form = "reduced" if self.reduced else "full"
        return f"<{type(self).__name__} on {self.modes} modes, {form}>"


class SingleProgram(Problem):
    """A problem without partitions."""

    @abstractmethod
    def _automatic_solvers(self) -> list[str]:
        """The back ends that "auto" tries in turn, after any dedicated method."""

    def _closed_form(self, tol: float) -> Result | None:
        """The checked result, if it needs no solver."""
        return None


class Compiled:
    """Ties a program to its problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def decode(self, program: ConicProgram, x: Array, y: Array, tol: float) -> Result:
        return self.problem._decode(program, x, y, tol)

    def find_block(self, program: ConicProgram, partition: Any, part: Any) -> tuple[slice, slice]:
        raise InputError(f"{type(self.problem).__name__} has no blocks of partitions")


def primal_value(program: ConicProgram, x: Array) -> float:
    """The theorem's objective at x."""
    quadratic = 0.0 if program.P is None else x @ (program.P @ x) / 2
    return program.value_scale * float(program.c @ x + quadratic)


def chosen_form(reduced: bool | None, possible: bool, matrix: Array) -> bool:
    """Whether to use the reduced form, which is exact only where the xp block vanishes."""
    if reduced not in (None, True, False):
        raise InputError(f"reduced must be True, False or None, not {reduced!r}")
    if reduced and not possible:
        modes = len(matrix) // 2
        raise InputError(
            "reduced=True needs a vanishing xp block, but its largest entry is "
            f"{np.abs(matrix[:modes, modes:]).max():.6g}"
        )
    return possible if reduced is None else bool(reduced)


@lru_cache(maxsize=64)
def form_entries(modes: int, reduced: bool) -> Packing:
    """The free entries of a 2n × 2n matrix: all of them, or the xx block and then the pp block."""
    quadrature = np.arange(2 * modes) // modes
    return Packing(frozen(np.equal.outer(quadrature, quadrature) | (not reduced)))


def symmetric_cone(
    builder: Builder, name: str, modes: int, reduced: bool, constant: Any = 0.0
) -> Array:
    """Add the cone of a real 2n × 2n matrix, whose rows follow `form_entries`."""
    orders = (modes, modes) if reduced else (2 * modes,)
    return builder.cone(name, "psd", *orders, constant=constant)


def state_specification(state: Covariance) -> tuple[Header, Arrays]:
    """The part of a specification that describes the input state."""
    inputs = {"gamma": state.matrix} | ({} if state.sigma is None else {"sigma": state.sigma})
    return {"order": state.convention.order, "vacuum": state.convention.vacuum}, inputs


def state_row(state: Covariance, reduced: bool) -> tuple[str, str]:
    """The line of a report that says what was read."""
    form = ", reduced form" if reduced else ""
    return "state", f"{state.modes} mode{'s' * (state.modes > 1)}, read in {state.convention}{form}"


def split_blocks(matrix: Array, reduced: bool) -> tuple[Array, Array | None]:
    """The paper's pair, such as (U, V): the xx and pp blocks if reduced, else (matrix, None)."""
    modes = len(matrix) // 2
    return (matrix[:modes, :modes], matrix[modes:, modes:]) if reduced else (matrix, None)


def bound_multipliers(plus: Array, minus: Array, reduced: bool) -> dict[str, Any]:
    """U± and V± from the multipliers of the two-sided bounds on a 2n × 2n matrix."""
    names = "U_plus", "V_plus", "U_minus", "V_minus"
    return dict(zip(names, split_blocks(plus, reduced) + split_blocks(minus, reduced), strict=True))
