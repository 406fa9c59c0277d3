"""Steering and the negativity, and their lower confidence bounds."""

import numpy as np
import pytest
from scipy.stats import binom

import conicgauss as cg
from conicgauss.gaussian import measures
from tests.studies import cases
from tests.support import local_symplectic, side_by_side

MEASURES = measures.transposed, measures.steered_by_first, measures.steered_by_rest


def paper(gamma, sigma=None, **stated):
    return cg.Covariance(gamma, sigma, convention="paper", **stated)


@pytest.mark.parametrize("r", [0.1, 0.6, 1.5])
@pytest.mark.parametrize("kept", [1, 0.8, 0.51, 0.5, 0.49, 0.1])
def test_a_lossy_pair_steers_one_way_beyond_half_loss(r, kept):
    state, c = paper(cases.pair(r, (kept, 1))), np.cosh(2 * r)
    root_of_det = kept + (1 - kept) * c
    by_the_lossy = max(0, np.log((kept * c + 1 - kept) / root_of_det))
    assert state.steerability(0, 1) == pytest.approx(by_the_lossy, abs=1e-12)
    assert state.steerability(1, 0) == pytest.approx(np.log(c / root_of_det), abs=1e-12)
    assert (state.steerability(0, 1) > 0) == (kept > 0.5) and state.steerability(1, 0) > 0


def test_steering_adds_up_and_ignores_local_operations_and_other_modes():
    gamma = side_by_side(cases.pair(0.3), cases.pair(0.7), np.eye(2))
    S = local_symplectic(5, np.random.default_rng(0), 6)
    rows = np.arange(10).reshape(2, 5).T.ravel()
    state = cg.Covariance(4 * (S @ gamma @ S.T)[np.ix_(rows, rows)], order="xpxp", vacuum=2)
    both = np.log(np.cosh(0.6) * np.cosh(1.4))
    assert state.steerability([2, 0], [1, 3]) == pytest.approx(both)
    assert state.steerability([0, 2]) == pytest.approx(both)
    assert state.steerability(0, [2, 3]) == 0


@pytest.mark.parametrize("seed", range(5))
def test_the_xx_and_pp_blocks_give_the_least_amounts(seed):
    random = np.random.default_rng(seed)
    S = local_symplectic(3, random, 1) if seed else np.eye(6)
    gamma = S @ cg.states.random_state(3, seed, reduced=True).matrix @ S.T
    whole, blocks = paper(gamma), paper(gamma, measured="xx,pp")
    for amount in (lambda one: one.steerability(0, [1, 2]), lambda one: one.log_negativity(0)):
        assert amount(blocks) <= amount(whole) + 1e-12
        assert seed or amount(blocks) == pytest.approx(amount(whole)) != 0


@pytest.mark.parametrize("measure", MEASURES)
def test_a_tangent_touches_its_measure_and_lies_below_it(measure):
    states = [cg.states.random_state(4, seed, loss=0.1).matrix for seed in range(8)]
    for gamma in states:
        c, M = measure(gamma, 2).tangent()
        assert c - np.vdot(M, gamma) == pytest.approx(measure(gamma, 2).measure)
        for other in (0.97 * gamma + 0.03 * one for one in states):
            assert c - np.vdot(M, other) <= measure(other, 2).measure + 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("measurement", [one for one in cases.MEASUREMENTS if "1.2" not in one])
def test_bounds_cover_and_are_not_idle(measurement):
    truth, draws = "lossy pair", 150
    amounts = cases.true_amounts(*cases.TRUTHS[truth])
    bounds = np.array([cases.bounds_from(truth, measurement, 0.8, seed) for seed in range(draws)])
    assert (bounds <= amounts).sum(axis=0).min() >= binom.ppf(0.001, draws, 0.8)
    assert (amounts - bounds.mean(axis=0) < 0.12).all()


@pytest.mark.slow
def test_noise_alone_rarely_gives_a_positive_bound():
    bounds = np.array([cases.bounds_from("6 vacua", "error bars", 0.95, s) for s in range(100)])
    assert (bounds > 0).sum(axis=0).max() <= binom.ppf(0.999, 100, 0.05)


@pytest.mark.slow
def test_what_small_error_bars_feign_has_a_caveat():
    def feigned(plain):
        draws = (
            cases.bounds_from("6 vacua", "errors 1.2 times the bars", 0.95, s, plain)
            for s in range(100)
        )
        return sum(bounds[0] > 0 for bounds in draws)

    assert feigned(True) <= binom.ppf(0.999, 100, 0.05) < feigned(False)


@pytest.mark.parametrize("heterodyne", [False, True])
def test_a_declared_gain_error_feigns_nothing(heterodyne):
    gamma, vacuum = cases.pair(1.0, (0.5, 0.8)), heterodyne * np.eye(4) / 2
    low = 0.97 * (gamma + vacuum) - vacuum
    assert cg.confidence_bounds(paper(low, 1e-4), 0, 1).steerability > 0.01
    stated = {"systematics": cg.Systematics(gain=0.03), "heterodyne": heterodyne}
    bounds = cg.confidence_bounds(paper(low, 1e-4, **stated), 0, 1)
    assert bounds.steerability == 0 < bounds.log_negativity <= paper(gamma).log_negativity(0)
    assert "gain error of 3%" in str(bounds)


def test_rounding_beyond_the_error_bars_is_noted():
    rounded = cases.pair(1.0, (0.5, 0.9)).round(2)
    for sigma, noted in ((0.001, True), (0.01, False)):
        state, said = paper(rounded, sigma), "exceeds their error bars"
        assert (said in str(cg.confidence_bounds(state, 0))) == noted
        assert (said in " ".join(cg.inseparability(state).to_dict()["notes"])) == noted
    listed = cg.Variances(["x1 - x2", "p1 + p2"], [1.99, 1.99], 0.001, vacuum=1)
    assert said in " ".join(cg.solve(cg.VarianceTest(listed)).to_dict()["notes"])


def test_a_reconstruction_is_judged_on_its_raw_data():
    noisy = cases.MEASUREMENTS["error bars"](cases.pair(0.5), np.random.default_rng(1))
    assert not noisy.is_physical
    one, other = (cg.confidence_bounds(state, 0) for state in (cg.reconstruct(noisy).state, noisy))
    assert one.table().to_pandas().equals(other.table().to_pandas())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda state: state.steerability(0, [0, 1]), "modes of their own"),
        (lambda state: state.steerability([0, 1]), "modes of their own"),
        (lambda state: state.steerability(0, 2), "from 0 to 1"),
        (lambda state: cg.confidence_bounds(state, 0, confidence=95), "such as 0.9, not 95"),
        (lambda state: cg.confidence_bounds(paper(state.matrix), 0), "need error bars"),
        (lambda state: cg.confidence_bounds(paper(state.matrix / 2, 0.01), 0), "no physical"),
        (lambda state: paper(state.matrix / 2).steerability(0, 1), "unphysical"),
        (lambda one: paper(side_by_side(one.matrix, np.eye(2) / 4)).steerability(0, 1), "unphys"),
        (lambda _: cg.confidence_bounds(cg.Variances(["x1"], [1], vacuum=1), 0), "not variances"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(cg.InputError, match=message):
        call(paper(cases.pair(0.5), 0.01))
