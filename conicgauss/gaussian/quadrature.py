"""ν as a sum of logarithms, by Zolotarev's rule for ν = (1/π)·∫ log(1 + ν²/ω²) dω.

Determinants can sum such logarithms over a spectrum, and their derivatives are resolvents.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from conicgauss.runtime.arrays import EPS, Array

_IMAGES = np.arange(-10, 12)[:, None]  # the others change no digit
_SAMPLES_FOR_A_NODE = 32


class Quadrature(NamedTuple):
    """φ(ν) = Σ weights·log(1 + ν²/nodes²). Its slope is at least 1 − `error` between two bounds,
    and nowhere above 1.
    """

    nodes: Array
    weights: Array
    error: float

    def height(self, nu: Array) -> Array:
        return np.asarray(np.log1p((nu[..., None] / self.nodes) ** 2) @ self.weights)

    def slope(self, nu: Array) -> Array:
        return np.asarray(2 * nu * (1 / (nu[..., None] ** 2 + self.nodes**2) @ self.weights))


def quadrature(low: float, high: float, error: float) -> Quadrature:
    """With about as few nodes as reach this `error`."""
    octaves = max(1, math.ceil(math.log2(high / low)))
    count = math.ceil(math.log(4 * 2.0**octaves) * math.log(12 / error) / math.pi**2)
    return with_nodes(count, octaves, high)


def with_nodes(count: int, octaves: int, high: float) -> Quadrature:
    """For ν from `high` down by so many factors of 2."""
    nodes, weights, error = _unit_rule(count, octaves)
    return Quadrature(high * nodes, high * weights, error)


@lru_cache(maxsize=256)
def _unit_rule(count: int, octaves: int) -> Quadrature:
    """The nodes are Jacobi's sn/cn at equal steps, as a product over its zeros and poles."""
    low, period = 2.0**-octaves, math.log(4 * 2.0**octaves)
    places = (np.arange(count) + 0.5) * period / count
    apart, signs = places - _IMAGES * period, 1 - 2 * (_IMAGES % 2)
    fall = np.exp(-2 * np.abs(apart))
    nodes = np.sqrt(low) * np.exp(places - period / 2 + (signs * np.log1p(-fall)).sum(axis=0))
    rates = 1 + (2 * signs * np.sign(apart) * fall / (1 - fall)).sum(axis=0)
    rule = Quadrature(nodes, nodes * rates * period / count / math.pi, 0.0)
    # The slope ripples once for each node, so these samples miss far less than half of its height.
    slopes = rule.slope(np.geomspace(low, 1, _SAMPLES_FOR_A_NODE * (count + 1)))
    top = slopes.max() + np.ptp(slopes) / 4 + 4 * count * EPS
    return Quadrature(nodes, rule.weights / top, 1 - (slopes.min() - np.ptp(slopes) / 4) / top)
