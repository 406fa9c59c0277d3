"""The sweep that puts every cut of the refined test through the determinant screen."""

import math
from collections.abc import Iterator

import numpy as np

from conicgauss.cuts import screen
from conicgauss.cuts.minorant import MINORANT
from conicgauss.cuts.pieces import Pieces
from conicgauss.cuts.proof import lowest
from conicgauss.cuts.spectra import spectra_of
from conicgauss.cuts.values import PartitionValues
from conicgauss.partitions.families import Bipartitions, WithDroppedPart
from conicgauss.partitions.partition import LABEL, canonical
from conicgauss.runtime.arrays import EPS, Array

_CUTS_PER_PIECE = 2**16  # some milliseconds of work; checkpoints count in these pieces
_SAMPLED_CUTS = 12  # enough for a median, and cheap beside the screen


class Screen(Pieces[int]):
    """Every cut bounded by the determinant screen, and evaluated in full only if it survives.

    Modes are placed party by party, and side 1 is the kept part. A piece fixes the first parties.
    """

    def __init__(self, family: WithDroppedPart, values: PartitionValues) -> None:
        super().__init__(family, values)
        assert isinstance(family.whole, Bipartitions) and values.dropped_shares is not None
        self._dropping, self._owner = family, family.whole.owner
        parties: dict[int, list[int]] = {}
        for mode, party in enumerate(self._owner):
            parties.setdefault(party, []).append(mode)
        self._order = np.concatenate(list(parties.values()))
        self._follows = np.append(False, np.diff(self._owner[self._order]) == 0)
        choices = [
            [[side] * len(modes) for side in ((0, 1) if place else family.first_kept)]
            for place, modes in enumerate(parties.values())
        ]
        fixed = 1
        while math.prod(map(len, choices[fixed:])) > _CUTS_PER_PIECE:
            fixed += 1
        self._choices, self._cuts_per_piece = choices[:fixed], math.prod(map(len, choices[fixed:]))
        self.count = math.prod(map(len, self._choices))
        rows = np.column_stack([self._order, self._order + family.modes])[::-1].ravel()
        self._matrix, self._scale, perturbation = _balanced(values.lowered[np.ix_(rows, rows)])
        constant = MINORANT.offset - MINORANT.weights @ np.log(MINORANT.nodes)
        self._allowance = MINORANT.rounding_allowance(family.modes, perturbation)
        self._constant = family.modes * constant - self._allowance
        self._dropped = values.dropped_shares[self._order] / self._scale - constant

    def is_sharp(self, ceiling: float) -> bool:
        """Whether typical cuts lie well above `ceiling`, as far as the screen can tell."""
        sides = np.random.default_rng(0).integers(0, 2, (_SAMPLED_CUTS, self._owner.max() + 1))
        root = np.linalg.cholesky(self.values.lowered).copy(order="C")
        labels = self._dropping.of(canonical(sides[:, self._owner]))
        nu = spectra_of(root, labels).values / self._scale
        missed = (nu - MINORANT.height(nu) - MINORANT.offset).sum(axis=1).mean() + self._allowance
        return bool(missed < (np.median(self.values(labels)) - ceiling) / self._scale / 3)

    def tasks(self, first: int) -> Iterator[int]:
        return iter(range(first, self.count))

    def run(self, task: int, threshold: float, keep: int) -> tuple[Array, Array]:
        labels = self.survivors(task, threshold)
        return lowest(labels, self.values(labels), threshold, keep)

    def survivors(self, piece: int, threshold: float) -> Array:
        """The cuts of a piece that the screen cannot show to reach `threshold`."""
        modes = len(self._order)
        work = _aligned(screen.workspace_size(modes))
        form = np.kron(np.eye(modes), [[0, 1], [-1, 0]])
        roots = np.sqrt(MINORANT.nodes)
        lanes = self._matrix[..., None] / roots + form[..., None] * roots
        work[: lanes.size] = lanes.ravel()
        out = np.empty((self._cuts_per_piece, modes), LABEL)
        level = (threshold + self.values.allowance) / self._scale - self._constant
        walk = work, self._follows, self._prefix(piece), MINORANT.weights, level
        count = screen.surviving_cuts(*walk, self._dropped, self._dropping.kept_sizes, out)
        sides = np.ascontiguousarray(out[:count, np.argsort(self._order)])
        return self._dropping.keeping(sides)

    def _prefix(self, piece: int) -> Array:
        sides: list[int] = []
        for options in self._choices:
            piece, digit = divmod(piece, len(options))
            sides += options[digit]
        return np.array(sides)


def _balanced(matrix: Array) -> tuple[Array, float, float]:
    """Undo each mode's own squeezing, which keeps every f_j, and scale to norm 1.

    Takes an interleaved matrix. Returns the new one, its former norm and its rounding error.
    """
    x, p, cross = matrix.diagonal()[::2], matrix.diagonal()[1::2], matrix.diagonal(1)[::2]
    correlation = np.clip(cross / np.sqrt(x * p), -1 + 1e-6, 1 - 1e-6)
    axial, diagonal = (p / x) ** 0.25, ((1 - correlation) / (1 + correlation)) ** 0.25
    blocks = np.array(
        [[axial * diagonal, -axial / diagonal], [diagonal / axial, 1 / (axial * diagonal)]]
    )
    local = np.einsum("abi,ij->iajb", blocks / np.sqrt(2), np.eye(len(x))).reshape(matrix.shape)
    balanced = local.T @ matrix @ local
    norm = float(np.linalg.eigvalsh(balanced)[-1]) * (1 + 1e-9)
    error = 16 * EPS * np.linalg.norm(np.abs(local).T @ np.abs(matrix) @ np.abs(local))
    return balanced / norm, norm, float(error / norm)


def _aligned(size: int) -> Array:
    """An array that starts on a cache line."""
    spare = np.empty(size + screen.LANES)
    skip = -spare.ctypes.data % 64 // 8
    return spare[skip : skip + size]
