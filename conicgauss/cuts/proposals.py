"""The K matrices that the trusted checker asks for. Nothing here needs to be trusted."""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple
from zipfile import ZipFile

import numpy as np

from conicgauss.cuts.parts import cuts_of
from conicgauss.cuts.proof import nodes_of, rows_of
from conicgauss.cuts.proposed_form import ProposedForm
from conicgauss.cuts.tree.shares import Pair, Proposal
from conicgauss.cuts.tree.sides import Tree
from conicgauss.cuts.values import PartitionValues
from conicgauss.evidence.archive import Arrays, prefixed
from conicgauss.evidence.kinds import TreeEvidence
from conicgauss.evidence.rounding import rounding
from conicgauss.exact.checker import Modes, Node, member
from conicgauss.gaussian.symplectic import diagonal_scale, quadratures
from conicgauss.partitions.families import Bipartitions, Family, Separable
from conicgauss.plan import plan
from conicgauss.runtime.arrays import EPS, Array

PROPOSAL_MARGIN = 1.5  # K is made for M less so many allowances for rounding, as in the tree


class Quadratic(NamedTuple):
    """A witness as BᵀXB. It has `weights` if the rows of B are measured combinations."""

    X: Array
    B: Array
    weights: Array | None


class Proposals:
    """A `Proposer` that aims at f = `goal`, starting from the leaves of the `saved` tree.

    `tree` is the one for the checker. `tick` gets the share of the work done.
    """

    def __init__(
        self,
        values: PartitionValues,
        form: Quadratic,
        family: Family,
        suspects: Array,
        saved: TreeEvidence | None,
        goal: float,
        tick: Callable[[float], None],
    ) -> None:
        self._values, self._goal, self._tick = values, goal, tick
        self._X, self._B, self._weights = form
        self._cuts: Tree | None = None
        self._form: ProposedForm | None = None
        self._local, self.tree = threading.local(), Arrays()
        self._saved: set[bytes] = set()
        self._leaves, self._waiting = 1, {b""}
        self._whole = self.for_part(tuple(range(family.modes))) if goal <= values.floor() else None
        self._split: set[bytes] = set()
        if self._whole is None and plan().may_branch(family):
            if isinstance(family, Bipartitions):
                self._plant(family, suspects, saved)
            elif isinstance(family, Separable) and family.count >= plan().exact_nodes_from:
                self._plant_for_parts(family, suspects)

    def _plant_for_parts(self, family: Separable, suspects: Array) -> None:
        """A node with more parts is closed by the pair for a cut that takes one from the rest."""
        cuts, twins = Bipartitions(family.owner), np.zeros(family.parties, int)
        self._cuts = Tree(self._values, cuts, cuts_of(suspects), None, twins)
        self.tree = {"order": self._cuts.order}

    def _plant(self, family: Bipartitions, suspects: Array, saved: TreeEvidence | None) -> None:
        order, twins = (None, None) if saved is None else (saved.order, saved.twins)
        if self._weights is not None:  # the checker knows no twins in a sum of variances
            twins = np.zeros(family.parties)
        self._cuts = cuts = Tree(self._values, family, suspects, order, twins)
        leaves = [sides for sides, _ in reversed(cuts.roots())]
        if saved is not None and cuts.fits(nodes := nodes_of(saved.leaves), saved.twins):
            leaves, self._saved = nodes, set(nodes)
        self._leaves, self._waiting = len(leaves), set(leaves)
        rows = rows_of(leaves, family.parties)
        self.tree = TreeEvidence(cuts.order, cuts.twins, rows).to_arrays()
        if family.count >= plan().exact_form_from and plan().prover != "tree":
            with suppress(np.linalg.LinAlgError):
                self._form = ProposedForm(self._X, self._B, family.owner, cuts, self._goal)
                self.tree |= prefixed("form", self._form.arrays)

    def for_variances(self) -> tuple[Array, Array]:
        assert self._weights is not None
        return self._weights, self._X

    def for_part(self, modes: Modes) -> Array:
        self._tick(1 - len(self._waiting) / self._leaves)
        rows, root, G = self._factored(modes)
        cross = G[:, : len(modes)] @ G[:, len(modes) :].T
        Y = self._from_contraction(rows, root, cross - cross.T, polar=True)
        if self._weights is None and self._values.reduced:
            half = len(Y) // 2
            Y[:half, :half] = Y[half:, half:] = 0
        return Y

    def for_node(self, node: Node, blocks: list[Modes]) -> list[Array] | None:
        if self._whole is not None:
            return [self._whole] * len(blocks)
        self._tick(1 - len(self._waiting) / self._leaves)
        if self._cuts is None:
            return None
        if self._form is not None and any(node) and self._form.closes(sides := bytes(node)):
            self._waiting.discard(sides)
            return []
        # The last block may be that of a part that is still to come.
        for taken in range(len(blocks) == 2, len(set(node))):
            side_of = [(part == taken) != (taken == 0) for part in range(len(blocks))]
            if pair := self._closing_pair(self._cuts, bytes(side_of[part] for part in node)):
                matrices = [*map(self._from_proposal, pair)]
                return [matrices[side] for side in side_of]
        return None

    def _closing_pair(self, cuts: Tree, sides: bytes) -> Pair | None:
        if not cuts.has(sides) or sides in self._split:
            return None
        self._waiting.discard(sides)
        if not hasattr(self._local, "relaxation"):
            self._local.relaxation = cuts.searcher(warm=True)
        with np.errstate(all="ignore"):
            pair, bound = self._local.relaxation.closing_pair(
                sides, self._goal, sides in self._saved
            )
        if bound < self._goal:
            self._split.add(sides)
        return pair if bound >= self._goal else None

    def _from_proposal(self, proposal: Proposal) -> Array:
        (modes, matrix), count = proposal, self._values.modes
        K = np.zeros((2 * count, 2 * count))
        if self._values.reduced:
            K[np.ix_(modes, modes + count)] = matrix
        else:
            rows = np.column_stack([modes, modes + count]).ravel()
            K[np.ix_(rows, rows)] = np.triu(matrix, 1)
        K -= K.T.copy()
        if self._weights is None:
            unmeasured = self._X.diagonal() == 0
            K[unmeasured] = K[:, unmeasured] = 0
            return K
        # K holds for M = GᵀG with a lifted diagonal. Its part within the range of M holds for M.
        rows, root, G = self._factored(tuple(modes))
        block, sizes = quadratures(modes, count), diagonal_scale(self._values.witness)
        left, spectrum, right = np.linalg.svd(G / sizes[block], full_matrices=False)
        inverse = left * (spectrum / (spectrum**2 + rounding(len(K)))) @ right / sizes[block]
        Z = inverse @ K[np.ix_(block, block)] @ inverse.T
        return self._from_contraction(rows, root, Z, polar=False)

    def _factored(self, modes: Modes) -> tuple[Array, Array, Array]:
        """The rows of B on these modes, an L with LLᵀ just below X there, and LᵀB."""
        columns = self._B[:, quadratures(modes, self._values.modes)]
        rows = np.flatnonzero(columns.any(axis=1) & (self._X.diagonal() > 0))
        X = self._X[np.ix_(rows, rows)]
        root = np.linalg.cholesky(
            X - PROPOSAL_MARGIN * rounding(len(self._X)) * np.diag(X.diagonal())
        )
        return rows, root, root.T @ columns[rows]

    def _from_contraction(self, rows: Array, root: Array, Z: Array, polar: bool) -> Array:
        """Y = LZLᵀ, once the singular values of Z are at most 1, or if `polar` all 1."""
        left, spectrum, right = np.linalg.svd(Z)
        sizes = spectrum > EPS * spectrum.max(initial=0) if polar else np.minimum(spectrum, 1)
        block = root @ (left * sizes @ right) @ root.T * (1 - 4 * len(rows) * EPS)
        Y = np.zeros(self._X.shape)
        Y[np.ix_(rows, rows)] = (block - block.T) / 2
        return Y


