"""How late each route returns after a time limit, and after Ctrl-C."""

import os
import signal
import tempfile
import threading
import time
import warnings
from contextlib import chdir, suppress
from functools import cache, partial

import numpy as np

import conicgauss as cg
from conicgauss.runtime.stopping import has_calls_left_behind
from conicgauss.runtime.threads import one_blas_thread
from tests.links.states import LAB_STATES, exact, measured, squeezers
from tests.support import linear_cluster, nullifiers, path_graph, with_error_bars, with_sigma

MOST_SECONDS_LATE = 2
LIMIT_SECONDS, LONG_LIMIT_SECONDS, CTRL_C_SECONDS = 3, 12, 1.5


def _state(modes, reduced=False):
    return cg.states.random_state(modes, 0, reduced=reduced, loss=0.2 / modes)


def _with_bars(modes, reduced=False):
    return with_error_bars(_state(modes, reduced))


def _noisy(modes, sigma=0.01):
    return measured(squeezers(modes, full=True), sigma, np.random.default_rng(0))


def _nullifiers(modes, sigma=None, db=-5.0):
    levels = np.random.default_rng(0).normal(db, 0.1, modes)
    return cg.Variances(nullifiers(path_graph(modes)), levels, sigma, db=True)


def _neighbours(modes):
    """A cluster of which only neighbouring modes were measured together."""
    known = np.tile(path_graph(modes) + np.eye(modes), (2, 2)) > 0
    return exact(linear_cluster(modes, 10).matrix * known, measured=known)


def _shots(modes, count=20_000):
    root = np.linalg.cholesky(squeezers(modes, full=True) + np.eye(2 * modes) / 2)
    outcomes = np.random.default_rng(0).normal(size=(count, 2 * modes)) @ root.T
    return cg.Shots(outcomes, convention="paper", heterodyne=True)


