"""Rows of cells as a matrix: a square, one triangle, or squares beneath each other."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from conicgauss.errors import InputError, TooLargeError
from conicgauss.readers.cells import Cell, Entry, is_gap, parse_entry, resembles_number
from conicgauss.readers.labels import axis_labels, both_axes
from conicgauss.readers.limits import check_row
from conicgauss.readers.variable import Variable, held, unusable
from conicgauss.runtime.arrays import Array


class Row(NamedTuple):
    place: str  # such as "line 3"
    cells: Sequence[Cell]
    label: str | None = None


def table_variable(name: str, rows: Sequence[Row], header: Sequence[Cell] = ()) -> Variable:
    """Read `rows`. What is wrong with them becomes the fault of the variable."""
    try:
        return _read(name, rows, header)
    except TooLargeError:
        raise
    except InputError as error:
        width = max((len(row.cells) for row in rows), default=0)
        return unusable(name, (len(rows), width), str(error))


def scaled(variable: Variable, factor: float) -> Variable:
    if variable.fault or factor == 1:
        return variable
    with np.errstate(all="ignore"):
        values = np.asarray(variable.fetch()) * factor
        errors = None if variable.errors is None else variable.errors * abs(factor)
    return replace(variable, fetch=lambda: values, errors=errors)


def form_of(rows: Sequence[Row]) -> str | None:
    """Whether the rows make up a "square" (or several), a "lower" or an "upper" triangle."""
    return _form(_without_counters(_without_remarks(rows)))


def _form(rows: Sequence[Row]) -> str | None:
    widths = [sum(not is_gap(cell) for cell in row.cells) for row in rows]
    if not widths or not widths[0]:
        return None
    if len(set(widths)) == 1 and len(rows) % widths[0] == 0 and (widths[0] > 1 or len(rows) == 1):
        return "square"
    rising = list(range(1, len(rows) + 1))
    return "lower" if widths == rising else "upper" if widths == rising[::-1] else None


def _counts(cells: Sequence[Cell]) -> bool:
    """Whether the cells are 0, 1, 2, … or 1, 2, 3, …"""
    texts = [cell if isinstance(cell, str) else f"{cell:g}" for cell in cells]
    return any(texts == [str(i + first) for i in range(len(texts))] for first in (0, 1))


def _without_remarks(rows: Sequence[Row]) -> Sequence[Row]:
    """Drop words to the right of a square."""
    trimmed = [
        row._replace(cells=row.cells[:-1])
        if row.cells and not resembles_number(row.cells[-1])
        else row
        for row in rows
    ]
    return trimmed if len(rows) > 1 and trimmed != rows and _form(trimmed) == "square" else rows


def _without_counters(rows: Sequence[Row]) -> Sequence[Row]:
    """Drop row and column numbers, where the table is a matrix only without them."""
    if len(rows) < 2 or not all(row.cells for row in rows):
        return rows
    bodies = [rows, rows[1:]] if _counts(rows[0].cells) else [rows]
    readings = bodies + [
        [row._replace(cells=row.cells[1:]) for row in body]
        for body in bodies
        if _counts([row.cells[0] for row in body])
    ]
    if len(readings) == 1:
        return rows
    return next((reading for reading in readings if len(reading) > 1 and _form(reading)), rows)


def _read(name: str, rows: Sequence[Row], header: Sequence[Cell]) -> Variable:
    for row in rows:
        check_row(len(row.cells), row.place)
    rows = _without_counters(_without_remarks(rows))
    entries = [[_entry(row, cell) for cell in row.cells if not is_gap(cell)] for row in rows]
    labelled = [row for row in rows if row.label is not None]
    if 0 < 2 * len(labelled) < len(rows):
        raise InputError(f"{labelled[0].place}: {labelled[0].label!r} is not a number")
    form = _form(rows)
    if form is None:
        raise InputError(_shape_fault(rows))
    side = max(map(len, entries))
    _check_gaps(rows, form, side)
    _check_decimal_marks(rows)
    names = [row.label for row in rows]
    if names != names[:side] * (len(rows) // side):
        raise InputError(f"the row labels change after {rows[side - 1].place}")
    labels = both_axes(axis_labels(names[:side], side), axis_labels(header, side))
    if labels and form != "square" and labels.rows != labels.columns:
        raise InputError("a triangle needs the same labels on its rows and its columns")
    values = _filled([[entry.value for entry in row] for row in entries], form, side)
    errors = None
    if any(entry.error is not None for row in entries for entry in row):
        errors = _filled([[entry.error or 0.0 for entry in row] for row in entries], form, side)
    return replace(held(name, values, errors), labels=labels)


def _entry(row: Row, cell: Cell) -> Entry:
    entry = parse_entry(cell)
    if entry is not None and math.isfinite(entry.value):
        return entry
    text, hint = str(cell), ""
    if "..." in text or "…" in text or "dots" in text:
        hint = "; the matrix was printed with entries left out, so save all of it"
    elif text.startswith("="):
        hint = "; open and save the workbook, so that it holds the values of its formulas"
    elif re.fullmatch(r"[-+]?[0-9]{1,3}(?:[., '][0-9]{3})+[.,]?[0-9]*", text):
        hint = "; write it without thousands separators"
    raise InputError(f"{row.place}: {text[:40]!r} is not a finite real number{hint}")


def _shape_fault(rows: Sequence[Row]) -> str:
    if not rows:
        return "it is empty"
    for row in rows:
        if gaps := [cell for cell in row.cells if is_gap(cell)]:
            return (
                f"{row.place}: {gaps[0]!r} is not a number; only a whole triangle may be left out"
            )
    widths = [len(row.cells) for row in rows]
    usual = max(set(widths), key=lambda width: (widths.count(width), width == len(rows)))
    for row in rows:
        if len(row.cells) != usual:
            return (
                f"{row.place} has {len(row.cells)} entries but {rows[widths.index(usual)].place} "
                f"has {usual}; give every entry, zeros too, or exactly one triangle"
            )
    span = rows[0].place if len(rows) == 1 else f"{rows[0].place} to {rows[-1].place}"
    fault = f"{span}: {len(rows)} rows of {usual} numbers are not a square matrix"
    if usual == 2 * len(rows):
        return (
            f"{fault}. Decimal commas need another separator than the comma, and two matrices "
            "go one beneath the other, each with a title"
        )
    if len(rows) > 10 * usual:
        return f"{fault}. If these are samples, use conicgauss.estimate_covariance"
    return fault


def _check_gaps(rows: Sequence[Row], form: str, side: int) -> None:
    """A placeholder must fill the missing triangle: a stray "-" may be a detached sign."""
    for number, row in enumerate(rows):
        for column, cell in enumerate(row.cells):
            if is_gap(cell):
                missing = {"lower": column > number, "upper": column < number}.get(form)
                if not missing or len(row.cells) != side:
                    raise InputError(f"{row.place}: {cell!r} is not a number")


def _check_decimal_marks(rows: Sequence[Row]) -> None:
    texts = [(row.place, cell) for row in rows for cell in row.cells if isinstance(cell, str)]
    comma = next(((place, text) for place, text in texts if "," in text), None)
    point = next(((place, text) for place, text in texts if "." in text and text != "."), None)
    if comma and point:
        raise InputError(
            f"{comma[0]} has {comma[1]!r} but {point[0]} has {point[1]!r}, so one of the marks "
            "may group thousands; use one decimal mark and no thousands separator"
        )


def _filled(rows: list[list[float]], form: str, side: int) -> Array:
    if form == "square":
        return np.array(rows).reshape((side, side) if len(rows) == side else (-1, side, side))
    matrix = np.zeros((side, side))
    given = np.tril_indices(side) if form == "lower" else np.triu_indices(side)
    matrix[given] = matrix[given[::-1]] = np.concatenate(rows)
    return matrix


def stack_variable(name: str, layers: Sequence[Sequence[Row]]) -> Variable:
    """Read a three-dimensional array, whose stack may run along the first or the last axis."""
    shape = (len(layers), len(layers[0]), len(layers[0][0].cells) if layers[0] else 0)
    if not all(shape) or any(
        len(layer) != shape[1] or any(len(row.cells) != shape[2] for row in layer)
        for layer in layers
    ):
        return unusable(name, shape, "its matrices differ in shape, or are empty")
    try:
        # A gap spoils one matrix, and the rest of the stack can still be used.
        entries = [
            Entry(math.nan) if is_gap(cell) else _entry(row, cell)
            for layer in layers
            for row in layer
            for cell in row.cells
        ]
    except InputError as error:
        return unusable(name, shape, str(error))
    errors = np.reshape([entry.error or 0.0 for entry in entries], shape)
    values = np.reshape([entry.value for entry in entries], shape)
    return held(name, values, errors=errors if errors.any() else None)
