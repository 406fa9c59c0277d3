"""A family cut into numbered pieces, each of which can be swept anywhere."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Any, Protocol

import numpy as np

from conicgauss.certificates import minorant, screen
from conicgauss.certificates.minorant import Minorant
from conicgauss.certificates.spectra import spectra_of
from conicgauss.certificates.symmetry import interchangeable
from conicgauss.certificates.values import PartitionValues
from conicgauss.partitions.families import CHUNK, Bipartitions, Family
from conicgauss.partitions.partition import LABEL, canonical
from conicgauss.runtime.arrays import EPS, Array

SCREEN_FROM = 64
_CUTS_PER_PIECE = 2**16
_FITTED_FROM, _SAMPLED_CUTS = 2**13, 12
# Scaled determinants lie within ω^±n, which must not overflow.
_MOST_SCREENED_MODES = 100
_MOST_MEMOISED_MODES = 22


class Pieces(Protocol):
    """`count` pieces. A task covers some of them and is small enough to send to a worker."""

    count: int

    def tasks(self, first: int, pieces: int) -> Iterator[tuple[int, Any]]:
        """From piece `first` on, the end of each task, and the task of about so many pieces."""

    def run(self, task: Any, threshold: float, keep: int) -> tuple[Array, Array]:
        """The labels and values of the task's `keep` lowest partitions below `threshold`."""


def pieces_of(family: Family, values: PartitionValues, ceiling: float) -> Pieces:
    if is_screened(family):
        assert isinstance(family, Bipartitions)
        return ScreenedCuts(family, values, ceiling)
    return ExactPartitions(family, values)


def is_screened(family: Family) -> bool:
    return (
        isinstance(family, Bipartitions)
        and family.count >= SCREEN_FROM
        and family.modes <= _MOST_SCREENED_MODES
    )


def lowest(labels: Array, values: Array, threshold: float, keep: int) -> tuple[Array, Array]:
    order = np.argsort(values, kind="stable")[:keep]
    order = order[values[order] < threshold]
    return labels[order], values[order]


class ExactPartitions:
    """Every partition evaluated in full; parts that recur are looked up."""

    def __init__(self, family: Family, values: PartitionValues) -> None:
        self._family, self._values = family, values
        self.count = -(-family.count // CHUNK)
        memoised = family.count >= SCREEN_FROM and family.modes <= _MOST_MEMOISED_MODES
        self._memo = np.full(2**family.modes if memoised else 0, -1.0)

    def __getstate__(self) -> dict[str, Any]:
        return {"_values": self._values, "_memo": self._memo[:0]}

    def tasks(self, first: int, pieces: int) -> Iterator[tuple[int, Any]]:
        return enumerate(islice(self._family.chunks(), first, None), first + 1)

    def run(self, task: Any, threshold: float, keep: int) -> tuple[Array, Array]:
        return lowest(task, self._values(task, self._memo), threshold, keep)


class ScreenedCuts:
    """Every cut bounded by the determinant screen, and evaluated in full only if it survives.

    Modes are placed group by group. A party goes whole to one side. In a class of modes that the
    witness cannot tell apart, only the number on each side matters. A piece fixes the first groups.
    """

    def __init__(self, family: Bipartitions, values: PartitionValues, ceiling: float) -> None:
        self._values = values
        single = np.bincount(family.owner)[family.owner] == 1
        twins = interchangeable([values.lowered])
        groups: dict[tuple[bool, int], list[int]] = {}
        for mode, party in enumerate(family.owner.tolist()):
            groups.setdefault((single[mode], twins[mode] if single[mode] else party), []).append(
                mode
            )
        self._order = np.concatenate(list(groups.values()))
        links: list[int] = []
        choices: list[list[list[int]]] = []
        for (orbit, _), members in groups.items():
            size = len(members)
            links += [screen.FREE] + [screen.NOT_BACK if orbit else screen.SAME_SIDE] * (size - 1)
            # The very first mode stays on side 0, so that no cut comes with its mirror image.
            far_counts = range(0, size + bool(choices), 1 if orbit else size)
            choices.append([[0] * (size - far) + [1] * far for far in far_counts])
        self._links = np.array(links)
        fixed = 1
        while math.prod(map(len, choices[fixed:])) > _CUTS_PER_PIECE:
            fixed += 1
        self._choices, self._cuts_per_piece = choices[:fixed], math.prod(map(len, choices[fixed:]))
        self.count = math.prod(map(len, self._choices))
        rows = np.column_stack([self._order, self._order + family.modes])[::-1].ravel()
        self._matrix, self._scale, perturbation = _balanced(values.lowered[np.ix_(rows, rows)])
        self._minorant = bound = minorant.GENERAL
        if self.count * self._cuts_per_piece >= _FITTED_FROM:
            self._minorant = bound = self._fitting_minorant(family, ceiling, perturbation)
        constant = bound.offset - bound.weights @ np.log(bound.nodes)
        allowance = bound.rounding_allowance(family.modes, perturbation)
        self._constant = family.modes * constant - allowance

    def _fitting_minorant(
        self, family: Bipartitions, ceiling: float, perturbation: float
    ) -> Minorant:
        """The general minorant, unless typical cuts lie too close to `ceiling` for its accuracy."""
        sides = np.random.default_rng(0).integers(0, 2, (_SAMPLED_CUTS, family.parties))
        labels = canonical(sides[:, family.owner])
        spectra = spectra_of(np.linalg.cholesky(self._values.lowered).copy(order="C"), labels)
        nu = spectra.values / self._scale

        def slack(bound: Minorant) -> float:
            missed = (nu - bound.height(nu) - bound.offset).sum(axis=1).mean()
            return float(missed + bound.rounding_allowance(family.modes, perturbation))

        room = (np.median(spectra.traces) - ceiling) / self._scale
        if not slack(minorant.GENERAL) > room / 10:
            return minorant.GENERAL
        return min(minorant.GENERAL, minorant.fitted_to(nu.ravel()), key=slack)

    def tasks(self, first: int, pieces: int) -> Iterator[tuple[int, Any]]:
        for start in range(first, self.count, pieces):
            end = min(start + pieces, self.count)
            yield end, range(start, end)

    def run(self, task: Any, threshold: float, keep: int) -> tuple[Array, Array]:
        labels, values = np.empty((0, len(self._order)), LABEL), np.empty(0)
        for survivors in self.survivors(task, threshold):
            labels = np.concatenate([labels, survivors])
            values = np.concatenate([values, self._values(survivors)])
            labels, values = lowest(labels, values, threshold, keep)
        return labels, values

    def survivors(self, pieces: range, threshold: float) -> Iterator[Array]:
        """Piece by piece, the cuts that the screen cannot show to reach `threshold`."""
        modes = len(self._order)
        work = _aligned(screen.workspace_size(modes))
        form = np.kron(np.eye(modes), [[0, 1], [-1, 0]])
        roots = np.sqrt(self._minorant.nodes)
        lanes = self._matrix[..., None] / roots + form[..., None] * roots
        work[: lanes.size] = lanes.ravel()
        out = np.empty((self._cuts_per_piece, modes), LABEL)
        level = threshold / self._scale - self._constant
        for piece in pieces:
            prefix = self._prefix(piece)
            found = screen.surviving_cuts(
                work, self._links, prefix, self._minorant.weights, level, out
            )
            if found:
                yield np.ascontiguousarray(out[:found, np.argsort(self._order)])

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
