"""The three sweeps of all cuts, and the three kinds of Newton step, beside the automatic choice."""

from contextlib import nullcontext

import numpy as np

import conicgauss as cg
from bench.harness import timed
from conicgauss.cuts.proof import Proof
from conicgauss.plan import Plan, following
from tests.support import only, proved, squeezed_path, with_error_bars

NEVER = np.inf
MOST_MODES = {"enumeration": 14, "form": NEVER, "tree": NEVER}

STATES = {
    "reduced": lambda modes: cg.states.random_state(modes, 0, reduced=True),
    "full": lambda modes: cg.states.random_state(modes, 0),
    "weak": lambda modes: squeezed_path(modes, 0.002),
    "strong": lambda modes: squeezed_path(modes, 0.87),
}


def _seconds(function, choice, repeat):
    with choice:
        function()
        return timed(function, repeat)[1]


def _sweeps(record, kind, modes):
    test = cg.ScalingTest(STATES[kind](modes))
    result = cg.solve(test)
    suspects = result.mixture.labels

    def swept():
        values = test.theorem.data.values(result.witness.M)
        ceiling = float(values(suspects).min())
        proof = Proof.below(ceiling, modes, 1e-8 * ceiling)
        proved(values, test.partitions, proof, keep=modes, suspects=suspects)
        assert proof.complete

    times = {
        name: _seconds(swept, only(name), 5) for name in MOST_MODES if modes <= MOST_MODES[name]
    }
    ratio = _seconds(swept, nullcontext(), 5) / min(times.values())
    record(f"sweep, {kind}, {modes} modes: auto against the fastest", ratio, "times", **times)


def _steps(record, test, kind, modes):
    problem = test(with_error_bars(STATES[kind](modes)))

    def solved():
        assert cg.solve(problem).converged

    times = {
        name: _seconds(solved, following(Plan(steps=name)), 3)
        for name in ("dense", "matrix-free", "resolvent")
    }
    ratio = _seconds(solved, nullcontext(), 3) / min(times.values())
    record(
        f"{problem.theorem.name}, {kind}, {modes} modes: auto against the fastest",
        ratio,
        "times",
        **times,
    )


def run(record, quick):
    for kind in STATES:
        for modes in (8,) if quick else (5, 6, 7, 8, 9, 10, 12, 14, 18, 22, 27):
            _sweeps(record, kind, modes)
    for test in (cg.ScalingTest, cg.SignificanceTest, cg.DistanceTest):
        for kind, counts in (("full", (10, 13, 16, 19)), ("reduced", (14, 18, 22, 26))):
            for modes in counts[: 1 if quick else None]:
                _steps(record, test, kind, modes)
