"""Noise makes no claim, a real effect does, and every claim is counted."""

import math
from functools import cache

import numpy as np
import pytest
from scipy import stats

import conicgauss as cg
from conicgauss.api.catalogue import TESTS
from conicgauss.gaussian.covariance import reconstructed_from
from conicgauss.methods import stages
from conicgauss.observations.error_model import ErrorModel
from conicgauss.runtime.stopping import Stop
from tests import programs, support
from tests.support import at_significance, noisy_copy, on_boundary, slow_value, with_sigma

FULLY, LEVEL = "fully-separable", stats.norm.sf(3)
GHZ = with_sigma(cg.states.ghz(), 0.01)


def vacuum(modes):
    return cg.Covariance(np.eye(2 * modes) / 2, 0.01)


def measured(state, seed):
    return cg.reconstruct(noisy_copy(state, np.random.default_rng(seed)), math.inf).state


@cache
def marginal_case():
    """Data on which only the split reaches 3σ."""
    return measured(at_significance(with_sigma(cg.states.random_state(4, 0), 1), "genuine", 6), 0)


def assert_calibrated(state, partitions, draws, calibrate):
    """The paper's rule has no p, so it gets the threshold of p = 0.05."""
    options = {} if calibrate else {"threshold": stats.norm.isf(0.05), "calibrate": False}
    tests = (cg.SignificanceTest(measured(state, n), partitions, **options) for n in range(draws))
    results = map(cg.solve, tests)
    false_claims = sum(
        r.p_value <= 0.05 if calibrate else r.verdict == "entangled" for r in results
    )
    assert false_claims <= stats.binom.ppf(0.999, draws, 0.05)


@pytest.mark.slow
def test_noise_on_the_vacuum_passes_the_papers_rule_but_not_the_calibrated_one():
    assert_calibrated(vacuum(5), FULLY, 100, calibrate=True)
    with pytest.raises(AssertionError):
        assert_calibrated(vacuum(5), FULLY, 100, calibrate=False)


@pytest.mark.slow
def test_noise_on_other_boundary_states_passes_no_more_often_than_the_level():
    pure = cg.states.random_state(2, 1, loss=0).matrix
    product = cg.Covariance(support.side_by_side(pure, pure), 0.01, convention="paper")
    assert_calibrated(product, "12|34", 100, calibrate=True)
    mixed = on_boundary(cg.states.random_state(3, 2), "genuine")
    assert_calibrated(support.with_error_bars(mixed), "genuine", 100, calibrate=True)


@pytest.mark.slow
def test_a_real_effect_of_six_sigma_is_found():
    state = at_significance(with_sigma(cg.states.random_state(6, 3), 1), "genuine", 6)
    verdicts = [cg.solve(cg.SignificanceTest(measured(state, n))).verdict for n in range(30)]
    assert verdicts.count("entangled") >= 27


@pytest.mark.parametrize("name", TESTS)
def test_no_test_finds_entanglement_in_the_reconstructed_vacuum(name):
    state, low = measured(vacuum(8), 0), {"threshold": 0.5} if name == "distance" else {}
    by_rule = cg.solve(TESTS[name](state, FULLY, calibrate=False, **low))
    assert (by_rule.verdict, by_rule.p_value) == ("entangled", None)
    assert "Uncalibrated" in str(by_rule) and by_rule.to_dict()["calibrate"] is False
    result = cg.solve(TESTS[name](state, FULLY))
    assert result.verdict == "inconclusive" and result.p_value > LEVEL
    assert result.value == pytest.approx(by_rule.value)
    assert "\n  next " in str(result)


def test_the_free_bound_is_the_tail_of_the_norm_on_the_raw_data():
    state = measured(with_sigma(cg.states.random_state(3, 0), 0.02), 0)
    result = cg.solve(cg.SignificanceTest(state), claims=7)
    M, bound = result.witness.M, result.witness.bound
    spread = np.linalg.norm(np.triu(M * (2 - np.eye(6))) * 0.02)
    tail = stats.chi2.sf(((bound - np.vdot(M, state.raw.matrix)) / spread) ** 2, 21)
    assert result.checked.calibration.stages is None
    assert math.log(result.p_value) == pytest.approx(math.log(7 * tail / 0.05))


def test_the_split_agrees_with_its_slow_twin():
    state = marginal_case()
    result = cg.solve(cg.SignificanceTest(state))
    found = result.checked.calibration.stages
    bridge = support.bridge_of(state, found.times)
    run = [*(found.times[:, None, None] * state.raw.matrix + bridge), state.raw.matrix]
    mean, seen, variance = 0, 0, 0
    for k, (M, span) in enumerate(zip(found.witnesses, np.diff([*found.times, 1]), strict=True)):
        mean, seen = mean + span * M, seen + np.vdot(M, run[k + 1] - run[k])
        variance += span * np.sum(np.triu(M * (2 - np.eye(8)) * state.sigma) ** 2)
    least = min(slow_value(mean, cut) for cut in result.problem.partitions)
    expected = stats.norm.sf((least - seen) / math.sqrt(variance)) / 0.95
    assert result.verdict == "entangled" and result.p_value == pytest.approx(expected, 1e-6, 0)


