"""The genuine tests, from four modes against CVXPY to four hundred."""

import json
import statistics

import cvxpy as cp
import numpy as np

import conicgauss as cg
from bench.harness import isolated, timed
from tests import literal
from tests.links.states import exact, nearly_pure
from tests.support import (
    DATA,
    OUTSIDE,
    cluster,
    ring_graph,
    stored_state,
    unequal_ghz,
    with_error_bars,
)

SECONDS = {
    "random_full_17": 0.5,
    "random_reduced_18": 0.5,
    "symmetric_18": 0.5,
    "chain_22": 1,
    "random_full_24": 0.5,
    "random_reduced_30": 0.08,
    "weak_30": 1,
    "torus_36": 60,
    "random_full_40": 0.25,
    "ladder_40": 1,
    "grid_49": 1.5,
    "ghz_50": 3,
    "symmetric_50": 1,
    "random_reduced_60": 1,
    "random_full_60": 2,
    "comb_60": 1.5,
    "ring_60": 30,
    "uneven_ghz_60": 30,
    "borealis_72": 0.7,
    "random_reduced_100": 0.6,
    "random_full_100": 2,
    "random_200": 4,
    "random_400": 30,
}
GIGABYTES = {"random_reduced_100": 0.5, "random_full_100": 0.5, "random_400": 1.5}
# The seconds of the significance test and of the distance test.
WITH_ERROR_BARS = {
    **dict.fromkeys(["random_full_17", "random_reduced_18", "symmetric_18"], (1, 1)),
    **dict.fromkeys(["chain_22", "random_full_24", "random_reduced_30", "weak_30"], (2, 2)),
    **dict.fromkeys(["random_full_40", "ladder_40", "ghz_50", "symmetric_50"], (6, 6)),
    "grid_49": (8, 16),
    "random_reduced_60": (2.7, 2),
    "random_full_60": (4.5, 3.9),
    "comb_60": (8.5, 8.5),
    "random_reduced_100": (None, None),
}
BOREALIS = OUTSIDE / "gbs" / "Borealis_M72_sq_cov.npy"
TORUS = np.kron(ring_graph(6), np.eye(6)) + np.kron(np.eye(6), ring_graph(6))
MADE = {
    "torus_36": lambda: cluster(TORUS, 10, 0.005),
    "symmetric_50": lambda: cg.states.symmetric(50),
    "ring_60": lambda: cluster(ring_graph(60), 10, 0.005),
    "uneven_ghz_60": lambda: unequal_ghz(60),
    "borealis_72": lambda: cg.load(BOREALIS, vacuum=1),
    "random_200": lambda: exact(nearly_pure(200)),
    "random_400": lambda: exact(nearly_pure(400)),
}
BRACKETS = json.loads((DATA / "states" / "scaling.json").read_text())


def state_named(name):
    return MADE[name]() if name in MADE else stored_state(name)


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
    state = state_named(name)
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
        targets = {"ScalingTest": limit, "EigenvalueTest": 2 * limit}
        noisy = "SignificanceTest", "DistanceTest"
        targets |= dict(zip(noisy, WITH_ERROR_BARS.get(name, ()), strict=False))
        for test, target in targets.items():
            repeat = 1 if target is None or target > 7 else 3 if target > 1 else 7
            (seconds, details), peak = isolated(_one_case, test, name, repeat)
            record(f"{test} {name}", seconds, "s", at_most=target, **details)
            if name in GIGABYTES and test not in noisy:
                record(f"{test} {name}, peak", peak, "GB", at_most=GIGABYTES[name])
