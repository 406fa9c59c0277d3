"""Fractions stay exact on their way in, and floats are accounted for."""

import math
from fractions import Fraction

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.algebraic.rationals import rational_for

# No double leads back to these.
A, B = Fraction(1234567891, 987654323), Fraction(1000000007, 987654323)
XX, PP = np.array([[A, B], [B, A]]), np.array([[A, -B], [-B, A]])
PAIR = np.block([[XX, 0 * XX], [0 * XX, PP]])
XPXP = np.ix_([0, 2, 1, 3], [0, 2, 1, 3])
LEVEL = Fraction(1000000009, 999999937)


def rational_value(problem):
    found = cg.exact_value(problem)
    assert found.rationals == {}
    below, above = found.polynomial
    return Fraction(-above, below)


def with_third_mode():
    matrix = np.diag([Fraction(7)] * 6)
    matrix[np.ix_([2, 0, 5, 3], [2, 0, 5, 3])] = PAIR * 2 * LEVEL
    return cg.Covariance(matrix, vacuum=[LEVEL, 3, LEVEL])


STATES = {
    "plain": lambda: cg.Covariance(PAIR),
    "lists": lambda: cg.Covariance(PAIR.tolist()),
    "xpxp": lambda: cg.Covariance(2 * PAIR[XPXP], order="xpxp", vacuum=Fraction(1)),
    "vacuum": lambda: cg.Covariance(2 * LEVEL * PAIR, vacuum=LEVEL),
    "blocks": lambda: cg.Covariance.from_blocks(2 * LEVEL * XX, 2 * LEVEL * PP, vacuum=LEVEL),
    "marginal": lambda: with_third_mode().marginal([2, 0]),
    "transposed": lambda: cg.Covariance.from_blocks(XX, XX).partial_transpose(1),
    "masked": lambda: cg.Covariance(np.where(PAIR == 0, np.nan, PAIR), measured="xx,pp"),
}


@pytest.mark.parametrize("name", STATES)
def test_fractions_are_kept(name):
    assert rational_value(cg.ScalingTest(STATES[name]())) == 2 * (A - B)


def test_fractions_as_error_bars():
    sigma = Fraction(10000019, 987654323)
    state = cg.Covariance.from_blocks(XX, PP, [sigma, sigma])
    assert rational_value(cg.DistanceTest(state)) == (Fraction(1, 2) - A + B) / (2 * sigma)


def test_fractions_as_variances():
    rows = [[B, 0, -B, 0], [0, B, 0, B]]
    problem = cg.VarianceTest(rows, [A, A], order="xpxp", vacuum=LEVEL)
    assert rational_value(problem) == A / (2 * LEVEL * B**2)


@pytest.mark.parametrize(
    ("double", "rational"),
    [
        (0.1, Fraction(1, 10)),
        (0.1 + 0.2, Fraction(3, 10)),
        (-2 / 3, Fraction(-2, 3)),
        (math.nextafter(1 / 7, 1), Fraction(1, 7)),
        (0.333333333333, Fraction("0.333333333333")),
        (math.pi, Fraction("3.141592653589793")),
        (math.pi * 1e30, Fraction(repr(math.pi * 1e30))),
        (5e-324, Fraction("5e-324")),
    ],
)
def test_the_rational_for_a_float(double, rational):
    assert rational_for(double) == rational


def test_floats_are_reported_as_the_user_wrote_them():
    entries = np.random.default_rng(0).uniform(1, 2, 4)
    state = cg.Covariance(np.diag(entries), vacuum=0.3)
    found = cg.exact_value(cg.EigenvalueTest(state), 5)
    assert found.rationals.pop(0.3) == Fraction(3, 10)
    assert sorted(found.rationals) == pytest.approx(sorted(entries), rel=3e-16)
    typed = cg.Covariance(np.diag(entries.round(13)), vacuum=0.3)
    assert set(cg.exact_value(cg.EigenvalueTest(typed)).rationals) == {0.3, *entries.round(13)}


def test_a_tiny_xp_entry_is_zero_only_as_a_float():
    matrix = PAIR.copy()
    matrix[0, 3] = matrix[3, 0] = 1e-17
    found = cg.exact_value(cg.ScalingTest(matrix))
    assert found.rationals == {1e-17: 0} and "as zero 1e-17" in str(found)
    matrix[0, 3] = matrix[3, 0] = Fraction(1, 10**17)
    with pytest.raises(cg.InputError, match=r"\(x1, p2\) is 1e-17.*reduced=False"):
        cg.exact_value(cg.ScalingTest(matrix))


def test_a_repaired_matrix_does_not_pass_for_its_fractions():
    short = Fraction(1, 2) - Fraction(1, 10**8)
    found = cg.exact_value(cg.ScalingTest(cg.Covariance(np.diag([short] * 4), vacuum=0.5)))
    assert found.lower > 1 - Fraction(1, 10**12)
    assert found.rationals and "repaired matrix" in str(found)
