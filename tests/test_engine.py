"""Routes, options, stopping and progress."""

import os
import pickle
import signal
from itertools import count

import numpy as np
import pytest
import scs
from hypothesis import given
from hypothesis import strategies as st

import conicgauss as cg
from conicgauss import testing
from conicgauss.engine import progress as progress_module
from conicgauss.engine import surveys
from conicgauss.engine.newton.linear import Breakdown
from conicgauss.engine.newton.method import Newton
from conicgauss.gaussian.symplectic import quadratures
from conicgauss.problems.catalogue import TESTS
from conicgauss.runtime import stopping
from tests import literal
from tests.support import assert_brackets, local_symplectic, slow_value, stored_state, with_sigma

NEWTON_TESTS = ["scaling", "eigenvalue", "significance", "distance"]


def product_state():
    local = local_symplectic(4, np.random.default_rng(0), 10)
    return local @ local.T / 2


SPECIAL = {
    "vacuum": np.eye(8) / 2,
    "thermal": np.diag(np.tile([0.5, 1, 2, 7], 2)),
    "product": product_state(),
    "pure": cg.states.random_state(4, 3, loss=0).matrix,
    "40 dB": cg.states.symmetric(4, 1e4, 1).matrix,
    "40 dB both ways": cg.states.symmetric(3, 1e4, 1e-4).matrix,
}


def assert_routes_agree(problem, direct_gap=1e-4):
    direct = cg.solve(problem, "clarabel", "direct")
    newton, generated = (cg.solve(problem, solver, "generate") for solver in ("newton", "clarabel"))
    assert newton.gap <= 1e-6 and max(direct.gap, generated.gap) <= direct_gap
    assert max(r.lower for r in (direct, newton, generated)) <= min(
        r.upper for r in (direct, newton, generated)
    )
    return newton


@pytest.mark.parametrize("name", NEWTON_TESTS[:2])
@pytest.mark.parametrize("kind", SPECIAL)
def test_routes_agree_on_special_states(kind, name):
    # Clarabel loses digits with the condition number; its bounds still hold.
    newton = assert_routes_agree(TESTS[name](SPECIAL[kind]), 1 if "dB" in kind else 1e-4)
    assert newton.verdict == (
        "separable" if kind in ("vacuum", "thermal", "product") else "entangled"
    )


@pytest.mark.parametrize(
    ("name", "modes", "reduced", "family"),
    [
        ("scaling", 8, True, "genuine"),
        ("eigenvalue", 8, True, "genuine"),
        ("significance", 7, True, "genuine"),
        ("distance", 5, False, "genuine"),
        ("scaling", 6, True, "3-separable"),
        ("eigenvalue", 6, False, "2-producible"),
        ("scaling", 7, True, "3-producible"),
    ],
)
def test_routes_agree_on_random_states(name, modes, reduced, family):
    assert_routes_agree(
        TESTS[name](with_sigma(cg.states.random_state(modes, 5, reduced), 0.01), family)
    )


@given(testing.physical_states(8, 6, reduced=True), testing.families(8, max_size=20))
def test_routes_agree_on_random_families(state, family):
    assert_routes_agree(cg.ScalingTest(state, family))


@pytest.mark.parametrize("name", NEWTON_TESTS)
@pytest.mark.parametrize("reduced", [False, True])
def test_measured_pairs(name, reduced):
    state, pairs = (
        with_sigma(cg.states.symmetric(4, 9, 0.1), 0.01),
        [(0, 1), (1, 2), (1, 3), (2, 3)],
    )
    if not reduced:
        local = local_symplectic(4, np.random.default_rng(0), 3)
        state = cg.Covariance(local @ state.matrix @ local.T, 0.01)
    result = assert_routes_agree(TESTS[name](state, pairs=pairs))
    assert not result.witness.M[np.ix_([0, 4], [2, 3, 6, 7])].any()
    assert result.verdict != "separable"
    for partition in result.problem.partitions:
        assert slow_value(result.witness.M, partition) >= result.witness.bound - 1e-6


def test_unmeasured_entries_may_be_left_at_zero():
    state, pairs = cg.states.random_state(3, 2), "1-2,2-3"
    matrix = state.matrix.copy()
    matrix[np.ix_([0, 3], [2, 5])] = matrix[np.ix_([2, 5], [0, 3])] = 0
    assert not cg.Covariance(matrix).is_physical
    assert_brackets(
        cg.solve(cg.ScalingTest(matrix, pairs=pairs)),
        cg.solve(cg.ScalingTest(state, pairs=pairs)).value,
        1e-7,
    )


