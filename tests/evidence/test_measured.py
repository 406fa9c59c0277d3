"""The violation of a measured matrix is rounded downward on every platform."""

from fractions import Fraction

import numpy as np

from conicgauss.evidence.measured import Measured
from conicgauss.runtime.arrays import EPS


def test_terms_that_a_sum_of_doubles_would_lose_are_counted(monkeypatch):
    monkeypatch.setattr(np, "longdouble", np.float64)  # as on Windows and Apple's processors
    ones, multiplier = np.ones((8, 8)), np.zeros((8, 8))
    multiplier[:, 0] = 1, *[0.49 * EPS] * 7
    violation = Measured(ones, ones, ones > 0).violation(multiplier)
    assert -1 - 8 * EPS < violation <= -sum(map(Fraction, multiplier.ravel()))
