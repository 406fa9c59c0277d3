"""The problems that take a witness M: Theorem 3, and the best state."""

from numpy.typing import ArrayLike

from conicgauss.api.problem import SingleProblem
from conicgauss.evidence.rounding import semidefinite
from conicgauss.evidence.space import space_for
from conicgauss.gaussian.given import symmetric_fractions
from conicgauss.gaussian.symplectic import symplectic_eigenvalues
from conicgauss.gaussian.validation import witness_matrix
from conicgauss.partitions.transposes import PptLike, parse_ppt
from conicgauss.theorems.best_state import Theorem3WithPpt
from conicgauss.theorems.symplectic_trace import Theorem3


def symplectic_trace(M: ArrayLike) -> float:
    """str M, the sum of the symplectic eigenvalues of M ⪰ 0 in xxpp order."""
    return float(symplectic_eigenvalues(semidefinite(witness_matrix(M))).sum())


class SymplecticTrace(SingleProblem[Theorem3]):
    """Theorem 3: str M = min tr Mγ over physical γ. By default it is solved in closed form.

    `result.state` is γ_M; where a singular M has no minimiser, it is a strongly squeezed state
    whose tr Mγ is `upper`. `result.K` is the dual, and in the reduced form `result.Z` = −K_xp.

    Parameters
    ----------
    M : array, 2n × 2n, positive semidefinite, in xxpp order
    reduced : None chooses the reduced form if the xp block vanishes; False forces the full one
    """

    def __init__(self, M: ArrayLike, *, reduced: bool | None = None) -> None:
        matrix = semidefinite(witness_matrix(M))
        fractions = symmetric_fractions(M, len(matrix))
        super().__init__(Theorem3(matrix, space_for(matrix, reduced), (), fractions))
        self.M = self.theorem.M


class BestState(SingleProblem[Theorem3WithPpt]):
    """min tr Mγ over physical γ whose partial transposes on the parts `ppt` are physical too.

    `result.state` is that γ. `result.Lambda`, `K` and `Z` are stacks: first the dual of 𝒫(γ) ⪰ 0,
    then that of the transposed matrix for each part of `problem.ppt`.

    Parameters
    ----------
    M : array, 2n × 2n, positive semidefinite, in xxpp order
    ppt : parts as in "12;13;14", cuts as in "12|34;13|24", or sequences of modes from 0
    reduced : None chooses the reduced form if the xp block vanishes; False forces the full one
    """

    def __init__(self, M: ArrayLike, ppt: PptLike = None, *, reduced: bool | None = None) -> None:
        matrix = semidefinite(witness_matrix(M))
        space, self.ppt = space_for(matrix, reduced), parse_ppt(ppt, len(matrix) // 2)
        fractions = symmetric_fractions(M, len(matrix))
        super().__init__(Theorem3WithPpt(matrix, space, self.ppt, fractions))
        self.M = self.theorem.M
