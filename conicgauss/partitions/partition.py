"""One partition: parsing, printing, and its row of labels.

A row of labels gives each mode the number of its part, in the order the parts were written.
The label −1 marks the modes of a part that carries no block.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from numbers import Integral
from typing import TypeGuard

import numpy as np

from conicgauss.errors import InputError
from conicgauss.runtime.arrays import Array
from conicgauss.spelling import listing

Part = tuple[int, ...]
PartLike = str | int | Iterable[int]
PartitionLike = str | Sequence[Sequence[int]]
LABEL = np.int16
DROPPED = -1


class Partition(tuple[Part, ...]):
    """A tuple of parts, each a tuple of modes from 0. Prints as text, with modes from 1."""

    __slots__ = ()

    def __str__(self) -> str:
        modes = sum(map(len, self))
        return "|".join(format_part(part, modes) for part in self)

    def __repr__(self) -> str:
        return f"<Partition {self}>"


def from_labels(labels: Array) -> Partition:
    """The partition of a row of labels; a dropped part comes last."""
    names = sorted(set(labels.tolist()), key=lambda name: (name == DROPPED, name))
    return Partition(tuple(np.flatnonzero(labels == name).tolist()) for name in names)


def to_labels(partition: Partition) -> Array:
    labels = np.empty(sum(map(len, partition)), LABEL)
    for name, part in enumerate(partition):
        labels[list(part)] = name
    return labels


def _slots(labels: Array) -> tuple[Array, int]:
    """A number for each part of each row, dropped part first, and how many each row has."""
    width = int(labels.max(initial=0)) + 1 - DROPPED
    return labels + (width * np.arange(len(labels)) - DROPPED)[:, None], width


def canonical(labels: Array) -> Array:
    """Renumber the parts of each row by first appearance, so that equal partitions match."""
    count, modes = labels.shape
    slots, width = _slots(labels)
    starts = np.full(count * width, modes, LABEL)
    np.minimum.at(starts, slots.ravel(), np.tile(np.arange(modes, dtype=LABEL), count))
    first = starts[slots]
    opens = (first == np.arange(modes)) & (labels != DROPPED)
    names = np.take_along_axis(opens.cumsum(axis=1, dtype=LABEL) - 1, first, axis=1)
    return np.where(labels == DROPPED, DROPPED, names).astype(LABEL)


def undropped(labels: Array) -> Array:
    """Give the dropped part of each row the next free number."""
    return np.where(labels == DROPPED, labels.max(axis=1, keepdims=True) + 1, labels)


def distinct(labels: Array, known: Array | None = None) -> Array:
    """The rows that repeat neither an earlier row nor one of `known`."""
    seen = set() if known is None else {row.tobytes() for row in canonical(known)}
    keep = []
    for index, row in enumerate(canonical(labels)):
        if row.tobytes() not in seen:
            seen.add(row.tobytes())
            keep.append(index)
    return labels[keep]


def part_sizes(labels: Array) -> Array:
    """The size of each numbered part of each row; absent parts have size 0."""
    slots, width = _slots(labels)
    return np.bincount(slots.ravel(), minlength=width * len(labels)).reshape(-1, width)[:, 1:]


def format_part(part: Part, modes: int) -> str:
    if modes < 10:
        return "".join(str(mode + 1) for mode in part)
    pieces = []
    for _, pairs in groupby(enumerate(part), key=lambda pair: pair[1] - pair[0]):
        run = [str(mode + 1) for _, mode in pairs]
        pieces.append(f"{run[0]}-{run[-1]}" if len(run) > 2 else ",".join(run))
    return ",".join(pieces)


def parse_part(part: object, modes: int) -> Part:
    """A set of modes: text counts from 1, Python from 0."""
    first = 1 if isinstance(part, str) else 0
    numbers = _numbers(part, modes)
    _refuse_faults(numbers, modes, first, f"part {part!r}")
    return tuple(sorted(number - first for number in numbers))


def parse_partition(partition: object, modes: int) -> Partition:
    """A partition in which every mode appears once: text counts from 1, Python from 0."""
    name = f"partition {partition!r}"
    first = 1 if isinstance(partition, str) else 0
    pieces = partition.split("|") if isinstance(partition, str) else partition
    if not is_sequence(pieces) or not (first or all(map(is_sequence, pieces))):
        raise InputError(f"{name} must be text like '12|34' or parts like [[0, 1], [2, 3]]")
    parts = [_numbers(piece, modes) for piece in pieces]
    numbers = [number for part in parts for number in part]
    _refuse_faults(numbers, modes, first, name)
    if missing := sorted(set(range(first, modes + first)) - set(numbers)):
        raise InputError(
            f"{name} is missing mode {listing(missing)} of the {modes} modes; list them all"
        )
    return Partition(tuple(sorted(number - first for number in part)) for part in parts)


def is_sequence(value: object) -> TypeGuard[Iterable[object]]:
    return bool(np.iterable(value)) and not isinstance(value, str | bytes)


def _numbers(part: object, modes: int) -> list[int]:
    written = _numbers_in_text(part, modes) if isinstance(part, str) else part
    given = list(written) if np.iterable(written) else [written]
    numbers = [int(n) for n in given if isinstance(n, Integral) and not isinstance(n, bool)]
    if len(numbers) < len(given):
        raise InputError(f"modes must be integers, but a part is {part!r}")
    if not numbers:
        raise InputError("a part of a partition is empty; each part needs at least one mode")
    return numbers


def _numbers_in_text(text: str, modes: int) -> list[int]:
    tokens = re.sub(r"\s*[-–]\s*", "-", text).replace(",", " ").split()
    numbers: list[int] = []
    for token in tokens:
        if span := re.fullmatch(r"([0-9]{1,4})-([0-9]{1,4})", token):
            if int(span[1]) > int(span[2]):
                raise InputError(
                    f"the range {token!r} of modes runs backwards; put the lower first"
                )
            numbers += range(int(span[1]), int(span[2]) + 1)
        elif not re.fullmatch(r"[0-9]{1,30}", token):
            raise InputError(
                f"cannot read {token!r} as modes; write a partition like '12|34' or '1,10|2-9'"
            )
        elif len(tokens) == 1 and (modes < 10 or len(token) > len(str(modes))):
            numbers += map(int, token)
        else:
            numbers.append(int(token))
    return numbers


def _refuse_faults(numbers: list[int], modes: int, first: int, name: str) -> None:
    if outside := sorted({n for n in numbers if not first <= n < modes + first}):
        counting = "text counts" if first else "Python sequences count"
        raise InputError(
            f"{name} has mode {listing(outside)} out of range: {counting} the modes "
            f"from {first} to {modes + first - 1}"
        )
    if repeated := sorted(n for n, count in Counter(numbers).items() if count > 1):
        raise InputError(f"{name} has mode {listing(repeated)} repeated; list each mode once")


def lone_modes(labels: Array) -> Array:
    """For each row that is a cut with one mode on a side, that mode; and −1 for any other."""
    modes, ones = labels.shape[1], np.count_nonzero(labels, axis=1)
    is_cut = (labels.min(axis=1) == 0) & (labels.max(axis=1) == 1)
    alone = np.where(ones == 1, labels.argmax(axis=1), labels.argmin(axis=1))
    return np.where(is_cut & ((ones == 1) | (ones == modes - 1)), alone, -1)


def first_modes(owner: Array) -> Array:
    """Of each party, where `owner` is each mode's party."""
    return np.unique(owner, return_index=True)[1]


def parts_of(labels: Array) -> Iterator[tuple[int, Array]]:
    """The modes of each part of each row, with the number of that row."""
    for row, partition in enumerate(labels):
        for label in range(partition.max() + 1):
            yield row, np.flatnonzero(partition == label)
