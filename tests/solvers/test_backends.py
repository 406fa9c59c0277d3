"""What every back end must do."""

import os
import signal
import threading
from functools import cache

import clarabel
import numpy as np
import pytest
import scs

import conicgauss as cg
from conicgauss.runtime.stopping import Stop
from conicgauss.solvers import clarabel_call, scs_backend
from conicgauss.solvers.interface import BACKENDS, backend
from tests.programs import KNOWN, THEOREMS, assert_value, offered, program_of
from tests.support import assert_brackets, stored_state


@cache
def unavailable(name):
    try:
        offered(name, KNOWN["linear"].program)
    except cg.MissingDependencyError as error:
        return str(error)
    return None


@pytest.fixture(params=list(BACKENDS))
def solver(request):
    if reason := unavailable(request.param):
        pytest.skip(reason)
    return request.param


@pytest.mark.parametrize("case", KNOWN)
def test_primal_and_dual_are_the_known_ones(solver, case):
    known = KNOWN[case]
    program, last = known.program, offered(solver, known.program)[-1]
    curvature = 0 * last.x if program.P is None else program.P @ last.x
    assert np.abs(curvature + program.A.T @ last.y + program.c).max() < 1e-6
    objectives = program.c @ last.x, -program.b @ last.y - last.x @ curvature
    assert objectives + last.x @ curvature / 2 == pytest.approx([known.value] * 2, rel=1e-6)
    # Along a curved cone, the distance to the solution is the square root of the gap.
    np.testing.assert_allclose(np.r_[last.x, last.y], np.r_[known.x, known.y], atol=1e-3)


def test_the_program_is_left_unchanged(solver):
    program = KNOWN["everything"].program
    arrays = program.A.data, program.A.indices, program.b, program.c, program.P.data
    before = [array.copy() for array in arrays]
    offered(solver, program)
    assert all(map(np.array_equal, arrays, before))


def test_nothing_is_offered_after_acceptance(solver):
    solutions = []
    program = KNOWN["unequal-psd"].program
    backend(solver).solve(program, 1e-3, Stop(), lambda one: not solutions.append(one))
    assert len(solutions) == 1


@pytest.mark.parametrize("case", ["scaling-full", "eigenvalue-reduced", "most_probable-complex"])
def test_theorems_through_solve(solver, case):
    problem, value = THEOREMS[case]
    result = cg.solve(problem, solver=solver, method="direct", tol=1e-6)
    assert result.route.solver == solver
    assert_value(result.lower, value)
    assert_value(result.upper, value)


HOPELESS = {
    "infeasible": program_of([[1.0], [-1.0]], [-1, -1], [1], nonnegative=2),
    "unbounded": program_of([[1.0], [0.0], [1.0]], [1, 0, 1], [1], psd=(2,)),
}


@pytest.mark.parametrize("case", HOPELESS)
def test_a_program_without_a_solution_ends_with_finite_vectors_and_says_so(solver, case):
    program = HOPELESS[case]
    last = offered(solver, program)[-1]
    assert (len(last.y), len(last.x)) == program.A.shape
    assert np.isfinite(last.x).all() and np.isfinite(last.y).all()
    assert "infeas" in last.status.lower() or "unbounded" in last.status


def test_overflowing_data_end_in_finite_vectors_or_a_solver_error(solver, monkeypatch):
    monkeypatch.setattr(scs_backend, "_MOST_ITERATIONS", 100)
    plain = KNOWN["unequal-psd"].program
    try:
        solutions = offered(solver, program_of(plain.A, 1e200 * plain.b, plain.c, psd=(3, 4)))
    except cg.SolverError:
        return
    assert solutions and all(np.isfinite(np.r_[one.x, one.y]).all() for one in solutions)


def test_a_panic_of_clarabel_is_a_solver_error(monkeypatch):
    program = KNOWN["linear"].program
    P, q, A, b, cones = program.to_clarabel()
    # A rectangular CSR matrix makes Clarabel panic.
    spoiled = P, q, A.tocsr(), b, cones
    monkeypatch.setattr(clarabel_call, "clarabel_arguments", lambda *_: spoiled)
    with pytest.raises(cg.SolverError, match="Clarabel failed: PanicException"):
        offered("clarabel", program)


@pytest.mark.parametrize(
    ("name", "iterations", "status"),
    [("clarabel", 2, "MaxIterations"), ("clarabel", 7, "AlmostSolved"), ("scs", 5, "inaccurate")],
)
def test_an_inaccurate_status_still_gives_true_bounds(monkeypatch, name, iterations, status):
    settings = clarabel.DefaultSettings()
    settings.max_iter = iterations
    monkeypatch.setattr(clarabel, "DefaultSettings", lambda: settings)
    monkeypatch.setattr(scs_backend, "_MOST_ITERATIONS", iterations)
    monkeypatch.setattr("conicgauss.methods.restricted.polished", lambda *_: ())
    problem, value = THEOREMS["scaling-full"]
    result = cg.solve(problem, solver=name, method="direct", tol=1e-12)
    assert status in result.route.status and not result.converged
    assert_brackets(result, value)


def test_a_time_limit_gives_the_bounds_so_far(solver):
    problem, value = THEOREMS["scaling-full"]
    result = cg.solve(problem, solver=solver, method="direct", time_limit=0)
    assert result.stopped == "time limit" and not result.converged
    assert_brackets(result, value)


def test_the_solver_itself_heeds_the_time_limit(solver):
    known, stop = KNOWN["everything"], Stop(0)
    (only,) = offered(solver, known.program, stop=stop)
    assert np.isfinite(only.x).all() and np.abs(only.x - known.x).max() > 1e-3


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT to this process")
def test_ctrl_c_during_a_solve_gives_the_bounds_so_far(solver, monkeypatch):
    problem = cg.ScalingTest(stored_state("random_full_8"))
    value = cg.solve(problem).value
    driver = scs.SCS if solver == "scs" else backend(solver)
    timer, solve = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)), driver.solve

    def interrupted(*arguments, **options):
        timer.start()
        try:
            return solve(*arguments, **options)
        finally:
            timer.join()

    monkeypatch.setattr(driver, "solve", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = cg.solve(problem, solver=solver, method="direct", tol=1e-14)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    except KeyboardInterrupt:
        pytest.fail("the interrupt escaped from solve")
    finally:
        signal.signal(signal.SIGINT, previous)
    assert result.stopped == "interrupted"
    assert "callback" in result.route.status.lower() or "interrupted" in result.route.status
    assert_brackets(result, value, slack=1e-7)


def test_a_solve_that_cannot_fit_is_refused(solver, monkeypatch):
    monkeypatch.setattr("conicgauss.runtime.memory.available_bytes", lambda: 10**8)
    problem = cg.ScalingTest(stored_state("random_full_12"))
    with pytest.raises(cg.TooLargeError, match=f"solving .* with {solver} needs about"):
        cg.solve(problem, solver=solver, method="direct")


def test_a_further_back_end_is_used_by_solve(monkeypatch):
    monkeypatch.setitem(BACKENDS, "another", scs_backend)
    problem, value = THEOREMS["scaling-reduced"]
    result = cg.solve(problem, solver="another")
    assert result.route.solver == "another"
    assert_value(result.value, value)
