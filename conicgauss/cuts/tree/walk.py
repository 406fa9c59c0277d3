"""The walk that closes the subtrees of a tree of cuts.

A node is a string of bytes: the sides of the first parties in the order of branching.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np

from conicgauss.cuts.proof import SAVED_LEAF
from conicgauss.cuts.short_list import lowest_listed
from conicgauss.cuts.tree.relaxation import leaf_flops
from conicgauss.cuts.values import PartitionValues
from conicgauss.partitions.partition import LABEL
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop, poll

_SAMPLED_NODES = 24
Nodes = list[tuple[bytes, float]]


class Goals(NamedTuple):
    """A node is closed once it is proved to reach `target`, and left open at `level`.

    Only the `keep` lowest cuts matter.
    """

    level: float
    target: float
    keep: int = 1


class Explored(NamedTuple):
    """The nodes closed, the nodes left open, the cuts that were evaluated, and the flops spent."""

    closed: list[bytes]
    nodes: Nodes
    labels: Array
    values: Array
    visited: int
    work: float


class Swept(NamedTuple):
    """What a walk along the quadratic form has `done` under a node, and what it has `left`."""

    done: list[bytes]
    left: list[bytes]
    sides: Array
    work: float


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

    def aim_at(self, target: float, stop: Stop) -> bool:
        """Prepare for nodes that are to reach `target`. Returns whether that will be quick."""
        return False

    def swept(self, sides: bytes, value: float) -> Swept | None:
        """The cuts under a node that may be below `value`, if listing them is the better way."""
        return None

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
        leaves, listed = [], []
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
            done = [sides]
            if bound < goals.level and (swept := self.swept(sides, goals.level)):
                listed.append(swept.sides)
                searcher.work += swept.work
                waiting += [(node, bound) for node in swept.left]
                done, bound = swept.done, goals.level
            elif bound < goals.level:
                bound = max(bound, searcher.bound(sides, goals.level, saved))
            if bound >= goals.target:
                closed += done
            elif bound >= goals.level:
                parked += [(node, bound) for node in done]
            else:
                waiting += [(child, bound) for child in self.children(sides)]
        labels = self.labels_of(np.array(leaves, LABEL).reshape(-1, len(self.position)))
        values = self.values(labels)
        if listed:
            given = np.concatenate(listed), self.position, goals.level, goals.keep
            low = lowest_listed(self.values, *given)
            labels, values = np.concatenate([labels, low.labels]), np.append(values, low.values)
        return Explored(closed, parked + waiting, labels, values, visited, searcher.work)

    def estimate(self, nodes: Nodes, target: float, stop: Stop, most: float = np.inf) -> Array:
        """About the nodes and the flops that remain, or some that are beyond the `most` flops.

        It follows a random sample of each generation to the end.
        """
        random, total, weight = np.random.default_rng(0), np.zeros(2), 1.0
        while nodes and total[1] <= most and not stop.due():
            sample = [nodes[index] for index in random.permutation(len(nodes))[:_SAMPLED_NODES]]
            weight *= len(nodes) / len(sample)
            steps = [self.explore([node], Goals(target, target), 0, True) for node in sample]
            total += weight * np.array([len(steps), sum(step.work for step in steps)])
            nodes = [child for step in steps for child in step.nodes]
        return total
