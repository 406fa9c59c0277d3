"""The p-value: how often noise passes it, how often a real effect does, and what it costs.

Each draw adds Gaussian noise of the size of σ to a state, reconstructs it, and tests it.
"""

import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy.stats import binom

import conicgauss as cg
from bench.harness import timed
from conicgauss.runtime.threads import cores, serial
from tests import support
from tests.support import at_significance, noisy_copy, on_boundary, side_by_side

FULLY = "fully-separable"


def run(record, quick):
    with ProcessPoolExecutor(cores(), multiprocessing.get_context("spawn")) as pool:
        false_claims(record, pool, 10 if quick else 1000)
        power(record, pool, 10 if quick else 400)
    cost(record, quick)


def even(state):
    return support.with_sigma(state, 0.01)


def uneven(state):
    """σ spans a factor of ten."""
    return support.with_error_bars(state)


def blocks_only(state):
    """The xp block was not measured."""
    return support.with_sigma(state, np.kron(np.eye(2), np.full((state.modes,) * 2, 0.01)))


def pure(modes, seed):
    return cg.states.random_state(modes, seed, loss=0).matrix


def product(*matrices):
    return cg.Covariance(side_by_side(*matrices), convention="paper")


def boundary_states():
    def vacuum(modes):
        return product(np.eye(2 * modes) / 2)

    def mixed(modes, partitions):
        return on_boundary(cg.states.random_state(modes, 7), partitions)

    squeezed = product(*(pure(1, seed) for seed in range(5)))
    yield "vacuum, 2 modes, cut", even(vacuum(2)), "1|2"
    yield "vacuum, 4, genuine", even(vacuum(4)), "genuine"
    yield "vacuum, 8, fully sep.", even(vacuum(8)), FULLY
    yield "vacuum, 6, xx and pp, fully sep.", blocks_only(vacuum(6)), FULLY
    yield "squeezed product, 5, uneven, fully sep.", uneven(squeezed), FULLY
    yield "pure 3|3, genuine", even(product(pure(3, 1), pure(3, 2))), "genuine"
    halves = [[range(4), range(4, 10)]]
    yield "pure 4|6, uneven, cut", uneven(product(pure(4, 3), pure(6, 4))), halves
    yield "t = 1, 2 modes, uneven, cut", uneven(mixed(2, "1|2")), "1|2"
    yield "t = 1, 3, genuine", even(mixed(3, "genuine")), "genuine"
    yield "t = 1, 5, uneven, fully sep.", uneven(mixed(5, FULLY)), FULLY
    yield "t = 1, 7, uneven, genuine", uneven(mixed(7, "genuine")), "genuine"


def entangled_states():
    def random(modes, seed, **options):
        return cg.states.random_state(modes, seed, **options)

    yield "random, 2 modes, cut", even(random(2, 11)), "1|2"
    yield "GHZ, 3, genuine", even(cg.states.ghz()), "genuine"
    yield "bound entangled, 4, cut", even(cg.states.bound_entangled()), "12|34"
    yield "random, 5, uneven, genuine", uneven(random(5, 12)), "genuine"
    yield "random, 4, fully sep.", even(random(4, 18)), FULLY
    yield "random, 6, fully sep.", even(random(6, 19)), FULLY
    yield "cluster, 6, genuine", even(support.linear_cluster(6, 5)), "genuine"
    yield (
        "lossy path, 8, xx and pp, genuine",
        blocks_only(support.squeezed_path(8, 0.3, 0.1)),
        "genuine",
    )
    yield "lossy path, 8, genuine", even(support.squeezed_path(8, 0.3, 0.1)), "genuine"
    yield "random, 8, genuine", even(random(8, 13)), "genuine"
    yield "random, 8, uneven, genuine", uneven(random(8, 14)), "genuine"
    yield "random, 8, fully sep.", even(random(8, 15)), FULLY
    yield "lossy path, 8, fully sep.", even(support.squeezed_path(8, 0.3, 0.1)), FULLY
    yield "another random, 8, fully sep.", even(random(8, 112)), FULLY
    yield "weak path, 8, fully sep.", even(support.squeezed_path(8, 0.2, 0.3)), FULLY
    yield "random, 8, cut", even(random(8, 16)), "1234|5678"
    yield "30% loss, 8, cut", even(random(8, 17, loss=0.3)), "123|45678"


def draw(state, partitions, s0, seed):
    """p, and whether the calibrated verdict and the paper's rule say "entangled"."""
    with serial():
        found = cg.reconstruct(noisy_copy(state, np.random.default_rng(seed)), s0, progress=False)
        if found.state is None:
            return 1.0, False, False
        result = cg.solve(cg.SignificanceTest(found.state, partitions), progress=False)
    return result.p_value, result.verdict == "entangled", result.checked.calibration.passes_rule


def draws(pool, state, partitions, s0, count):
    outcomes = pool.map(partial(draw, state, partitions, s0), range(count), chunksize=10)
    return np.array(list(outcomes)).T


def false_claims(record, pool, count):
    for name, state, partitions in boundary_states():
        p, entangled, by_rule = draws(pool, state, partitions, math.inf, count)
        for level in (0.05, 0.01):
            # Sampling error: an exact p-value stays within this share 99 times in 100.
            allowed = binom.ppf(0.99, count, level) / count
            shares = {"entangled": entangled.mean(), "by the paper's rule": by_rule.mean()}
            share, details = (p <= level).mean(), shares if level == 0.01 else {}
            record(f"{name}: p ≤ {level}", share, "share", at_most=allowed, **details)


def power(record, pool, count):
    for name, state, partitions in entangled_states():
        state = at_significance(state, partitions, 6)
        _, entangled, _ = draws(pool, state, partitions, None, count)
        record(f"{name}: found at 6σ", entangled.mean(), "share", at_least=0.9)


def cost(record, quick):
    """The time beyond the same solve with `calibrate=False`, taken in turns, in such solves."""
    cases = [(4, "genuine"), (2, "genuine"), (8, "genuine"), (8, FULLY), (16, "genuine")]
    for modes, partitions in cases[:1] if quick else [*cases, (30, "genuine")]:
        exact = even(cg.states.random_state(modes, 21))
        # Timings on a shared machine repeat to about 5%.
        for significance, name, most in ((200, "free bound", 0.05), (4, "split", 5)):
            state = at_significance(exact, partitions, significance)
            state = cg.reconstruct(noisy_copy(state, np.random.default_rng(0)), math.inf).state
            solved = partial(timed_solve, state, partitions)
            assert (solved(True)[0].checked.calibration.split is None) == (name == "free bound")
            turns = 3 if quick else 1200 // modes**2 + 4
            seconds = np.median([[solved(on)[1] for on in (True, False)] for _ in range(turns)], 0)
            label, extra = (
                f"{modes} modes, {partitions}: cost of the {name}",
                seconds[0] / seconds[1],
            )
            record(label, extra - 1, "solves", at_most=most, solve=seconds[1])


def timed_solve(state, partitions, calibrate):
    test = partial(cg.SignificanceTest, state, partitions, calibrate=calibrate)
    return timed(lambda: cg.solve(test(), progress=False))
