"""Tails of the normal, χ² and t distributions, as logarithms: a lab's 50σ underflows a double.

`scipy.special` is imported on first use, which spares exact data a twentieth of the start-up.
"""

import math

import numpy as np

_SMALLEST_P = 1e-300
_LEAST_LOG = -600  # of a chance that SciPy can still invert
_WIDENED_AT = 3.0  # in σ, where error bars from repeats are made to agree with Student's tail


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


def chi2_length(log_p: float, dimension: int) -> float:
    """The inverse of `log_chi2_tail`; far out, Laurent and Massart's bound on it."""
    from scipy.special import chdtri

    if log_p > _LEAST_LOG:
        return math.sqrt(chdtri(dimension, math.exp(min(0.0, log_p))))
    return math.sqrt(dimension + 2 * math.sqrt(-dimension * log_p) - 2 * log_p)


def log_student_tail(t: float, freedom: int) -> float:
    """log P(T ≥ t); where that underflows, a bound on it from the density."""
    from scipy.special import stdtr

    if (tail := stdtr(freedom, -t)) > _SMALLEST_P:
        return math.log(tail)
    peak = math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2)
    fall = (freedom - 1) * math.log(math.hypot(1, t / math.sqrt(freedom)))
    return peak - math.log(math.pi * freedom) / 2 - fall - math.log(t)


def student_quantile(log_p: float, freedom: int) -> float:
    from scipy.special import stdtrit

    return -float(stdtrit(freedom, math.exp(log_p))) if log_p > _LEAST_LOG else math.inf


def widening(repeats: int | None) -> float:
    """The factor on error bars that come from the scatter of so many repeats."""
    if repeats is None:
        return 1.0
    return student_quantile(log_normal_tail(_WIDENED_AT), repeats - 1) / _WIDENED_AT


def from_repeats(log_p: float, repeats: int | None) -> float:
    """A p that took the widened error bars as known. Further out, Student's tail is the heavier."""
    if repeats is None:
        return log_p
    return max(log_p, log_student_tail(widening(repeats) * normal_equivalent(log_p), repeats - 1))


def for_repeats(log_p: float, repeats: int | None) -> float:
    """The inverse of `from_repeats`."""
    if repeats is None:
        return log_p
    sigmas = min(student_quantile(log_p, repeats - 1) / widening(repeats), 1e100)
    return min(log_p, log_normal_tail(sigmas))


def normal_equivalent(log_p: float) -> float:
    """The number of σ whose one-sided tail is p, and 0 for a p of ½ or more."""
    from scipy.special import ndtri_exp

    return max(0.0, -float(ndtri_exp(log_p)))


def as_p_value(log_p: float) -> float:
    """Never zero, which no bound on a chance can be."""
    return max(_SMALLEST_P, math.exp(min(0.0, log_p)))
