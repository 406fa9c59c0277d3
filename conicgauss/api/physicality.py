"""The physical matrix behind measured data, Theorems 1 and 2."""

import math

from numpy.typing import ArrayLike

from conicgauss.api.problem import SingleProblem
from conicgauss.gaussian.covariance import Covariance
from conicgauss.gaussian.masks import MaskLike
from conicgauss.observations.kinds import prepared_matrix
from conicgauss.partitions.pairs import PairsLike
from conicgauss.runtime.arrays import positive_number
from conicgauss.theorems.closest import Theorem1
from conicgauss.theorems.most_probable import Theorem2


class ClosestPhysical(SingleProblem[Theorem1]):
    """Find the physical matrix that is fewest error bars away from measured data.

    The value is s*, the least s for which some physical γ has ``|γ − γ°| ≤ sσ`` in every entry,
    where γ° are the data (Theorem 1). ``result.state`` is that γ, and remembers the data as
    ``raw``. ``result.upper`` is its distance, and ``result.lower`` is proved by the duals
    ``Lambda``, ``U_plus`` and ``U_minus``, with ``V_plus`` and ``V_minus`` in the reduced form.

    Parameters
    ----------
    state : Covariance
        The data with their error bars, physical or not.
    reduced : bool, optional
        By default the reduced form is used if the xp block vanishes. False forces the full one.
    pairs, measured
        As in `ScalingTest`. The other entries are filled in. Each counts as 0 ± 10·√(γ_ii·γ_jj),
        so that any physical value is within 0.1σ.

    Attributes
    ----------
    state : Covariance
        The data, with zeros where nothing was measured.

    Examples
    --------
    >>> data = cg.Covariance(0.48 * np.eye(2), sigma=0.01, convention="paper")
    >>> round(cg.solve(cg.ClosestPhysical(data)).value, 4)
    2.0
    """

    def __init__(
        self,
        state: Covariance | ArrayLike,
        *,
        reduced: bool | None = None,
        pairs: PairsLike | None = None,
        measured: MaskLike | None = None,
    ) -> None:
        super().__init__(Theorem1(prepared_matrix(state, pairs, measured, reduced)))
        self.state = self.theorem.state


class MostProbable(SingleProblem[Theorem2]):
    """Find the physical matrix that most probably gave the measured data.

    The value is the least Σ (γ − γ°)²/2σ² over the entries i ≤ j of a physical γ, where γ° are the
    data (Theorem 2). ``result.state`` and the duals are as in `ClosestPhysical`.

    Parameters
    ----------
    state : Covariance
        The data with their error bars, physical or not.
    s0 : float, optional
        No entry may move by more than so many σ. By default there is no limit, and the duals U±
        and V± are zero. `solve` raises `InputError` once it has proved that `s0` is below the s*
        of `ClosestPhysical`. If it finds neither that proof nor a matrix, ``result.upper`` is
        infinite and ``result.state`` is None.
    reduced, pairs, measured
        As in `ClosestPhysical`.

    Attributes
    ----------
    state : Covariance
        The data, with zeros where nothing was measured.
    s0 : float or None
        The limit, if there is one.
    """

    def __init__(
        self,
        state: Covariance | ArrayLike,
        s0: float | None = None,
        *,
        reduced: bool | None = None,
        pairs: PairsLike | None = None,
        measured: MaskLike | None = None,
    ) -> None:
        limit = checked_limit(s0)
        super().__init__(Theorem2(prepared_matrix(state, pairs, measured, reduced), limit))
        self.state, self.s0 = self.theorem.state, self.theorem.s0


def checked_limit(s0: float | None) -> float:
    """s0 as a positive float; None is infinity."""
    unlimited = s0 is None or (isinstance(s0, float) and s0 == math.inf)
    return math.inf if unlimited else positive_number(s0, "s0")
