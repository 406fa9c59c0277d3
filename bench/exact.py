"""The exact check of a certificate beside the solve that made it, and the certificate's size."""

import tempfile
from pathlib import Path

import conicgauss as cg
from bench.harness import timed
from bench.large import state_named
from tests.support import DATA, stored_state

SECONDS = {"random_reduced_100": 5, "random_200": 60}


def run(record, quick):
    states = {path.stem: stored_state(path.stem) for path in (DATA / "states").glob("*.npy")}
    states["random_200"] = state_named("random_200")
    names = sorted(states, key=lambda name: (states[name].modes, name))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "proof.npz")
        for name in () if quick else ("random_reduced_30", "random_full_24"):  # load the kernels
            cg.solve(cg.ScalingTest(states[name])).save(path)
            cg.verify(path, exact=True)
        for name in names[: 1 if quick else None]:
            _measure(record, name, states[name], path)


def _measure(record, name, state, path):
    result, solving = timed(lambda: cg.solve(cg.ScalingTest(state)))
    result.save(path)
    _, plain = timed(lambda: cg.verify(path))
    checked, exactly = timed(lambda: cg.verify(path, exact=True))
    assert checked.exact.entangled == (result.verdict == "entangled"), name
    details = {"solve": solving, "verify": plain, "megabytes": path.stat().st_size / 1e6}
    record(f"{name}: exact check", exactly, "s", at_most=SECONDS.get(name), **details)
