"""Full inseparability of time-multiplexed clusters: whole commands, from files."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import conicgauss as cg
from bench.harness import timed
from tests.templates import runs

# The targets in dB, from the variances alone and for uncorrelated nullifiers.
THRESHOLDS = {"dual-rail": (-3.01, -1.6), "four-rail": (-4.52, -2.0), "cylinder": (-6.02, -2.0)}
_MEASURE = """
import sys
from bench.harness import peak_gigabytes
from conicgauss.cli.main import main
status = main(sys.argv[1:])
print(peak_gigabytes())
sys.exit(status)
"""


def command(*words):
    """Its JSON, its seconds with the start of Python, and its peak GB."""
    began, call = time.perf_counter(), [sys.executable, "-c", _MEASURE, *map(str, words), "--json"]
    summary, peak = subprocess.run(call, stdout=subprocess.PIPE, check=True).stdout.splitlines()
    seconds = time.perf_counter() - began
    return json.loads(summary), seconds, float(peak)


def _as_design(folder, modes):
    return [runs.write_design(folder, runs.noisy_levels(runs.DUAL_RAIL, modes // 2, -5, 0.2), 0.2)]


def _as_list(folder, modes):
    levels = runs.noisy_levels(runs.DUAL_RAIL, modes // 2, -5, 0.2)
    return [runs.write_list(folder / "list.csv", levels, 0.2)]


def _as_shots(folder, modes):
    for name, run in zip("xp", runs.frames(modes // 2, (1, 12), -4.5, 2000), strict=True):
        np.save(folder / f"{name}.npy", run.astype(float))
    return [folder / "x.npy", "--shots", "--pp", folder / "p.npy", "--vacuum", 0.5]


CASES = {
    "dual rail, a design": (_as_design, 10**6, 30, []),
    "dual rail, a list": (_as_list, 10**6, 30, []),
    "cylinder, shots": (_as_shots, 30_000, 60, ["--reach", 60]),
}


def run(record, quick):
    for name, (write, modes, seconds, flags) in CASES.items():
        modes, costs = modes // (20 if quick else 1), []
        for size in (modes // 10, modes):
            with tempfile.TemporaryDirectory() as folder:
                data, proof = write(Path(folder), size), Path(folder, "proof.npz")
                found, *cost = command("inseparability", *data, *flags, "--save", proof)
                costs.append(cost)
                if size == modes:
                    _full_size(record, name, seconds, found, cost, proof, data)
        for at, what in enumerate(("time", "memory")):
            growth = costs[1][at] / costs[0][at]
            record(f"{name}: {what}, for ten times the modes", growth, "×", at_most=12)
    for name, targets in list(THRESHOLDS.items())[: 1 if quick else None]:
        for uncorrelated, target in zip((False, True), targets, strict=True):
            level, seconds = timed(lambda: cg.squeezing_threshold(name, uncorrelated=uncorrelated))  # noqa: B023
            title = f"{name}{', uncorrelated' * uncorrelated}: threshold"
            record(title, round(level, 2), "dB", at_least=target, seconds=seconds)
    published = cg.Variances(
        cg.Design("four-rail"), runs.FOUR_RAIL_LEVELS, 0.06, db=True, bins=6240
    )
    found, seconds = timed(lambda: cg.inseparability(published))
    apart, p_value = runs.outside_largest(found), found.weakest.p_value
    furthest = max(min(mode, 24_959 - mode) + 1 for mode in apart)
    record(
        "four rails as published: modes apart",
        len(apart),
        "",
        furthest=furthest,
        p=p_value,
        seconds=seconds,
    )
    failing = cg.Variances(
        runs.DUAL_RAIL,
        runs.noisy_levels(runs.DUAL_RAIL, 500_000 // (20 if quick else 1), -2.9, 0.2),
        0.2,
        db=True,
    )
    record(
        "dual rail at −2.9 dB: until inconclusive",
        timed(lambda: cg.inseparability(failing))[1],
        "s",
    )
    _false_claims(record, quick)


def _false_claims(record, quick):
    """A boundary cut in 1,000 modes, at the threshold of p = 0.05."""
    for kind, excess, draws in (("variances", 1, 200), ("variances", 1.2, 200), ("shots", 1, 100)):
        closed = []
        for seed in range(2 if quick else draws):
            data = runs.with_boundary_cut(kind, 500, seed, excess)
            blocks = cg.inseparability(data, threshold=1.645, progress=False).blocks
            closed.append(any(block[0] < 450 and block[-1] > 550 for block in blocks))
            assert len(blocks[0]) > 450, "the rest must be joined, or no claim could be false"
        title = f"{kind}, errors {excess} times the bars: false blocks"
        record(title, float(np.mean(closed)), "share", at_most=0.05, draws=len(closed))


def _full_size(record, name, target, found, cost, proof, data):
    block, size = len(found["blocks"][0]), proof.stat().st_size / 1e6
    details = {"modes": found["modes"], "block": block, "p": found["weakest"]["p_value"]}
    record(f"{name}: time", cost[0], "s", at_most=target, **details, certificate_MB=size)
    record(f"{name}: memory", cost[1], "GB", at_most=2)
    for flags in ([], ["--exact"]):
        _, seconds, peak = command("verify", proof, *flags, "--against", *data)
        title = f"{name}: {' '.join(['verify', *flags])}, over the solve"
        record(title, seconds / cost[0], "×", at_most=1, seconds=seconds, GB=peak)
