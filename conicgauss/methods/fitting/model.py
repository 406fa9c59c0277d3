"""Theorems 1 and 2 as the dedicated methods see them."""

from dataclasses import dataclass

from conicgauss.runtime.arrays import Array

# The moves γ − γ° and the multiplier Λ of one iteration.
FitIterate = tuple[Array, Array]


@dataclass(frozen=True, eq=False)
class FitModel:
    """Find a real symmetric d with `constant` + σ∘d ⪰ 0 and |d| ≤ `limit`; σ may hold zeros.

    The objective is max |d| if `minimax`, else ½·Σ d² over the upper triangle.
    """

    constant: Array
    sigma: Array
    minimax: bool
    limit: float
