"""Theorem 1, the closest physical matrix to a measured one, γ°, with error bars σ.

    primal   s* = min s             over γ with 𝒫(γ) ⪰ 0 and |γ − γ°| ≤ sσ in every entry
    dual     s* = max −tr Λ𝒫(γ°)    over Λ ⪰ 0 with Re Λ = U⁺ − U⁻, U± ≥ 0 and Σ σ∘(U⁺ + U⁻) = 1
    KKT      𝒫(γ)·Λ = 0 and U±∘(γ − γ° ∓ sσ) = 0

The sum runs over all entries, on both sides of the diagonal.
"""

import numpy as np

from conicgauss.conic.builder import Builder
from conicgauss.observations.entries import PreparedMatrix
from conicgauss.observations.error_model import ERRONEOUS
from conicgauss.runtime.arrays import Array
from conicgauss.theorems.fit import CheckedFit, Fit

INACCURATE = 2.0  # the paper's reading of an s* above this, and below `ERRONEOUS`
_CONE_WEIGHT = 20.0  # SCS converges faster when the cone outweighs the limits


class Theorem1(Fit):
    name, symbol = "closest", "s"
    title = "closest physical matrix (Theorem 1), in error bars"

    def __init__(self, data: PreparedMatrix) -> None:
        super().__init__(data)
        self.value_scale = 1 / self.space.form.size

    def program(self, builder: Builder) -> None:
        deviations = builder.variables("deviations", self.space.form.size)
        # With this cost, the multipliers of the limits are near 1 at every size.
        s = builder.variables("s", 1, cost=len(deviations))
        builder.add(self.add_limits(builder, deviations, 0.0), s, 1.0)
        self.add_physicality(builder, deviations, _CONE_WEIGHT)

    def upper_bound(self, gamma: Array) -> float:
        return self.measured.largest_deviation(gamma)

    def lower_bound(self, multiplier: Array) -> tuple[float, Array]:
        return self.measured.distance_bound(multiplier)

    def limit_multipliers(self, multiplier: Array) -> tuple[Array, Array]:
        mask = self.space.form.mask
        if not (real := multiplier.real * mask).any():
            return (mask / (2 * self.measured.sigma.sum()),) * 2
        return np.maximum(real, 0), np.maximum(-real, 0)

    def kkt(self, checked: CheckedFit) -> dict[str, float]:
        plus, minus = self.limit_multipliers(checked.evidence.multiplier)
        norm = float(np.vdot(plus + minus, self.measured.sigma))
        return self.residuals(checked, checked.upper) | {"normalisation": abs(norm - 1)}


def reading(checked: CheckedFit) -> str:
    """What the bounds on s* prove of the data."""
    if checked.lower > INACCURATE:
        return "erroneous" if checked.lower > ERRONEOUS else "inaccurate"
    return "consistent" if checked.upper <= INACCURATE else "undecided"
