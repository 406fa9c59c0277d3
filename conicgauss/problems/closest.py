"""Theorem 1."""

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.certificates.result import Result
from conicgauss.conic.builder import Builder
from conicgauss.gaussian.covariance import Covariance
from conicgauss.problems.fit import Fit
from conicgauss.runtime.arrays import Array

INACCURATE, ERRONEOUS = 2.0, 3.0
READINGS = {
    "consistent": f"s* is at most {INACCURATE:g}: the data are consistent with a physical state",
    "inaccurate": f"s* is above {INACCURATE:g}: the measurement is inaccurate",
    "erroneous": f"s* is above {ERRONEOUS:g}: the data, their σ or their convention are erroneous",
    "undecided": f"the bounds on s* do not settle whether it is above {INACCURATE:g}",
}


def reading(result: Result) -> str:
    """The key of `READINGS` that the bounds on s* prove."""
    if result.lower > INACCURATE:
        return "erroneous" if result.lower > ERRONEOUS else "inaccurate"
    return "consistent" if result.upper <= INACCURATE else "undecided"


class ClosestPhysical(Fit):
    """Theorem 1: the least s for which some physical γ has |γ − γ°| ≤ sσ in every entry.

    `result.state` is that γ, with the σ and the convention of `state`. The duals are `Lambda`,
    `U_plus` and `U_minus`, and in the reduced form also `V_plus` and `V_minus`.

    Parameters
    ----------
    state : Covariance with error bars, physical or not
    reduced : None chooses the reduced form if the xp block vanishes; False forces the full one
    """

    _name, _symbol = "closest", "s"
    _title = "closest physical matrix (Theorem 1), in error bars"
    # SCS converges faster when the cone outweighs the bounds.
    _cone_weight = 20.0

    def __init__(self, state: Covariance | ArrayLike, *, reduced: bool | None = None) -> None:
        super().__init__(state, reduced, np.inf)

    def _state_theorem(self, builder: Builder, deviations: Array) -> float:
        # With this cost, the multipliers of the bounds are near 1 at every size.
        distance = builder.variables("s", 1, cost=len(deviations))
        builder.add(self._add_limits(builder, deviations, 0.0), distance, 1.0)
        return 1 / len(deviations)

    def _upper(self, gamma: Array) -> float:
        return self._measured.largest_deviation(gamma)

    def _lower(self, multiplier: Array) -> tuple[float, Array]:
        return self._measured.distance_bound(multiplier)

    def _bound_multipliers(self, multiplier: Array) -> tuple[Array, Array]:
        mask, real = self._entries.mask, multiplier.real * self._entries.mask
        if not real.any():
            return (mask / (2 * self._measured.sigma.sum()),) * 2
        return np.maximum(real, 0), np.maximum(-real, 0)

    def _kkt(self, result: Result) -> dict[str, float]:
        plus, minus = self._bound_multipliers(result._evidence["multiplier"])
        norm = float(np.vdot(plus + minus, self._measured.sigma))
        return self._shared_kkt(result, result.upper) | {"normalisation": abs(norm - 1)}

    def _report_rows(self, result: Result) -> list[tuple[str, str]]:
        return [*super()._report_rows(result), ("reading", READINGS[reading(result)])]
