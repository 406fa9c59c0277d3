"""The tails against SciPy's, and the bridge against the distribution that the split needs."""

import math

import numpy as np
import pytest
from scipy import stats

import conicgauss as cg
from conicgauss.evidence import tails
from conicgauss.gaussian.conventions import Convention
from tests.support import bridge_of, noisy_copy, observed, with_error_bars

STATE = with_error_bars(cg.states.random_state(2, 0))


@pytest.mark.parametrize("entries", [1, 2, 3, 10, 135, 136, 20100])
def test_the_tail_of_the_norm(entries):
    for length in np.abs(math.sqrt(entries) + np.array([-3, -0.5, 0, 1, 4, 20])):
        expected = stats.chi2.logsf(length**2, entries)
        assert tails.log_chi2_tail(length, entries) == pytest.approx(expected, rel=1e-8, abs=1e-8)
    assert tails.log_chi2_tail(-5.0, entries) == 0


@pytest.mark.parametrize("z", [0.1, 3, 8, 29.9, 30.1, 48, 1e4])
def test_the_normal_tail_and_its_inverse_hold_beyond_underflow(z):
    log_p = tails.log_normal_tail(z)
    assert -1e-12 * z * z <= log_p - stats.norm.logsf(z) <= 2e-3
    assert tails.normal_equivalent(log_p) == pytest.approx(z, rel=1e-9)
    assert 0 < tails.as_p_value(log_p) < 0.5


def test_the_deviation_counts_an_entry_and_its_mirror_image_once():
    random, M = np.random.default_rng(0), np.ones((4, 4))
    found = [np.vdot(M, noisy_copy(STATE, random).matrix) for _ in range(2000)]
    assert np.std(found) == pytest.approx(observed(STATE).deviation(M), rel=0.05)
    data = observed(STATE)
    assert data.errors.deviation(data.weights(M)) == pytest.approx(data.deviation(M))


def test_the_replayed_run_has_independent_increments_of_the_right_size():
    random, times, rows = np.random.default_rng(0), np.array([0.1, 0.5]), []
    spans, upper = np.diff(times, prepend=0, append=1)[:, None, None], np.triu_indices(4)
    for _ in range(3000):
        data = noisy_copy(STATE, random)
        steps = np.diff(bridge_of(data, times), axis=0, prepend=0, append=0)
        errors = (spans * (data.matrix - STATE.matrix) + steps) / (np.sqrt(spans) * STATE.sigma)
        rows.append(errors[:, *upper].ravel())
    assert np.abs(np.cov(np.array(rows).T) - np.eye(30)).max() < 0.1
    assert stats.kstest(np.ravel(rows), "norm").pvalue > 1e-3


def test_the_bridge_does_not_depend_on_the_convention():
    other, times = Convention("xpxp", 0.3), np.array([0.5])
    same = cg.Covariance(*map(other.state_to_user, (STATE.matrix, STATE.sigma)), "xpxp", 0.3)
    assert np.allclose(bridge_of(same, times), bridge_of(STATE, times))