@pytest.mark.parametrize("modes", [3, 4, 5])
@pytest.mark.parametrize("reduced", [False, True])
def test_pure_states_can_be_completed(modes, reduced):
    state = cg.states.symmetric(modes) if reduced else cg.states.random_state(modes, 0, loss=0)
    pairs = [(mode, mode + 1) for mode in range(modes - 1)]
    band = np.tile(np.abs(np.subtract.outer(range(modes), range(modes))) <= 1, (2, 2))
    whole, banded = (cg.solve(cg.ScalingTest(m, pairs=pairs)) for m in (state, state.matrix * band))
    assert banded.value == pytest.approx(whole.value, abs=1e-6)


def test_pairs_that_no_state_could_have_are_refused():
    """Each pair is physical, but mode 2 cannot be that entangled with two others."""
    a, c = np.cosh(2) / 2, np.sinh(2) / 2 * (np.eye(3, k=1) + np.eye(3, k=-1))
    state = cg.Covariance.from_blocks(a * np.eye(3) + c, a * np.eye(3) - c)
    assert state.marginal([0, 1]).is_physical and state.marginal([1, 2]).is_physical
    with pytest.raises(cg.UnphysicalError, match="no physical matrix has these measured pairs"):
        cg.ScalingTest(state, pairs="1-2,2-3")


def test_parties():
    state = cg.states.random_state(5, 1)
    result = cg.solve(cg.ScalingTest(state, parties="12|3|45"))
    family = [[[0, 1], [2, 3, 4]], [[2], [0, 1, 3, 4]], [[3, 4], [0, 1, 2]]]
    assert result.value == pytest.approx(
        literal.optimum(literal.scaling(state.matrix, family)), abs=1e-4
    )
    assert "genuinely 3-partite" in str(result)


def test_error_models_and_threshold():
    state = with_sigma(cg.states.ghz(), 0.065)
    paper, single = (
        cg.solve(cg.SignificanceTest(state, error_model=m)) for m in ("independent", "symmetric")
    )
    doubled = state.sigma * np.sqrt(2 - np.eye(6))
    expected = literal.optimum(
        literal.significance(state.matrix, doubled, list(paper.problem.partitions))
    )
    assert single.value == pytest.approx(expected, rel=1e-4)
    assert paper.value / np.sqrt(2) < single.value < 3 < paper.value
    assert (paper.verdict, single.verdict) == ("entangled", "inconclusive")
    assert cg.solve(cg.SignificanceTest(state, threshold=5)).verdict == "inconclusive"


@pytest.mark.parametrize("test", [cg.SignificanceTest, cg.DistanceTest])
def test_wide_error_bars_do_not_make_a_state_separable(test):
    assert cg.solve(test(with_sigma(cg.states.ghz(), 1e9))).verdict == "inconclusive"
    assert cg.solve(test(with_sigma(cg.states.three_mode(1.5, 2 / 3), 0.01))).verdict == "separable"


@pytest.mark.parametrize("solver", ["newton", "clarabel"])
@pytest.mark.parametrize("reduced", [False, True])
def test_decoded_matrices_of_theorems_8_and_9(solver, reduced):
    state = with_sigma(cg.states.random_state(3, 1, reduced), 0.01)

    def whole(first, second):
        return np.block([[first, 0 * first], [0 * first, second]]) if reduced else first

    found = cg.solve(cg.SignificanceTest(state), solver)
    q = whole(found.Q, found.R)
    assert np.linalg.norm(q) == pytest.approx(found.upper)
    assert np.linalg.eigvalsh(state.matrix - found.mixture.matrix - state.sigma * q)[0] >= 0
    found = cg.solve(cg.DistanceTest(state), solver)
    plus, minus = whole(found.U_plus, found.V_plus), whole(found.U_minus, found.V_minus)
    assert np.allclose(plus - minus + found.Lambda.real + found.witness.M, 0)
    assert np.vdot(plus + minus, state.sigma) == pytest.approx(1)
    assert np.vdot(
        plus, state.matrix - found.state.matrix - found.value * state.sigma
    ) == pytest.approx(0, abs=1e-4)
    assert found.nu - found.witness.expectation == pytest.approx(found.lower)
    assert cg.solve(cg.ScalingTest(found.state)).verdict == "separable"


