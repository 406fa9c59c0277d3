"""Work that a stop leaves no time for is dropped, and what is returned still holds."""

import ctypes
import math
import os
import signal
import threading
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.checking import tolerance
from conicgauss.cuts import values
from conicgauss.methods import restricted, splitting
from conicgauss.methods.newton import matrix_free
from conicgauss.plan import Plan, following
from conicgauss.runtime import signals, stopping, threads
from conicgauss.runtime.stopping import Overdue, Stop, aside, poll, polled
from conicgauss.runtime.tasks import Tasks
from conicgauss.solvers import clarabel_backend
from tests.links.states import exact
from tests.support import assert_brackets, nullifiers, path_graph, with_sigma

STATE = cg.states.random_state(8, 0)


@pytest.fixture
def clock(monkeypatch):
    """It stands still, unless it is set or has a `tick` for each reading."""
    clock = SimpleNamespace(now=0.0, tick=0.0)

    def monotonic():
        clock.now += clock.tick
        return clock.now

    monkeypatch.setattr(stopping, "time", SimpleNamespace(monotonic=monotonic))
    return clock


@pytest.fixture
def small_pieces(monkeypatch):
    """As on hundreds of modes, each partition is a piece of work."""
    monkeypatch.setattr(values, "_WORK_AT_ONCE", 0)
    monkeypatch.setattr(matrix_free, "_RUN", 0)
    with following(Plan(steps="matrix-free", prover="tree")), threads.serial():
        yield


@pytest.mark.parametrize("how", ["limit", "interrupt", "slice"])
@pytest.mark.parametrize(("at_once", "last"), [(True, 4), (False, 7)])
def test_work_ends_at_the_stop_or_once_the_time_to_finish_is_over(clock, how, at_once, last):
    whole = Stop(None if how == "interrupt" else 1.0)
    with (whole.within(50) if how == "slice" else whole).cutting_short(at_once):
        for piece in polled(range(99)):
            clock.now = piece / 4
            if how == "interrupt" and piece >= 4:
                whole.interrupt()
    assert piece == last
    assert list(polled(range(3))) == [0, 1, 2]


def test_no_core_takes_further_pieces_after_a_stop():
    stop, done = Stop(), []
    with stop.cutting_short(at_once=True):
        threads.on_all_cores(lambda item: (done.append(item), stop.interrupt()), range(999))
        pytest.fail("it gave answers")
    assert 1 <= len(done) <= threads.cores()


def test_a_task_on_a_thread_ends_too_and_is_not_taken_for_lost():
    stop = Stop(0)
    with stop.cutting_short(at_once=True), Tasks(None) as tasks, pytest.raises(Overdue):
        tasks.submit(partial(poll))
        tasks.next(Stop())


def test_a_native_call_is_left_behind():
    released, left = threading.Event(), []
    assert aside(lambda: 7) == 7 and not stopping.has_calls_left_behind()
    with Stop(0).cutting_short(at_once=True):
        aside(partial(released.wait, 60), on_leaving=lambda: left.append(True))
    assert left and stopping.has_calls_left_behind()
    released.set()
    for thread in threading.enumerate():
        if thread.name.startswith("conicgauss"):
            thread.join()
    assert not stopping.has_calls_left_behind()


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT to this process")
def test_both_we_and_a_native_call_with_its_own_handler_hear_of_ctrl_c(monkeypatch):
    monkeypatch.setattr(stopping, "_GRACE_SECONDS", 0)
    stop, heard, api = Stop(), threading.Event(), ctypes.PyDLL(None)
    api.PyOS_getsig.restype = ctypes.c_void_p
    own = ctypes.CFUNCTYPE(None, ctypes.c_int)(lambda _: heard.set())

    def native():
        pythons = api.PyOS_getsig(int(signal.SIGINT))
        api.PyOS_setsig(int(signal.SIGINT), own)
        assert any(
            api.PyOS_getsig(int(signal.SIGINT)) == pythons or heard.wait(0.01) for _ in range(3000)
        )
        os.kill(os.getpid(), signal.SIGINT)
        return heard.wait(30)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with stop.catching_interrupt():
            assert signals.keeping_ctrl_c(native, stop) and stop.reason == "interrupted"
    finally:
        signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize("solver", ["scs", "clarabel"])