class Recorded:
    """Passes the proposals on, and writes them into an .npz for the checker's `Exported`."""

    def __init__(self, proposals: Proposals, archive: ZipFile) -> None:
        self._proposals, self._archive, self._lock = proposals, archive, threading.Lock()
        self._names: set[str] = set()
        for name, array in prefixed("tree", proposals.tree).items():
            self._write(name, array)

    def for_variances(self) -> tuple[Array, Array]:
        weights, X = self._proposals.for_variances()
        return self._write("weights", weights), self._write("X", X)

    def for_part(self, modes: Modes) -> Array:
        return self._write(member("part", *modes), np.triu(self._proposals.for_part(modes), 1))

    def for_node(self, node: Node, blocks: list[Modes]) -> list[Array] | None:
        if (matrices := self._proposals.for_node(node, blocks)) is None:
            return None
        upper = np.triu(matrices, 1) if matrices else np.empty(0)
        return list(self._write(member("node", *node), upper))

    def _write(self, name: str, array: Array) -> Array:
        with self._lock:
            if name not in self._names:  # two threads may ask for one part
                self._names.add(name)
                with self._archive.open(f"{name}.npy", "w", force_zip64=True) as stream:
                    np.lib.format.write_array(stream, np.asarray(array), allow_pickle=False)
        return array
