"""Cluster states, from the variances of their nullifiers alone."""

import numpy as np

import conicgauss as cg
from bench.harness import timed
from tests.support import nullifiers, path_graph


def _grid(side):
    return np.kron(path_graph(side), np.eye(side)) + np.kron(np.eye(side), path_graph(side))


def _star(modes):
    graph = np.zeros((modes, modes))
    graph[0, 1:] = graph[1:, 0] = 1
    return graph


# The graph, the squeezing in dB, the error bars in percent, and the target in seconds.
CASES = {
    "linear cluster, 20 modes": (path_graph(20), 15, None, None),
    "linear cluster, 60 modes": (path_graph(60), 15, None, 60),
    "linear cluster, 60 modes, with error bars": (path_graph(60), 15, 10, 60),
    "star, 40 modes": (_star(40), 15, None, None),
    "6 × 6 cluster": (_grid(6), 15, None, None),
    "linear cluster, 100 modes": (path_graph(100), 18, None, 20),
}


def _solved(graph, db, percent):
    """The variances differ by 10% from one nullifier to the next."""
    level, random = 10 ** (-db / 10) / 2, np.random.default_rng(0)
    values = level * random.uniform(0.9, 1.1, len(graph))
    sigma = percent and level * percent / 100
    return cg.solve(cg.VarianceTest(nullifiers(graph), values, sigma, vacuum=0.5), progress=False)


def run(record, quick):
    _solved(path_graph(20 if quick else 30), 15, None)
    for name, (*data, target) in list(CASES.items())[: 1 if quick else None]:
        result, seconds = timed(lambda data=data: _solved(*data))
        assert result.verdict == "entangled" and result.converged, result
        record(name, seconds, "s", at_most=target, value=result.value, gap=result.gap)
