"""Full inseparability of realistic states: the proof, with error bars too, and its certificate."""

import os
import tempfile
from functools import partial

import numpy as np

import conicgauss as cg
from bench.harness import isolated, timed
from tests.links.states import LAB_STATES, dual_rail, exact, measured
from tests.support import OUTSIDE, nullifiers, path_graph

SECONDS = {"lossy_100": 0.1, "weak_comb_96": 0.1, "jiuzhang": 1.5, "lossy_ghz_100": 3}
SECONDS |= {"dual_rail_200": 0.7, "cylinder_240": 0.7, "lossy_300": 0.7, "noisy_60": 15}
# From those that the free bounds settle to those at which the noise split gives out.
ERROR_BARS = {"lossy_100": (0.001, 0.005, 0.01, 0.02), "weak_comb_96": (0.001, 0.004, 0.01)}
JIUZHANG = OUTSIDE / "jiuzhang" / "cov_0.npy"


def _matrix(name):
    return np.load(JIUZHANG) / 2 if name == "jiuzhang" else LAB_STATES[name]()


def _proved(gamma):
    """From the bare array, so that the checks of the input count too."""
    return cg.inseparability(exact(gamma), progress=False)


def _largest(path):
    found, seconds = timed(partial(_proved, _matrix("lossy_1000")))
    found.save(path)
    return found.verdict, seconds


def _details(found):
    leaves = sum(link.leaves for link in found.links)
    return {"verdict": found.verdict, "leaves": leaves, "t": found.weakest and found.weakest.t}


def _certificate(record, name, found):
    with tempfile.TemporaryDirectory() as folder:
        found.save(path := os.path.join(folder, "proof.npz"))
        checked, seconds = timed(lambda: cg.verify(path, exact=True, progress=False))
        assert checked.exact.entangled or (found.p_value is not None and checked.fully_inseparable)
        record(f"{name}, certificate", os.path.getsize(path) / 1e6, "MB", at_most=5)
        record(f"{name}, exact check", seconds, "s", at_most=10)


def run(record, quick):
    _proved(_matrix("weak_comb_96"))
    for name in list(SECONDS)[: 1 if quick else None]:
        if name == "jiuzhang" and not JIUZHANG.exists():
            print(
                "jiuzhang is left out: other people's matrices cannot be shipped with the project"
            )
            continue
        found, seconds = timed(partial(_proved, _matrix(name)), 1 if quick else 5)
        assert found.fully_inseparable, found
        record(name, seconds, "s", at_most=SECONDS[name], **_details(found))
        if len(found.blocks[0]) == 100:
            _certificate(record, name, found)
    if quick:
        return
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "proof.npz")
        (verdict, seconds), gigabytes = isolated(partial(_largest, path))
        assert verdict == "entangled"
        record("lossy_1000", seconds, "s", at_most=30)
        record("lossy_1000, peak memory", gigabytes, "GB", at_most=2)
        record("lossy_1000, certificate", os.path.getsize(path) / 1e6, "MB")
        _, seconds = timed(partial(cg.verify, path, exact=True, progress=False))
        record("lossy_1000, exact check", seconds, "s")
    for name, bars in ERROR_BARS.items():
        for sigma in bars:
            data = measured(_matrix(name), sigma, np.random.default_rng(0))
            found, seconds = timed(partial(cg.inseparability, data, progress=False))
            record(
                f"{name}, σ = {sigma}", seconds, "s", at_most=10, p=found.p_value, **_details(found)
            )
            if found.fully_inseparable and name == "lossy_100":
                _certificate(record, f"{name}, σ = {sigma}", found)
    lists = {"chain, 100 modes": nullifiers(path_graph(100)), "dual rail, 200": dual_rail(100)}
    for name, rows in lists.items():
        data = cg.Variances(rows, np.random.default_rng(0).normal(-5, 0.1, len(rows)), 0.1, db=True)
        found, seconds = timed(partial(cg.inseparability, data, progress=False))
        record(f"nullifiers at −5 dB: {name}", seconds, "s", **_details(found))
    short = cg.Variances(rows := dual_rail(20), [-2.9] * len(rows), db=True)
    found, seconds = timed(partial(cg.inseparability, short, progress=False))
    record("nullifiers at −2.9 dB: dual rail, 40", seconds, "s", **_details(found))
