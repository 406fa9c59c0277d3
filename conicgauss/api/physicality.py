"""The physical matrix behind measured data, Theorems 1 and 2."""

import math

from numpy.typing import ArrayLike

from conicgauss.api.problem import SingleProblem
from conicgauss.gaussian.covariance import Covariance, as_covariance
from conicgauss.gaussian.masks import MaskLike
from conicgauss.partitions.pairs import PairsLike, entries_of
from conicgauss.runtime.arrays import positive_number
from conicgauss.theorems.closest import Theorem1
from conicgauss.theorems.most_probable import Theorem2


class ClosestPhysical(SingleProblem[Theorem1]):
    """Theorem 1: the least s for which some physical γ has |γ − γ°| ≤ sσ in every entry.

    `result.state` is that γ; it remembers `state` as its `raw` data. The duals are `Lambda`,
    `U_plus` and `U_minus`, and in the reduced form also `V_plus` and `V_minus`.

    Parameters
    ----------
    state : Covariance with error bars, physical or not
    reduced : None chooses the reduced form if the xp block vanishes; False forces the full one
    pairs, measured : as in `ScalingTest`. The other entries are filled in, and count as 0 with so
        wide an error bar that any physical value is within 0.1σ
    """

    def __init__(
        self,
        state: Covariance | ArrayLike,
        *,
        reduced: bool | None = None,
        pairs: PairsLike | None = None,
        measured: MaskLike | None = None,
    ) -> None:
        state = as_covariance(state)
        super().__init__(Theorem1(state, reduced, entries_of(state, pairs, measured)))
        self.state = self.theorem.state


class MostProbable(SingleProblem[Theorem2]):
    """Theorem 2: the physical γ with the least Σ (γ − γ°)²/2σ² over the entries i ≤ j.

    `result.state` and the duals are as in `ClosestPhysical`; without `s0`, U± and V± are zero.
    `solve` raises `InputError` once it has proved that `s0` is below the s* of Theorem 1. Until
    a matrix within `s0` is found, `upper` is infinite and `result.state` is None.

    Parameters
    ----------
    state : Covariance with error bars, physical or not
    s0 : no entry may move by more than so many σ; None sets no limit
    reduced, pairs, measured : as in `ClosestPhysical`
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
        limit, state = checked_limit(s0), as_covariance(state)
        super().__init__(Theorem2(state, reduced, entries_of(state, pairs, measured), limit))
        self.state, self.s0 = self.theorem.state, self.theorem.s0


def checked_limit(s0: float | None) -> float:
    """s0 as a positive float; None is infinity."""
    unlimited = s0 is None or (isinstance(s0, float) and s0 == math.inf)
    return math.inf if unlimited else positive_number(s0, "s0")
