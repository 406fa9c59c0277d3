"""What the Clarabel back end does around the solver: restating, retrying and being interrupted."""

import os
import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace

import clarabel
import numpy as np
import pytest

import conicgauss as cg
from conicgauss.api.catalogue import TESTS
from conicgauss.conic.duality import Dual
from conicgauss.conic.svec import packing
from conicgauss.runtime.stopping import Stop
from conicgauss.solvers import clarabel_backend
from tests.programs import KNOWN, THEOREMS, offered


@pytest.fixture
def runs(monkeypatch):
    """The arguments of each `DefaultSolver` that is made."""
    made, solver = [], clarabel.DefaultSolver
    monkeypatch.setattr(clarabel, "DefaultSolver", lambda *data: made.append(data) or solver(*data))
    return made


def least_eigenvalue(cones, vector):
    """Over the matrix cones."""
    eigenvalues, vector = [], vector[cones.vector_rows :]
    for orders, hermitian in ((cones.psd, False), (cones.hermitian, True)):
        for form in (packing(order, hermitian) for order in orders.tolist()):
            here, vector = np.split(vector, [form.size])
            eigenvalues.append(np.linalg.eigvalsh(form.unpack(here))[0])
    return min(eigenvalues)


def assert_optimal(program, x, y):
    slack = program.b - program.A @ x
    assert np.abs(program.A.T @ y + program.c).max() < 1e-6 and abs(slack @ y) < 1e-6
    assert np.abs(slack[: program.cones.zero]).max(initial=0) < 1e-6
    assert min(least_eigenvalue(program.cones, vector) for vector in (slack, y)) > -1e-6


@pytest.mark.parametrize(
    "case",
    [case for case in THEOREMS if case.split("-")[0] in TESTS and not case.endswith("reduced")],
)
def test_hermitian_blocks_go_in_at_three_quarters_and_come_back_whole(runs, case):
    program = THEOREMS[case][0].compile()
    solution = offered("clarabel", program)[0]
    orders = [cone.dim for cone in runs[0][4] if isinstance(cone, clarabel.PSDTriangleConeT)]
    assert orders == [*program.cones.psd, *(3 * program.cones.hermitian // 2)]
    assert_optimal(program, solution.x, solution.y)


def test_a_block_whose_corner_is_not_free_goes_in_whole(runs):
    offered("clarabel", KNOWN["hermitian"].program)
    assert [cone.dim for cone in runs[0][4]] == [6, 8, 2]


@pytest.mark.parametrize("case", ["eigenvalue-reduced", "significance-full", "distance-reduced"])
def test_the_solution_of_the_dual_solves_the_program(case):
    dual = Dual(program := THEOREMS[case][0].compile())
    solution = offered("clarabel", dual.program)[0]
    assert len(dual.program.c) < len(program.b)
    assert_optimal(program, *dual.back(solution.x, solution.y))


def test_the_status_is_that_of_the_program_when_its_dual_was_solved(runs):
    program = THEOREMS["scaling-full"][0].compile()
    (only,) = offered("clarabel", replace(program, b=-program.b))
    assert len(runs[0][1]) != len(program.c) and only.status == "PrimalInfeasible"


@pytest.mark.parametrize(("accepted", "count"), [(False, 2), (True, 1)])
def test_a_stall_called_almost_solved_is_tried_again(runs, monkeypatch, accepted, count):
    monkeypatch.setattr(clarabel_backend, "interior_point_accuracy", lambda _: 1e-30)
    offered, program = [], THEOREMS["scaling-full"][0].compile()
    clarabel_backend.solve(program, 1e-7, Stop(), lambda one: offered.append(one) or accepted)
    assert offered[0].status == "AlmostSolved" and len(offered) == count
    assert [run[5].equilibrate_enable for run in runs] == [True, False][:count]


@pytest.mark.skipif(os.name != "posix", reason="sends a signal to this process")
@pytest.mark.parametrize("error", [TimeoutError, KeyboardInterrupt, SystemExit])
def test_what_a_signal_handler_raises_ends_the_solve_and_comes_out(monkeypatch, capfd, error):
    real, statuses, threads = clarabel.DefaultSolver, [], threading.active_count()

    class Signalling:
        """Its first iteration lasts until the signal has had its effect."""

        def __init__(self, *data):
            self.solver = real(*data)

        def set_termination_callback(self, ends):
            def signalling(info):
                os.kill(os.getpid(), signal.SIGUSR1)
                return any(ends(info) or time.sleep(0.001) for _ in range(10_000))

            self.solver.set_termination_callback(signalling)

        def solve(self):
            statuses.append(str((answer := self.solver.solve()).status))
            return answer

    def handler(*_):
        raise error("the caller's own")

    monkeypatch.setattr(clarabel, "DefaultSolver", Signalling)
    previous = signal.signal(signal.SIGUSR1, handler)
    try:
        with pytest.raises(error, match="the caller's own"):
            cg.solve(THEOREMS["scaling-full"][0], "clarabel", "direct")
    finally:
        signal.signal(signal.SIGUSR1, previous)
    assert statuses == ["CallbackTerminated"] and not capfd.readouterr().err
    assert threading.active_count() <= threads


def test_no_signal_handler_can_run_inside_the_callback():
    """Not even at its first bytecode, where no `try` could catch what it raises."""
    callers = set()

    class Watching(Stop):
        def due(self):
            callers.add(threading.current_thread())
            return False

    clarabel_backend.solve(KNOWN["linear"].program, 1e-7, Watching(), lambda _: True)
    assert callers and threading.main_thread() not in callers


def test_an_error_of_the_callback_itself_comes_out(capfd):
    class Broken(Stop):
        def due(self):
            raise LookupError("in the callback")

    with pytest.raises(LookupError, match="in the callback"):
        offered("clarabel", KNOWN["linear"].program, stop=Broken())
    assert not capfd.readouterr().err


@pytest.fixture
def children(monkeypatch):
    """Every program counts as large."""
    made, start = [], subprocess.Popen
    monkeypatch.setattr(clarabel_backend, "_MOST_SPARSE_ENTRIES", 0)
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: made.append(start(*a, **k)) or made[-1]
    )
    return made


def solutions(problem, stop):
    found = []
    clarabel_backend.solve(problem.compile(), 1e-7, stop, lambda one: not found.append(one))
    return found


@pytest.mark.parametrize("problem", [cg.ScalingTest, cg.MostProbable])
def test_another_process_gives_the_same_answer(request, runs, problem):
    problem = problem(cg.Covariance(cg.states.ghz().matrix * 0.99 + 0.01 * np.eye(6), 0.01))
    (here,) = solutions(problem, Stop())
    made = request.getfixturevalue("children")
    (there,) = solutions(problem, Stop())
    assert (len(runs), len(made), there.status) == (1, 1, here.status)
    np.testing.assert_allclose([*there.x, *there.y], [*here.x, *here.y], atol=1e-9)


def test_a_stop_is_passed_on_or_ends_the_process(children):
    problem, stop = cg.ScalingTest(cg.states.ghz()), Stop(0)
    assert [one.status for one in solutions(problem, stop)] == ["CallbackTerminated"]

    class Leaving(Stop):
        def due(self):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solutions(problem, Leaving())
    assert [child.poll() == 0 for child in children] == [True, False]
    assert children[1].poll() is not None


def test_without_another_python_the_solve_stays_here(children, runs, monkeypatch):
    monkeypatch.setattr(sys, "executable", "python-that-is-not-there")
    assert solutions(cg.ScalingTest(cg.states.ghz()), Stop())[0].status == "Solved"
    assert (len(runs), children) == (1, [])