@pytest.mark.parametrize("modes", [3, 7])
def test_no_stage_looks_ahead(modes, monkeypatch):
    """Two runs that agree up to the fourth stage give the same four witnesses."""
    truth = with_sigma(cg.states.random_state(modes, 0), 0.05)
    one, other = (noisy_copy(truth, np.random.default_rng(n)) for n in (0, 1))
    first, own = support.observed(one).values, ErrorModel.bridge

    def joined(errors, values, times):
        late = own(errors, first, times)
        return np.concatenate([(times[:, None] * (first - values) + late)[:4], late[4:]])

    monkeypatch.setattr(ErrorModel, "bridge", joined)
    tests = (cg.ScalingTest(reconstructed_from(data, truth.matrix)) for data in (one, other))
    theorems = [test.theorem for test in tests]
    found = [stages.fitted_stages(one.data, one.partitions, Stop()).witnesses for one in theorems]
    assert np.allclose(found[0][:4], found[1][:4], atol=1e-6)
    assert not np.allclose(found[0][4], found[1][4], atol=1e-2)


def test_the_same_data_give_the_same_p_by_every_route():
    test = cg.SignificanceTest(marginal_case())
    p = cg.solve(test).p_value
    assert cg.solve(test).p_value == p
    assert cg.solve(test, "clarabel").p_value == cg.solve(test, method="generate").p_value == p
    assert cg.solve(cg.SignificanceTest(marginal_case(), error_model="symmetric")).p_value == p
    assert cg.solve(cg.ScalingTest(marginal_case())).p_value == p


def test_p_must_reach_the_level_of_the_threshold():
    state = measured(at_significance(with_sigma(cg.states.symmetric(5), 1), FULLY, 6), 0)
    reached = stats.norm.isf(cg.solve(cg.SignificanceTest(state, FULLY)).p_value)
    for threshold, verdict in ((reached - 0.01, "entangled"), (reached + 0.01, "inconclusive")):
        result = cg.solve(cg.SignificanceTest(state, FULLY, threshold=threshold))
        assert result.lower > threshold and result.verdict == verdict


def test_an_outside_solution_is_held_to_the_free_bound():
    for state, verdict in ((measured(vacuum(8), 0), "inconclusive"), (GHZ, "entangled")):
        program = cg.SignificanceTest(state, FULLY).compile()
        result = program.decode((last := programs.offered("clarabel", program)[-1]).x, last.y)
        assert result.lower > 3 and result.verdict == verdict


@pytest.mark.slow
def test_the_split_is_proved_by_a_tree_and_verified(tmp_path):
    state = at_significance(with_sigma(cg.states.random_state(12, 0), 1), "genuine", 8)
    test = cg.SignificanceTest(measured(state, 0))
    swept = cg.solve(test)
    with support.only("tree"):
        result = cg.solve(test)
        result.save(tmp_path / "proof")
        assert cg.verify(tmp_path / "proof").p_value == pytest.approx(result.p_value, 1e-6, 0)
    assert result.verdict == "entangled" and result.checked.calibration.stages is not None
    assert swept.p_value <= result.p_value <= 1.2 * swept.p_value


def test_surveys_and_batches_count_their_claims():
    def claims(results):
        return [result.to_dict()["claims"] for result in results]

    state = with_sigma(cg.states.symmetric(4), 0.01)
    scan, test = cg.scan(state), cg.SignificanceTest(with_sigma(cg.states.ghz(), 0.02))
    assert claims([scan.joint, *scan.results.values()]) == [2] + [14] * 7
    assert claims([cg.scan(state, claims=3).joint]) == [6]
    assert claims(cg.entanglement_depth(state).results.values()) == [3]
    assert claims(cg.solve_many([test] * 3)) == [3] * 3
    assert claims(cg.solve_many(iter([test] * 3))) == [2, 6, 12]
    assert claims(cg.solve_many([test] * 3, claims=1)) == [1] * 3
    assert cg.solve(test, claims=3).p_value == pytest.approx(3 * cg.solve(test).p_value, 1e-9, 0)


@pytest.mark.parametrize("parties", range(2, 9))
def test_depth_never_takes_more_tests_than_it_allows_for(parties):
    for depth in range(2, parties + 1):
        matrix = support.side_by_side(
            cg.states.symmetric(depth).matrix, np.eye(2 * (parties - depth))
        )
        found = cg.entanglement_depth(cg.Covariance(matrix, 1e-4, convention="paper"), tol=1e-3)
        assert found.depth == depth
        assert len(found.results) <= found.results[depth - 1].to_dict()["claims"]


def test_an_exact_test_says_that_it_ignores_error_bars():
    result = cg.solve(cg.ScalingTest(GHZ))
    assert result.p_value is None
    assert str(result).startswith("entangled: genuinely 3-partite, if the matrix is exact")


@pytest.mark.parametrize("bad", [0, -1, 1.5, True, "2"])
def test_bad_claims_and_switches_are_refused(bad):
    with pytest.raises(cg.InputError, match="claims must be an integer"):
        cg.solve(cg.SignificanceTest(GHZ), claims=bad)
    with pytest.raises(cg.InputError, match="calibrate must be True or False"):
        cg.SignificanceTest(GHZ, calibrate=str(bad))
