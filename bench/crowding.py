"""Each kind of solve alone, and beside as many busy processes as there are cores."""

import subprocess
import sys
from contextlib import ExitStack, contextmanager

import conicgauss as cg
from bench.harness import timed
from bench.reconstruction import noisy_state
from conicgauss.runtime.threads import cores
from tests.support import with_error_bars

random_state = cg.states.random_state
CASES = {
    "genuine, 4 modes, 200 times": lambda: [
        cg.solve(cg.ScalingTest(random_state(4, seed))) for seed in range(200)
    ],
    "genuine, 60 modes": lambda: cg.solve(cg.ScalingTest(random_state(60, 0))),
    "significance, 30 modes": lambda: cg.solve(
        cg.SignificanceTest(with_error_bars(random_state(30, 0)))
    ),
    "distance, one cut of 36 modes": lambda: cg.solve(
        cg.DistanceTest(with_error_bars(random_state(36, 0)), "1-18|19-36")
    ),
    "refined, 18 modes": lambda: cg.solve(cg.RefinedTest(random_state(18, 0))),
    "3-producible, 16 modes": lambda: cg.solve(
        cg.ScalingTest(random_state(16, 0, True), "3-producible")
    ),
    "fully separable, 100 modes": lambda: cg.solve(
        cg.ScalingTest(random_state(100, 0), "fully-separable")
    ),
    "scan, 9 modes": lambda: cg.scan(with_error_bars(random_state(9, 0)), calibrate=False),
    "Theorem 1, 50 modes": lambda: cg.solve(cg.ClosestPhysical(noisy_state(50)), tol=1e-4),
    "Theorem 2, 200 modes": lambda: cg.solve(cg.MostProbable(noisy_state(200)), tol=1e-4),
    "Clarabel, 7 modes": lambda: cg.solve(cg.ScalingTest(random_state(7, 0)), "clarabel", "direct"),
    "SCS, one cut of 50 modes": lambda: cg.solve(
        cg.ScalingTest(random_state(50, 0), "1-25|26-50"), "scs"
    ),
}


@contextmanager
def busy_processes():
    with ExitStack() as stack:
        for _ in range(cores()):
            process = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while 1: pass"]))
            stack.callback(process.kill)
        yield


def run(record, quick):
    for name, case in list(CASES.items())[: 1 if quick else None]:
        case()
        _, alone = timed(case, 3)
        with busy_processes():
            _, crowded = timed(case, 3)
        record(name, crowded / alone, "×", at_most=3, alone_s=alone, crowded_s=crowded)
