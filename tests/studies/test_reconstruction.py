"""Theorems 1 and 2, the two-step procedure and its command."""

import json
import math
import pickle
import shlex

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.cli.main import main
from conicgauss.gaussian.conventions import Convention
from conicgauss.gaussian.symplectic import physicality_matrix
from tests.support import REFERENCE, assert_brackets, case_id, reference_problem

CASES = [case for case in REFERENCE if case["problem"] in ("closest", "most_probable")]
each_case = pytest.mark.parametrize("case", CASES, ids=case_id)
each_fit = pytest.mark.parametrize("fit", [cg.ClosestPhysical, cg.MostProbable])


def rounded_pure(modes, decibels=10, reduced=False):
    values, vectors = np.linalg.eigh(2 * cg.states.random_state(modes, 2, reduced, 0).matrix)
    gamma = (vectors * values ** (decibels / 10)) @ vectors.T / 2
    return cg.Covariance(np.round((gamma + gamma.T) / 2, 4), 5e-5, convention="paper")


def shrunk_vacuum(distance, sigma=0.01):
    """Both variances must rise by `distance` σ, so s* = distance and χ²/2 = distance²."""
    return cg.Covariance((0.5 - distance * sigma) * np.eye(2), sigma, convention="paper")


def deviations(result):
    state = result.problem.state
    return (result.state.matrix - state.matrix) / state.sigma


def whole(first, second):
    """U alone, or the block-diagonal matrix of U and V."""
    return first if second is None else np.block([[first, 0 * first], [0 * first, second]])


@each_case
@pytest.mark.parametrize("solver", ["auto", "clarabel", "scs"])
@pytest.mark.parametrize("reduced", [None, False])
def test_reference_values(case, solver, reduced):
    result = cg.solve(reference_problem(case, reduced=reduced), solver)
    assert abs(result.value - case["value"]) <= case["tolerance"]
    assert_brackets(result, case["value"], case["tolerance"])
    assert result.converged or (solver == "clarabel" and result.gap < 1e-4)
    assert result.verdict == "inconclusive" and result.state.is_physical
    moved = deviations(result)
    own = np.abs(moved).max() if case["problem"] == "closest" else (np.triu(moved) ** 2).sum() / 2
    assert own == pytest.approx(result.upper, rel=1e-12)
    assert np.abs(moved).max() <= case.get("s0", math.inf)


@each_case
@pytest.mark.parametrize("solver", ["auto", "scs"])
def test_duals_satisfy_the_theorems(case, solver):
    problem = reference_problem(case)
    result = cg.solve(problem, solver, tol=1e-9)
    gamma, sigma, multiplier = problem.state.matrix, problem.state.sigma, result.Lambda
    assert np.iscomplexobj(multiplier) != problem.reduced == (result.V_plus is not None)
    plus, minus = whole(result.U_plus, result.V_plus), whole(result.U_minus, result.V_minus)
    # Rows of Λ differ widely in size, so its least eigenvalue is resolved only at unit diagonal.
    scale = np.sqrt(multiplier.diagonal().real)
    assert np.linalg.eigvalsh(multiplier / np.outer(scale, scale))[0] > 0
    assert min(plus.min(), minus.min()) >= 0
    blocks = np.kron(np.eye(2), np.ones((5, 5))) if problem.reduced else 1
    rest = multiplier.real * blocks - plus + minus
    dual = -np.trace(multiplier @ physicality_matrix(gamma, problem.reduced)).real
    if case["problem"] == "closest":
        assert np.abs(rest).max() < 1e-12
        assert np.trace((plus + minus) @ sigma) == pytest.approx(1)
        limit = result.value
    else:
        twice, limit = 2 - np.eye(10), case.get("s0", 0)
        assert np.allclose(result.state.matrix, gamma + twice * rest * sigma**2, atol=1e-6)
        dual -= np.trace((twice * rest**2) @ sigma**2 / 2 + limit * (plus + minus) @ sigma)
    assert dual == pytest.approx(result.value, rel=1e-8)
    assert (plus + minus).any() == (limit > 0)
    assert np.abs(plus * (deviations(result) - limit)).max() < 1e-5
    assert np.abs(minus * (deviations(result) + limit)).max() < 1e-5
    assert max(result.kkt.values()) < 1e-4


@each_case
@pytest.mark.parametrize("size", [0.0, 1e-9, 1.0, 1e6, 1e90, np.nan])
def test_garbage_gives_wide_but_true_bounds(case, size, tmp_path):
    program, random = reference_problem(case).compile(), np.random.default_rng(0)
    result = program.decode(*(size * random.normal(size=n) for n in program.A.shape[::-1]))
    assert_brackets(result, case["value"], case["tolerance"])
    assert not result.converged and max(result.kkt.values()) > 1e-3
    assert result.state.is_physical if result.upper < math.inf else result.state is None
    json.dumps(result.to_dict(), allow_nan=False)
    result.save(tmp_path / "proof.npz")
    assert cg.verify(tmp_path / "proof.npz").upper == result.upper