@pytest.mark.parametrize("test", [cg.ScalingTest, cg.ClosestPhysical])
def test_a_solver_that_is_left_behind_leaves_true_bounds(monkeypatch, clock, solver, test):
    def never_returns(*_, **__):
        clock.now += 99
        poll()

    gamma = cg.states.ghz().matrix * (1 if test is cg.ScalingTest else 0.5)
    problem = test(exact(gamma, sigma=0.1))
    value = cg.solve(problem).value
    for module in (signals, clarabel_backend):
        monkeypatch.setattr(module, "aside", never_returns)
    result = cg.solve(problem, solver, time_limit=9)
    assert (result.verdict, result.stopped) == ("inconclusive", "time limit")
    assert_brackets(result, value)


PROBLEMS = {
    "scaling": lambda: cg.ScalingTest(STATE),
    "separable": lambda: cg.EigenvalueTest(exact(STATE.matrix * 1.5)),
    "3-separable": lambda: cg.ScalingTest(STATE.marginal(range(6)), "3-separable"),
    "significance": lambda: cg.SignificanceTest(with_sigma(STATE, 0.03), "1234|5678;12|345678"),
    "variances": lambda: cg.VarianceTest(nullifiers(path_graph(7)), [0.2] * 7, vacuum=0.5),
}


def stopped_runs(clock, call):
    """With a clock that gains a second at each reading, so that every poll is one too late."""
    clock.now, clock.tick = 0.0, 1.0
    call = threads.serial()(call)  # waiting for other threads would read the clock at random
    whole = call(time_limit=1e12)
    for limit in np.geomspace(2, 0.9 * clock.now, 7):
        clock.now = 0.0
        early = call(time_limit=limit)
        assert early.stopped == "time limit" and clock.now < limit + 40
        yield whole, early


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("name", PROBLEMS)
def test_wherever_a_solve_is_cut_its_bounds_hold_and_verify(clock, name, tmp_path, monkeypatch):
    monkeypatch.setattr(restricted, "_SLOW_STEP_SECONDS", math.inf)
    for whole, early in stopped_runs(clock, partial(cg.solve, PROBLEMS[name](), tol=1e-4)):
        assert early.lower <= whole.upper and whole.lower <= early.upper
        assert early.verdict in (whole.verdict, "inconclusive")
        early.save(tmp_path / "early.npz")
        assert cg.verify(tmp_path / "early.npz").verdict == early.verdict


@pytest.mark.usefixtures("small_pieces")
def test_a_slow_iterate_is_checked_ahead_of_the_limit(clock, monkeypatch):
    honest = restricted.Iteration.step

    def slow(*arguments):
        for _ in polled(range(10)):
            clock.now += 1
        honest(*arguments)

    monkeypatch.setattr(restricted.Iteration, "step", slow)
    problem = cg.ScalingTest(STATE, "1234|5678;12|345678")
    result = cg.solve(problem, tol=1e-12, time_limit=74.5)
    assert result.stopped == "time limit" and result.verdict == "entangled" and result.gap < 0.05


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("exactly", [False, True])
def test_wherever_a_check_is_cut_it_claims_no_more(clock, exactly, tmp_path):
    cg.solve(cg.ScalingTest(STATE), tol=1e-3).save(path := tmp_path / "proof.npz")
    for whole, early in stopped_runs(clock, partial(cg.verify, path, exact=exactly)):
        assert early.lower <= whole.lower and whole.upper <= early.upper + 1e-6
        assert early.exact is None and (early.verdict == "inconclusive" or early.upper < 1)


def test_the_tolerance_gets_only_the_time_that_the_solve_left(clock, monkeypatch):
    honest, limits = splitting.fitted_stages, []

    def slow(data, family, stop):
        limits.append(stop.remaining)
        stages = honest(data, family, stop)
        clock.now += 4
        return stages

    monkeypatch.setattr(splitting, "fitted_stages", slow)
    monkeypatch.setattr(tolerance, "factors_to_try", lambda *_: [100.0, 100.0])
    monkeypatch.setattr(splitting, "_worthwhile", lambda *_: True)
    result = cg.solve(cg.SignificanceTest(with_sigma(cg.states.ghz(), 1e-4)), time_limit=10)
    assert result.tolerance.error_bars > 1 and limits[:2] == [10, 6]


@pytest.mark.usefixtures("small_pieces")
def test_wherever_an_evaluation_is_cut_its_bound_holds(clock):
    call = partial(cg.evaluate, np.linalg.inv(STATE.matrix), STATE)
    assert all(early.bound <= whole.bound for whole, early in stopped_runs(clock, call))
