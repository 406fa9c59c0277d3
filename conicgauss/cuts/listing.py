"""The cuts that a quadratic form leaves below a value, by a walk along its Cholesky factor.

With parties placed in order, sᵀQs is a sum of squares, of which the i-th is known once the first
i parties have their sides. The walk turns back where that sum reaches the limit.
"""

from typing import NamedTuple

import numpy as np

from conicgauss.cuts.quadratic import Form
from conicgauss.runtime.arrays import EPS, Array
from conicgauss.runtime.jit import kernel, once_it_pays
from conicgauss.runtime.stopping import poll

_NODES_AT_ONCE = 2**16  # a fifth of a second even before the walk is compiled
_SAMPLED_NODES = 512


class Listed(NamedTuple):
    """The `sides` of some cuts, and the `nodes` that it took to find them.

    If the walk has not ended, all that lies from the node `rest` on is still to be visited.
    """

    sides: Array
    nodes: int
    rest: bytes | None


class Listing:
    """Parties are placed in `order`. One that `twins` marks is on side 1 if the one before is."""

    def __init__(self, form: Form, order: Array, twins: Array) -> None:
        self.form, self._twins, parties = form, np.array(twins, np.bool_), len(order)
        matrix = form.matrix[np.ix_(order[::-1], order[::-1])]
        # Every s has the length n, so a ridge adds the same to all cuts.
        matrix = matrix if np.isfinite(matrix).all() else np.zeros(matrix.shape)
        size = np.abs(matrix).sum() / parties + 1e-100
        factor, ridge = np.zeros(matrix.shape), 16 * parties * EPS * size
        while ridge < 2 * parties * size:
            try:
                factor = np.linalg.cholesky(matrix + ridge * np.eye(parties))
                break
            except np.linalg.LinAlgError:
                ridge *= 16
        self._rows = np.ascontiguousarray(factor.T[::-1, ::-1])
        rounding = 8 * parties * EPS * float((np.abs(factor).sum(axis=0) ** 2).sum())
        self._sums, self._added = self._rows.sum(axis=1), parties * ridge + rounding

    def below(self, sides: bytes, value: float, most_cuts: int, most_nodes: float) -> Listed:
        """The cuts under a node that may lie below `value`, which the form must be made for."""
        parties, limit = len(self._rows), self._limit(value)
        path, place = np.zeros(parties, np.uint8), np.array([0, len(sides), 0, 0])
        path[: len(sides)] = np.frombuffer(sides, np.uint8)
        costs, members = np.zeros(parties + 1), np.empty((2, parties), np.int64)
        out, nodes = np.empty((most_cuts, parties), np.uint8), 0
        while place[0] >= 0 and place[3] < most_cuts and nodes < most_nodes:
            poll()
            state, budget = (path, costs, members, place), min(_NODES_AT_ONCE, most_nodes - nodes)
            given = self._rows, self._sums, self._twins, limit, int(budget) + parties
            nodes += once_it_pays(_walk, *given, state, out)
        rest = None if place[0] < 0 else path[: place[0] + 1].tobytes()
        return Listed(out[: place[3]], nodes, rest)

    def estimate(self, value: float) -> tuple[float, Array]:
        """About the nodes of the whole walk, and its cuts by the parties on their smaller side."""
        random, limit, parties = np.random.default_rng(0), self._limit(value), len(self._rows)
        signs, costs, weight, nodes = np.ones((1, 1)), self._rows[0, :1] ** 2, 1.0, 1.0
        for depth in range(1, parties):
            row = self._rows[depth]
            ahead = costs + (signs @ row[:depth] + [[row[depth]], [-row[depth]]]) ** 2
            ahead[0, self._twins[depth] & (signs[:, -1] < 0)] = np.inf
            side, parent = np.nonzero(ahead < limit)
            nodes += 2 * weight * len(signs)
            kept = random.permutation(len(side))[:_SAMPLED_NODES]
            weight *= max(1.0, len(side) / _SAMPLED_NODES)
            side, parent = side[kept], parent[kept]
            signs, costs = np.column_stack([signs[parent], 1 - 2.0 * side]), ahead[side, parent]
        smaller = (parties - np.abs(signs.sum(axis=1)).astype(int)) // 2
        return nodes, weight * np.bincount(smaller, minlength=1)

    def _limit(self, value: float) -> float:
        excess = value - self.form.floor
        return excess * (1 + 8 * EPS) + self._added if excess <= self.form.excess else np.inf


@kernel
def _walk(
    rows: Array,
    sums: Array,
    twins: Array,
    limit: float,
    budget: int,
    state: tuple[Array, Array, Array, Array],
    out: Array,
) -> int:
    """Go on for at most `budget` nodes, or until `out` is full. Returns their number.

    `place` has the depth of the next node, or −1 at the end; the depth up to which `path` is
    fixed; the parties before that node on side 1; and the cuts found. `members` lists each side.
    """
    path, costs, members, place = state
    depth, fixed, ones, found, nodes = place[0], place[1], place[2], place[3], 0
    while depth >= 0 and nodes < budget and found < len(out):
        side, nodes = int(path[depth]), nodes + 1
        counts = depth - ones + 1 - side, ones + side
        members[side, counts[side] - 1] = depth
        fewer, term = int(counts[1] < counts[0]), sums[depth]
        for k in range(counts[fewer]):
            term -= 2 * rows[depth, members[fewer, k]]
        costs[depth + 1] = costs[depth] + term * term
        if not costs[depth + 1] >= limit:
            if depth < len(rows) - 1:
                depth, ones = depth + 1, counts[1]
                if depth >= fixed:
                    path[depth] = side if twins[depth] else 0
                continue
            if counts[1]:
                for party in range(len(path)):
                    out[found, party] = path[party]
                found += 1
        while depth >= fixed and path[depth]:
            depth -= 1
            ones -= int(path[depth])
        if depth < fixed:
            depth = -1
        else:
            path[depth] = 1
    place[0], place[2], place[3] = depth, ones, found
    return nodes
