"""Tails of the normal and χ² distributions, as logarithms: a lab's 50σ underflows a double.

`scipy.special` is imported on first use, which spares exact data a twentieth of the start-up.
"""

import math

import numpy as np

_SMALLEST_P = 1e-300


def log_normal_tail(z: float) -> float:
    """log P(N ≥ z)"""
    from scipy.special import log_ndtr

    return float(log_ndtr(-z))


def log_chi2_tail(length: float, dimension: int) -> float:
    """log P(χ² ≥ length²). That of SciPy is the logarithm of a tail, and underflows with it."""
    if length <= 1e-100:
        return 0.0
    # The tail is Σ e^−x·x^k/Γ(k + 1) over k = dimension/2 − 1, dimension/2 − 2, … down to 0 or ½.
    x, first = length * length / 2, dimension % 2 / 2
    powers = np.arange(first, dimension / 2)
    factorials = math.lgamma(first + 1) + np.log(np.maximum(powers, 1)).cumsum()
    series = np.logaddexp.reduce(powers * math.log(x) - factorials - x, initial=-np.inf)
    rest = math.log(2) + log_normal_tail(length) if first else -np.inf
    return min(0.0, float(np.logaddexp(series, rest)))


def normal_equivalent(log_p: float) -> float:
    """The number of σ whose one-sided tail is p, and 0 for a p of ½ or more."""
    from scipy.special import ndtri_exp

    return max(0.0, -float(ndtri_exp(log_p)))


def as_p_value(log_p: float) -> float:
    """Never zero, which no bound on a chance can be."""
    return max(_SMALLEST_P, math.exp(min(0.0, log_p)))
