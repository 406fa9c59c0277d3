"""The tree of all cuts, and the walk that closes its subtrees.

A node is a string of bytes: the sides of the first parties in the order of branching. The first
party stays on side 0, so that no cut comes with its mirror image. Among parties that the witness
cannot tell apart, those on side 0 come first, so that each orbit has one leaf.
"""

from typing import NamedTuple

import numpy as np

from conicgauss.cuts.coupling import coupled_order, quadratic_model
from conicgauss.cuts.symmetry import twin_parties
from conicgauss.cuts.tree.relaxation import Landscape, Lessons, Relaxation
from conicgauss.cuts.tree.shares import Checker
from conicgauss.cuts.values import PartitionValues
from conicgauss.partitions.families import Bipartitions
from conicgauss.partitions.partition import LABEL
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop

Nodes = list[tuple[bytes, float]]


class Goals(NamedTuple):
    """A node is closed once it is proved to reach `target`, and left open at `level`."""

    level: float
    target: float


class Explored(NamedTuple):
    """The number of leaves closed, the nodes left open, and the leaves that were evaluated."""

    closed: int
    nodes: Nodes
    labels: Array
    values: Array
    visited: int


class Tree:
    """`order` is that of branching; by default each party follows those it is most coupled to."""

    def __init__(
        self,
        values: PartitionValues,
        family: Bipartitions,
        suspects: Array,
        order: Array | None = None,
    ) -> None:
        model, nu = quadratic_model(values.lowered, family.owner)
        twins = twin_parties(values.lowered, family.owner)
        if order is None:
            order = coupled_order(model, int(model.diagonal().argmax()))
            order = order[np.argsort(np.argsort(order)[twins[order]], kind="stable")]
        self.order, self._position = order, np.argsort(order)[family.owner]
        runs = np.cumsum(np.append(0, np.diff(twins[order]) != 0))
        # For each party, where its run of twins ends; for each such end, the leaves beyond it.
        self._ends: list[int] = np.searchsorted(runs, runs, side="right").tolist()
        self._beyond = {len(order): 1}
        for start in np.flatnonzero(np.diff(runs, prepend=-1))[::-1].tolist():
            end = self._ends[start]
            self._beyond[start] = (end - start + 1) * self._beyond[end]
        self._values, self._checker = values, Checker(values, self._position)
        sides = np.empty((len(suspects), len(order)), np.uint8)
        sides[:, self._position] = suspects != 0
        sides = np.concatenate([sides, 1 - sides])
        leaves = np.sort(sides + 2 * runs, axis=1) % 2
        scores = np.tile(values(suspects != 0), 2).tolist()
        known = {bytes(leaf): score for leaf, score in zip(leaves.tolist(), scores, strict=True)}
        model = model[np.ix_(order, order)]
        self._landscape = Landscape(values, self._position, model, float(nu[0]), known)
        self._lessons = Lessons()

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_lessons": Lessons()}

    @property
    def leaves(self) -> int:
        """All but the one that has every party on side 0."""
        return self.size(b"\0") - 1

    def roots(self) -> Nodes:
        """One node for each party that can be the first on side 1."""
        floor = self._landscape.floor
        return [(self._children(bytes(depth))[1], floor) for depth in range(1, len(self.order))]

    def size(self, sides: bytes) -> int:
        """The number of leaves under a node."""
        end = self._ends[len(sides) - 1]
        return (end - len(sides) + 1) * self._beyond[end]

    def _children(self, sides: bytes) -> tuple[bytes, bytes]:
        return sides + b"\0", sides + b"\1" * (self._ends[len(sides)] - len(sides))

    @np.errstate(all="ignore")
    def explore(self, nodes: Nodes, goals: Goals, budget: float, seasoned: bool) -> Explored:
        """Walk depth-first, from the last of `nodes`, for about `budget` flops.

        A `seasoned` walk learns from earlier ones, and so depends on their timing.
        """
        relaxation = Relaxation(self._landscape, self._lessons if seasoned else Lessons())
        waiting, parked, closed, visited = list(nodes), [], 0, 0
        leaves = []
        while waiting and (not visited or relaxation.work < budget):
            sides, bound = waiting.pop()
            visited += 1
            if len(sides) == len(self.order):
                leaves.append(np.frombuffer(sides, np.uint8)[self._position])
                relaxation.count_leaf()
                closed += 1
                continue
            if bound < goals.level and (pair := relaxation.propose(sides, goals.level)):
                bound = max(bound, self._checker.bound(sides, pair))
            if bound >= goals.target:
                closed += self.size(sides)
            elif bound >= goals.level:
                parked.append((sides, bound))
            else:
                waiting += [(child, bound) for child in self._children(sides)]
        labels = np.array(leaves, LABEL).reshape(-1, len(self._position))
        return Explored(closed, parked + waiting, labels, self._values(labels), visited)

    def estimate(self, nodes: Nodes, target: float, width: int, stop: Stop) -> float:
        """About how many nodes remain: follow a random sample of each generation to the end."""
        random, total, weight = np.random.default_rng(0), 0.0, 1.0
        while nodes and not stop.due():
            total += weight * len(nodes)
            sample = [nodes[index] for index in random.permutation(len(nodes))[:width]]
            weight *= len(nodes) / len(sample)
            steps = [self.explore([node], Goals(target, target), 0, True) for node in sample]
            nodes = [child for step in steps for child in step.nodes]
        return total
