"""The genuine tests, from four modes against CVXPY to fifty."""

import json
import statistics

import cvxpy as cp
import numpy as np

import conicgauss as cg
from bench.harness import isolated, timed
from conicgauss.runtime.threads import cores
from tests import literal
from tests.support import DATA, stored_state

SECONDS = {
    "random_full_17": 0.5,
    "random_reduced_18": 0.5,
    "symmetric_18": 0.5,
    "random_full_24": 4,
    "chain_22": 8,
    "random_reduced_30": 60,
    "symmetric_50": 120,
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
        label = f"{test._name} {name}, against CVXPY with Clarabel"
        record(label, theirs / ours, "times", at_least=target / allowance, ours=ours, cvxpy=theirs)


def _one_case(test_name, name, repeat):
    test = getattr(cg, test_name)
    _solved(test, stored_state("random_full_8", 0.01))
    state = cg.states.symmetric(50) if name == "symmetric_50" else stored_state(name)
    if test_name in ("SignificanceTest", "DistanceTest"):
        sigma = np.random.default_rng(0).uniform(0.0005, 0.005, state.matrix.shape)
        state = stored_state(name, (sigma + sigma.T) / 2)
    result, seconds = timed(lambda: _solved(test, state), repeat)
    if test is cg.ScalingTest and name in BRACKETS:
        assert result.lower <= BRACKETS[name]["upper"] and BRACKETS[name]["lower"] <= result.upper
    return seconds, result.times.check, {"value": f"{result.value:.9f}", "gap": result.gap}


def run(record, quick):
    four = [cg.states.random_state(4, seed) for seed in range(2 if quick else 15)]
    _against_cvxpy(record, "4 full", four, 20, repeat=9)
    for name in () if quick else ("random_full_8", "random_reduced_10"):
        _against_cvxpy(record, name, [stored_state(name)], 200, repeat=9)
    for name, limit in list(SECONDS.items())[: 1 if quick else None]:
        for test, allowance in (("ScalingTest", 1), ("EigenvalueTest", 2)):
            (seconds, checking, details), peak = isolated(
                _one_case, test, name, 5 if limit < 10 else 1
            )
            record(f"{test} {name}", seconds, "s", at_most=limit * allowance, **details)
            if name == "random_reduced_30":
                record(f"{test} {name}, peak", peak, "GB", at_most=1)
                per_cut = checking * cores() / (2**29 - 1) * 1e9
                record(f"{test} {name}, all checking", per_cut, "ns/cut/core", at_most=150)
    for test in ("SignificanceTest", "DistanceTest"):
        name = "random_full_8" if quick else "random_full_17"
        (seconds, _, details), _ = isolated(_one_case, test, name, 3)
        record(f"{test} {name}", seconds, "s", at_most=5, **details)
