"""A proof that no separable cut splits certain blocks of modes, as numbers.

A link joins two blocks, by a tree whose leaves cover every cut between them. A leaf puts some
blocks on the side +1 or −1 of the cut, and has a witness of its own for all cuts that agree.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from conicgauss.errors import InputError
from conicgauss.evidence.archive import Arrays
from conicgauss.evidence.kinds import StageEvidence, require_shapes
from conicgauss.exact import checker
from conicgauss.runtime.arrays import Array


class Node(NamedTuple):
    """For each mode the name of its block, and its side, which is 0 while that is open."""

    blocks: Array
    sides: Array

    @classmethod
    def between(cls, blocks: Array, one: int, other: int) -> "Node":
        """The root of a link."""
        return cls(blocks, np.zeros(len(blocks), np.int8)).placed(one, 1).placed(other, -1)

    def placed(self, mode: int, side: int) -> "Node":
        return Node(self.blocks, np.where(self.blocks == self.blocks[mode], side, self.sides))


@dataclass(frozen=True, eq=False)
class LeafWitness:
    """Pairs of combinations (a, b) of some `rows` of the data, of shape 2 × pairs × rows.

    Every state has Var a + Var b ≥ the sum of the modes' shares of their commutator. `plus` is
    for the modes on the side +1, and `minus` for the others. `weights` is a W that lies above
    Σ aaᵀ + bbᵀ for both. Without those two, W is that sum, and each pair serves the other side
    in reverse, as in a partial transpose. With `stages`, W is their mean.
    """

    rows: Array
    plus: Array
    minus: Array | None = None
    weights: Array | None = None
    stages: StageEvidence | None = None

    @property
    def matrix(self) -> Array:
        """W"""
        return squares(self.plus) if self.weights is None else self.weights


def squares(pairs: Array) -> Array:
    """Σ aaᵀ + bbᵀ"""
    flat = pairs.reshape(-1, pairs.shape[-1])
    return np.asarray(flat.T @ flat)


@dataclass(eq=False)
class LinkProof:
    """`links` has a mode of each of two blocks, the first on the side +1.

    `nodes` lists their trees, depth first: 0 for a leaf, and else the mode, from 1, whose block is
    placed next, with the sign of the side that comes first. `witnesses` has one for each leaf.
    `fitted_to` is the share of the run that all of this has seen, if the rest was held out.
    """

    links: list[tuple[int, int]] = field(default_factory=list)
    nodes: list[int] = field(default_factory=list)
    witnesses: list[LeafWitness] = field(default_factory=list)
    fitted_to: float | None = None

    @property
    def is_split(self) -> bool:
        return self.fitted_to is not None or any(one.stages for one in self.witnesses)

    def to_file(self) -> Arrays:
        """The names and the order are those in saved files, and must stay."""
        leaves = self.witnesses
        counts = [
            (len(one.rows), one.plus.shape[1], -1 if one.minus is None else one.minus.shape[1])
            for one in leaves
        ]
        parts = (part for one in leaves for part in (one.plus, one.minus, one.weights))
        arrays = {
            "links": np.array(self.links, np.int32).reshape(-1, 2),
            "nodes": np.array(self.nodes, np.int32),
            "counts": np.array(counts, np.int32).reshape(-1, 3),
            "rows": np.concatenate([[], *(one.rows for one in leaves)]).astype(np.int32),
            "numbers": np.concatenate([[], *(part.ravel() for part in parts if part is not None)]),
        }
        if self.fitted_to is not None:
            arrays["fitted_to"] = np.array([self.fitted_to])
        if staged := {at: one.stages for at, one in enumerate(leaves) if one.stages}:
            arrays["staged"] = np.array([*staged], np.int32)
            arrays["times"] = np.array([one.times for one in staged.values()])
            arrays["stages"] = np.array([one.witnesses for one in staged.values()])
        return arrays

    @classmethod
    def from_file(cls, arrays: Arrays, modes: int, rows: int) -> "LinkProof":
        """Of the right shapes, for data of so many rows. What they prove is still to be checked."""
        links, nodes = arrays["links"], arrays["nodes"]
        if (links.shape[1:], nodes.ndim, links.dtype.kind, nodes.dtype.kind) != ((2,), 1, "i", "i"):
            raise InputError("its links must be pairs of integers, and its nodes a list of them")
        leaves = checker.saved_leaves(arrays, rows)
        stages: dict[int, StageEvidence] = {}
        if "staged" in arrays:
            listed = zip(arrays["staged"].tolist(), arrays["times"], arrays["stages"], strict=True)
            for at, times, witnesses in listed:
                if at not in range(len(leaves)) or at in stages:
                    raise InputError(
                        f"it has stages for the leaf {at}, which is absent or has some"
                    )
                given = {"times": times, "witnesses": witnesses, "ceiling": np.zeros(1)}
                stages[at] = StageEvidence.from_file(given, modes)
        witnesses = [
            replace(LeafWitness(*leaf), stages=stages.get(at)) for at, leaf in enumerate(leaves)
        ]
        share = None
        if "fitted_to" in arrays:
            share = float(require_shapes(arrays, fitted_to=(1,))[0].real[0])
            if not 0 < share < 1 or stages:
                raise InputError(
                    f"a proof with no stages can be fitted to a share, but not {share}"
                )
        return cls(
            [(one, other) for one, other in links.tolist()], nodes.tolist(), witnesses, share
        )
