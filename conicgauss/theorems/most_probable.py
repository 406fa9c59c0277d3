"""Theorem 2, the most probable physical matrix for a measured one, γ°, with error bars σ.

    primal   min ½·Σ_{i≤j} (γ − γ°)²/σ²   over γ with 𝒫(γ) ⪰ 0 and |γ − γ°| ≤ s0·σ in every entry
    dual     max −tr Λ𝒫(γ°) − s0·Σ σ∘(U⁺ + U⁻) − ½·Σ_{i≤j} (σ∘M″)²   over Λ ⪰ 0 and U± ≥ 0
    KKT      𝒫(γ)·Λ = 0, U±∘(γ − γ° ∓ s0·σ) = 0 and γ − γ° = σ²∘M″

M″ is Re Λ − U⁺ + U⁻, doubled off the diagonal.
"""

import math

import numpy as np

from conicgauss.conic.builder import Builder
from conicgauss.runtime.arrays import Array, Json
from conicgauss.theorems import kkt
from conicgauss.theorems.fit import CheckedFit, Fit

_MOST_RESCALINGS = 30  # a guard: the slope is piecewise linear, so a few steps end it


class Theorem2(Fit):
    name, symbol = "most_probable", "χ²/2"
    title = "most probable physical matrix (Theorem 2)"
    value_scale = 1.0

    @property
    def s0(self) -> float | None:
        return self.measured.s0 if self.measured.s0 < math.inf else None

    def program(self, builder: Builder) -> None:
        deviations = builder.variables("deviations", self.space.form.size)
        builder.squares(deviations)
        if self.s0 is not None:
            self.add_limits(builder, deviations, self.s0)
        self.add_physicality(builder, deviations)

    def upper_bound(self, gamma: Array) -> float:
        measured = self.measured
        if not measured.within_limit(gamma):
            return math.inf
        with np.errstate(over="ignore"):
            squares = float((np.triu(measured.deviations(gamma)) ** 2).sum())
        return squares / 2 * (1 + measured.margin)

    def lower_bound(self, multiplier: Array) -> tuple[float, Array]:
        """The dual objective at the best multiple of Λ, and with the best U± for that."""
        s0, margin = self.measured.s0, self.measured.margin
        distance, multiplier = self.measured.distance_bound(multiplier)
        if distance == 0:
            return 0.0, multiplier
        slopes = np.abs(np.triu(self._slopes(multiplier))).ravel()
        factor = distance / (slopes @ slopes)
        # Newton's method on a concave, piecewise linear slope; beyond s0 there is no maximum.
        for _ in range(_MOST_RESCALINGS if distance < s0 < math.inf else 0):
            free = slopes[factor * slopes < s0]
            rise = distance - slopes @ np.minimum(factor * slopes, s0)
            if rise <= margin * distance or not free.any():
                break
            factor += rise / (free @ free)
        moves = np.minimum(factor * slopes, s0)
        cost = float((moves * (factor * slopes - moves / 2)).sum()) * (1 + margin)
        return max(0.0, float(factor * distance) - cost), multiplier * factor

    def limit_multipliers(self, multiplier: Array) -> tuple[Array, Array]:
        """They take up whatever would move an entry beyond s0."""
        measured, slopes = self.measured, self._slopes(multiplier)
        unit = (2 - np.eye(len(slopes))) * np.where(measured.mask, measured.sigma, 1.0)
        above, below = np.maximum(slopes - measured.s0, 0), np.maximum(-slopes - measured.s0, 0)
        return above / unit, below / unit

    def _slopes(self, multiplier: Array) -> Array:
        """M″·σ: how much tr Λ𝒫(γ) gains when an entry and its mirror image rise by one σ."""
        return np.asarray(multiplier.real * (2 - np.eye(len(multiplier))) * self.measured.sigma)

    def infeasibility(self, checked: CheckedFit) -> str | None:
        if self.s0 is None or checked.upper < math.inf:
            return None
        if (distance := self.measured.distance_bound(checked.evidence.multiplier)[0]) <= self.s0:
            return None
        return (
            f"no physical matrix lies within s0 = {self.s0:.10g} error bars: s* is at least "
            f"{distance:.10g}. ClosestPhysical gives s*, which s0 must exceed"
        )

    def kkt(self, checked: CheckedFit) -> dict[str, float]:
        measured, evidence = self.measured, checked.evidence
        plus, minus = self.limit_multipliers(evidence.multiplier)
        predicted = self._slopes(evidence.multiplier - plus + minus) * measured.sigma
        stationarity = kkt.largest(evidence.state - measured.gamma - predicted)
        return self.residuals(checked, measured.s0) | {"stationarity": stationarity}

    def options(self) -> Json:
        return super().options() | {"s0": self.s0}
