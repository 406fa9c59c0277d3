"""The problems that take a witness M: Theorem 3, and the best state."""

from numpy.typing import ArrayLike

from conicgauss.api.problem import SingleProblem
from conicgauss.evidence.rounding import semidefinite
from conicgauss.evidence.space import space_for
from conicgauss.gaussian.given import symmetric_fractions
from conicgauss.gaussian.labelled.arguments import in_order
from conicgauss.gaussian.symplectic import symplectic_eigenvalues
from conicgauss.gaussian.validation import witness_matrix
from conicgauss.partitions.transposes import PptLike, parse_ppt
from conicgauss.theorems.best_state import Theorem3WithPpt
from conicgauss.theorems.symplectic_trace import Theorem3


def symplectic_trace(M: ArrayLike) -> float:
    """Compute str M, the sum of the symplectic eigenvalues of M.

    It is the least tr Mγ of any state. `SymplecticTrace` gives that state too, and proved bounds.

    Parameters
    ----------
    M : array_like, 2n × 2n
        Symmetric and positive semidefinite, in xxpp order.

    Returns
    -------
    float

    Examples
    --------
    >>> round(cg.symplectic_trace(np.diag([1.0, 9.0, 4.0, 0.0])), 6)
    2.0
    """
    return float(symplectic_eigenvalues(semidefinite(witness_matrix(in_order(M, "xxpp")))).sum())


class SymplecticTrace(SingleProblem[Theorem3]):
    """Find the state on which a witness M is least.

    The value is str M = min tr Mγ over physical γ with vacuum ½ (Theorem 3). By default it is
    found in closed form. ``result.state`` is the minimiser γ_M. The duals are ``K``, with
    M + iK ⪰ 0 and ½·tr KΩ = str M, ``Lambda``, and in the reduced form ``Z`` = −K_xp.

    A singular M may have no minimiser. Then ``result.state`` is a strongly squeezed state whose
    tr Mγ is ``result.upper``, about 10⁻⁷·‖M‖ too high, while ``value`` and ``lower`` keep their
    digits.

    Parameters
    ----------
    M : array_like, 2n × 2n
        Symmetric and positive semidefinite, in xxpp order.
    reduced : bool, optional
        By default the reduced form is used if the xp block vanishes. False forces the full one.

    Attributes
    ----------
    M : ndarray
        The witness.
    """

    def __init__(self, M: ArrayLike, *, reduced: bool | None = None) -> None:
        matrix = semidefinite(witness_matrix(M := in_order(M, "xxpp")))
        fractions = symmetric_fractions(M, len(matrix))
        super().__init__(Theorem3(matrix, space_for(matrix, reduced), (), fractions))
        self.M = self.theorem.M


class BestState(SingleProblem[Theorem3WithPpt]):
    """Find the state on which a witness M is least, among those with positive partial transposes.

    The value is min tr Mγ, and ``result.state`` is that γ. The duals ``Lambda``, ``K`` and ``Z``
    are stacks: entry 0 belongs to the state's own physicality, and entry k to the transpose on
    ``ppt[k - 1]``. Where a singular M has no best state, the gap may stay near 10⁻⁴.

    Parameters
    ----------
    M : array_like, 2n × 2n
        Symmetric and positive semidefinite, in xxpp order with vacuum ½.
    ppt : str or sequence, optional
        The partial transposes that must be physical: parts as in ``"12;13;14"``, cuts as in
        ``"12|34;13|24"``, or sequences of modes from 0. By default there are none.
    reduced : bool, optional
        By default the reduced form is used if the xp block vanishes. False forces the full one.

    Attributes
    ----------
    M : ndarray
        The witness.
    ppt : tuple of tuple of int
        The transposed parts, with modes from 0. A part and its complement count once.

    Examples
    --------
    >>> epr = np.array([[1, -1, 0, 0], [-1, 1, 0, 0], [0, 0, 1, 1], [0, 0, 1, 1]])
    >>> round(cg.solve(cg.BestState(epr, ppt="1|2")).value, 3)
    2.0
    """

    def __init__(self, M: ArrayLike, ppt: PptLike = None, *, reduced: bool | None = None) -> None:
        matrix = semidefinite(witness_matrix(M := in_order(M, "xxpp")))
        space, self.ppt = space_for(matrix, reduced), parse_ppt(ppt, len(matrix) // 2)
        fractions = symmetric_fractions(M, len(matrix))
        super().__init__(Theorem3WithPpt(matrix, space, self.ppt, fractions))
        self.M = self.theorem.M
