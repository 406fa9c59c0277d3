"""The direct route with Clarabel, against the same theorem through CVXPY with Clarabel.

The grid has 120 runs: five tests of genuine entanglement, on full and on reduced random states,
with the numbers of seeds in `SEEDS`. Times are CPU seconds from the state to the answer, so they
include CVXPY's model, and our compilation and checks. Short runs take the best of three.

Equal accuracy means that both are asked for the default `tol`. We meet it only if the proved bounds
are that close, and otherwise the run is a miss. CVXPY passes it to Clarabel as the tolerance of the
gap and of the residuals, and proves nothing. Its time counts even if it fails, or if its value lies
more than `tol` outside our bounds; such runs are counted too.
"""

import math
import statistics
import time
from contextlib import suppress

import cvxpy as cp

import conicgauss as cg
from conicgauss.api.catalogue import TESTS
from conicgauss.conic.program import DEFAULT_TOL
from tests import literal
from tests.support import listed, with_error_bars

NAMES = ("eigenvalue", "scaling", "significance", "distance", "refined")
SEEDS = {3: 3, 4: 3, 5: 2, 6: 2, 7: 1, 8: 1}  # for each number of modes
_SHORT_SECONDS = 0.3


def grid(seeds, first_seed=0):
    for modes, count in seeds.items():
        for reduced in (False, True):
            for seed in range(first_seed, first_seed + count):
                for name in NAMES:
                    state = cg.states.random_state(modes, seed, reduced)
                    noisy = name in ("significance", "distance")
                    label = f"{name}, {modes} {'reduced' if reduced else 'full'}, seed {seed}"
                    yield label, name, with_error_bars(state) if noisy else state


def by_direct_route(name, state):
    return cg.solve(TESTS[name](state, calibrate=False), "clarabel", "direct", progress=False)


def by_cvxpy(name, state, family):
    """The value, or NaN. Chordal decomposition is off, as it is in the direct route."""
    data = (state.matrix,) if state.sigma is None else (state.matrix, state.sigma)
    form = () if name == "refined" else (state.is_reduced,)
    model = getattr(literal, name)(*data, family, *form)
    accuracy = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), DEFAULT_TOL)
    with suppress(cp.SolverError):
        return model.solve(cp.CLARABEL, chordal_decomposition_enable=False, **accuracy)
    return math.nan


def cpu_timed(function, *arguments):
    seconds = []
    while len(seconds) < 3 and min(seconds, default=0) < _SHORT_SECONDS:
        began = time.process_time()
        answer = function(*arguments)
        seconds.append(time.process_time() - began)
    return answer, min(seconds)


def run(record, quick, first_seed=0):
    for _, name, state in grid({3: 1}):  # loads the kernels and the solvers
        by_direct_route(name, state)
    ratios, gaps, misses, off = {}, [], 0, 0
    for label, name, state in grid({3: 1} if quick else SEEDS, first_seed):
        result, ours = cpu_timed(by_direct_route, name, state)
        # The refined test drops the largest part, and its model the last.
        family = [sorted(parts, key=len) for parts in listed("genuine", state.modes)]
        value, theirs = cpu_timed(by_cvxpy, name, state, family)
        allowed = DEFAULT_TOL * max(1, abs(result.value))
        off += not result.lower - allowed <= value <= result.upper + allowed
        misses += not result.converged
        gaps.append(result.gap)
        ratios[label] = ours / theirs
        record(label, ours / theirs, "times", ours=ours, cvxpy=theirs, gap=result.gap)
    worst = max(ratios, key=ratios.get)
    record("time against CVXPY, worst", ratios[worst], "times", at_most=1, run=worst)
    record("time against CVXPY, median", statistics.median(ratios.values()), "times")
    record("runs that miss tol", misses, "runs", at_most=6, of=len(gaps), widest_gap=max(gaps))
    record("runs where CVXPY's value misses tol", off, "runs", of=len(gaps))
