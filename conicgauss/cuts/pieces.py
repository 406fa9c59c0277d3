"""A family cut into numbered pieces, each of which can be swept anywhere."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator
from functools import partial
from itertools import islice
from typing import Generic, TypeVar

import numpy as np

from conicgauss.cuts import screen
from conicgauss.cuts.minorant import MINORANT
from conicgauss.cuts.proof import Limits, Pace, Proof, announce, lowest
from conicgauss.cuts.spectra import spectra_of
from conicgauss.cuts.symmetry import twin_parties
from conicgauss.cuts.values import PartitionValues
from conicgauss.partitions.families import CHUNK, Bipartitions, Family
from conicgauss.partitions.partition import LABEL, canonical
from conicgauss.runtime.arrays import EPS, Array
from conicgauss.runtime.tasks import Tasks
from conicgauss.runtime.threads import cores

Task = TypeVar("Task")
_CUTS_PER_PIECE = 2**16  # some milliseconds of work; checkpoints count in these pieces
_SAMPLED_CUTS = 12  # enough for a median, and cheap beside the screen
MOST_SCREENED_MODES = 100  # scaled determinants lie within ω^±n, which must not overflow
_MEMOISED_FROM, _MOST_MEMOISED_MODES = 64, 22  # parts then recur, and the table fits in 32 MB
_TIMED_FROM_PIECES = 100  # timing costs two pieces
_TASKS_ON_AN_EXECUTOR = 256  # under way at once: enough for a cluster


class Pieces(ABC, Generic[Task]):
    """A `CutProver` that visits `count` pieces, each with a task small enough to send away."""

    count: int

    def __init__(self, family: Family, values: PartitionValues) -> None:
        self._family, self._values = family, values

    @abstractmethod
    def tasks(self, first: int) -> Iterator[Task]:
        """Those of the pieces from number `first` on."""

    @abstractmethod
    def run(self, task: Task, threshold: float, keep: int) -> tuple[Array, Array]:
        """The labels and values of the task's `keep` lowest partitions below `threshold`."""

    def prove(self, proof: Proof, limits: Limits) -> Generator[Pace, None, None]:
        """Sweep piece after piece, with no gaps."""
        proof.pieces, first, keep = self.count, proof.done, limits.keep
        if is_long := self.count - first >= _TIMED_FROM_PIECES:
            seconds = self._seconds_a_piece() * min(self.count - first, 10**300) / cores()
            if seconds > limits.affordable:
                return
            announce(self._family, seconds)
            yield Pace(first / self.count, seconds)
        began, waiting = time.monotonic(), self.tasks(first)
        window = 4 * cores() if limits.executor is None else _TASKS_ON_AN_EXECUTOR
        with Tasks[tuple[Array, Array]](limits.executor, alone=self.count - first <= 1) as tasks:
            while not proof.complete:
                for _ in range(min(window, self.count - proof.done) - len(tasks)):
                    tasks.submit(partial(self.run, next(waiting), proof.threshold(keep), keep))
                if (answered := tasks.next(limits.stop)) is None:
                    return
                proof.add(*answered[1], keep)
                proof.done += 1
                each = (time.monotonic() - began) / (proof.done - first)
                yield Pace(proof.done / self.count, each * (self.count - proof.done))
                if is_long and proof.least < limits.give_up_below and not proof.complete:
                    return
        proof.bound = proof.least

    def _seconds_a_piece(self) -> float:
        task = next(self.tasks(0))
        self.run(task, -math.inf, 1)  # loads the kernels
        began = time.monotonic()
        self.run(task, -math.inf, 1)
        return time.monotonic() - began


class Enumeration(Pieces[Array]):
    """Every partition evaluated in full; parts that recur are looked up."""

    def __init__(self, family: Family, values: PartitionValues) -> None:
        super().__init__(family, values)
        self.count = -(-family.count // CHUNK)
        memoised = family.count >= _MEMOISED_FROM and family.modes <= _MOST_MEMOISED_MODES
        self._memo = np.full(2**family.modes if memoised else 0, -1.0)

    def __getstate__(self) -> dict[str, object]:
        return {"_values": self._values, "_memo": self._memo[:0]}

    def tasks(self, first: int) -> Iterator[Array]:
        return islice(self._family.chunks(), first, None)

    def run(self, task: Array, threshold: float, keep: int) -> tuple[Array, Array]:
        return lowest(task, self._values(task, self._memo), threshold, keep)


class Screen(Pieces[int]):
    """Every cut bounded by the determinant screen, and evaluated in full only if it survives.

    Modes are placed group by group. A party goes whole to one side. In a class of modes that the
    witness cannot tell apart, only the number on each side matters. A piece fixes the first groups.
    """

    def __init__(self, family: Bipartitions, values: PartitionValues) -> None:
        super().__init__(family, values)
        self._owner = family.owner
        groups: dict[int, list[int]] = {}
        for mode, name in enumerate(twin_parties(values.lowered, family.owner)[family.owner]):
            groups.setdefault(name, []).append(mode)
        self._order = np.concatenate(list(groups.values()))
        links: list[int] = []
        choices: list[list[list[int]]] = []
        for members in groups.values():
            size, orbit = len(members), len(set(family.owner[members])) > 1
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
        constant = MINORANT.offset - MINORANT.weights @ np.log(MINORANT.nodes)
        self._allowance = MINORANT.rounding_allowance(family.modes, perturbation)
        self._constant = family.modes * constant - self._allowance

    def is_sharp(self, ceiling: float) -> bool:
        """Whether typical cuts lie well above `ceiling`, as far as the screen can tell."""
        sides = np.random.default_rng(0).integers(0, 2, (_SAMPLED_CUTS, self._owner.max() + 1))
        root = np.linalg.cholesky(self._values.lowered).copy(order="C")
        spectra = spectra_of(root, canonical(sides[:, self._owner]))
        nu = spectra.values / self._scale
        missed = (nu - MINORANT.height(nu) - MINORANT.offset).sum(axis=1).mean() + self._allowance
        return bool(missed < (np.median(spectra.traces) - ceiling) / self._scale / 3)

    def tasks(self, first: int) -> Iterator[int]:
        return iter(range(first, self.count))

    def run(self, task: int, threshold: float, keep: int) -> tuple[Array, Array]:
        labels = self.survivors(task, threshold)
        return lowest(labels, self._values(labels), threshold, keep)

    def survivors(self, piece: int, threshold: float) -> Array:
        """The cuts of a piece that the screen cannot show to reach `threshold`."""
        modes = len(self._order)
        work = _aligned(screen.workspace_size(modes))
        form = np.kron(np.eye(modes), [[0, 1], [-1, 0]])
        roots = np.sqrt(MINORANT.nodes)
        lanes = self._matrix[..., None] / roots + form[..., None] * roots
        work[: lanes.size] = lanes.ravel()
        out = np.empty((self._cuts_per_piece, modes), LABEL)
        level = (threshold + self._values.allowance) / self._scale - self._constant
        prefix = self._prefix(piece)
        found = screen.surviving_cuts(work, self._links, prefix, MINORANT.weights, level, out)
        return np.ascontiguousarray(out[:found, np.argsort(self._order)])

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
