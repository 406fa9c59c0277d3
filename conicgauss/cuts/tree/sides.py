"""The tree of all cuts.

The first party stays on side 0, so that no cut comes with its mirror image. Among parties that the
witness cannot tell apart, those on side 0 come first, so that an orbit has one leaf, or two
if its mirror image keeps the first party on side 0 as well.
"""

from functools import cached_property

import numpy as np

from conicgauss.cuts.coupling import coupled_order, quadratic_model
from conicgauss.cuts.listing import Listing
from conicgauss.cuts.quadratic import quadratic_form
from conicgauss.cuts.symmetry import twin_parties
from conicgauss.cuts.tree.relaxation import Relaxation, WarmStarts, WitnessModel
from conicgauss.cuts.tree.walk import Nodes, Swept, Walk
from conicgauss.cuts.values import PartitionValues
from conicgauss.partitions.families import Bipartitions
from conicgauss.partitions.partition import LABEL
from conicgauss.plan import plan
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop

# One walk lists so many cuts at most: in place of an attempt at a pair, and as the only prover.
_FEW_CUTS, _MOST_CUTS = 2**5, 2**15
_NODE_FLOPS, _CALL_FLOPS = 300, 5e5  # what a walk's time would be worth in matrix products


class Tree(Walk):
    """`order` is that of branching; by default each party follows those it is most coupled to.

    `twins` marks each party that can swap with the one before it. If given, it has no others.
    """

    twins: Array

    def __init__(
        self,
        values: PartitionValues,
        family: Bipartitions,
        suspects: Array,
        order: Array | None = None,
        twins: Array | None = None,
    ) -> None:
        self._owner, self._suspects = family.owner, suspects
        model = quadratic_model(values, family.owner)
        names = twin_parties(values.lowered, family.owner)
        if order is None:
            order = coupled_order(model)
            order = order[np.argsort(np.argsort(order)[names[order]], kind="stable")]
        super().__init__(values, order, np.argsort(order)[family.owner])
        self.twins = np.append(False, np.diff(names[order]) == 0) & (twins is None or twins != 0)
        runs = np.cumsum(~self.twins) - 1
        # For each party, where its run of twins ends; for each such end, the leaves beyond it.
        self._ends: list[int] = np.searchsorted(runs, runs, side="right").tolist()
        self._beyond = {len(order): 1}
        for start in np.flatnonzero(np.diff(runs, prepend=-1))[::-1].tolist():
            end = self._ends[start]
            self._beyond[start] = (end - start + 1) * self._beyond[end]
        self._model, self._starts = model[np.ix_(order, order)], WarmStarts()
        self._listing: Listing | None = None
        self._lists_all = False

    @cached_property
    def _known(self) -> WitnessModel:
        suspects, values = self._suspects != 0, self.values
        sides = np.empty((len(suspects), len(self.order)), np.uint8)
        sides[:, self.position] = suspects
        sides = np.concatenate([sides, 1 - sides])
        leaves = np.sort(sides + 2 * np.cumsum(~self.twins), axis=1) % 2
        scores = np.tile(values(suspects.astype(LABEL)), 2).tolist()
        known = {bytes(leaf): score for leaf, score in zip(leaves.tolist(), scores, strict=True)}
        nu = values.resolvent.rows.nu
        least = float(nu.min()) * (len(nu) >= values.modes)
        return WitnessModel(values, self.position, self._model, least, known)

    def aim_at(self, target: float, stop: Stop) -> bool:
        """List all cuts that the quadratic form leaves, unless pairs look cheaper."""
        if plan().prover == "tree" or not np.isfinite(target):
            return False
        form = quadratic_form(self.values.resolvent, self._owner, target)
        self._listing = Listing(form, self.order, self.twins)
        nodes, cuts = self._listing.estimate(target)
        work = nodes * _NODE_FLOPS + cuts @ self._cut_flops(np.arange(len(cuts)))
        is_quick = work <= plan().quick_list_flops
        self._lists_all = is_quick or work < self.estimate(self.roots(), target, stop, work)[1]
        return bool(is_quick)

    def swept(self, sides: bytes, value: float) -> Swept | None:
        """Where pairs are cheaper, the form still closes nodes that leave it next to nothing."""
        if self._listing is None:
            return None
        cuts, nodes = _FEW_CUTS, _FEW_CUTS * len(self.order)
        if self._lists_all:
            cuts, nodes = _MOST_CUTS, _MOST_CUTS * len(self.order)
        listed = self._listing.below(sides, value, cuts, nodes)
        if listed.rest is not None and not self._lists_all:
            return None
        ones = np.count_nonzero(listed.sides[::_FEW_CUTS], axis=1)
        each = self._cut_flops(np.minimum(ones, len(self.order) - ones)).sum() / max(1, len(ones))
        work = listed.nodes * _NODE_FLOPS + len(listed.sides) * each + _CALL_FLOPS
        done, left = list[bytes](), list[bytes]()
        while listed.rest is not None and len(sides) < len(listed.rest):
            first, second = self.children(sides)
            if listed.rest[len(sides)]:
                done, sides = [*done, first], second
            else:
                left, sides = [*left, second], first
        (done if listed.rest is None else left).append(sides)
        return Swept(done, left, listed.sides, work)

    def _cut_flops(self, parties: Array) -> Array:
        """Of the bound for a cut with so many parties on its smaller side."""
        return 1e4 + 1e3 * (parties * len(self._owner) / len(self.order)) ** 2

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_starts": WarmStarts()}

    @property
    def leaves(self) -> int:
        """All but the one that has every party on side 0."""
        return self.size(b"\0") - 1

    def roots(self) -> Nodes:
        """One node for each party that can be the first on side 1."""
        return [(self.children(bytes(depth))[1], self.floor) for depth in range(1, len(self.order))]

    def size(self, sides: bytes) -> int:
        end = self._ends[len(sides) - 1]
        return (end - len(sides) + 1) * self._beyond[end]

    def has(self, sides: bytes) -> bool:
        """Whether this is a node. The first twin on side 1 takes the later ones along."""
        return 1 in sides and not (sides[-1] and self._ends[len(sides) - 1] > len(sides))

    def searcher(self, warm: bool) -> Relaxation:
        return Relaxation(self._known, self._starts if warm else WarmStarts())

    def children(self, sides: bytes) -> tuple[bytes, bytes]:
        return sides + b"\0", sides + b"\1" * (self._ends[len(sides)] - len(sides))
