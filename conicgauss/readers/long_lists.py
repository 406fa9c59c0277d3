"""A text of very many variances. Its head gets the usual care, and the rest must be like it."""

import csv
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from conicgauss.errors import InputError
from conicgauss.readers.variable import Content, Variable

LONG_FROM = 4000  # lines
_HEAD, _MOST_IRREGULAR = 200, 50_000


def read_long_list(text: str, read: Callable[[str], Content], head_only: bool) -> Content:
    content = read("\n".join(text.split("\n", _HEAD)[:_HEAD]))
    if head_only:
        return content
    lines = text.rstrip().split("\n")
    try:
        return _extended(content, lines)
    except InputError as fault:
        if len(lines) <= _MOST_IRREGULAR:
            return read(text)
        raise InputError(
            f"{fault}. A list of over {_MOST_IRREGULAR:,} lines needs rows that are all alike, "
            "such as 'x1 + x2, 0.63, 0.03'"
        ) from None


def _extended(content: Content, lines: list[str]) -> Content:
    columns = {at: one for at, one in enumerate(content) if isinstance(one, Variable)}
    count = next(
        (
            len(one.strings)
            for one in columns.values()
            if one.leaf == "combinations" and one.strings
        ),
        0,
    )
    if not count or any(
        one.shape != (count,) or one.errors is not None for one in columns.values()
    ):
        raise InputError(f"its first {_HEAD} lines are no plain columns")
    first = _HEAD - count
    mark = next((mark for mark in "\t;," if mark in lines[first]), ",")
    for row, line in enumerate(lines[first:], first + 1):
        if line.startswith(("#", "%")):
            raise InputError(f"line {row} is a comment")
    if '"' in lines[first]:
        rows = [*csv.reader(lines[first:], delimiter=mark)]
        widths, cells = np.array([*map(len, rows)]), [cell for row in rows for cell in row]
    else:
        widths = np.array([line.count(mark) for line in lines[first:]]) + 1
        cells = mark.join(lines[first:]).split(mark)
    for row in np.flatnonzero(widths != widths[0])[:1]:
        raise InputError(f"line {first + row + 1} has {widths[row]} cells, and not {widths[0]}")
    unread, content = [cells[at :: widths[0]] for at in range(widths[0])], [*content]
    for at, variable in columns.items():
        places = [place for place, own in enumerate(unread) if _is_head(variable, own[:count])]
        if len(places) != 1:
            raise InputError(f"it is unclear which column holds the {variable.leaf}")
        own = unread.pop(places[0])
        if variable.strings is not None:
            content[at] = replace(variable, shape=(len(own),), strings=tuple(own))
        else:
            content[at] = variable.with_entries(_numbers(own, first))
    if not all("".join(own).replace(" ", "").isdecimal() for own in unread):
        raise InputError("it has a further column that does not just count")
    return content


def _is_head(variable: Variable, cells: list[str]) -> bool:
    if variable.strings is not None:
        return [" ".join(cell.split()) for cell in cells] == [*variable.strings]
    try:
        return np.array_equal(_numbers(cells, 0), variable.whole())
    except InputError:
        return False


def _numbers(cells: list[str], first: int) -> np.ndarray:
    try:
        return np.fromiter(map(float, cells), float, len(cells))
    except ValueError as error:
        row = next(row for row, cell in enumerate(cells) if repr(cell) in str(error))
        raise InputError(f"line {first + row + 1} has {cells[row][:40]!r} for a number") from None
