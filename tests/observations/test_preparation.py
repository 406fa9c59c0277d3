"""Constructing a test solves nothing, and data show nothing until some state has them."""

import signal

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.methods.preparation import Preparation
from conicgauss.runtime import stopping
from tests.support import DATA, altered, linear_cluster, path_graph, variances_of

BAND = np.tile(np.abs(np.subtract.outer(range(3), range(3))) <= 1, (2, 2))
DUAN = ["x1 - x2", "p1 + p2"]
ROWS = np.random.default_rng(0).normal(size=(5, 4))


def banded(sigma=None):
    return cg.Covariance(cg.states.ghz().matrix * BAND, sigma, convention="paper", measured=BAND)


def promiscuous():
    """Each pair is physical, but mode 2 cannot be that entangled with two others."""
    a, c = np.cosh(2) / 2, np.sinh(2) / 2 * (np.eye(3, k=1) + np.eye(3, k=-1))
    return cg.Covariance.from_blocks(a * np.eye(3) + c, a * np.eye(3) - c, vacuum=0.5)


PROBLEMS = {
    "scaling": lambda: cg.ScalingTest(banded()),
    "significance": lambda: cg.SignificanceTest(banded(0.01)),
    "variances": lambda: cg.VarianceTest(ROWS, variances_of(ROWS, cg.states.symmetric(2))),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_solve_completes_the_data_once(name, monkeypatch):
    with monkeypatch.context() as patch:
        for method in ("solve", "best_shift", "worst_weights", "distance_to_physical"):
            patch.setattr(Preparation, method, lambda *_: pytest.fail("it was solved"))
        problem = PROBLEMS[name]()
        assert not problem.theorem.data.physical
    first = cg.solve(problem)
    monkeypatch.setattr("conicgauss.methods.preparation.backend", pytest.fail)
    monkeypatch.setattr("conicgauss.methods.preparation.WeightNewton", pytest.fail)
    assert first.converged and cg.solve(problem).value == first.value


def test_the_state_and_the_program_are_those_of_the_completion():
    assert not banded().is_physical and cg.ScalingTest(banded()).state.is_physical
    for use in (cg.solve, cg.exact_value, lambda test: test.compile(), lambda test: test.state):
        with pytest.raises(cg.UnphysicalError, match="With the best choice of the rest"):
            use(cg.ScalingTest(promiscuous(), pairs="1-2,2-3"))


@pytest.mark.parametrize("survey", [cg.scan, cg.entanglement_depth])
@pytest.mark.parametrize("sigma", [None, 0.01])
def test_a_survey_completes_the_data_once(survey, sigma, monkeypatch):
    honest, solves = Preparation.solve, []
    monkeypatch.setattr(Preparation, "solve", lambda *given: solves.append(honest(*given)))
    results = survey(state := banded(sigma)).results.values()
    assert len(solves) == 1
    for result in results:
        alone = cg.solve(type(result.problem)(state, result.problem.partitions))
        assert (result.lower, result.upper) == (alone.lower, alone.upper)


def neighbours_of(state):
    known = np.tile(path_graph(state.modes) + np.eye(state.modes), (2, 2)) > 0
    return cg.Covariance(state.matrix * known, convention="paper", measured=known)


@pytest.mark.parametrize(("modes", "db"), [(6, 15), (4, 20), (5, 18)])
def test_a_pure_cluster_of_which_only_neighbours_were_measured_is_tested(modes, db):
    whole = linear_cluster(modes, db)
    state = neighbours_of(whole)
    if modes == 6:
        state = cg.load(DATA / "inputs" / "cluster6_neighbours.csv", convention="paper")
    result = cg.solve(problem := cg.ScalingTest(state), tol=1e-4)
    known = state.measured
    np.testing.assert_allclose(problem.state.matrix[known], whole.matrix[known], 1e-12, 1e-12)
    # A witness of measured entries cannot tell the completion from the cluster.
    true = cg.solve(cg.ScalingTest(whole, measured=known), tol=1e-4)
    assert result.verdict == true.verdict
    assert result.lower <= true.upper and true.lower <= result.upper and result.converged


def test_a_cluster_just_below_the_vacuum_level_is_still_refused():
    whole = linear_cluster(4, 15).matrix * 0.999
    with pytest.raises(cg.UnphysicalError, match="no physical matrix has"):
        cg.solve(cg.ScalingTest(neighbours_of(cg.Covariance(whole, convention="paper"))))


def test_a_wrong_vacuum_needs_no_solver_to_be_refused():
    halved = cg.Covariance(banded().matrix / 2, convention="paper", measured=BAND)
    with pytest.raises(cg.UnphysicalError, match=r"\d, \d alone .* vacuum 0\.25.*reconstruct"):
        cg.ScalingTest(halved)


@pytest.mark.parametrize(("vacuum", "read"), [(0.5, "0.5:"), ([0.5, 0.5, 1], "0.5,0.5,1:")])
def test_a_convention_that_mends_only_one_group_is_not_suggested(vacuum, read):
    state = cg.Covariance(np.diag([0.25, 0.25, 0.1] * 2), order="xxpp", vacuum=vacuum)
    with pytest.raises(cg.UnphysicalError, match=f"modes 2, 3 .* vacuum {read}") as refusal:
        cg.ScalingTest(state, pairs="1-2,2-3")
    assert "It is" not in str(refusal.value)


def test_a_completion_that_was_cut_short_is_not_kept_even_if_physical(monkeypatch):
    honest, problem = Preparation.solve, PROBLEMS["scaling"]()

    def late(self, *arguments):
        honest(self, *arguments)
        self.stop.reason = "time limit"

    monkeypatch.setattr(Preparation, "solve", late)
    assert cg.solve(problem).stopped and not problem.theorem.data.physical


def test_a_fixed_witness_shows_nothing_until_noisy_data_are_known_to_be_near_a_state(monkeypatch):
    state = cg.Covariance(0.99 * cg.states.symmetric(2).matrix, 0.01, vacuum=0.5)
    assert cg.evaluate(DUAN, state).verdict == "entangled"
    # Only the search for a state is stopped, and the bound is proved in full.
    monkeypatch.setattr(
        "conicgauss.studies.evaluation.Preparation", lambda _: Preparation(stopping.Stop(0))
    )
    stopped = cg.evaluate(DUAN, state)
    assert stopped.verdict == "inconclusive" and "was not settled" in str(stopped)


@pytest.mark.parametrize("name", [*PROBLEMS, "impossible"])
def test_a_time_limit_ends_the_completion_and_proves_nothing(name, tmp_path):
    problem = PROBLEMS.get(name, lambda: cg.ScalingTest(promiscuous(), pairs="1-2,2-3"))()
    result, path = cg.solve(problem, time_limit=0), tmp_path / "proof.npz"
    assert (result.verdict, result.stopped) == ("inconclusive", "time limit")
    assert "these data was not settled" in str(result) and "not settled" in result.notes[0]
    if name in PROBLEMS:
        assert result.lower <= cg.solve(problem).value <= result.upper
    result.save(path)
    assert cg.verify(path).verdict == cg.verify(path, exact=True).verdict == "inconclusive"


def test_incomplete_data_cannot_be_passed_off_as_entangled(tmp_path):
    test = cg.ScalingTest(promiscuous(), pairs="1-2,2-3")
    cg.solve(test, time_limit=0).save(tmp_path / "proof.npz")
    witness = cg.solve(cg.ScalingTest(banded())).witness.M
    assert not test.theorem.shows_entangled(witness, 1e3)
    for swept, message in ((True, "is not physical"), (False, "give 'inconclusive'")):
        claim = {"verdict": "entangled", "swept": swept}
        altered(
            tmp_path / "proof.npz",
            tmp_path / "forged.npz",
            lambda h, _, c=claim: h["claim"].update(c),
        )
        with pytest.raises(cg.CertificateError, match=message):
            cg.verify(tmp_path / "forged.npz")
    stopped = cg.evaluate(
        ["x1 - x2", "p1 + p2"], promiscuous(), "1|23", pairs="1-2,2-3", time_limit=0
    )
    assert stopped.verdict == "inconclusive"


def test_ctrl_c_ends_the_completion(monkeypatch):
    honest = Preparation.solve

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        honest(*arguments)

    monkeypatch.setattr(stopping, "_GRACE_SECONDS", 0)
    monkeypatch.setattr(Preparation, "solve", interrupted)
    result = cg.solve(cg.ScalingTest(promiscuous(), pairs="1-2,2-3"))
    assert (result.verdict, result.stopped) == ("inconclusive", "interrupted")


def test_noise_is_judged_on_the_raw_data_with_the_error_bars_that_the_state_has_now():
    raw = cg.Covariance(0.99 * cg.states.ghz().matrix, 0.01, convention="paper")
    state = cg.reconstruct(raw).state
    assert np.array_equal(cg.ScalingTest(state).theorem.data.observed.matrix, raw.matrix)
    state.sigma = 30 * state.sigma
    assert cg.solve(cg.ScalingTest(state)).verdict == "inconclusive"


def test_a_fixed_witness_needs_an_error_bar_on_each_measured_entry():
    sigma = np.where(np.eye(4) + np.eye(4)[[1, 0, 2, 3]], 0.01, 0)
    state = cg.Covariance(np.eye(4), sigma, convention="paper")
    with pytest.raises(cg.InputError, match=r"zero at \(p1, p2\)"):
        cg.evaluate(["x1 - x2", "p1 + p2"], state)
