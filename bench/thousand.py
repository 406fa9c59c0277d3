"""The genuine tests of 1,000 modes, and the check of a certificate."""

import tempfile
from pathlib import Path

import conicgauss as cg
from bench.harness import isolated, timed
from tests.links.states import exact, nearly_pure

SECONDS = {"ScalingTest": 600, "EigenvalueTest": 1200}


def _solved(test, modes, path):
    problem = getattr(cg, test)(exact(nearly_pure(modes)))
    result, seconds = timed(lambda: cg.solve(problem, progress=False))
    assert result.converged and result.verdict == "entangled", result
    result.save(path)
    return seconds, {"value": f"{result.value:.9f}", "gap": result.gap}


def run(record, quick):
    modes = 40 if quick else 1000
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "proof.npz")
        for test, target in SECONDS.items():
            (seconds, details), peak = isolated(_solved, test, modes, path)
            record(f"{test} random_{modes}", seconds, "s", at_most=target, **details)
            record("  peak", peak, "GB", at_most=4)
            record("  certificate", path.stat().st_size / 1e6, "MB", at_most=50)
            checked, checking = timed(lambda: cg.verify(path, progress=False))
            assert checked.verdict == "entangled"
            record("  verify, in solves", checking / seconds, "×", at_most=0.5, seconds=checking)