@each_case
def test_certificates_and_pickles(case, tmp_path):
    result = pickle.loads(pickle.dumps(cg.solve(reference_problem(case))))
    result.save(tmp_path / "proof.npz")
    again = cg.verify(tmp_path / "proof.npz")
    assert (again.lower, again.upper) == pytest.approx((result.lower, result.upper), rel=1e-11)
    assert np.array_equal(again.state.matrix, result.state.matrix)
    result.value = result.upper = result.lower = 0.9 * result.lower
    result.save(tmp_path / "forged.npz")
    with pytest.raises(cg.CertificateError, match="prove only"):
        cg.verify(tmp_path / "forged.npz")


@pytest.mark.parametrize("distance", [1e-3, 1.0, 40.0, 500.0])
def test_known_optima(distance):
    for reduced in (True, False):
        state = shrunk_vacuum(distance)
        closest = cg.solve(cg.ClosestPhysical(state, reduced=reduced))
        probable = cg.solve(cg.MostProbable(state, reduced=reduced))
        assert closest.converged and probable.converged
        assert_brackets(closest, distance)
        assert_brackets(probable, distance**2, 1e-9 * max(1, distance**2))


@each_fit
@pytest.mark.parametrize(("modes", "decibels"), [(2, 10), (4, 30), (8, 20), (18, 10)])
@pytest.mark.parametrize("reduced", [False, True])
def test_rounded_pure_states(fit, modes, decibels, reduced):
    state = rounded_pure(modes, decibels, reduced)
    result = cg.solve(fit(state))
    assert not state.is_physical and result.state.is_physical and result.converged
    assert result.problem.reduced == result.state.is_reduced == reduced
    # The state before rounding lies within one σ.
    assert 0 < result.lower <= (1 if fit is cg.ClosestPhysical else modes * (2 * modes + 1) / 2)


@each_case
def test_each_dedicated_method_alone(case, follow):
    for name in ("interior point", "splitting"):
        follow(fit=name)
        result = cg.solve(reference_problem(case))
        assert result.route.solver == name and result.converged
        assert abs(result.value - case["value"]) <= case["tolerance"]


def test_a_gap_that_rounding_keeps_open_is_explained():
    gamma = np.round(cg.states.random_state(4, 0, loss=0).matrix, 11)
    result = cg.solve(cg.ClosestPhysical(cg.Covariance(gamma, 5e-12, convention="paper")))
    assert result.lower <= result.upper < 1 and "Rounding in γ" in str(result)


@each_fit
@pytest.mark.parametrize("solver", ["auto", "scs"])
def test_physical_input_needs_no_solver(fit, solver, tmp_path):
    state = cg.Covariance(cg.states.ghz().matrix, 1e-4, convention="paper")
    result = cg.solve(fit(state), solver)
    assert result.route.solver == "closed form" and result.value == 0 and result.converged
    assert np.array_equal(result.state.matrix, state.matrix) and not result.Lambda.any()
    assert max(result.kkt.values()) < 1e-9
    result.save(tmp_path / "proof.npz")
    assert np.array_equal(cg.verify(tmp_path / "proof.npz").state.matrix, state.matrix)


@pytest.mark.parametrize("solver", ["auto", "clarabel", "scs"])
@pytest.mark.parametrize("share", [0.1, 0.99])
def test_a_limit_below_the_distance_is_refused(solver, share):
    case = CASES[3]
    problem = cg.MostProbable(reference_problem(case).state, share * case["value"])
    with pytest.raises(cg.InputError, match=r"no physical matrix lies within s0 .* s\* is at"):
        cg.solve(problem, solver)


@each_fit
def test_errors_for_sigma_and_form(fit):
    gamma = cg.states.ghz().matrix
    with pytest.raises(cg.InputError, match="sigma is missing"):
        fit(gamma)
    blocks = cg.Covariance(gamma, 0.01 * (gamma != 0), convention="paper")
    assert fit(blocks).reduced
    with pytest.raises(cg.InputError, match=r"zero at \(x1, p1\)"):
        fit(blocks, reduced=False)
    with pytest.raises(cg.InputError, match="vanishing xp block"):
        fit(rounded_pure(2), reduced=True)


@pytest.mark.parametrize("s0", [0, -1.0, math.nan, "2", True])
def test_errors_for_the_limit(s0):
    for call in (cg.MostProbable, cg.reconstruct):
        with pytest.raises(cg.InputError, match="s0 must be a positive"):
            call(shrunk_vacuum(1), s0)


def test_program_sizes_and_reuse():
    full, reduced = rounded_pure(3), rounded_pure(3, reduced=True)
    assert [len(cg.ClosestPhysical(state).compile().c) for state in (full, reduced)] == [22, 13]
    first = cg.MostProbable(full).compile()
    second = cg.MostProbable(rounded_pure(3, 12)).compile(first)
    assert second.A.indices is first.A.indices and not np.array_equal(first.b, second.b)
    for other in (cg.MostProbable(reduced), cg.MostProbable(full, 2), cg.ClosestPhysical(full)):
        with pytest.raises(cg.InputError, match="cannot be reused"):
            other.compile(first)


