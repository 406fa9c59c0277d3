"""The exact check of a certificate beside the solve that made it, and the certificate's size."""

import tempfile
from pathlib import Path

import conicgauss as cg
from bench.harness import timed
from tests.support import DATA, stored_state

MOST_SOLVES, MOST_MEGABYTES = 2, 20
TARGETED_MODES = (60, 100)


def run(record, quick):
    states = {path.stem: stored_state(path.stem) for path in (DATA / "states").glob("*.npy")}
    names = sorted(states, key=lambda name: (states[name].modes, name))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "proof.npz")
        for name in () if quick else ("random_reduced_30", "random_full_24"):  # load the kernels
            cg.solve(cg.ScalingTest(states[name])).save(path)
            cg.verify(path, exact=True)
        for name in names[: 1 if quick else None]:
            _measure(record, name, states[name], path)


def _measure(record, name, state, path):
    targeted = state.modes in TARGETED_MODES
    repeat = 3 if targeted else 1
    result, solving = timed(lambda: cg.solve(cg.ScalingTest(state)), repeat)
    result.save(path)
    _, plain = timed(lambda: cg.verify(path), repeat)
    checked, exactly = timed(lambda: cg.verify(path, exact=True), repeat)
    assert checked.exact.entangled == (result.verdict == "entangled"), name
    record(
        f"{name}: exact check, in solves",
        exactly / solving,
        "×",
        at_most=MOST_SOLVES if targeted else None,
        verdict=checked.verdict,
        solve=solving,
        verify=plain,
        exact=exactly,
    )
    if targeted:
        limit = MOST_MEGABYTES if state.modes == 100 else None
        record(f"{name}: certificate", path.stat().st_size / 1e6, "MB", at_most=limit)
