"""Columns of numbers as lines of text, with no Python loop over the lines."""

from collections.abc import Iterable

import numpy as np

from conicgauss.runtime.arrays import Array

_PADDING = 0


def words(lines: Iterable[object]) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode("ascii", "backslashreplace")


def table(*columns: Array, end: str = "\n") -> bytes:
    """One line for each row. Integers are not negative; floats read back to the same bits."""
    count = len(columns[0])
    if count == 0:
        return b""
    space = np.full((count, 1), ord(" "), np.uint8)
    fields = []
    for column in columns:
        fields += [_floats(column) if column.dtype.kind == "f" else _integers(column), space]
    characters = np.hstack(fields)
    characters[:, -1] = ord(end)
    return bytes(characters[characters != _PADDING].tobytes())


def _integers(numbers: Array) -> Array:
    largest = int(numbers.max())
    rest = numbers.astype(np.min_scalar_type(largest))
    digits = np.empty((len(str(largest)), len(numbers)), np.uint8)
    for place, row in enumerate(digits[::-1]):
        higher = rest // 10
        row[:] = rest - 10 * higher + ord("0")
        if place:
            row *= rest > 0
        rest = higher
    return digits.T


def _floats(numbers: Array) -> Array:
    """A program has few distinct coefficients, so each is formatted once."""
    distinct = np.unique(numbers)
    texts = np.array([repr(number) for number in distinct.tolist()], "S")
    return texts[np.searchsorted(distinct, numbers)].view(np.uint8).reshape(len(numbers), -1)
