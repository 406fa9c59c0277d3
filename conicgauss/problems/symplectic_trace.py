"""Theorem 3."""

from typing import Any

from numpy.typing import ArrayLike

from conicgauss.certificates.result import Result
from conicgauss.certificates.traces import semidefinite
from conicgauss.gaussian.symplectic import symplectic_eigenvalues
from conicgauss.gaussian.validation import witness_matrix
from conicgauss.problems.expectation import LeastExpectation


def symplectic_trace(M: ArrayLike) -> float:
    """str M, the sum of the symplectic eigenvalues of M ⪰ 0 in xxpp order."""
    return float(symplectic_eigenvalues(semidefinite(witness_matrix(M))).sum())


class SymplecticTrace(LeastExpectation):
    """Theorem 3: str M = min tr Mγ over physical γ. By default it is solved in closed form.

    `result.state` is γ_M; where a singular M has no minimiser, it is a strongly squeezed state
    whose tr Mγ is `upper`. `result.K` is the dual, and in the reduced form `result.Z` = −K_xp.

    Parameters
    ----------
    M : array, 2n × 2n, positive semidefinite, in xxpp order
    reduced : None chooses the reduced form if the xp block vanishes; False forces the full one
    """

    _name, _symbol = "symplectic_trace", "str M"
    _title = "symplectic trace (Theorem 3)"

    def __init__(self, M: ArrayLike, *, reduced: bool | None = None) -> None:
        super().__init__(M, reduced)

    def _decoded(self, result: Result) -> dict[str, Any]:
        return {name: stack[0] for name, stack in super()._decoded(result).items()}
