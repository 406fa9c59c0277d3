"""A lower bound on ν in terms of log(1 + ν²/ω²), which determinants can sum.

The weights are a quadrature of ν = (1/π)·∫ log(1 + ν²/ω²) dω, fitted by a linear program for
ν ≤ 1. Validity does not rest on that fit: `offset` establishes it for any weights ≥ 0.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from conicgauss.runtime.arrays import EPS, Array

_OFFSET_ACCURACY = 1e-9  # far below the fit's own error


@dataclass(frozen=True, eq=False)
class Minorant:
    """offset + h(ν) ≤ ν for every ν ≥ 0, where h(ν) = Σ weights·log(1 + ν²/nodes²)."""

    nodes: Array
    weights: Array

    def height(self, nu: Array) -> Array:
        return np.asarray(np.log1p((nu[..., None] / self.nodes) ** 2) @ self.weights)

    @cached_property
    def offset(self) -> float:
        """Just under the least ν − h(ν).

        As functions of x = ν², both h and ν are concave. So on an interval, h lies below its
        tangent at the left end and ν lies above its chord, and the two lines need comparing only
        at the ends. Intervals are halved until that is sharp. Beyond ν = 2·Σ weights, h rises no
        faster than ν.
        """
        grid = np.concatenate([[0.0], np.geomspace(1e-6, 2.01 * self.weights.sum() + 1, 200)])
        left, right, least = grid[:-1], grid[1:], 0.0
        while len(left):
            height = self.height(left)
            slope = 1 / (left[:, None] ** 2 + self.nodes**2) @ self.weights
            least = min(least, float((left - height).min()))
            unsettled = right - height - slope * (right**2 - left**2) < least - _OFFSET_ACCURACY
            left, right = left[unsettled], right[unsettled]
            middle = (left + right) / 2
            left, right = np.concatenate([left, middle]), np.concatenate([middle, right])
        return least - 2 * _OFFSET_ACCURACY

    def rounding_allowance(self, modes: int, perturbation: float) -> float:
        """How far rounding can raise the bound of one cut, for a matrix M with norm at most 1.

        Every Schur complement of F = M + ωΩ is ωΩ plus a matrix of norm at most 1, and every
        inverse that occurs has norm at most g = 2/ω + 1/ω². So the n eliminations are exact for
        some F + E with ‖E‖ ≤ 16·n·g·eps in the Frobenius norm, to which the `perturbation`
        already in M is added. That moves log det by at most 2·√(2n)·g·‖E‖.
        """
        growth = 2 / self.nodes + 1 / self.nodes**2
        backward = (16 * modes * growth + 64 * modes * (1 + self.nodes)) * EPS + perturbation
        return float(self.weights @ (2 * np.sqrt(2 * modes) * growth * backward)) + 1e-10


# Within about 1e-4 of ν on average, for spectra spread over three decades below 1.
MINORANT = Minorant(
    np.array([0.002, 0.0052, 0.0135, 0.0352, 0.0914, 0.238, 0.618, 1.61]),
    np.array([0.00199341, 0.0, 0.00491193, 0.0105435, 0.0271026, 0.0768615, 0.146434, 0.975025]),
)