def test_jobs_that_cannot_fit_are_refused(monkeypatch):
    monkeypatch.setattr("conicgauss.runtime.memory.available_bytes", lambda: 1000)
    problem = cg.MostProbable(cg.Covariance(0.4 * np.eye(600), 0.1, convention="paper"))
    with pytest.raises(cg.TooLargeError, match="compiling"):
        problem.compile()
    with pytest.raises(cg.TooLargeError, match="solving"):
        cg.solve(problem)


@each_fit
def test_a_time_limit_keeps_true_bounds(fit):
    problem = fit(rounded_pure(6))
    result = cg.solve(problem, time_limit=0)
    assert result.stopped == "time limit" and result.state.is_physical and not result.converged
    assert_brackets(result, cg.solve(problem).value)


@pytest.mark.parametrize(
    ("distance", "s0", "reading", "goes_on"),
    [
        (1.5, None, "consistent", True),
        (1.5, 1.4, "consistent", False),
        (2.5, None, "inaccurate", True),
        (2.5, 2, "inaccurate", False),
        (3.5, None, "erroneous", False),
        (3.5, 4, "erroneous", True),
        (3.5, math.inf, "erroneous", True),
    ],
)
def test_the_two_steps(distance, s0, reading, goes_on):
    found = pickle.loads(pickle.dumps(cg.reconstruct(shrunk_vacuum(distance), s0)))
    summary = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert found.reading == reading and summary["value"] == pytest.approx(distance)
    assert (found.state is not None) == (found.most_probable is not None) == goes_on
    assert str(found).startswith("reconstructed" if goes_on else "stopped")
    assert found.moved == (pytest.approx(distance, rel=1e-4) if goes_on else None)
    assert found.naive.is_physical and found.naive_moved == pytest.approx(1.001 * distance)


def test_the_closest_matrix_stands_in_when_the_limit_is_tight():
    state = rounded_pure(5)
    s0 = cg.solve(cg.ClosestPhysical(state)).upper * (1 + 1e-9)
    found = cg.reconstruct(state, s0)
    assert found.state.is_physical and found.moved <= s0


def test_sigma_and_convention_are_kept():
    state = rounded_pure(3)
    written = Convention("xpxp", 2).state_to_user(state.matrix)
    found = cg.reconstruct(cg.Covariance(written, 4 * 5e-5, "xpxp", 2))
    assert found.state.convention == Convention("xpxp", 2)
    assert np.array_equal(found.state.sigma, state.sigma)
    assert np.allclose(found.state.matrix, cg.reconstruct(state).state.matrix, rtol=0, atol=1e-12)


@pytest.fixture
def lab_file(tmp_path, monkeypatch):
    """The words that name a rounded pure state."""
    monkeypatch.chdir(tmp_path)
    pure = cg.states.random_state(3, 1, loss=0).matrix
    np.savetxt("lab.txt", Convention("xpxp", 1).state_to_user(pure), "%.4f")
    return ["lab.txt", "--order", "xpxp", "--vacuum", "1"]


@pytest.mark.parametrize("output", ["out.txt", "out.csv", "out.npy"])
def test_the_command_writes_what_test_reads(lab_file, output, capsys):
    flags = ["--sigma", "5e-5", "--json", "--output", output, "--save", "proof.npz"]
    assert main(["reconstruct", *lab_file, *flags]) == 0
    matrix = json.loads(capsys.readouterr().out)["matrix"]
    assert np.array_equal(cg.load(output, order="xpxp", vacuum=1).to_user(), matrix)
    assert np.array_equal(cg.verify("proof.npz").state.to_user(), matrix)
    assert main(["test", output, *lab_file[1:]]) == 0


def test_the_command_stops(lab_file, capsys, tmp_path):
    flags = ["--sigma", "1e-7", "--output", "out.txt", "--save", "proof.npz"]
    assert main(["reconstruct", *lab_file, *flags]) == 1
    assert "stopped: no physical matrix lies within 3σ" in capsys.readouterr().out
    assert not (tmp_path / "out.txt").exists() and cg.verify("proof.npz").lower > 3
    assert main(["reconstruct", *lab_file]) == 2
    assert main(["reconstruct", *lab_file, "--sigma", "1", "--output", "out.mat"]) == 2


def test_the_refusal_prints_a_command_that_works(lab_file, capsys):
    assert main(["test", *lab_file, "--sigma", "0.001", "--shortfall", "0"]) == 2
    advice = capsys.readouterr().err.splitlines()[-1]
    command, *words = shlex.split(advice)
    assert command == "conicgauss" and main(words) == 0
    report = capsys.readouterr().out
    assert report.startswith("entangled: genuinely") and report.count("entangled:") == 1
    assert "reconstruction moved" in " ".join(report.split()) and "\n  distance " in report
