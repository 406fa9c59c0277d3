"""From cells to an array of numbers, whatever its shape."""

import cmath
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from conicgauss.errors import InputError
from conicgauss.gaussian.labelled.captions import IN_DECIBELS
from conicgauss.readers.cells import Cell, Entry, are_numbers, is_gap, parse_entry
from conicgauss.readers.variable import Variable


class Row(NamedTuple):
    place: str  # such as "line 3"
    cells: Sequence[Cell]
    label: str | None = None
    columns: Sequence[int] = ()  # of the cells, where blank ones can be told


def entry_at(place: str, cell: Cell) -> Entry:
    entry = parse_entry(cell)
    if entry is not None and cmath.isfinite(entry.value):
        return entry
    text, hint = str(cell), ""
    if "..." in text or "…" in text or "dots" in text:
        hint = "; the matrix was printed with entries left out, so save all of it"
    elif text.startswith("="):
        hint = "; open and save the workbook, so that it holds the values of its formulas"
    elif re.fullmatch(r"[-+]?[0-9]{1,3}(?:[., '][0-9]{3})+[.,]?[0-9]*", text):
        hint = "; write it without thousands separators"
    elif "db" in text.lower():
        hint = f"; {IN_DECIBELS}"
    raise InputError(f"{place}: {text[:40]!r} is not a finite number{hint}")


def flat_variable(name: str, rows: Sequence[Row]) -> Variable:
    """All the cells in one list, with NaN for the gaps."""
    if rows and all(are_numbers(row.cells) for row in rows):
        return Variable.of_array(name, np.concatenate([row.cells for row in rows], dtype=float))
    gap = Entry(math.nan)
    entries = [gap if is_gap(c) else entry_at(row.place, c) for row in rows for c in row.cells]
    check_decimal_marks(rows)
    percent = any(entry.percent for entry in entries)
    if percent:
        cells = ((row.place, cell) for row in rows for cell in row.cells)
        for (place, cell), entry in zip(cells, entries, strict=True):
            if entry is not gap and entry.value and not entry.percent:
                raise InputError(
                    f"{place}: {cell!r} has no % sign, but other entries do; write all alike"
                )
    errors = None
    if any(entry.error is not None for entry in entries):
        errors = np.array([entry.error or 0.0 for entry in entries])
    values = np.array([entry.value for entry in entries])
    return replace(Variable.of_array(name, values, errors), percent=percent)


def array_variable(name: str, rows: Sequence[Row], shape: tuple[int, ...]) -> Variable:
    """The cells in this shape. A gap affects one matrix of a stack, and not the rest."""
    try:
        flat = flat_variable(name, rows)
    except InputError as error:
        return Variable.unusable(name, shape, str(error))
    errors = None if flat.errors is None else flat.errors.reshape(shape)
    return flat.with_entries(flat.whole().reshape(shape), errors)


def list_variable(name: str, cells: Sequence[Cell], shape: tuple[int, ...]) -> Variable:
    """One value or a list of them, as numbers if they are all that, and otherwise as text."""
    if all(map(parse_entry, cells)):
        return array_variable(name, [Row("its value", cells)], shape)
    return Variable.of_text(name, np.array(cells, object).reshape(shape))


def check_decimal_marks(rows: Sequence[Row]) -> None:
    texts = [(row.place, cell) for row in rows for cell in row.cells if isinstance(cell, str)]
    comma = next(((place, text) for place, text in texts if "," in text), None)
    point = next(((place, text) for place, text in texts if "." in text and text != "."), None)
    if comma and point:
        raise InputError(
            f"{comma[0]} has {comma[1]!r} but {point[0]} has {point[1]!r}, so one of the marks "
            "may group thousands; use one decimal mark and no thousands separator"
        )
