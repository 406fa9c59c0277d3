"""Theorem 2."""

import math

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.certificates import kkt
from conicgauss.certificates.archive import Arrays, Header
from conicgauss.certificates.result import Result
from conicgauss.conic.builder import Builder
from conicgauss.gaussian.covariance import Covariance
from conicgauss.problems.fit import Fit
from conicgauss.runtime.arrays import Array, positive_number


def checked_limit(s0: float | None) -> float:
    """s0 as a positive float; None is infinity."""
    unlimited = s0 is None or (isinstance(s0, float) and s0 == math.inf)
    return math.inf if unlimited else positive_number(s0, "s0")


class MostProbable(Fit):
    """Theorem 2: the physical γ with the least Σ (γ − γ°)²/2σ² over the entries i ≤ j.

    `result.state` and the duals are as in `ClosestPhysical`; without `s0`, U± and V± are zero.
    `solve` raises `InputError` once it has proved that `s0` is below the s* of Theorem 1. Until
    a matrix within `s0` is found, `upper` is infinite and `result.state` is None.

    Parameters
    ----------
    state : Covariance with error bars, physical or not
    s0 : no entry may move by more than so many σ; None sets no limit
    reduced : None chooses the reduced form if the xp block vanishes; False forces the full one
    """

    _name, _symbol = "most_probable", "χ²/2"
    _title = "most probable physical matrix (Theorem 2)"

    def __init__(
        self,
        state: Covariance | ArrayLike,
        s0: float | None = None,
        *,
        reduced: bool | None = None,
    ) -> None:
        limit = checked_limit(s0)
        self.s0 = limit if limit < math.inf else None
        super().__init__(state, reduced, limit)

    def _state_theorem(self, builder: Builder, deviations: Array) -> float:
        builder.squares(deviations)
        if self.s0 is not None:
            self._add_limits(builder, deviations, self.s0)
        return 1.0

    def _upper(self, gamma: Array) -> float:
        measured = self._measured
        return measured.quadratic_form(gamma) if measured.within_limit(gamma) else math.inf

    def _lower(self, multiplier: Array) -> tuple[float, Array]:
        return self._measured.quadratic_bound(multiplier)

    def _infeasibility(self, result: Result) -> str | None:
        """A sentence, if the result's Λ proves that no physical matrix lies within s0."""
        if self.s0 is None or result.upper < math.inf:
            return None
        distance = self._measured.distance_bound(result._evidence["multiplier"])[0]
        if distance <= self.s0:
            return None
        return (
            f"no physical matrix lies within s0 = {self.s0:.10g} error bars: s* is at least "
            f"{distance:.10g}. ClosestPhysical gives s*, which s0 must exceed"
        )

    def _bound_multipliers(self, multiplier: Array) -> tuple[Array, Array]:
        measured = self._measured
        pulls = measured.pulls(multiplier)
        unit = measured.copies * np.where(measured.mask, measured.sigma, 1.0)
        return np.maximum(pulls - measured.s0, 0) / unit, np.maximum(-pulls - measured.s0, 0) / unit

    def _kkt(self, result: Result) -> dict[str, float]:
        measured, evidence = self._measured, result._evidence
        plus, minus = self._bound_multipliers(evidence["multiplier"])
        predicted = measured.pulls(evidence["multiplier"] - plus + minus) * measured.sigma
        stationarity = kkt.largest(evidence["state"] - measured.gamma - predicted)
        return self._shared_kkt(result, measured.s0) | {"stationarity": stationarity}

    def _specification(self) -> tuple[Header, Arrays]:
        options, inputs = super()._specification()
        return options | {"s0": self.s0}, inputs

    def _report_rows(self, result: Result) -> list[tuple[str, str]]:
        rows = super()._report_rows(result)
        if result.state is not None:
            largest = self._measured.largest_deviation(result.state.matrix)
            limit = "" if self.s0 is None else f", with the limit s0 = {self.s0:g}"
            rows.append(("moved", f"at most {largest:.3g}σ in an entry{limit}"))
        return rows

    def _remarks(self, result: Result) -> list[str]:
        if result.state is not None:
            return super()._remarks(result)
        proved = self._infeasibility(result)
        unproved = "No physical matrix within s0 was found; s0 may be at or below s*"
        return [f"{unproved if proved is None else proved[0].upper() + proved[1:]}."]
