"""Estimation from quadrature samples."""

import numpy as np
import pytest

from conicgauss import InputError
from conicgauss.gaussian.samples import estimate_covariance

GAMMA = np.array([[1.0, 0.8, 0.1, 0], [0.8, 1.2, 0, 0], [0.1, 0, 1.4, -0.8], [0, 0, -0.8, 1.1]])


def shots(covariance, count=20_000):
    return np.random.default_rng(0).multivariate_normal([5, -3, 0, 1], covariance, count)


def test_gaussian_samples_give_the_textbook_errors():
    samples = shots(GAMMA)
    original = samples.copy()
    state = estimate_covariance(samples)
    np.testing.assert_array_equal(samples, original)
    np.testing.assert_allclose(state.matrix, np.cov(samples.T), atol=1e-12)
    variance = (np.outer(GAMMA.diagonal(), GAMMA.diagonal()) + GAMMA**2) / len(samples)
    np.testing.assert_allclose(state.sigma, np.sqrt(variance), rtol=0.05)


def test_errors_match_the_scatter_of_non_gaussian_runs():
    runs = np.random.default_rng(1).laplace(size=(600, 1000, 4)) @ np.linalg.cholesky(GAMMA).T
    states = [estimate_covariance(run, "xxpp", 0.5) for run in runs]
    scatter = np.std([state.matrix for state in states], axis=0)
    np.testing.assert_allclose(np.mean([s.sigma for s in states], axis=0), scatter, rtol=0.1)


@pytest.mark.parametrize("vacuum", [0.25, 0.5, 1, 1e-12])
def test_heterodyne_samples_lose_one_vacuum(vacuum):
    samples = shots(GAMMA + np.eye(4) / 2)[:, [0, 2, 1, 3]] * np.sqrt(2 * vacuum)
    state = estimate_covariance(samples, "xpxp", vacuum, heterodyne=True)
    assert (np.abs(state.matrix - GAMMA) < 4 * state.sigma).all()
    noisy = estimate_covariance(samples, "xpxp", vacuum)
    np.testing.assert_allclose(noisy.matrix - state.matrix, np.eye(4) / 2, atol=1e-12)
    np.testing.assert_array_equal(noisy.sigma, state.sigma)


def test_a_named_convention_sets_the_offset():
    state = estimate_covariance(shots(2 * np.eye(4)), heterodyne=True, convention="thewalrus")
    assert (np.abs(state.matrix - np.eye(4) / 2) < 4 * state.sigma).all()


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (shots(GAMMA, 50).T, "transpose"),
        (shots(GAMMA, 50)[:, :3], "even number"),
        (shots(GAMMA, 50)[:, 0], "shape"),
        (shots(GAMMA, 50) * [1, 0, 1, 1], "column 2"),
        (shots(GAMMA, 50) * [1, 1, np.nan, 1], "not finite"),
        (shots(GAMMA, 50) * 1j, "column 1 of samples is constant"),
        (np.ma.masked_greater(shots(GAMMA, 50), 5), "masked"),
    ],
)
def test_unusable_samples(samples, message):
    with pytest.raises(InputError, match=message):
        estimate_covariance(samples)
