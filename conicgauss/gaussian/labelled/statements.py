"""All that data say beside their numbers, and the labels that this gives them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from conicgauss.errors import InputError
from conicgauss.gaussian.labelled import names
from conicgauss.gaussian.labelled.labels import Label, Labels, axis_labels, both_axes, mostly_labels
from conicgauss.runtime.arrays import Array
from conicgauss.spelling import listing

# How closely a statement belongs to a variable. Those of its folders lie between, by depth.
FOREIGN, OWN = -1, 10_000
LAYOUT_WARNING = "layout warning"  # the name of a statement that a reader adds to a table
_MOST_VALUES = 2000  # one for each quadrature of the most modes


class Statement(NamedTuple):
    """A setting, key, attribute or small variable; without a name, a title or a note."""

    place: str
    name: str
    values: tuple[str | float, ...]  # empty if they cannot be read
    folder: str = ""  # it holds for the variables at and below this path
    rank: int = 0

    @property
    def text(self) -> str:
        return " ".join(one if isinstance(one, str) else f"{one:.15g}" for one in self.values)

    def __str__(self) -> str:
        content = " = ".join(filter(None, (self.name, self.text)))[:60]
        return f"{self.place} ({content!r})" if self.place else repr(content)


def strings_of(array: Array) -> tuple[str, ...]:
    """Those of an array of text. C and Fortran write a list of them as a table of letters."""
    if array.dtype == "S1" and array.ndim == 2:
        array = np.array([b"".join(row) for row in array])
    texts = (one.decode(errors="replace") if isinstance(one, bytes) else one for one in array.flat)
    return tuple(str(one).strip() for one in texts)


def attribute(name: str, value: object, folder: str = "") -> Statement:
    """With no values unless they are numbers or text."""
    values: tuple[str | float, ...] = ()
    with suppress(ValueError):  # a ragged list
        array = np.asarray(value)
        if array.dtype.kind in "biuf":
            first = array.ravel()[:_MOST_VALUES]
            values = tuple(map(float, map(str, first)) if first.dtype == "f4" else first.tolist())
        elif all(isinstance(one, str | bytes) for one in array.flat):
            values = strings_of(array)
    return Statement("the attribute", name, values, folder, OWN)


def nearest_first(statements: Iterable[Statement]) -> list[Statement]:
    """Those that hold for their variable. Of equally near ones, the later comes first."""
    in_scope = [one for one in statements if one.rank != FOREIGN]
    return sorted(in_scope, key=lambda one: one.rank)[::-1]


def labels_in(
    statements: Iterable[Statement], sides: set[int], is_block: bool = False
) -> Labels | None:
    """The nearest lists of labels, for a matrix with one of these `sides`."""
    lists: dict[str, list[Statement]] = {"rows": [], "columns": []}
    near = nearest_first(statements)
    # A list with a label for each row speaks of both axes, whatever it is called.
    others = [one._replace(name="labels") for one in near if len(one.values) in sides]
    others = [] if is_block else others
    for one in [*filter(listed_labels, near)] or filter(listed_labels, others):
        lists["rows" if names.key_of(one.name) == "rows" else "columns"].append(one)
    axes = [listed_labels(of_axis[0]) if of_axis else () for of_axis in lists.values()]
    side = max(sides, key=lambda side: side in map(len, axes))
    if is_block and 2 * side in map(len, axes):
        return None  # the labels of the whole matrix, beside its blocks
    rows, columns = (_nearest_labels(of_axis, side) for of_axis in lists.values())
    if columns and not re.search("col|header", lists["columns"][0].name, re.I):
        rows = rows or columns  # a list called "labels" or "order" speaks of both axes
    return both_axes(rows, columns)


def _nearest_labels(lists: list[Statement], side: int) -> tuple[Label, ...] | None:
    """Those of the first list. Another that is as near and as long has to agree."""
    if not lists:
        return None
    nearest = listed_labels(lists[0])
    labels = axis_labels(nearest, side)
    for other in lists[1:]:
        cells = listed_labels(other)
        competes = other.rank == lists[0].rank and len(cells) == len(nearest)
        if competes and axis_labels(cells, side) != labels:
            raise InputError(
                f"two lists of labels disagree, {listing(cells)} and {listing(nearest)}; keep one"
            )
    return labels


def listed_labels(statement: Statement) -> tuple[str | float, ...]:
    """The labels that a statement lists, in a list or in one string."""
    if names.key_of(statement.name) not in ("rows", "columns", "order", "basis"):
        return ()
    values = statement.values
    if len(values) == 1:
        values = tuple(re.findall(r"[^\s,;'\"\[\]]+", statement.text.strip("()")))
    return values if mostly_labels(values) else ()
