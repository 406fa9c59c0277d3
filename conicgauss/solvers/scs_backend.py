"""SCS: a first-order method with a Hermitian cone, for large programs at modest accuracy."""

import time

import numpy as np
import scs

from conicgauss.conic.program import ConicProgram, own_solution
from conicgauss.errors import SolverError
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop
from conicgauss.solvers.interface import Accept, Solution

_SOLVED, _INTERRUPTED = 1, -5
_MOST_ITERATIONS = 100_000
_FINEST = 1e-12


def memory(program: ConicProgram) -> float:
    return float(250 * program.A.nnz + 400 * sum(program.A.shape))


def solve(program: ConicProgram, tol: float, stop: Stop, accept: Accept) -> None:
    """Run in warm-started legs, tightening SCS's tolerance until `accept` is satisfied.

    SCS answers Ctrl-C with NaN, so the legs are kept short enough to lose little.
    """
    data, cone = program.to_scs()
    accuracy, left = min(tol, 1e-3), _MOST_ITERATIONS
    start: dict[str, Array] = {}
    began = time.monotonic()
    while True:
        seconds = min(stop.remaining, max(10.0, time.monotonic() - began))
        try:
            answer = scs.SCS(
                data,
                cone,
                eps_abs=accuracy,
                eps_rel=accuracy,
                max_iters=left,
                time_limit_secs=max(seconds, 1e-6),
                verbose=False,
            ).solve(warm_start=bool(start), **start)
        except (ValueError, TypeError) as error:
            raise SolverError(f"SCS failed: {error}") from error
        info = answer["info"]
        if info["status_val"] == _INTERRUPTED:
            stop.interrupt()
        solution = Solution(*own_solution(program, answer["x"], answer["y"], "scs"), info["status"])
        left -= max(info["iter"], 1)
        start = {key: answer[key] for key in "xys"}
        usable = all(np.isfinite(vector).all() for vector in start.values())
        if accept(solution) or stop.due() or left <= 0 or not usable:
            return
        if info["status_val"] == _SOLVED:
            accuracy /= 10
            if accuracy < _FINEST:
                return
