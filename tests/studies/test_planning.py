"""Thresholds, numbers of shots and short witnesses for model states."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import ks_2samp

import conicgauss as cg
from conicgauss.gaussian.models import simulated_run
from conicgauss.studies import few_measurements
from tests.studies import cases
from tests.support import slow_value


def paper(gamma, sigma=None, **stated):
    return cg.Covariance(gamma, sigma, convention="paper", **stated)


@pytest.mark.parametrize("claim", ["genuine", "1|2", "fully-inseparable"])
def test_the_thresholds_of_a_pair(claim):
    state = cg.Covariance(4 * cases.pair(0.4), order="xxpp", vacuum=2)
    assert cg.loss_threshold(state, claim) == pytest.approx(0.999, abs=1e-3)
    assert cg.noise_threshold(state, claim) == pytest.approx(1 - np.exp(-0.8), rel=3e-3)
    # Two units of noise break the entanglement of one mode with anything.
    assert cg.noise_threshold(state, claim, modes=1) == pytest.approx(2, rel=5e-3)


def test_a_gain_error_lowers_the_loss_that_a_pair_bears():
    state = paper(cases.pair(0.4), systematics=cg.Systematics(gain=0.05))
    exact = 1 - 0.05 / (1 - np.exp(-0.8))
    assert exact - 1e-3 < cg.loss_threshold(state) <= exact


@pytest.mark.parametrize("claim", ["genuine", "3-producible"])
def test_the_claim_holds_at_its_threshold_and_fails_just_beyond(claim):
    loss = cg.loss_threshold(paper(cases.comb(5)), claim)
    tests = (cg.ScalingTest(paper(cases.comb(5, loss=x)), claim) for x in (loss, 1.002 * loss))
    assert [cg.solve(test).verdict for test in tests] == ["entangled", "separable"]


def test_the_noise_is_that_of_the_eigenvalue_test():
    state = cg.states.random_state(4, 2)
    value = cg.solve(cg.EigenvalueTest(state)).value
    assert cg.noise_threshold(state) == pytest.approx(-2 * value, rel=2e-3)


def test_a_claim_that_fails_already():
    state = paper(cases.comb(8, loss=0.5))
    assert cg.loss_threshold(state) == cg.noise_threshold(state) == 0
    with pytest.raises(cg.InputError, match="the exact model does not show 'genuine'"):
        cg.shots_needed(state)


def test_a_time_limit_is_not_taken_for_a_failed_claim():
    with pytest.warns(UserWarning, match="the time ran out"):
        assert cg.loss_threshold(cg.states.ghz(), time_limit=0) < 0.67


def test_a_state_behind_its_allowance_is_no_model():
    state = paper(cases.pair(0.4), 0.01, systematics=cg.Systematics(gain=0.05))
    with pytest.raises(cg.InputError, match="already has the noise"):
        cg.loss_threshold(cg.reconstruct(state).state)


def test_a_mask_counts():
    turn = np.kron([[0, 1], [-1, 0]], np.diag([0, 1])) + np.diag([1, 0, 1, 0])
    gamma = turn @ cases.pair(0.5) @ turn.T
    assert cg.loss_threshold(paper(gamma, measured="xx,pp")) == 0 < cg.loss_threshold(paper(gamma))


@pytest.mark.slow
@pytest.mark.parametrize(("count", "two_runs"), [(300, False), (4000, True)])
def test_a_simulated_run_is_distributed_as_a_real_one(count, two_runs):
    gamma, random = cases.pair(0.3, (0.7, 0.7)), np.random.default_rng(0)
    model = paper(gamma, heterodyne=not two_runs, measured="xx,pp" if two_runs else None)
    simulated = [simulated_run(model, count, random) for _ in range(200)]
    real = [cases.shots_of(gamma, count, random, not two_runs, two_runs) for _ in range(200)]
    figures = (
        [cg.evaluate_samples(one).significance for one in runs] for runs in (simulated, real)
    )
    assert ks_2samp(*figures).pvalue > 0.001


@pytest.mark.slow
@pytest.mark.parametrize(("name", "power"), [("GHZ, heterodyne", 0.9), ("4 tones, two runs", 0.5)])
def test_the_predicted_shots_give_the_asked_power(name, power):
    count = cases.planned(name, power=power, draws=200)
    found = np.mean([cases.is_shown(name, count, seed) for seed in range(200)])
    assert abs(found - power) < 3 * np.sqrt(power * (1 - power) * 2 / 200)


def test_two_variances_find_the_least_transposed_eigenvalue():
    state = cg.states.random_state(3, 4)
    sums = cg.best_witness(state, 2, "1|23", starts=2)
    best = 2 * state.least_transposed_eigenvalue(0)
    assert sums.total / sums.bound == pytest.approx(best, rel=1e-4)


@pytest.mark.slow
def test_more_variances_do_better_and_all_reach_the_scaling_test():
    rows = np.arange(8).reshape(2, 4).T.ravel()
    gamma = cg.states.random_state(4, 0).matrix
    state = cg.Covariance(2 * gamma[np.ix_(rows, rows)], order="xpxp", vacuum=1)
    ratios = []
    for count in (2, 3, 4, 8):
        sums = cg.best_witness(state, count, starts=3)
        assert sums.combinations.shape == (count, 8)
        ratios.append(sums.total / sums.bound)
        listed = cg.Variances(sums.combinations, sums.variances, order="xpxp", vacuum=1)
        assert cg.solve(cg.VarianceTest(listed)).value <= ratios[-1] + 1e-6
        M = cg.evaluate(sums, state).M
        assert sums.bound <= min(slow_value(M, cut) for cut in cg.ScalingTest(state).partitions)
    assert ratios == sorted(ratios, reverse=True)
    assert ratios[-1] == pytest.approx(cg.solve(cg.ScalingTest(state)).value, rel=1e-3)


def test_two_blocks_keep_x_apart_from_p():
    sums = cg.best_witness(paper(cases.comb(4, loss=0.3), measured="xx,pp"), 5, starts=2)
    x, p = (np.abs(half).sum(axis=1) for half in np.hsplit(sums.combinations, 2))
    assert not (x * p).any() and sums.total < sums.bound


def test_a_short_witness_of_measured_data_is_known_to_have_seen_them():
    state = paper(cg.states.ghz().matrix, 0.02)
    assert "allows for the fit" in " ".join(
        cg.evaluate(cg.best_witness(state, 2, starts=1), state).to_dict()["notes"]
    )


def test_the_gradient_of_the_search():
    random = np.random.default_rng(0)
    labels = np.array([[0, 0, 1], [0, 1, 2], [0, 1, 1]])
    further = random.normal(size=(6, 6)), 1.0 * (labels[:, None] == np.arange(3)[:, None]), 5.0
    flat = random.normal(size=12)
    slopes = approx_fprime(flat, lambda x: few_measurements._log_t(x, *further)[0], 1e-7)
    assert few_measurements._log_t(flat, *further)[1] == pytest.approx(slopes, abs=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda state: cg.best_witness(state, 1), "from 2 up, not 1"),
        (lambda state: cg.best_witness(state, 7), "at most 6"),
        (lambda state: cg.shots_needed(state, power=90), "between 0 and 1"),
        (lambda state: cg.loss_threshold(state, modes=3), "from 0 to 2"),
        (lambda state: cg.loss_threshold(state, "inseparable"), "fully-inseparable"),
        (lambda state: cg.noise_threshold(paper(state.matrix / 2)), "unphysical"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(cg.InputError, match=message):
        call(cg.states.ghz())
