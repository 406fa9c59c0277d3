"""Growing a tree of cuts on many workers, with an eye on the clock.

Workers walk a part of the open nodes for a short while and hand back what is left. Answers are
taken in order, so a small tree is the same on any number of workers. A large or saved one shares
warm starts between tasks, and its shape then depends on their timing.
"""

import time
from collections.abc import Generator
from dataclasses import dataclass
from functools import partial

import numpy as np

from conicgauss.cuts.proof import SAVED_LEAF, Frontier, Limits, Proof, SweepProgress, announce
from conicgauss.cuts.tree.dropping import DroppingTree
from conicgauss.cuts.tree.sides import Tree
from conicgauss.cuts.tree.walk import Explored, Goals, Nodes, Walk
from conicgauss.cuts.values import PartitionValues
from conicgauss.errors import SolverError
from conicgauss.partitions.families import Bipartitions, Family, WithDroppedPart
from conicgauss.partitions.partition import canonical
from conicgauss.runtime.tasks import Tasks
from conicgauss.runtime.threads import one_blas_thread

# Most trees end within this many nodes for each party. A larger one has its size estimated,
# and again whenever it has grown by a factor.
_USUAL_NODES, _GROWTH_BETWEEN_ESTIMATES = 60, 4
# Shares of the way from str M to the target. A tree that may be stopped proves the quick ones
# first, and one that will not finish soon proves the slow ones too.
_QUICK_LEVELS, _SLOW_LEVELS = (1 / 4, 3 / 8, 1 / 2), (5 / 8, 3 / 4, 7 / 8)
_SOON_SECONDS = 120.0  # a user who waits longer may well stop, and wants a good bound by then
_MOST_OPEN_NODES = 200_000  # levels park nodes, and a checkpoint has to hold them all
# A task takes about a tenth of a second, or long enough to follow a few paths of a large state.
_TASK_FLOPS, _TASK_PRODUCTS = 2e9, 1500
_YOUNG_TASKS = 64  # these share no warm starts, so that small trees are reproducible
_MOST_TASKS = 256  # under way at once: enough for many Dask workers
# After a violation, the search for others takes twice as many nodes, or this many for each party.
_FURTHER_NODES = 4


@dataclass(frozen=True)
class BranchAndBound:
    """The `CutProver` that closes whole subtrees. Its bound is what the open nodes allow."""

    family: Bipartitions | WithDroppedPart
    values: PartitionValues

    def prove(self, proof: Proof, limits: Limits) -> Generator[SweepProgress, None, None]:
        with one_blas_thread, np.errstate(all="ignore"):
            yield from _Growth(self._tree(proof.frontier, limits), self.family, proof, limits).run()

    def _tree(self, given: Frontier | None, limits: Limits) -> Walk:
        order, twins = (None, None) if given is None else (given.order, given.twins)
        if isinstance(self.family, WithDroppedPart):
            return DroppingTree(self.values, self.family, order if twins is None else None)
        suspects = self.family.seeds() if limits.suspects is None else limits.suspects
        return Tree(self.values, self.family, suspects, order, twins)


