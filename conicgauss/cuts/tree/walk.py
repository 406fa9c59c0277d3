"""The tree of all cuts, and the walk that closes its subtrees.

A node is a string of bytes: the sides of the first parties in the order of branching. The first
party stays on side 0, so that no cut comes with its mirror image. Among parties that the witness
cannot tell apart, those on side 0 come first, so that each orbit has one leaf.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from conicgauss.cuts.coupling import coupled_order, quadratic_model
from conicgauss.cuts.proof import SAVED_LEAF
from conicgauss.cuts.symmetry import twin_parties
from conicgauss.cuts.tree.relaxation import Landscape, Lessons, Relaxation
from conicgauss.cuts.tree.shares import Checker, Pair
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
    """The nodes closed, the nodes left open, and the cuts that were evaluated."""

    closed: list[bytes]
    nodes: Nodes
    labels: Array
    values: Array
    visited: int


class Tree:
    """`order` is that of branching; by default each party follows those it is most coupled to.

    `twins` marks each party that can swap with the one before it. If given, it has no others.
    """

    def __init__(
        self,
        values: PartitionValues,
        family: Bipartitions,
        suspects: Array,
        order: Array | None = None,
        twins: Array | None = None,
    ) -> None:
        model, nu = quadratic_model(values.lowered, family.owner)
        names = twin_parties(values.lowered, family.owner)
        if order is None:
            order = coupled_order(model, int(model.diagonal().argmax()))
            order = order[np.argsort(np.argsort(order)[names[order]], kind="stable")]
        self.order, self._position = order, np.argsort(order)[family.owner]
        self.twins = np.append(False, np.diff(names[order]) == 0) & (twins is None or twins != 0)
        runs = np.cumsum(~self.twins) - 1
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

    def has(self, sides: bytes) -> bool:
        """Whether this is a node. The first twin on side 1 takes the later ones along."""
        return 1 in sides and not (sides[-1] and self._ends[len(sides) - 1] > len(sides))

    def fits(self, nodes: Iterable[bytes], twins: Array | None) -> bool:
        """Whether nodes that cover all cuts, given these twins, are this tree's."""
        same = twins is not None and np.array_equal(self.twins, twins)
        return same and sum(map(self.size, nodes)) == self.leaves

    def relaxation(self, seasoned: bool = True) -> Relaxation:
        """A `seasoned` one learns from earlier ones, and so depends on their timing."""
        return Relaxation(self._landscape, self._lessons if seasoned else Lessons())

    def closing_pair(
        self, relaxation: Relaxation, sides: bytes, goal: float, saved: bool
    ) -> tuple[Pair | None, float]:
        """A pair for `goal`, and what it does prove. A `saved` leaf gets more tries."""
        pair = relaxation.propose(sides, goal)
        bound = self._checker.bound(sides, pair) if pair else -np.inf
        if bound < goal and saved and (pair := relaxation.insist(sides, goal)):
            bound = self._checker.bound(sides, pair)
        return pair, bound

    def _children(self, sides: bytes) -> tuple[bytes, bytes]:
        return sides + b"\0", sides + b"\1" * (self._ends[len(sides)] - len(sides))

    @np.errstate(all="ignore")
    def explore(self, nodes: Nodes, goals: Goals, budget: float, seasoned: bool) -> Explored:
        """Walk depth-first, from the last of `nodes`, for about `budget` flops."""
        relaxation = self.relaxation(seasoned)
        waiting, parked, closed, visited = list(nodes), [], [], 0
        leaves = []
        while waiting and (not visited or relaxation.work < budget):
            sides, bound = waiting.pop()
            saved, bound = bound == SAVED_LEAF, max(bound, self._landscape.floor)
            visited += 1
            if len(sides) == len(self.order):
                leaves.append(np.frombuffer(sides, np.uint8)[self._position])
                relaxation.count_leaf()
                closed.append(sides)
                continue
            if bound < goals.level:
                bound = max(bound, self.closing_pair(relaxation, sides, goals.level, saved)[1])
            if bound >= goals.target:
                closed.append(sides)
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
