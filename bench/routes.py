"""Every route on the same problems, to see how far "auto" is from the fastest."""

import conicgauss as cg
from bench.harness import timed
from tests.support import with_error_bars

SECONDS = 3
# The direct route is left out above this many modes, where only its set-up would take long.
DIRECT_UP_TO = {"newton": 9, "clarabel": 6, "scs": 6}


def _seconds(problem, *route):
    """Infinite unless the gap closes to 1e-6."""

    def attempt():
        return cg.solve(problem, *route, tol=1e-6, time_limit=SECONDS, progress=False)

    result, seconds = timed(attempt)
    if seconds < 0.3:
        result, seconds = timed(attempt, repeat=7)
    return seconds if result.converged else float("inf")


def run(record, quick):
    for test in (cg.ScalingTest, cg.RefinedTest):
        for modes in (3,) if quick else (3, 4, 5, 6, 7, 8):
            problem = test(cg.states.random_state(modes, 0))
            times = {
                f"{solver} {method}": _seconds(problem, solver, method)
                for solver, most in DIRECT_UP_TO.items()
                for method in ("direct", "generate")[modes > most :]
            }
            ratio = _seconds(problem) / min(times.values())
            record(
                f"{test.__name__}, {modes} modes: auto against the fastest", ratio, "times", **times
            )
    for test in (cg.ScalingTest, cg.SignificanceTest, cg.RefinedTest):
        for modes in (4,) if quick else (10, 20, 30):
            state = with_error_bars(cg.states.random_state(modes, 0))
            halves = [range(modes // 2), range(modes // 2, modes)]
            for name, partition in (("halves", halves), ("single modes", "fully-separable")):
                problem = test(state, partition, calibrate=False)
                times = {solver: _seconds(problem, solver) for solver in ("newton", "scs")}
                label = f"{test.__name__}, {modes} modes in {name}: auto against the fastest"
                record(label, _seconds(problem) / min(times.values()), "times", **times)
