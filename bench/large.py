"""The genuine tests, from four modes against CVXPY to two hundred."""

import json
import statistics

import cvxpy as cp

import conicgauss as cg
from bench.harness import isolated, timed
from tests import literal
from tests.support import DATA, OUTSIDE, stored_state, with_error_bars

SECONDS = {
    "random_full_17": 0.5,
    "random_reduced_18": 0.5,
    "symmetric_18": 0.5,
    "random_full_24": 4,
    "chain_22": 8,
    "random_reduced_30": 1,
    "weak_30": 1,
    "random_full_40": 3,
    "ladder_40": 5,
    "grid_49": 20,
    "ghz_50": 40,
    "symmetric_50": 120,
    "random_reduced_60": 4,
    "random_full_60": 8,
    "comb_60": 15,
    "borealis_72": 6,
    "random_reduced_100": 20,
    "random_full_100": 90,
    "random_reduced_200": 900,
}
GIGABYTES = {"random_reduced_100": 1, "random_full_100": 2, "random_reduced_200": 4}
# Each test's multiple of those seconds, and the most modes on which it is timed.
ALLOWANCES = {
    "ScalingTest": (1, 200),
    "EigenvalueTest": (2, 200),
    "SignificanceTest": (5, 60),
    "DistanceTest": (5, 60),
}
BOREALIS = OUTSIDE / "gbs" / "Borealis_M72_sq_cov.npy"
MADE = {
    "symmetric_50": lambda: cg.states.symmetric(50),
    "borealis_72": lambda: cg.load(BOREALIS, vacuum=1),
    "random_reduced_200": lambda: cg.states.random_state(200, 0, reduced=True, loss=0.001),
}
BRACKETS = json.loads((DATA / "states" / "scaling.json").read_text())


def _solved(test, state):
    """Only a closed gap counts as a solve."""
    result = cg.solve(test(state), progress=False)
    assert result.converged, result
    return result


def _against_cvxpy(record, name, states, target, repeat):
    pairs = (cg.ScalingTest, literal.scaling, 1), (cg.EigenvalueTest, literal.eigenvalue, 2)
    for test, statement, allowance in pairs:
        ours, theirs = [], []
        for state in states:
            family = list(_solved(test, state).problem.partitions)
            result, seconds = timed(lambda s=state, t=test: _solved(t, s), repeat)
            ours.append(seconds)
            arguments = state.matrix, family, state.is_reduced
            value, seconds = timed(lambda a=arguments, s=statement: s(*a).solve(solver=cp.CLARABEL))
            theirs.append(seconds)
            assert abs(value - result.value) < 1e-3
        ours, theirs = statistics.median(ours), statistics.median(theirs)
        label = f"{result.problem.theorem.name} {name}, against CVXPY with Clarabel"
        record(label, theirs / ours, "times", at_least=target / allowance, ours=ours, cvxpy=theirs)


def _one_case(test_name, name, repeat):
    test = getattr(cg, test_name)
    for small in ("random_full_8", "random_full_17", "chain_22", "random_reduced_30"):
        _solved(cg.ScalingTest, stored_state(small))
    state = MADE[name]() if name in MADE else stored_state(name)
    if test_name in ("SignificanceTest", "DistanceTest"):
        state = with_error_bars(state)
    result, seconds = timed(lambda: _solved(test, state), repeat)
    if test is cg.ScalingTest and name in BRACKETS:
        assert result.lower <= BRACKETS[name]["upper"] and BRACKETS[name]["lower"] <= result.upper
    return seconds, {
        "checking": result.times.check,
        "value": f"{result.value:.9f}",
        "gap": result.gap,
    }


def run(record, quick):
    four = [cg.states.random_state(4, seed) for seed in range(2 if quick else 15)]
    _against_cvxpy(record, "4 full", four, 20, repeat=9)
    for name in () if quick else ("random_full_8", "random_reduced_10"):
        _against_cvxpy(record, name, [stored_state(name)], 200, repeat=9)
    for name, limit in list(SECONDS.items())[: 1 if quick else None]:
        if name == "borealis_72" and not BOREALIS.exists():
            print(f"{name} is left out: other people's matrices are not shipped with the project")
            continue
        for test, (allowance, most_modes) in ALLOWANCES.items():
            if int(name.rpartition("_")[2]) <= most_modes:
                (seconds, details), peak = isolated(_one_case, test, name, 3 if limit < 7 else 1)
                record(f"{test} {name}", seconds, "s", at_most=limit * allowance, **details)
                if name in GIGABYTES:
                    record(f"{test} {name}, peak", peak, "GB", at_most=GIGABYTES[name])
