"""Tails of the normal and χ² distributions, as logarithms: a lab's 50σ underflows a double."""

import math
from statistics import NormalDist

import numpy as np

_FAR = 30.0  # from here on, φ(z)/z exceeds the normal tail by about a thousandth
_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_SMALLEST_P = 1e-300


def log_normal_tail(z: float) -> float:
    """log P(N ≥ z), or far out a close upper bound."""
    if z < _FAR:
        return math.log(math.erfc(z / math.sqrt(2)) / 2)
    return -z * z / 2 - math.log(z * _ROOT_TWO_PI)


def log_norm_tail(length: float, entries: int) -> float:
    """log P(χ² ≥ length²), the chance that so many standard normals have this norm or more."""
    if length <= 1e-100:
        return 0.0
    # The tail is Σ e^−x·x^k/Γ(k + 1) over k = entries/2 − 1, entries/2 − 2, … down to 0 or ½.
    x, first = length * length / 2, entries % 2 / 2
    powers = np.arange(first, entries / 2)
    factorials = math.lgamma(first + 1) + np.log(np.maximum(powers, 1)).cumsum()
    series = np.logaddexp.reduce(powers * math.log(x) - factorials - x, initial=-np.inf)
    rest = math.log(2) + log_normal_tail(length) if first else -np.inf
    return min(0.0, float(np.logaddexp(series, rest)))


def normal_equivalent(log_p: float) -> float:
    """The number of σ whose one-sided tail is p, and 0 for a p of ½ or more."""
    if log_p > log_normal_tail(_FAR):
        return max(0.0, -NormalDist().inv_cdf(min(0.5, math.exp(log_p))))
    z = math.sqrt(-2 * log_p)
    for _ in range(4):
        z = math.sqrt(-2 * (log_p + math.log(z * _ROOT_TWO_PI)))
    return z


def as_p_value(log_p: float) -> float:
    """Never zero, which no bound on a chance can be."""
    return max(_SMALLEST_P, math.exp(min(0.0, log_p)))
