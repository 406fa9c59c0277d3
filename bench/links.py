"""The p-value of full inseparability: how often noise passes it, and a real effect."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy.stats import binom

import conicgauss as cg
from conicgauss.runtime.threads import cores, serial
from tests.links import states
from tests.links.cases import Boundary, found_by_both, with_weakest_at
from tests.support import path_graph

EFFECTS = {
    "random, 3 modes": lambda: states.squeezers(3, full=True),
    "chain, 5 modes": lambda: states.comb(path_graph(5), 0.3, 0.3),
    "random, 8 modes": lambda: states.squeezers(8),
}


def _p_value(case, excess, seed):
    with serial():
        try:
            return cg.inseparability(case.noisy(seed, excess), progress=False).p_value
        except cg.UnphysicalError:
            return 1.0


def _both(gamma, sigma, seed):
    with serial():
        return found_by_both(gamma, sigma, seed)


def run(record, quick):
    with ProcessPoolExecutor(cores(), multiprocessing.get_context("spawn")) as pool:
        draws = 4 if quick else 1000
        for name in Boundary.NAMES[: 1 if quick else None]:
            case = Boundary(name)
            p = np.array([*pool.map(partial(_p_value, case, 1.0), range(draws), chunksize=4)])
            for level in (0.05, 0.01):
                # The share that a valid p-value stays below 99 times in 100.
                most = binom.ppf(0.99, draws, level) / draws
                record(f"{name}: p ≤ {level}", (p <= level).mean(), "share", at_most=most)
            p = np.array([*pool.map(partial(_p_value, case, 1.2), range(draws // 4), chunksize=4)])
            record(f"{name}: 3σ with errors 1.2 times the bars", (p <= 0.00135).mean(), "share")
        for name, make in list(EFFECTS.items())[: 1 if quick else None]:
            sigma = with_weakest_at(gamma := make(), 5.0)
            found = np.mean(
                [*pool.map(partial(_both, gamma, sigma), range(draws // 10 + 1))], axis=0
            )
            record(f"{name}: a true 5σ is found", found[0], "share", at_least=found[1])
