"""Random data of each kind, and what `scan` says of them."""

import numpy as np

import conicgauss as cg
from tests.links import states
from tests.support import nullifiers, path_graph, side_by_side

KINDS = ("state", "mask", "variances", "redundant variances")


def drawn(kind, modes, seed):
    """A function from a factor to data: each cut's t is proportional to that factor."""
    random = np.random.default_rng([seed, modes, KINDS.index(kind)])
    full = bool(random.integers(2))
    if kind == "state":
        gamma = states.squeezers(modes, random.uniform(0.2, 0.7), random, full)
        gamma = states.disguised(gamma, random, turned=full)[0]
        return lambda factor: states.exact(gamma * factor)
    graph = np.triu(path_graph(modes) + (random.random((modes, modes)) < 0.15), 1)
    graph = np.minimum(graph + graph.T, 1) * random.integers(5, 10, (modes, 1)) / 8
    graph = (graph + graph.T) / 2
    if kind == "mask":
        gamma, places = states.disguised(states.comb(graph, 0.25, 0.2), random, 3.0, full)
        kept = (graph > 0) | np.eye(modes, dtype=bool)
        mask = np.tile(kept[np.ix_(places, places)], (2, 2))
        return lambda factor: states.exact(gamma * factor, measured=mask)
    rows = nullifiers(graph)
    gates = np.linalg.inv(np.vstack([np.eye(modes, 2 * modes), rows]))
    squeezed = random.uniform(0.1, 0.4, modes)
    gamma = states.lossy(gates * np.concatenate([0.25 / squeezed, squeezed]) @ gates.T, 0.1)
    if kind == "redundant variances":
        rows = np.vstack([rows, rows[:-1] + rows[1:], rows[0] - rows[1], np.eye(1, 2 * modes)])
    values = (rows @ gamma * rows).sum(axis=1)
    return lambda factor: cg.Variances(rows, values * factor, vacuum=0.5)


def values_by_scan(data, parties=None):
    """The t of each cut, by the first side of that."""
    results = cg.scan(data, parties=parties).results
    return {cut[0]: result.value for cut, result in results.items()}


def blocks_left_by(sides, modes):
    """The largest sets of modes that none of these cuts splits."""
    marks = [tuple(mode in side for side in sides) for mode in range(modes)]
    blocks = {tuple(m for m in range(modes) if marks[m] == mark) for mark in marks}
    return tuple(sorted(blocks, key=lambda block: (-len(block), block)))


def _on_boundary(make, side):
    """The factor that brings one cut to t = 1."""
    data = make(1.0)
    cut = [side, [mode for mode in range(data.modes) if mode not in side]]
    test = cg.VarianceTest if isinstance(data, cg.Variances) else cg.ScalingTest
    return 1 / cg.solve(test(data, partitions=[cut])).lower


def _weak_middle(modes, share):
    graph, middle = path_graph(modes), modes // 2
    graph[middle - 1, middle] = graph[middle, middle - 1] = share
    return graph


class Boundary:
    """Data in which the cut through the middle has t = 1, and all others are entangled."""

    NAMES = (
        "matrix, 3",
        "mask, 4",
        "variances, 6",
        "pure product, 8",
        "comb, 30",
        "pure product, 30",
    )

    def __init__(self, name):
        kind, modes = name.split(", ")
        self.modes = modes = int(modes)
        self.side, self.rows, self.options = list(range(modes // 2)), None, {}
        graph, self.sigma = _weak_middle(modes, 0.3), 0.005
        self.gamma = states.comb(graph, 0.4, 0.3)
        if kind == "matrix":
            self.gamma = states.disguised(self.gamma, np.random.default_rng(3), 3.0)
            self.gamma, self.side = self.gamma[0], [int(self.gamma[1].argmin())]
        elif kind == "mask":
            self.options = {"measured": np.tile(graph + np.eye(modes) > 0, (2, 2))}
        elif kind == "variances":
            self.rows = nullifiers(_weak_middle(modes, 0.5))
        elif kind == "pure product":
            self.gamma = side_by_side(
                *(states.squeezers(modes // 2, 0, seed, modes < 10) for seed in (1, 2))
            )
        self.factor = _on_boundary(self.exact, self.side)

    def exact(self, factor=None):
        factor = factor or self.factor
        if self.rows is None:
            return states.exact(self.gamma * factor, **self.options)
        return cg.Variances(self.rows, np.full(self.modes, 0.3 * factor), vacuum=0.5)

    def noisy(self, seed, excess=1.0):
        """The true errors are `excess` times the error bars."""
        random, true = np.random.default_rng(seed), excess * self.sigma
        if self.rows is None:
            return states.measured(
                self.gamma * self.factor, self.sigma, random, true, **self.options
            )
        values = self.exact().variances + random.normal(0, true, self.modes)
        return cg.Variances(self.rows, values, self.sigma, vacuum=0.5)


def with_weakest_at(gamma, significance):
    """The one σ for all entries with which the weakest cut has this s*, in the symmetric model."""
    cuts = cg.scan(states.exact(gamma, sigma=0.01), error_model="symmetric", calibrate=False)
    return 0.01 * min(result.value for result in cuts.results.values()) / significance


def found_by_both(gamma, sigma, seed):
    """Whether one noisy copy is fully inseparable by links, and by a scan."""
    data = states.measured(gamma, sigma, np.random.default_rng(seed))
    by_scan = cg.scan(cg.reconstruct(data).state, progress=False).fully_inseparable
    return cg.inseparability(data, progress=False).fully_inseparable, by_scan
