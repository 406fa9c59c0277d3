"""What each claim needs, whether planned runs have their power, and whether bounds cover."""

import itertools
import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy.stats import binom

import conicgauss as cg
from bench.harness import timed
from conicgauss.runtime.threads import cores, serial
from tests.studies import cases
from tests.support import nullifiers, path_graph


def _alone(function, *arguments):
    with serial():
        return function(*arguments)


def _nullifier_level(modes, claim):
    """In dB, for a linear cluster state of which only these variances are known."""
    data = cg.Variances(nullifiers(path_graph(modes)), [-5] * modes, db=True, order="xxpp")
    if claim == "fully-inseparable":
        t = max(link.t for link in cg.inseparability(data, progress=False).links)
    else:
        t = cg.solve(cg.VarianceTest(data, partitions=claim), tol=1e-4, progress=False).upper
    return -5 - 10 * math.log10(t)


def _needs(record, quick):
    for modes in (4,) if quick else (4, 12, 60):
        model = cg.Covariance(cases.comb(modes), convention="paper")
        half = f"1-{modes // 2}|{modes // 2 + 1}-{modes}"
        for claim in ("genuine", *["3-producible"] * (modes < 20), "fully-inseparable", half):
            loss, seconds = timed(partial(cg.loss_threshold, model, claim))
            record(f"{modes} tones at 5 dB, {claim}: loss", loss, "share", seconds=seconds)
            record("  nullifiers of a linear cluster", _nullifier_level(modes, claim), "dB")
            lossy = cg.Covariance(cases.comb(modes, loss=0.3), convention="paper", heterodyne=True)
            if loss > 0.3 and modes < 20 and not quick:
                shots, seconds = timed(partial(cg.shots_needed, lossy, claim))
                record("  heterodyne shots at 5 dB and 30% loss", shots, "shots", seconds=seconds)


def _power(record, pool, quick):
    draws, runs = (20, 4) if quick else (300, 1000)
    seeds = itertools.count()
    for name in list(cases.PLANS)[: 1 if quick else None]:
        for power in (0.5, 0.9):
            asked = {"power": power, "draws": draws, "seed": next(seeds)}
            count, seconds = timed(partial(cases.planned, name, **asked))
            shown = pool.map(partial(_alone, cases.is_shown, name, count), range(runs), chunksize=8)
            error = math.sqrt(power * (1 - power) * (1 / draws + 1 / runs))
            found = float(np.mean([*shown]))
            details = {"found": found, "shots": count, "seconds": seconds}
            record(f"{name}: power {power}", abs(found - power) / error, "σ", at_most=3, **details)


def _coverage(record, pool, quick):
    draws = 4 if quick else 1000
    small = partial(cases.bounds_from, "6 vacua", "errors 1.2 times the bars", 0.95, plain=True)
    feigned = np.mean([bounds > 0 for bounds in pool.map(partial(_alone, small), range(draws))], 0)
    record("those errors on 6 vacua: positive with no caveat", feigned.max(), "share", at_most=0.05)
    least = binom.ppf(0.001, draws, 0.95) / draws  # a valid bound stays above it 999 times in 1,000
    for measurement in cases.MEASUREMENTS:
        for truth in list(cases.TRUTHS)[: 1 if quick else None]:
            one = partial(_alone, cases.bounds_from, truth, measurement, 0.95)
            bounds = np.array([*pool.map(one, range(draws), chunksize=16)])
            amounts = cases.true_amounts(*cases.TRUTHS[truth])
            covered = (bounds <= amounts + 1e-9).mean(axis=0)
            target = None if "times the bars" in measurement else least
            details = {"best": covered.max(), "short by": (amounts - bounds.mean(axis=0)).max()}
            record(f"{measurement}, {truth}", covered.min(), "share", at_least=target, **details)


def run(record, quick):
    with ProcessPoolExecutor(cores(), multiprocessing.get_context("spawn")) as pool:
        _coverage(record, pool, quick)
        _power(record, pool, quick)
    _needs(record, quick)