class _Growth:
    def __init__(self, tree: Walk, family: Family, proof: Proof, limits: Limits) -> None:
        self._tree, self._family, self._proof, self._limits = tree, family, proof, limits
        given, self._parties = proof.frontier, len(tree.order)
        self._saved = given is not None and SAVED_LEAF in given.nodes.values()
        if given is None or (self._saved and not tree.fits(given.nodes, given.twins)):
            # Pieces that another kind of sweep has finished are not a tree's.
            closed: list[bytes] | None = None if tree.twins is None else []
            given, proof.done = Frontier(tree.order, tree.twins, dict(tree.roots()), closed), 0
            proof.labels, proof.values, self._saved = proof.labels[:0], proof.values[:0], False
        proof.frontier = self._frontier = given
        self._open, proof.pieces = given.nodes, tree.leaves
        self._floor = tree.floor
        order_of_blocks = family.modes * (1 if tree.values.reduced else 2)
        self._budget = max(_TASK_FLOPS, _TASK_PRODUCTS * order_of_blocks**3)
        self._began, self._answers, self._visited, self._expected = time.monotonic(), 0, 0, 0.0
        self._review_at, self._give_up_at = _USUAL_NODES * self._parties, np.inf
        self._swept, self._announced, self._is_quick = 0.0, False, False
        if self._saved:
            self._review_at += _GROWTH_BETWEEN_ESTIMATES * len(self._open)

    @property
    def _target(self) -> float:
        """Just under the ceiling, or under the cuts that are kept once all of them miss that."""
        proof = self._proof
        threshold, target = proof.threshold(self._limits.keep), proof.ceiling - proof.slack
        return target if threshold >= target else threshold - proof.slack

    @property
    def _seconds_left(self) -> float:
        return (time.monotonic() - self._began) * self._nodes_left / max(1, self._visited)

    @property
    def _nodes_left(self) -> float:
        below = (1.0 if self._saved else 3.0) * len(self._open)
        return max(self._expected - self._visited, below) if self._open else 0.0

    def run(self) -> Generator[SweepProgress, None, None]:
        self._is_quick = self._settle() and self._tree.aim_at(self._target, self._limits.stop)
        with Tasks[Explored](self._limits.executor) as tasks:
            while self._settle() and (yield from self._stage(tasks, self._level())):
                if self._visited >= self._review_at and self._open and not self._review():
                    break
        self._settle()

    def _settle(self) -> bool:
        """Close what is already proved, and update the bound. Returns whether any node is open."""
        proof, target = self._proof, self._target
        self._close(proved := [sides for sides, bound in self._open.items() if bound >= target])
        for sides in proved:
            del self._open[sides]
        if proof.done + sum(map(self._tree.size, self._open)) != proof.pieces:
            raise SolverError(
                f"the tree of cuts has lost track of some of its {proof.pieces:,} leaves, so "
                "it proves nothing; if it was resumed from a checkpoint, delete that file"
            )
        opened = max(self._floor, min(self._open.values(), default=np.inf))
        proof.bound = float(min(proof.least, target, opened))
        return bool(self._open)

    def _close(self, nodes: list[bytes]) -> None:
        self._proof.done += sum(map(self._tree.size, nodes))
        self._frontier.close(nodes)

    def _level(self) -> float:
        """The next value to prove for all open nodes."""
        if self._is_quick:
            return np.inf
        shares: tuple[float, ...] = ()
        remaining = self._limits.stop.remaining
        if self._expected or (remaining < np.inf and not self._saved):
            shares = _QUICK_LEVELS
        if self._expected and self._seconds_left > min(_SOON_SECONDS, remaining / 2):
            shares += _SLOW_LEVELS
        levels = [self._floor + share * (self._target - self._floor) for share in shares]
        proved, crowded = min(self._open.values()), len(self._open) > _MOST_OPEN_NODES
        return next((level for level in levels if level > proved and not crowded), np.inf)

    def _stage(self, tasks: Tasks[Explored], level: float) -> Generator[SweepProgress, None, bool]:
        """Work until `level` is proved or a review is due. Returns whether to go on after that."""
        waiting = [node for node in self._open.items() if node[1] < level]
        while True:
            window = min(_MOST_TASKS, 4 + self._answers // 4)
            pausing = self._visited >= self._review_at or (
                level < np.inf and len(self._open) > _MOST_OPEN_NODES
            )
            while waiting and len(tasks) < window and not pausing:
                count, target = -(-len(waiting) // (2 * window)), self._target
                goals, nodes = (
                    Goals(min(level, target), target, self._limits.keep),
                    waiting[-count:],
                )
                warm = self._saved or self._answers > _YOUNG_TASKS
                tasks.submit(partial(self._tree.explore, nodes, goals, self._budget, warm))
                del waiting[-count:]
            if not len(tasks):
                return True
            if (answered := tasks.next(self._limits.stop)) is None:
                return False
            call, explored = answered
            self._take(call.args[0], explored)
            yield SweepProgress(self._swept, self._seconds_left)
            waiting += [node for node in explored.nodes if node[1] < level]
            if self._visited >= self._give_up_at:
                return False

    def _take(self, nodes: Nodes, explored: Explored) -> None:
        """Put what a task has left open in place of its nodes."""
        proof, limits = self._proof, self._limits
        for sides, _ in nodes:
            del self._open[sides]
        self._open.update(explored.nodes)
        self._close(explored.closed)
        # A list for one level holds the cuts of the level before it again.
        is_new = explored.values < proof.threshold(limits.keep)
        if is_new.any() and len(proof.labels):
            known = {row.tobytes() for row in canonical(proof.labels)}
            is_new &= [row.tobytes() not in known for row in canonical(explored.labels)]
        proof.add(explored.labels[is_new], explored.values[is_new], limits.keep)
        self._answers, self._visited = self._answers + 1, self._visited + explored.visited
        if proof.least < limits.give_up_below:
            further = max(_FURTHER_NODES * self._parties, 2 * self._visited)
            if len(proof.values) >= limits.keep:
                further = 0
            self._give_up_at = min(self._give_up_at, self._visited + further)
        self._swept = max(self._swept, self._visited / (self._visited + self._nodes_left))

    def _review(self) -> bool:
        """Estimate what remains, and say so if it is hopeless. Returns whether it is affordable."""
        nodes, stop = list(self._open.items()), self._limits.stop
        seconds_a_node = (time.monotonic() - self._began) / self._visited
        left = self._tree.estimate(nodes, self._target, stop)[0]
        self._began = time.monotonic() - seconds_a_node * self._visited
        self._expected, self._swept = self._visited + left, 0.0
        self._review_at = _GROWTH_BETWEEN_ESTIMATES * self._visited
        if self._seconds_left > self._limits.affordable:
            return False
        self._announced = self._announced or announce(self._family, self._seconds_left)
        return True