def test_a_significance_that_noise_could_explain_says_so():
    def notes(problem):
        return " ".join(cg.solve(problem).to_dict()["notes"])

    noise = np.triu(np.random.default_rng(0).normal(scale=0.01, size=(16, 16)))
    vacuum = cg.Covariance(np.eye(16) / 2 + noise + np.triu(noise, 1).T, 0.01)
    state = cg.reconstruct(vacuum).state
    assert "noise alone" in notes(cg.SignificanceTest(state, "fully-separable"))
    assert cg.solve(cg.DistanceTest(state, "fully-separable")).verdict == "inconclusive"
    assert "not use its error bars" in notes(cg.ScalingTest(state, "fully-separable"))
    assert "noise alone" not in notes(cg.SignificanceTest(with_sigma(cg.states.ghz(), 0.01)))


def test_the_witness_as_a_measurement():
    gamma = cg.states.random_state(3, 4).matrix
    rows = [0, 3, 1, 4, 2, 5]
    raw = 2 * gamma[np.ix_(rows, rows)]
    result = cg.solve(cg.ScalingTest(cg.Covariance(raw, order="xpxp", vacuum=1)))
    found = result.witness.measurement()
    assert found.quadratures == ("x1", "p1", "x2", "p2", "x3", "p3")
    assert np.allclose(
        found.combinations.T * found.weights @ found.combinations, result.witness.to_user()
    )
    assert np.allclose(found.variances, [row @ raw @ row for row in found.combinations])
    assert found.total == pytest.approx(result.upper) and found.bound == pytest.approx(1)


def test_scan_tells_full_inseparability_from_genuine_entanglement():
    mixed, pure = cg.scan(cg.states.squeezed_pair_mixture(0.5)), cg.scan(cg.states.ghz())
    assert mixed.fully_inseparable and not mixed.genuine and "fully inseparable, but" in str(mixed)
    assert pure.fully_inseparable and pure.genuine
    verdicts = {
        str(one): r.verdict for one, r in cg.scan(cg.states.bound_entangled()).results.items()
    }
    assert (verdicts["12|34"], verdicts["13|24"]) == ("entangled", "separable")


def test_an_interrupted_scan_keeps_its_finished_rows(monkeypatch):
    honest, calls = surveys.solve, count()

    def interrupted_in_the_third(*arguments, **options):
        if next(calls) == 2:
            raise KeyboardInterrupt
        return honest(*arguments, **options)

    monkeypatch.setattr(surveys, "solve", interrupted_in_the_third)
    found = cg.scan(cg.states.swapping())
    assert found.stopped == "interrupted" and len(found.results) == 2
    assert not found.fully_inseparable and not found.genuine


def test_the_bar_is_drawn_during_a_slow_step(monkeypatch, capsys):
    monkeypatch.setattr(progress_module, "_BAR_AFTER_SECONDS", 0)
    reporter, drawn = progress_module.Reporter(True, stopping.Stop()), ""
    reporter(2, (0.5, 0.75), 0.25, 7200 * 24)
    while "left" not in drawn and reporter._painter.is_alive():
        drawn += capsys.readouterr().err
    reporter.close()
    assert "round 2  [0.5, 0.75]   25% swept" in drawn and "2 days left" in drawn


@pytest.mark.parametrize("sizes", [(1, 1, 1), (2, 2, 1), (3, 2, 1), (4, 1), (5,)])
def test_depth_of_a_product_is_its_largest_factor(sizes):
    modes = sum(sizes)
    matrix = np.zeros((2 * modes, 2 * modes))
    for size, end in zip(sizes, np.cumsum(sizes), strict=True):
        rows = quadratures(range(end - size, end), modes)
        matrix[np.ix_(rows, rows)] = cg.states.symmetric(size).matrix
    assert cg.entanglement_depth(matrix).depth == max(sizes)


def test_a_hidden_balanced_cut_makes_a_large_state_separable():
    side = np.random.default_rng(0).permutation(14) < 7
    matrix = np.zeros((28, 28))
    for seed, part in enumerate((np.flatnonzero(side), np.flatnonzero(~side))):
        rows = quadratures(part, 14)
        matrix[np.ix_(rows, rows)] = cg.states.random_state(7, seed).matrix
    result = cg.solve(cg.ScalingTest(matrix))
    assert result.verdict == "separable" and result.converged


def test_interchangeable_modes_need_no_long_sweep():
    result = cg.solve(cg.ScalingTest(cg.states.symmetric(36)))
    assert result.verdict == "entangled" and result.converged


