"""The three sweeps of all cuts, and the two kinds of Newton step, beside the automatic choice."""

from unittest.mock import patch

import numpy as np

import conicgauss as cg
from bench.harness import timed
from conicgauss.certificates import sweep
from conicgauss.certificates.findings import Control, Findings
from conicgauss.engine import routes
from tests.support import squeezed_path, with_error_bars

NEVER = np.inf
SWEEPS = {
    "enumeration": {"SCREEN_FROM": NEVER},
    "screen": {
        "SCREEN_FROM": 0,
        "TREE_IF_SINGULAR_FROM": NEVER,
        "TREE_FROM": NEVER,
        "TREE_IF_CLOSE_FROM": NEVER,
    },
    "tree": {"SCREEN_FROM": 0, "TREE_IF_SINGULAR_FROM": 0},
}
MOST_MODES = {"enumeration": 14, "screen": 27, "tree": NEVER}

STATES = {
    "reduced": lambda modes: cg.states.random_state(modes, 0, reduced=True),
    "full": lambda modes: cg.states.random_state(modes, 0),
    "weak": lambda modes: squeezed_path(modes, 0.002),
    "strong": lambda modes: squeezed_path(modes, 0.87),
}


def _seconds(function, settings, module, repeat):
    with patch.dict(vars(module), settings):
        function()
        return timed(function, repeat)[1]


def _sweeps(record, kind, modes):
    test = cg.ScalingTest(STATES[kind](modes))
    result = cg.solve(test)
    values, suspects = test._values(result.witness.M), result.mixture._labels
    ceiling = float(values(suspects).min())

    def swept():
        findings = Findings.below(ceiling, modes, 1e-8 * ceiling)
        sweep.sweep(values, test.partitions, findings, Control(keep=modes, suspects=suspects))
        assert findings.complete

    times = {
        name: _seconds(swept, settings, sweep, 5)
        for name, settings in SWEEPS.items()
        if modes <= MOST_MODES[name] and (kind, name, modes > 16) != ("weak", "screen", True)
    }
    ratio = _seconds(swept, {}, sweep, 5) / min(times.values())
    record(f"sweep, {kind}, {modes} modes: auto against the fastest", ratio, "times", **times)


def _steps(record, test, kind, modes):
    problem = test(with_error_bars(STATES[kind](modes)))

    def solved():
        assert cg.solve(problem).converged

    times = {
        name: _seconds(solved, {"MATRIX_FREE_FROM": {True: size}}, routes, 3)
        for name, size in (("dense", NEVER), ("matrix-free", 0))
    }
    ratio = _seconds(solved, {}, routes, 3) / min(times.values())
    record(
        f"{test._name}, {kind}, {modes} modes: auto against the fastest", ratio, "times", **times
    )


def run(record, quick):
    for kind in STATES:
        for modes in (8,) if quick else (5, 6, 7, 8, 10, 12, 14, 16, 18, 20, 21, 22, 24, 26, 27):
            _sweeps(record, kind, modes)
    for test in (cg.ScalingTest, cg.SignificanceTest, cg.DistanceTest):
        for kind, sizes in (("full", (10, 13, 16, 19)), ("reduced", (14, 18, 22, 26))):
            for modes in sizes[: 1 if quick else None]:
                _steps(record, test, kind, modes)
