"""The tree of the refined test's cuts, where side 1 is kept and side 0 is dropped.

The dropped side has the shares of the witness's own K, so a node needs only one further matrix.
A cut and its mirror image differ here, and the rule for dropping admits one of the two.
"""

from dataclasses import dataclass, field

import numpy as np

from conicgauss.cuts.coupling import coupled_order, quadratic_model
from conicgauss.cuts.tree import smoothed
from conicgauss.cuts.tree.relaxation import placed_witness
from conicgauss.cuts.tree.shares import Checker, Quota
from conicgauss.cuts.tree.walk import Nodes, Walk
from conicgauss.cuts.values import PartitionValues
from conicgauss.partitions.families import Bipartitions, WithDroppedPart
from conicgauss.runtime.arrays import Array

# Where modes are coupled to so many others, the heaviest first is the better order of branching.
_DENSELY_COUPLED = 0.2


class DroppingTree(Walk):
    """Its leaves are all cuts in both directions; those that the rule forbids close at once."""

    twins = None

    def __init__(
        self, values: PartitionValues, family: WithDroppedPart, order: Array | None = None
    ) -> None:
        assert isinstance(family.whole, Bipartitions)
        owner, self._family = family.whole.owner, family
        if order is None:
            order = _branching_order(quadratic_model(values, owner))
            if len(family.first_kept) == 1:
                order = np.append(0, order[order != 0])
        super().__init__(values, order, position := np.argsort(order)[owner])
        self.witness = placed_witness(values, position, 0.0)
        self.checker = Checker(values, position)
        self.dropped_shares = np.bincount(position, values.dropped_shares)
        (fewest, most), self._firsts = family.kept_sizes, family.first_kept
        self._costs, self._limit = np.bincount(position), most
        if fewest > 1:
            self._costs, self._limit = -self._costs, -fewest

    @property
    def leaves(self) -> int:
        return len(self._firsts) * (2 ** (len(self.order) - 1) - 1)

    def roots(self) -> Nodes:
        depths = range(1, len(self.order))
        sides = (bytes([first] * depth + [1 - first]) for first in self._firsts for depth in depths)
        return [(node, self.floor) for node in sides]

    def size(self, sides: bytes) -> int:
        return 1 << (len(self.order) - len(sides))

    def children(self, sides: bytes) -> tuple[bytes, bytes]:
        return sides + b"\0", sides + b"\1"

    def labels_of(self, leaves: Array) -> Array:
        return self._family.keeping(leaves)

    def searcher(self, warm: bool) -> "_KeptSide":
        return _KeptSide(self)

    def quota(self, fixed: Array) -> Quota:
        """What the rule leaves to the free parties."""
        return Quota(
            self._costs[len(fixed) :], self._limit - int(self._costs[: len(fixed)] @ fixed)
        )


@dataclass
class _KeptSide:
    tree: DroppingTree
    work: float = 0.0
    _split_at: dict[bytes, Array] = field(default_factory=dict)

    def bound(self, sides: bytes, goal: float, saved: bool) -> float:
        tree, fixed = self.tree, np.frombuffer(sides, np.uint8)
        quota, allowance = tree.quota(fixed), tree.values.allowance
        if quota.least >= quota.room:
            # No cut is left, or only the one at which splitting this node will arrive.
            return np.inf if quota.least > quota.room else -np.inf
        start = quota.inside(smoothed.inherited(self._split_at, sides, len(tree.order)))
        terms = smoothed.Fixed(tree.dropped_shares), smoothed.Term(tree.witness, fixed, 1)
        try:
            outcome = smoothed.search(terms, fixed, start, goal + allowance, quota)
        except np.linalg.LinAlgError:
            return -np.inf
        self.work += outcome.evaluations * smoothed.flops(tree.witness) / 2
        if outcome.width is None:
            self._split_at[sides] = outcome.z
            return -np.inf
        kept = tree.checker.shares(terms[1].proposal(outcome.width))
        if kept is None:
            return -np.inf
        return quota.least_sum(fixed, np.array([tree.dropped_shares, kept])) - allowance


def _branching_order(model: Array) -> Array:
    couplings = np.abs(model - np.diag(model.diagonal()))
    if couplings.max(axis=1).sum() < _DENSELY_COUPLED * couplings.sum():
        return np.argsort(-model.diagonal(), kind="stable")
    return coupled_order(model)