def test_newton_recovers_from_a_breakdown(monkeypatch):
    honest, failures = Newton.step, []

    def failing_once(self, tol):
        if self.gap < 1e-4 and not failures:
            failures.append(self.gap)
            raise Breakdown
        honest(self, tol)

    monkeypatch.setattr(Newton, "step", failing_once)
    assert cg.solve(cg.ScalingTest(cg.states.swapping()), "newton").converged and failures


def test_auto_falls_back_to_a_conic_solver(monkeypatch):
    def broken(self, tol):
        raise Breakdown

    monkeypatch.setattr(Newton, "step", broken)
    problem = cg.ScalingTest(cg.states.ghz())
    rescued, alone = cg.solve(problem), cg.solve(problem, "newton")
    assert rescued.route.solver == "clarabel" and rescued.converged
    assert not alone.converged and "misses tol" in str(alone)


@pytest.mark.parametrize("how", ["signal", "exception", "time"])
def test_an_unfinished_sweep_proves_no_entanglement(how, monkeypatch):
    seen = []

    def watch(progress):
        seen.append(progress)
        if progress.swept > 0 and len([one for one in seen if one.swept > 0]) == 1:
            if how == "exception":
                raise KeyboardInterrupt
            if how == "signal":
                os.kill(os.getpid(), signal.SIGINT)
            else:
                monkeypatch.setattr(stopping.Stop, "remaining", 0)

    monkeypatch.setattr(stopping, "_GRACE_SECONDS", 0)
    result = cg.solve(cg.ScalingTest(stored_state("random_reduced_30")), progress=watch)
    assert result.stopped == ("time limit" if how == "time" else "interrupted")
    assert result.verdict == "inconclusive"
    assert result.lower == pytest.approx(0.9211197, abs=2e-7) and result.upper >= 1
    assert any(one.seconds_left for one in seen)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_ctrl_c_that_cuts_nothing_short_is_passed_on(monkeypatch):
    monkeypatch.setattr(stopping, "_GRACE_SECONDS", np.inf)
    sent = []

    def once(_):
        if not sent:
            sent.append(os.kill(os.getpid(), signal.SIGINT))

    with pytest.raises(KeyboardInterrupt):
        cg.solve(cg.ScalingTest(cg.states.ghz()), progress=once)


def test_a_sweep_of_days_is_announced_before_it_starts():
    def stop_at_estimate(progress):
        if progress.seconds_left is not None:
            assert progress.swept == 0
            raise KeyboardInterrupt

    problem = cg.ScalingTest(cg.states.random_state(26, 0, reduced=True), "2-producible")
    with pytest.warns(
        cg.LongRunWarning, match=r"7.91e\+12 partitions will take about .* (days|years)"
    ):
        assert cg.solve(problem, tol=0.05, progress=stop_at_estimate).verdict == "inconclusive"


@pytest.mark.parametrize(
    "options",
    [
        {"solver": "x"},
        {"method": "x"},
        {"tol": 0},
        {"tol": np.nan},
        {"time_limit": -1},
        {"executor": 2},
        {"progress": "x"},
    ],
)
def test_bad_options(options):
    with pytest.raises(cg.InputError, match=next(iter(options))):
        cg.solve(cg.ScalingTest(cg.states.ghz()), **options)


@given(st.sampled_from(list(TESTS)), st.sampled_from(["auto", "clarabel"]))
def test_results_travel_between_processes(name, solver):
    result = cg.solve(TESTS[name](with_sigma(cg.states.ghz(), 0.01)), solver)
    copy = pickle.loads(pickle.dumps(result))
    assert copy.to_dict() == result.to_dict() and copy.kkt == result.kkt


def test_notebook_output_escapes_text():
    result = cg.solve(cg.ScalingTest(cg.states.ghz()))
    result.notes.append("<script>&")
    assert "&lt;script&gt;&amp;" in result._repr_html_() and "<script>" not in result._repr_html_()


def bare_scs(program):
    answer = scs.solve(*program.to_scs(), eps_abs=1e-9, eps_rel=1e-9, verbose=False)
    return answer["x"], answer["y"]


@pytest.mark.parametrize("name", TESTS)
def test_the_duality_check_for_other_solvers(name):
    problem = TESTS[name](with_sigma(cg.states.random_state(3, 0), 0.01))
    assert testing.check_duality(problem, bare_scs).converged

    def halved_duals(program):
        x, y = bare_scs(program)
        return x, y / 2

    testing.check_duality(problem, halved_duals, strong=False)
    with pytest.raises(AssertionError, match="strong duality fails"):
        testing.check_duality(problem, halved_duals)
