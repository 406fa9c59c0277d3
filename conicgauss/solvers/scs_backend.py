"""SCS: a first-order method with a Hermitian cone, for large programs at modest accuracy."""

import re
import time
from functools import partial

import numpy as np

from conicgauss.conic.program import ConicProgram, own_solution
from conicgauss.errors import SolverError
from conicgauss.runtime import address_space
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.signals import keeping_ctrl_c
from conicgauss.runtime.stopping import Stop
from conicgauss.solvers.interface import Accept, Solution
from conicgauss.spelling import option

address_space.require_room(address_space.SCS, "loading SCS")  # it would crash without
import scs  # noqa: E402

_SOLVED, _INTERRUPTED = 1, -5  # SCS's statuses
_FIRST_RUN, _MOST_ITERATIONS = 2_000, 126_000  # six runs, each twice as long as the last
# SCS ends at 3.2.8 on Intel Macs, and that has no Hermitian cone.
_HAS_HERMITIAN_CONE = tuple(map(int, re.findall(r"\d+", scs.__version__)[:3])) >= (3, 2, 11)
# SCS cannot meet a finer tolerance in double precision, and the old one drifts off if it tries.
_FINEST = 1e-12 if _HAS_HERMITIAN_CONE else 1e-10


def memory(program: ConicProgram) -> float:
    growth = 1 if _HAS_HERMITIAN_CONE or not len(program.cones.hermitian) else 2
    return float(growth * (250 * program.A.nnz + 400 * sum(program.A.shape)))


def solve(program: ConicProgram, tol: float, stop: Stop, accept: Accept) -> None:
    """Solve in warm-started runs, tightening SCS's tolerance until `accept` is satisfied.

    SCS answers Ctrl-C with NaN, so the runs are kept short enough to lose little. Its fixed
    and its adaptive scale each stall on some programs, so an unfinished run switches over.
    """
    data, cone = program.to_scs(_HAS_HERMITIAN_CONE)
    layout = "scs" if _HAS_HERMITIAN_CONE else "scs-real"
    accuracy, left = min(tol, 1e-3), _MOST_ITERATIONS
    run_length, adaptive = _FIRST_RUN, False
    start: dict[str, Array] = {}
    began = time.monotonic()
    while True:
        seconds = min(stop.remaining, max(10.0, time.monotonic() - began))
        try:
            limits = {"max_iters": min(left, run_length), "time_limit_secs": max(seconds, 1e-6)}
            scaling = {"scale": 1.0, "adaptive_scale": adaptive}
            settings = {"eps_abs": accuracy, "eps_rel": accuracy, "verbose": False}
            # SCS forgets a Ctrl-C during its set-up, and later looks for one only now and then.
            set_up = partial(scs.SCS, data, cone, **settings, **limits, **scaling)
            solver = keeping_ctrl_c(set_up, stop)
            if stop.due() and stop.reason == "interrupted":
                return
            answer = keeping_ctrl_c(partial(solver.solve, warm_start=bool(start), **start), stop)
        except (ValueError, TypeError) as error:
            raise SolverError(f"SCS failed: {error}; try another {option('solver=')}") from error
        info = answer["info"]
        if info["status_val"] == _INTERRUPTED:
            stop.interrupt()
        x, y = own_solution(program, answer["x"], answer["y"], layout)
        left -= max(info["iter"], 1)
        start = {key: answer[key] for key in "xys"}
        usable = all(np.isfinite(vector).all() for vector in start.values())
        if accept(Solution(x, y, info["status"])) or stop.due() or left <= 0 or not usable:
            return
        if info["iter"] >= run_length:
            run_length, adaptive = 2 * run_length, not adaptive
        elif info["status_val"] == _SOLVED:
            accuracy /= 10
            if accuracy < _FINEST:
                return
