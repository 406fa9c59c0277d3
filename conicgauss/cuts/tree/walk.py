"""The walk that closes the subtrees of a tree of cuts.

A node is a string of bytes: the sides of the first parties in the order of branching.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np

from conicgauss.cuts.proof import SAVED_LEAF
from conicgauss.cuts.tree.relaxation import leaf_flops
from conicgauss.cuts.values import PartitionValues
from conicgauss.partitions.partition import LABEL
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop, poll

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


class Searcher(Protocol):
    """Bounds one node after the other. `work` counts its flops."""

    work: float

    def bound(self, sides: bytes, goal: float, saved: bool) -> float:
        """What an attempt at `goal` proves. A `saved` node is known to reach it."""


class Walk(ABC):
    """Parties are placed in `order`, and `position` is the place of each mode's party.

    A tree can go into a certificate only if it has `twins`.
    """

    twins: Array | None

    def __init__(self, values: PartitionValues, order: Array, position: Array) -> None:
        self.values, self.order, self.position, self.floor = values, order, position, values.floor()

    @property
    @abstractmethod
    def leaves(self) -> int: ...

    @abstractmethod
    def roots(self) -> Nodes: ...

    @abstractmethod
    def size(self, sides: bytes) -> int:
        """The number of leaves under a node."""

    @abstractmethod
    def children(self, sides: bytes) -> tuple[bytes, bytes]: ...

    @abstractmethod
    def searcher(self, warm: bool) -> Searcher:
        """A `warm` one learns from earlier ones, and so depends on their timing."""

    def labels_of(self, leaves: Array) -> Array:
        """The family's members among these rows, which have the side of each mode."""
        return leaves

    def fits(self, nodes: Iterable[bytes], twins: Array | None) -> bool:
        """Whether nodes that cover all cuts, given these twins, are this tree's."""
        if twins is None or self.twins is None or not np.array_equal(self.twins, twins):
            return False
        return sum(map(self.size, nodes)) == self.leaves

    @np.errstate(all="ignore")
    def explore(self, nodes: Nodes, goals: Goals, budget: float, warm: bool) -> Explored:
        """Walk depth-first, from the last of `nodes`, for about `budget` flops."""
        searcher = self.searcher(warm)
        waiting, parked, closed, visited = list(nodes), [], [], 0
        leaves = []
        while waiting and (not visited or searcher.work < budget):
            poll()
            sides, bound = waiting.pop()
            saved, bound = bound == SAVED_LEAF, max(bound, self.floor)
            visited += 1
            if len(sides) == len(self.order):
                leaves.append(np.frombuffer(sides, np.uint8)[self.position])
                searcher.work += leaf_flops(len(self.position))
                closed.append(sides)
                continue
            if bound < goals.level:
                bound = max(bound, searcher.bound(sides, goals.level, saved))
            if bound >= goals.target:
                closed.append(sides)
            elif bound >= goals.level:
                parked.append((sides, bound))
            else:
                waiting += [(child, bound) for child in self.children(sides)]
        labels = self.labels_of(np.array(leaves, LABEL).reshape(-1, len(self.position)))
        return Explored(closed, parked + waiting, labels, self.values(labels), visited)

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
