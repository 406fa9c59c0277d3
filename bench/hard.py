"""The scaling test on the kinds of state and family that stay hard."""

import warnings
from functools import partial
from itertools import islice

import conicgauss as cg
from bench.harness import timed
from tests.support import (
    linear_cluster,
    path_graph,
    sparse_graph,
    squeezed_graph,
    squeezed_path,
    stored_state,
    unequal_ghz,
)

TIME_LIMIT = 60


def _weak_link(modes):
    graph, middle = path_graph(modes), modes // 2
    graph[middle - 1, middle] = graph[middle, middle - 1] = 0.01
    return squeezed_graph(graph, 0.4)


STATES = {
    "GHZ with losses from 0 to 0.6%, 30 modes": lambda: unequal_ghz(30),
    "GHZ with losses from 0 to 0.6%, 70 modes": lambda: unequal_ghz(70),
    "GHZ with losses from 0 to 0.6%, 90 modes": lambda: unequal_ghz(90),
    "pure chain, 15 dB, 36 modes": lambda: squeezed_path(36, 0.87),
    "pure chain, 15 dB, 60 modes": lambda: squeezed_path(60, 0.87),
    "pure sparse graph, 15 dB, 30 modes": lambda: squeezed_graph(sparse_graph(30), 1.7),
    "pure linear cluster, 15 dB, 40 modes": lambda: linear_cluster(40, 15),
    "pure chain with one weak link, 36 modes": lambda: _weak_link(36),
}


FAMILIES = {"comb_60": "3-separable", "ghz_50": "3-separable", "random_reduced_30": "8-producible"}


def _tests():
    for name, make in STATES.items():
        yield name, cg.ScalingTest(make())
    for name, family in FAMILIES.items():
        yield f"{name}, {family}", cg.ScalingTest(stored_state(name), family)


def run(record, quick):
    cg.solve(cg.ScalingTest(stored_state("random_reduced_30")), progress=False)
    for name, test in islice(_tests(), 1 if quick else None):
        with warnings.catch_warnings(action="ignore", category=cg.LongRunWarning):
            result, seconds = timed(partial(cg.solve, test, time_limit=TIME_LIMIT, progress=False))
        record(name, seconds, "s", verdict=result.verdict, gap=result.gap)
