"""What every back end offers, and the table of them."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Protocol, cast

from conicgauss.conic.program import ConicProgram
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop

# Each name leads to a `Backend`, or to the module that is one.
BACKENDS: dict[str, "str | Backend"] = {
    "clarabel": "conicgauss.solvers.clarabel_backend",
    "scs": "conicgauss.solvers.scs_backend",
    "mosek": "conicgauss.solvers.mosek_backend",
}


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's last iterate in the program's own layout. The status is for information."""

    x: Array
    y: Array
    status: str


# Says whether a solution is good enough; a solver that can go on from it does so until then.
Accept = Callable[[Solution], bool]


class Backend(Protocol):
    """A module or object that drives one solver."""

    def memory(self, program: ConicProgram) -> float:
        """About how many bytes a solve takes."""

    def solve(self, program: ConicProgram, tol: float, stop: Stop, accept: Accept) -> None:
        """Offer one or more solutions to `accept`, or raise `SolverError`."""


def backend(name: str) -> Backend:
    """Import a back end, and with it its solver, on first use."""
    entry = BACKENDS[name]
    return cast(Backend, import_module(entry)) if isinstance(entry, str) else entry


def interior_point_accuracy(tol: float) -> float:
    """The residuals to ask for, so that the bounds still meet `tol` after their repair."""
    return min(max(tol * 1e-3, 1e-12), 1e-6)
