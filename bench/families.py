"""The tests other than the genuine ones, on random states. Small cases take the median of seeds."""

import statistics
import warnings

import conicgauss as cg
from bench.harness import timed
from tests.support import with_error_bars

# The test, its family, whether the state is reduced, and for some modes the target in seconds.
CASES = [
    (cg.RefinedTest, "genuine", False, {12: 0.5, 20: None, 24: None, 28: None, 40: 60}),
    (cg.ScalingTest, "3-separable", True, {16: None, 30: 60, 40: None}),
    (cg.ScalingTest, "3-producible", True, {14: None, 20: 60, 24: None}),
    (cg.ScalingTest, "fully-separable", False, {60: None, 100: 10}),
]
TIME_LIMIT = 120


def solved(test, family, modes, seed, reduced):
    problem = test(cg.states.random_state(modes, seed, reduced), family)
    return timed(lambda: cg.solve(problem, time_limit=TIME_LIMIT, progress=False))


def run(record, quick):
    warnings.simplefilter("ignore", cg.LongRunWarning)
    for modes, family in ((8, "genuine"), (22, "genuine"), (14, "3-separable")):  # loads kernels
        solved(cg.ScalingTest, family, modes, 0, True)
    for test, family, reduced, targets in CASES:
        for modes, target in list(targets.items())[: 1 if quick else None]:
            runs = [solved(test, family, modes, 0, reduced)]
            if runs[0][1] < 20 and not quick:
                runs += [solved(test, family, modes, seed, reduced) for seed in (1, 2)]
            results, times = zip(*runs, strict=True)
            name = f"{test.__name__}, {family}, {modes} {'reduced' if reduced else 'full'}"
            details = {"slowest": max(times), "gap": max(result.gap for result in results)}
            details["verdict"] = "/".join(sorted({result.verdict for result in results}))
            seconds = statistics.median(times)
            if not all(result.converged for result in results):
                details["stopped_after"], seconds = seconds, float("inf")
            record(name, seconds, "s", at_most=target, **details)
    scans(record, quick)


def scans(record, quick):
    for reduced in (True, False)[: 1 if quick else 2]:
        state = with_error_bars(cg.states.random_state(10, 0, reduced))
        found, seconds = timed(lambda state=state: cg.scan(state, calibrate=False), 5)
        assert all(result.converged for result in found.results.values())
        name = f"all 511 cuts of 10 {'reduced' if reduced else 'full'} modes, with error bars"
        record(name, seconds, "s", at_most=1.5)
    state, cuts = cg.states.random_state(40, 0, reduced=True), ["1|2-40", "1,2|3-40", "1-39|40"]
    tests = [*cuts, ";".join(cuts)]
    _, singly = timed(lambda: [cg.solve(cg.ScalingTest(state, one)) for one in tests], 3)
    _, scanned = timed(lambda: cg.scan(state, cuts), 3)
    record("a scan of 3 cuts of 40 modes, against its solves", scanned / singly, "×", at_most=1.2)
