"""The tree of all cuts.

The first party stays on side 0, so that no cut comes with its mirror image. Among parties that the
witness cannot tell apart, those on side 0 come first, so that an orbit has one leaf, or two
if its mirror image keeps the first party on side 0 as well.
"""

import numpy as np

from conicgauss.cuts.coupling import coupled_order, quadratic_model
from conicgauss.cuts.symmetry import twin_parties
from conicgauss.cuts.tree.relaxation import Relaxation, WarmStarts, WitnessModel
from conicgauss.cuts.tree.walk import Nodes, Walk
from conicgauss.cuts.values import PartitionValues
from conicgauss.partitions.families import Bipartitions
from conicgauss.runtime.arrays import Array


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
        model, nu = quadratic_model(values.lowered, family.owner)
        names = twin_parties(values.lowered, family.owner)
        if order is None:
            order = coupled_order(model, int(model.diagonal().argmax()))
            order = order[np.argsort(np.argsort(order)[names[order]], kind="stable")]
        super().__init__(values, order, position := np.argsort(order)[family.owner])
        self.twins = np.append(False, np.diff(names[order]) == 0) & (twins is None or twins != 0)
        runs = np.cumsum(~self.twins) - 1
        # For each party, where its run of twins ends; for each such end, the leaves beyond it.
        self._ends: list[int] = np.searchsorted(runs, runs, side="right").tolist()
        self._beyond = {len(order): 1}
        for start in np.flatnonzero(np.diff(runs, prepend=-1))[::-1].tolist():
            end = self._ends[start]
            self._beyond[start] = (end - start + 1) * self._beyond[end]
        sides = np.empty((len(suspects), len(order)), np.uint8)
        sides[:, position] = suspects != 0
        sides = np.concatenate([sides, 1 - sides])
        leaves = np.sort(sides + 2 * runs, axis=1) % 2
        scores = np.tile(values(suspects != 0), 2).tolist()
        known = {bytes(leaf): score for leaf, score in zip(leaves.tolist(), scores, strict=True)}
        model = model[np.ix_(order, order)]
        self._known = WitnessModel(values, position, model, float(nu[0]), known)
        self._starts = WarmStarts()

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
