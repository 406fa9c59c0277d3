"""`Result.gradient` against finite differences of the user's own numbers."""

import numpy as np
import pytest

import conicgauss as cg

TESTS = cg.EigenvalueTest, cg.ScalingTest, cg.SignificanceTest, cg.DistanceTest
CONVENTIONS = {
    "paper": {"order": "xxpp", "vacuum": 0.5},
    "xpxp": {"order": "xpxp", "vacuum": 2},
    "uneven": {"order": "xpxp", "vacuum": [1, 0.3, 5]},
    "gain": {"vacuum": 1, "order": "xxpp", "heterodyne": True, "systematics": cg.Systematics(0.05)},
}


def written(gamma, stated):
    levels = np.tile(np.broadcast_to(stated["vacuum"], 3), 2)
    rows = np.arange(6) if stated["order"] == "xxpp" else [0, 3, 1, 4, 2, 5]
    return (2 * np.sqrt(np.outer(levels, levels)) * gamma)[np.ix_(rows, rows)]


def assert_slopes(solved, point, directions, step=1e-4):
    gradient = solved(point).gradient()
    assert gradient.shape == point.shape and gradient.any()
    for direction in directions:
        up, down = (solved(point + sign * step * direction).value for sign in (1, -1))
        size = np.linalg.norm(gradient * direction)
        assert (gradient * direction).sum() == pytest.approx(
            (up - down) / step / 2, abs=1e-3 * size
        )


@pytest.mark.parametrize("reduced", [False, True])
@pytest.mark.parametrize("convention", CONVENTIONS)
@pytest.mark.parametrize("test", TESTS)
def test_theorems_6_to_9(test, convention, reduced):
    stated, random = CONVENTIONS[convention], np.random.default_rng(0)
    gamma = written(cg.states.random_state(3, 5, reduced, loss=0.1).matrix, stated)
    noise = random.normal(size=(3, 6, 6))
    sigma, *directions = (written(one + one.T, stated) for one in noise)
    keywords = {"calibrate": False} if test in TESTS[2:] else {}

    def solved(matrix):
        state = cg.Covariance(matrix, 0.01 + np.abs(sigma) / 100, **stated)
        return cg.solve(test(state, **keywords), tol=1e-9)

    assert_slopes(solved, gamma, directions)


def test_the_refined_test_and_a_mask():
    gamma, noise = cg.states.random_state(3, 5).matrix, np.random.default_rng(0).normal(size=(6, 6))
    for test in (cg.RefinedTest, lambda state: cg.ScalingTest(state, pairs=[(0, 1), (1, 2)])):
        assert_slopes(
            lambda one, test=test: cg.solve(test(cg.Covariance(one, convention="paper")), tol=1e-9),
            gamma,
            [noise + noise.T],
        )


@pytest.mark.parametrize("sigma", [None, 0.02])
def test_variances(sigma):
    texts = ["p1 - x2", "p2 - x1 - x3", "p3 - x2 - x4", "p4 - x3"]

    def solved(values):
        return cg.solve(cg.VarianceTest(cg.Variances(texts, values, sigma, vacuum=1)), tol=1e-9)

    assert_slopes(solved, np.array([0.34, 0.48, 0.57, 0.29]), np.eye(4) + 0.3)


def test_s_is_flat_on_a_separable_matrix():
    thermal = cg.Covariance(np.eye(4), 0.01, convention="paper")
    assert not cg.solve(cg.SignificanceTest(thermal)).gradient().any()


def test_refusals():
    with pytest.raises(cg.InputError, match="only an entanglement test"):
        cg.solve(cg.SymplecticTrace(np.eye(2))).gradient()
    hopeless = cg.Variances(["x1 - x2"], [0.1], vacuum=1)
    with pytest.raises(cg.InputError, match="no gradient"):
        cg.solve(cg.VarianceTest(hopeless)).gradient()
