"""Data with a real lab's faults: false claims, the power of shots, and a million of them."""

import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from scipy.stats import binom, norm

import conicgauss as cg
from bench.harness import isolated, timed
from conicgauss.cli.main import main
from conicgauss.runtime.threads import cores, serial
from tests import support
from tests.conditions import lab
from tests.links import states

DRAWS = {"comb, 2": 500, "mixed, 4": 500, "vacuum, 8": 300}
DRAWS |= {"vacuum, 16": 200, "two halves, 16": 100, "comb, 16": 50}
TOO_SMALL = "errors 1.2 times the bars"


def run(record, quick):
    with ProcessPoolExecutor(cores(), multiprocessing.get_context("spawn")) as pool:

        def mapped(function, count):
            seeds = range(2 if quick else count)
            return np.array([*pool.map(partial(_serially, function), seeds, chunksize=5)])

        false_claims(record, mapped, quick)
        power(record, mapped)
        steadiness(record, mapped)
    million_shots(record, quick)


def _serially(function, seed):
    with serial():
        return function(seed)


def false_claims(record, mapped, quick):
    for fault in [*lab.FAULTS][-2 if quick else 0 :]:
        # A list of variances takes a second where a matrix takes a tenth.
        share = 5 if "variances" in fault else 1
        each = {s: mapped(partial(lab.draw, fault, s), n // share) for s, n in DRAWS.items()}
        p, entangled, unqualified = np.vstack([*each.values()]).T
        if fault == TOO_SMALL:
            for state, draws in each.items():
                shares = draws.mean(axis=0)
                record(f"{fault}, {state}", shares[2], "share", at_most=0.02, entangled=shares[1])
            continue
        # On each state and on all, the share that a valid p-value stays below 999 times in 1,000.
        excess = max(
            (d[:, 0] <= 0.05).sum() - binom.ppf(0.999, len(d), 0.05) for d in each.values()
        )
        worst = max((draws[:, 0] <= 0.05).mean() for draws in each.values())
        record(f"{fault}: excess at p ≤ 0.05", excess, "draws", at_most=0, worst=worst)
        most = binom.ppf(0.999, len(p), norm.sf(3))
        details = {
            "draws": len(p),
            "p ≤ 0.05": (p <= 0.05).mean(),
            "unqualified": unqualified.sum(),
        }
        if fault.startswith("gains"):
            undeclared = partial(lab.draw, fault, "mixed, 4", declared=False)
            details["undeclared"] = mapped(undeclared, 100)[:, 1].mean()
        record(f"{fault}: entangled", entangled.sum(), "draws", at_most=most, **details)


def _found_from_matrix(modes, seed):
    matrix = np.cov(lab.samples(lab.ghz_with(0.85, modes), 100_000, np.random.default_rng(seed)).T)
    state = states.exact(matrix, shots=100_000)
    return lab.outcome(state, "genuine").significance


def _kept_significance(name, seed):
    gamma, count, heterodyne = INDEPENDENT[name]
    added = heterodyne * np.eye(len(gamma)) / 2
    samples = lab.samples(gamma + added, count, np.random.default_rng(seed))
    found = cg.evaluate_samples(samples, convention="paper", heterodyne=heterodyne)
    return found.significance / lab.plain_significance(samples[count // 2 :], found, heterodyne)


INDEPENDENT = {
    "GHZ, 400 shots": (cg.states.ghz().matrix, 400, False),
    "GHZ, 20,000 heterodyne shots": (cg.states.ghz().matrix, 20_000, True),
    "5 dB and 30% loss, 3,000 shots": (states.comb(support.path_graph(2), 0.58, 0.3), 3000, False),
    "random, 16 modes, 200,000 shots": (cg.states.random_state(16, 0).matrix, 200_000, False),
}


def power(record, mapped):
    for modes in (3, 8, 16):
        sigmas = mapped(partial(_found_from_matrix, modes), 60)
        name = f"10 dB GHZ, {modes} modes, t = 0.85, from its matrix"
        record(name, (sigmas >= 3).mean(), "share", at_least=0.9, least=sigmas.min())
    for name in INDEPENDENT:
        kept = mapped(partial(_kept_significance, name), 40)
        record(f"{name}: significance kept", kept.mean(), "share", at_least=0.9, least=kept.min())


def _figures(modes, seed):
    """Of one marginal measurement: with its modes renumbered, and with a referee's seed."""
    state = support.with_sigma(cg.states.random_state(modes, 0), 1)
    data = support.noisy_copy(
        support.at_significance(state, "genuine", 6), np.random.default_rng(0)
    )
    renumbered = data.marginal(np.random.default_rng(seed).permutation(modes))
    with tempfile.TemporaryDirectory() as folder:
        (result := lab.outcome(renumbered, "genuine")).save(path := Path(folder, "proof.npz"))
        return result.significance, cg.verify(path, seed=seed)._refit.found


def steadiness(record, mapped):
    for modes in (4, 8, 14):
        renumbered, seeded = mapped(partial(_figures, modes), 30).std(axis=0, ddof=1)
        record(f"{modes} modes: scatter by renumbering", renumbered, "σ", at_most=0.1, seeds=seeded)


def _command(*words):
    assert main([*map(str, words)]) == 0


def _write_comb(path, modes, count):
    np.save(path, lab.comb_shots(modes, count, 0.02, np.random.default_rng(0)))


def million_shots(record, quick):
    modes, count = (6, 10**5) if quick else (95, 10**6)
    with tempfile.TemporaryDirectory() as folder:
        shots, proof = Path(folder, "shots.npy"), Path(folder, "proof.npz")
        isolated(_write_comb, shots, modes, count)
        flags = "--shots", "--heterodyne", "--vacuum", 0.5, "--gain", "2%", "--save", proof
        (_, peak), seconds = timed(lambda: isolated(_command, "inseparability", shots, *flags))
        found = cg.verify(proof)
        assert found.fully_inseparable
        name, size = f"{modes} modes, {count:,} shots", proof.stat().st_size / 1e6
        record(f"{name}: verdict", seconds, "s", at_most=60, sigmas=found.significance, MB=size)
        record(f"{name}: memory", peak, "GB", at_most=3)
        check = partial(isolated, _command, "verify", proof, "--exact", "--against", shots)
        record(f"{name}: exact check against the shots", timed(check)[1], "s")