def _halves(modes):
    return [[range(modes // 2), range(modes // 2, modes)]]


def _solve(test, data, partitions="genuine", **options):
    return partial(cg.solve, test(data, partitions=partitions), progress=False, **options)


def _with_tolerance(state, sigma):
    call = _solve(cg.SignificanceTest, with_sigma(state, sigma), tol=1e-2)
    return lambda **limit: call(**limit).tolerance


def _links(data):
    return partial(cg.inseparability, data, progress=False)


def _verify(outcome, **options):
    outcome.save(path := os.path.join(os.getcwd(), "proof.npz"))
    return partial(cg.verify, path, progress=False, **options)


def _fixed_witness(modes, partitions):
    state = _state(modes)
    return partial(cg.evaluate, np.linalg.inv(state.matrix), state, partitions)


@cache
def _proof(modes):
    return cg.solve(cg.ScalingTest(_state(modes, True)), tol=1e-2, progress=False)


# Each makes a call that takes `time_limit`.
ROUTES = {
    "scaling, 300 full": lambda: _solve(cg.ScalingTest, _state(300)),
    "scaling, 300 reduced": lambda: _solve(cg.ScalingTest, _state(300, True)),
    "scaling, 100 full": lambda: _solve(cg.ScalingTest, _state(100)),
    "eigenvalue, 200 reduced": lambda: _solve(cg.EigenvalueTest, _state(200, True)),
    "significance, 300 full": lambda: _solve(cg.SignificanceTest, _with_bars(300)),
    "significance, 60 full": lambda: _solve(cg.SignificanceTest, _with_bars(60)),
    "noise split and tolerance, 40": lambda: _with_tolerance(_state(40, True), 0.002),
    "distance, 100 reduced": lambda: _solve(cg.DistanceTest, _with_bars(100, True)),
    "refined, 60": lambda: _solve(cg.RefinedTest, _state(60)),
    "refined, one cut of 72": lambda: _solve(cg.RefinedTest, _state(72), _halves(72)),
    "variances, 300": lambda: _solve(cg.VarianceTest, _nullifiers(300)),
    "variances, 200 with error bars": lambda: _solve(cg.VarianceTest, _nullifiers(200, 0.1)),
    "fully separable, 300": lambda: _solve(cg.ScalingTest, _state(300), "fully-separable"),
    "3-separable, 200": lambda: _solve(cg.ScalingTest, _state(200, True), "3-separable"),
    "3-separable, 300": lambda: _solve(cg.ScalingTest, _state(300), "3-separable"),
    "10-producible, 300": lambda: _solve(cg.ScalingTest, _state(300), "10-producible"),
    "3-producible, 60": lambda: _solve(cg.ScalingTest, _state(60), "3-producible"),
    "one cut, 300": lambda: _solve(cg.ScalingTest, _state(300), _halves(300)),
    "one cut, 300 with error bars": lambda: _solve(
        cg.SignificanceTest, _with_bars(300), _halves(300)
    ),
    "scs, 60": lambda: _solve(cg.ScalingTest, _state(60), solver="scs"),
    "scs, one cut of 300": lambda: _solve(cg.ScalingTest, _state(300), _halves(300), solver="scs"),
    "clarabel, 20": lambda: _solve(cg.ScalingTest, _state(20), solver="clarabel"),
    "clarabel, one cut of 40": lambda: _solve(
        cg.ScalingTest, _state(40), _halves(40), solver="clarabel"
    ),
    "completion, 30": lambda: _solve(cg.ScalingTest, _neighbours(30)),
    "completion, 100": lambda: _solve(cg.ScalingTest, _neighbours(100)),
    "reconstruct, 120": lambda: partial(cg.reconstruct, _noisy(120, 0.05), progress=False),
    "reconstruct, 300": lambda: partial(cg.reconstruct, _noisy(300), progress=False),
    "inseparability, 60 near its threshold": lambda: _links(exact(LAB_STATES["noisy_60"]())),
    "inseparability, 300 with error bars": lambda: _links(_noisy(300)),
    "inseparability, 300 variances": lambda: _links(_nullifiers(300, 0.1, -2.0)),
    "inseparability, shots of 300": lambda: _links(_shots(300)),
    "inseparability, neighbours of 300": lambda: _links(_neighbours(300)),
    "evaluate, 300": lambda: _fixed_witness(300, "genuine"),
    "evaluate, 100": lambda: _fixed_witness(100, "genuine"),
    "evaluate, 3-separable of 200": lambda: _fixed_witness(200, "3-separable"),
    "evaluate_samples, 300": lambda: partial(cg.evaluate_samples, _shots(300)),
    "scan, 300": lambda: partial(cg.scan, _state(300), _halves(300), progress=False),
    "depth, 300": lambda: partial(cg.entanglement_depth, _state(300), progress=False),
    "verify, 100": lambda: _verify(_proof(100)),
    "verify exactly, 200": lambda: _verify(_proof(200), exact=True),
    "verify links exactly, 300": lambda: _verify(_links(exact(squeezers(300)))(), exact=True),
}
# Their limit holds for each solve, and so is timed above.
_ONLY_CTRL_C = "scan", "depth"


def warm_up():
    """Load the kernels, whose compilation no limit cuts short."""
    for test in (cg.ScalingTest, cg.SignificanceTest, cg.RefinedTest):
        cg.solve(test(_with_bars(9)), progress=False)
    cg.solve(cg.ScalingTest(_state(24, True)), progress=False)
    cg.solve(cg.VarianceTest(_nullifiers(4)), solver="scs", progress=False)
    cg.inseparability(_noisy(6), progress=False)


def after_limit(call, seconds):
    began = time.perf_counter()
    call(time_limit=seconds)
    return time.perf_counter() - began - seconds


def after_ctrl_c(call, seconds):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    timer = threading.Timer(seconds, os.kill, (os.getpid(), signal.SIGINT))
    began = time.perf_counter()
    with suppress(KeyboardInterrupt):
        timer.start()
        call()
        timer.cancel()
    return time.perf_counter() - began - seconds


def run(record, quick):
    """A call that ends before it is stopped has a negative figure."""
    stops = [("Ctrl-C", after_ctrl_c, CTRL_C_SECONDS), ("limit", after_limit, LIMIT_SECONDS)]
    stops.append(("long limit", after_limit, LONG_LIMIT_SECONDS))  # which meets later phases
    if not quick:
        warm_up()
    with tempfile.TemporaryDirectory() as folder, chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("ignore", cg.LongRunWarning)
        for name in ["completion, 30"] if quick else ROUTES:
            with one_blas_thread:
                call = ROUTES[name]()
            for how, measure, seconds in stops[: 1 if name.startswith(_ONLY_CTRL_C) else None]:
                late = measure(call, seconds / 10 if quick else seconds)
                record(f"{name}, {how}", late, "s late", at_most=MOST_SECONDS_LATE)
                while has_calls_left_behind():
                    time.sleep(0.1)
