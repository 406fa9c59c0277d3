"""The genuine scaling test on the kinds of state that stay hard."""

import warnings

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
    "GHZ with losses from 0 to 0.6%, 60 modes": lambda: unequal_ghz(60),
    "GHZ with losses from 0 to 0.6%, 90 modes": lambda: unequal_ghz(90),
    "pure chain, 15 dB, 36 modes": lambda: squeezed_path(36, 0.87),
    "pure chain, 15 dB, 60 modes": lambda: squeezed_path(60, 0.87),
    "pure sparse graph, 15 dB, 30 modes": lambda: squeezed_graph(sparse_graph(30), 1.7),
    "pure linear cluster, 15 dB, 40 modes": lambda: linear_cluster(40, 15),
    "pure chain with one weak link, 36 modes": lambda: _weak_link(36),
}


def run(record, quick):
    cg.solve(cg.ScalingTest(stored_state("random_reduced_30")), progress=False)
    for name, make in list(STATES.items())[: 1 if quick else None]:
        test = cg.ScalingTest(make())
        with warnings.catch_warnings(action="ignore", category=cg.LongRunWarning):
            result, seconds = timed(
                lambda t=test: cg.solve(t, time_limit=TIME_LIMIT, progress=False)
            )
        record(name, seconds, "s", verdict=result.verdict, gap=result.gap)
