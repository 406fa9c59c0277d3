"""Families of partitions. Large ones are produced in chunks of label rows, never stored."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property, partial
from math import comb
from typing import TypeGuard

import numpy as np

from conicgauss.partitions.enumeration import next_partitions
from conicgauss.partitions.partition import (
    DROPPED,
    LABEL,
    Partition,
    canonical,
    distinct,
    first_modes,
    from_labels,
    part_sizes,
    undropped,
)
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.jit import once_it_pays

CHUNK = 4096  # rows that repay a call of a kernel; checkpoints count in these
_FEW = 128  # partitions; listing so few anew would show in the time of a solve


class Family(ABC):
    """The partitions of a test, as ``problem.partitions`` has them.

    Iteration yields them one at a time, so a huge family takes no memory. Each is a tuple of parts
    with modes from 0, and prints as text such as ``12|3``. Another test takes a family as its
    ``partitions``.

    Attributes
    ----------
    count : int
        The number of partitions. A k-producible family has only its coarsest, which decide it.
    modes : int
        The number of modes.

    Examples
    --------
    >>> family = cg.ScalingTest(cg.states.ghz(), "genuine").partitions
    >>> family.count, [str(partition) for partition in family]
    (3, ['13|2', '12|3', '1|23'])
    """

    modes: int

    @property
    @abstractmethod
    def count(self) -> int: ...

    @property
    @abstractmethod
    def mean_square_size(self) -> float:
        """About the mean over partitions of Σ|I|², which sets the size of a program."""

    @abstractmethod
    def chunks(self) -> Iterator[Array]:
        """Every partition once, in a fixed order, at most `CHUNK` rows at a time."""

    @abstractmethod
    def contains(self, labels: Array) -> Array:
        """For each row, whether a product across it is separable for this family."""

    @abstractmethod
    def seeds(self) -> Array:
        """A few partitions to start generation from."""

    def neighbours(self, labels: Array, swaps: bool = True) -> Array:
        """Members that differ from the row `labels` by one move, or by one of the `swaps`."""
        return np.empty((0, self.modes), LABEL)

    def labels(self) -> Array:
        """Every partition in one array."""
        return self._few.copy() if self.count <= _FEW else np.concatenate(list(self.chunks()))

    @cached_property
    def _few(self) -> Array:
        return np.concatenate(list(self.chunks()))

    def __iter__(self) -> Iterator[Partition]:
        return (from_labels(row) for chunk in self.chunks() for row in chunk)

    def __repr__(self) -> str:
        return f"<{self.count:,} partitions: {self}>"


class Listed(Family):
    """Partitions that were given one by one."""

    def __init__(self, labels: Array) -> None:
        self._labels = np.ascontiguousarray(labels, LABEL)
        self.modes = labels.shape[1]

    def __str__(self) -> str:
        return ";".join(map(str, self))

    @property
    def count(self) -> int:
        return len(self._labels)

    @property
    def mean_square_size(self) -> float:
        return float((part_sizes(self._labels) ** 2).sum() / self.count)

    def chunks(self) -> Iterator[Array]:
        return (self._labels[start : start + CHUNK] for start in range(0, self.count, CHUNK))

    def contains(self, labels: Array) -> Array:
        members = {row.tobytes() for chunk in self.chunks() for row in canonical(chunk)}
        return np.array([row.tobytes() in members for row in canonical(labels)], dtype=bool)

    def seeds(self) -> Array:
        return self._labels[: 2 * self.modes]


class Named(Family):
    """Partitions of parties, given by a rule with one number k. `owner` is each mode's party."""

    def __init__(self, owner: Array, k: int) -> None:
        self.owner, self.k = owner, k
        self.modes, self.parties = len(owner), int(owner.max()) + 1
        self._first_modes = first_modes(owner)

    @abstractmethod
    def _allows(self, sizes: Array) -> Array:
        """For each row of part sizes, counted in parties, whether the rule admits it."""

    @abstractmethod
    def _pattern(self) -> Array:
        """Labels of one member with very unequal parts."""

    def contains(self, labels: Array) -> Array:
        of_parties = labels[:, self._first_modes]
        whole = (of_parties[:, self.owner] == labels).all(axis=1) & (labels >= 0).all(axis=1)
        return np.asarray(whole & self._allows(part_sizes(of_parties)))

    def seeds(self) -> Array:
        places = np.arange(self.parties)
        return distinct(self._on_modes(canonical(self._pattern()[places - places[:, None]])))

    def neighbours(self, labels: Array, swaps: bool = True) -> Array:
        current = labels[self._first_modes]
        party, target = np.nonzero(current[:, None] != np.arange(current.max() + 1))
        moved = np.tile(current, (len(party), 1))
        moved[np.arange(len(party)), party] = target
        candidates = np.concatenate([moved, self._swaps(current)]) if swaps else moved
        return self._on_modes(canonical(candidates[self._allows(part_sizes(candidates))]))

    def _swaps(self, current: Array) -> Array:
        one, other = np.nonzero(current[:, None] < current)
        swapped = np.tile(current, (len(one), 1))
        swapped[np.arange(len(one)), one] = current[other]
        swapped[np.arange(len(one)), other] = current[one]
        return swapped

    def _on_modes(self, of_parties: Array) -> Array:
        return np.ascontiguousarray(of_parties[:, self.owner], LABEL)

    def _enumerated(self, fewest: int, most: int, largest: int, maximal: bool) -> Iterator[Array]:
        state = np.array([-1] * self.parties + [0, 0])
        sizes = np.zeros(self.parties, np.int64)
        out = np.empty((CHUNK, self.parties), LABEL)
        step = partial(once_it_pays, next_partitions) if self.count <= CHUNK else next_partitions
        while filled := step(state, sizes, fewest, most, largest, maximal, out):
            yield self._on_modes(out[:filled])


