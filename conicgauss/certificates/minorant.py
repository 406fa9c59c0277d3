"""A lower bound on ν in terms of log(1 + ν²/ω²), which determinants can sum.

The weights are a quadrature of ν = (1/π)·∫ log(1 + ν²/ω²) dω, fitted by a linear program for
ν ≤ 1. Validity does not rest on that fit: `offset` establishes it for any weights ≥ 0.
"""

from functools import cache

import numpy as np

from conicgauss.runtime.arrays import EPS

NODES = np.array([0.002, 0.0052, 0.0135, 0.0352, 0.0914, 0.238, 0.618, 1.61])
WEIGHTS = np.array(
    [0.00199341, 0.0, 0.00491193, 0.0105435, 0.0271026, 0.0768615, 0.146434, 0.975025]
)


@cache
def offset() -> float:
    """A number c with c + h(ν) ≤ ν for every ν ≥ 0, where h(ν) = Σ weight·log(1 + ν²/ω²).

    As functions of x = ν², both h and ν are concave. So on each interval of a grid, h lies below
    its tangent at the left end and ν lies above its chord, and the two lines need comparing only
    at the ends. Beyond ν = 2·Σ weight, h rises no faster than ν.
    """
    nu = np.concatenate([[0.0], np.geomspace(1e-6, 2.01 * WEIGHTS.sum(), 4000)])
    x = nu**2
    height = np.log1p(x[:, None] / NODES**2) @ WEIGHTS
    slope = 1 / (x[:, None] + NODES**2) @ WEIGHTS
    at_right_end = nu[1:] - height[:-1] - slope[:-1] * np.diff(x)
    return float(min((nu - height).min(), at_right_end.min()) - 1e-12)


def rounding_allowance(modes: int, perturbation: float) -> float:
    """How far rounding can raise the bound of one cut, for a matrix M with norm at most 1.

    Every Schur complement of F = M + ωΩ is ωΩ plus a matrix of norm at most 1, and every inverse
    that occurs has norm at most g = 2/ω + 1/ω². So the n eliminations are exact for some F + E
    with ‖E‖ ≤ 16·n·g·eps in the Frobenius norm, to which the `perturbation` already in M is
    added. That moves log det by at most 2·√(2n)·g·‖E‖.
    """
    growth = 2 / NODES + 1 / NODES**2
    backward = (16 * modes * growth + 64 * modes * (1 + NODES)) * EPS + perturbation
    return float(WEIGHTS @ (2 * np.sqrt(2 * modes) * growth * backward)) + 1e-10