class Separable(Named):
    """All partitions into k parts."""

    def __str__(self) -> str:
        return "genuine" if self.k == 2 else f"{self.k}-separable"

    @cached_property
    def count(self) -> int:
        stirling = [1] + [0] * self.k
        for _ in range(self.parties):
            stirling = [0] + [j * stirling[j] + stirling[j - 1] for j in range(1, self.k + 1)]
        return stirling[self.k]

    @property
    def mean_square_size(self) -> float:
        return self.modes + self.modes * (self.modes - 1) / self.k

    def chunks(self) -> Iterator[Array]:
        return self._enumerated(self.k, self.k, self.parties, False)

    def _allows(self, sizes: Array) -> Array:
        return np.asarray((sizes > 0).sum(axis=1) >= self.k)

    def _pattern(self) -> Array:
        return np.minimum(np.arange(self.parties), self.k - 1)


class Bipartitions(Separable):
    """All cuts in two: the family of genuine multipartite entanglement."""

    def __init__(self, owner: Array) -> None:
        super().__init__(owner, 2)

    def chunks(self) -> Iterator[Array]:
        for start in range(1, self.count + 1, CHUNK):
            masks = 2 * np.arange(start, min(start + CHUNK, self.count + 1))
            yield ((masks[:, None] >> np.minimum(self.owner, 63)) & 1).astype(LABEL)


class Producible(Named):
    """Partitions with at most k parties in a part; only the coarsest of them matter."""

    def __str__(self) -> str:
        return f"{self.k}-producible"

    @cached_property
    def count(self) -> int:
        def ways(count: int, least: int) -> int:
            """The partitions of so many parties into parts of `least` to k."""
            table = [1]
            for left in range(1, count + 1):
                sizes = range(least, min(self.k, left) + 1)
                table.append(sum(comb(left - 1, size - 1) * table[left - size] for size in sizes))
            return table[count]

        # At most one part is so small that two of its size would fit in one.
        half = self.k // 2
        return ways(self.parties, half + 1) + sum(
            comb(self.parties, small) * ways(self.parties - small, self.k + 1 - small)
            for small in range(1, half + 1)
        )

    @property
    def mean_square_size(self) -> float:
        return self.modes**2 * self.k / self.parties

    def chunks(self) -> Iterator[Array]:
        return self._enumerated(1, (self.parties - 1) // (self.k // 2 + 1) + 1, self.k, True)

    def _allows(self, sizes: Array) -> Array:
        return np.asarray(sizes.max(axis=1, initial=0) <= self.k)

    def _pattern(self) -> Array:
        return np.arange(self.parties) // self.k


class WithDroppedPart(Family):
    """Another family, with one part of each partition labelled `DROPPED`."""

    RULES = ("largest", "smallest", "first", "last")

    def __init__(self, whole: Family, rule: str) -> None:
        self.whole, self.rule, self.modes = whole, rule, whole.modes

    def __str__(self) -> str:
        return str(self.whole)

    @property
    def count(self) -> int:
        return self.whole.count

    @property
    def mean_square_size(self) -> float:
        return self.whole.mean_square_size

    def chunks(self) -> Iterator[Array]:
        return map(self.of, self.whole.chunks())

    def contains(self, labels: Array) -> Array:
        if isinstance(self.whole, Listed):
            return Listed(self.labels()).contains(labels)
        # Members of a named family number their parts by first mode, which settles ties.
        restored = canonical(undropped(labels))
        same_part = (self.of(restored) == DROPPED) == (labels == DROPPED)
        return np.asarray(self.whole.contains(restored) & same_part.all(axis=1))

    def seeds(self) -> Array:
        return self.of(self.whole.seeds())

    def neighbours(self, labels: Array, swaps: bool = True) -> Array:
        return self.of(self.whole.neighbours(undropped(labels[None])[0], swaps))

    @property
    def kept_sizes(self) -> tuple[int, int]:
        """The fewest and the most modes that the rule keeps of a cut."""
        fewest = (self.modes + 1) // 2 if self.rule == "smallest" else 1
        return fewest, self.modes // 2 if self.rule == "largest" else self.modes - 1

    @property
    def first_kept(self) -> tuple[int, ...]:
        """Whether the first mode of a cut can be dropped, 0, and kept, 1."""
        return {"first": (0,), "last": (1,)}.get(self.rule, (0, 1))

    def keeping(self, sides: Array) -> Array:
        """The members among the cuts that keep the modes marked in these rows."""
        labels = np.where(sides, 0, DROPPED).astype(LABEL)
        return labels[self.contains(labels)] if len(labels) else labels

    def of(self, labels: Array) -> Array:
        """Members of `whole`, each with its part dropped."""
        sizes = part_sizes(labels)
        position = np.arange(sizes.shape[1])
        score = {"largest": sizes, "smallest": -sizes, "first": -position, "last": position}
        # Ties go to the later part.
        ranking = np.where(sizes > 0, score[self.rule] * len(position) + position, -np.inf)
        dropped = ranking.argmax(axis=1)[:, None]
        return np.where(labels == dropped, DROPPED, labels - (labels > dropped)).astype(LABEL)


def is_all_cuts(family: Family) -> TypeGuard[Bipartitions | WithDroppedPart]:
    return isinstance(family.whole if isinstance(family, WithDroppedPart) else family, Bipartitions)


def grouped_parties(family: Family) -> Partition | None:
    """Those of a named family, if one of them has several modes."""
    if isinstance(family, Named) and family.parties < family.modes:
        return from_labels(family.owner)
    return None
