"""Rows of cells as a matrix: a square, one triangle, or squares beneath each other."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from conicgauss.errors import InputError, TooLargeError
from conicgauss.gaussian.labelled.labels import axis_labels, both_axes
from conicgauss.readers.cells import Cell, are_numbers, is_gap, resembles_number, without_gaps
from conicgauss.readers.entries import Row, flat_variable
from conicgauss.readers.limits import check_row
from conicgauss.readers.messages import if_shots
from conicgauss.readers.settings import label_statements
from conicgauss.readers.variable import Variable
from conicgauss.runtime.arrays import Array

_GAPS = "only one triangle may be left out, or entries off the diagonal with their mirror images"


def table_variable(
    name: str, rows: Sequence[Row], header: Sequence[Cell] = (), spare: int = 0
) -> Variable:
    """Read `rows`, which `spare` empty columns follow. A fault in them goes into the variable."""
    try:
        return _read(name, rows, header, spare)
    except TooLargeError:
        raise
    except InputError as error:
        width = max((len(row.cells) for row in rows), default=0)
        return Variable.unusable(name, (len(rows), width), str(error))


def scale_entries(variable: Variable, factor: float) -> Variable:
    if variable.fault or factor == 1:
        return variable
    with np.errstate(all="ignore"):
        values = np.asarray(variable.fetch()) * factor
        errors = None if variable.errors is None else variable.errors * abs(factor)
    return variable.with_entries(values, errors)


def form_of(rows: Sequence[Row]) -> str | None:
    """Whether the rows make up a "square" or a "gapped" one (or several), "lower" or "upper"."""
    return _find_layout(rows)[0]


def _find_layout(rows: Sequence[Row]) -> tuple[str | None, Sequence[Row]]:
    """The form of the table, and its rows without what stands around the entries."""
    packed = _without_counters(_without_remarks(rows))
    form = _form(packed)
    if form in ("lower", "upper"):
        return form, packed
    numbered = len(rows) > 2 and _is_counter(rows[0].cells) and len(rows[0].cells) == len(rows) - 1
    if (spread := _with_blanks(rows[numbered:])) is None:
        return form, packed
    bodies = [spread]
    if _is_counter([row.cells[0] for row in spread]):
        bodies.append([row._replace(cells=row.cells[1:]) for row in spread])
    for body in bodies:
        given = np.array([[not is_gap(cell) for cell in row.cells] for row in body])
        height, side = given.shape
        if side > 1 and height % side == 0 and not given.all():
            if all(map(_is_pattern, given.reshape(-1, side, side))):
                return "gapped", body
        elif 1 < height < side and not given[:, :height].all() and _is_pattern(given[:, :height]):
            return None, body  # the top of a table with gaps
    # Rows with blanks in different places must not close up into a stack of smaller matrices.
    stacked = form == "square" and len(packed) > len(packed[0].cells)
    side = len(packed[0].cells)
    shifted = any(len({tuple(row.columns) for row in packed[top : top + side]}) > 1
                  for top in range(0, len(packed) if stacked else 0, side))  # fmt: skip
    return (None, spread) if shifted else (form, packed)


def _with_blanks(rows: Sequence[Row]) -> list[Row] | None:
    """The rows with their blank cells, if they have any gaps and so make a rectangle."""
    if len({tuple(row.columns) for row in rows}) > 1 and all(row.columns for row in rows):
        used = sorted({column for row in rows for column in row.columns})
        placed = (dict(zip(row.columns, row.cells, strict=True)) for row in rows)
        return [
            row._replace(cells=[cells.get(column, "") for column in used])
            for row, cells in zip(rows, placed, strict=True)
        ]
    regular = len({len(row.cells) for row in rows}) == 1
    gapped = any(len(without_gaps(row.cells)) < len(row.cells) for row in rows)
    return list(rows) if regular and gapped else None


def _is_pattern(given: Array) -> bool:
    """Whether the diagonal is given, and the rest symmetrically or within one triangle."""
    one_sided = not np.triu(given, 1).any() or not np.tril(given, -1).any()
    return bool(given.diagonal().all() and (one_sided or (given == given.T).all()))


def _form(rows: Sequence[Row]) -> str | None:
    widths = [len(without_gaps(row.cells)) for row in rows]
    if not widths or not widths[0]:
        return None
    if len(set(widths)) == 1 and len(rows) % widths[0] == 0 and (widths[0] > 1 or len(rows) == 1):
        return "square"
    rising = list(range(1, len(rows) + 1))
    return "lower" if widths == rising else "upper" if widths == rising[::-1] else None


def _is_counter(cells: Sequence[Cell]) -> bool:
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
    bodies = [rows, rows[1:]] if _is_counter(rows[0].cells) else [rows]
    readings = bodies + [
        [row._replace(cells=row.cells[1:]) for row in body]
        for body in bodies
        if _is_counter([row.cells[0] for row in body])
    ]
    if len(readings) == 1:
        return rows
    return next((reading for reading in readings if len(reading) > 1 and _form(reading)), rows)


def _read(name: str, rows: Sequence[Row], header: Sequence[Cell], spare: int) -> Variable:
    for row in rows:
        check_row(len(row.cells), row.place)
    aside = [
        cell
        for row in rows
        for cell in row.cells[-1:]
        if not resembles_number(cell) and not is_gap(cell)
    ]
    form, rows = _find_layout(rows)
    given = rows
    if form != "gapped":
        given = [row._replace(cells=without_gaps(row.cells)) for row in rows]
    variable = flat_variable(name, given)
    labelled = [row for row in rows if row.label is not None]
    if 0 < 2 * len(labelled) < len(rows):
        raise InputError(f"{labelled[0].place}: {labelled[0].label!r} is not a number")
    if form is None and len(rows) == 1 and given == list(rows) and rows[0].cells:
        return variable  # a list
    if form is None:
        raise InputError(_shape_fault(rows))
    side = max(len(row.cells) for row in given)
    if form != "gapped":
        _check_gaps(rows, form, side)
    names = [row.label for row in rows]
    if names != names[:side] * (len(rows) // side):
        raise InputError(f"the row labels change after {rows[side - 1].place}; use one order")
    labels = both_axes(axis_labels(names[:side], side), axis_labels(header, side))
    if labels and form != "square" and labels.rows != labels.columns:
        raise InputError("a table with gaps needs the same labels on its rows and its columns")
    if form == "lower" and not labels and spare > 1:
        raise InputError(
            f"{rows[-1].place}: the triangle ends after {side} rows but has {side + spare} "
            "columns, so it seems cut short. If it is whole, remove the empty columns"
        )
    values = _fill_matrix(variable.whole(), form, side)
    errors = None if variable.errors is None else _fill_matrix(variable.errors, form, side)
    return replace(
        variable.with_entries(values, errors),
        labels=labels,
        from_rows=values.ndim > 2,
        statements=tuple(label_statements(names[:side], [*header, *aside], "beside the table")),
    )


def _shape_fault(rows: Sequence[Row]) -> str:
    if not rows:
        return "it is empty"
    widths = [len(row.cells) for row in rows]
    for row in rows if len(set(widths)) > 1 or len(rows) >= widths[0] else ():
        if gaps := [cell for cell in row.cells if is_gap(cell)]:
            gap = f"{gaps[0]!r} is not a number" if gaps[0] else "a cell is blank"
            return f"{row.place}: {gap}; {_GAPS}"
    usual = max(set(widths), key=lambda width: (widths.count(width), width == len(rows)))
    for row in rows:
        if len(row.cells) != usual:
            return (
                f"{row.place} has {len(row.cells)} entries but {rows[widths.index(usual)].place} "
                f"has {usual}; {_GAPS}"
            )
    span = rows[0].place if len(rows) == 1 else f"{rows[0].place} to {rows[-1].place}"
    fault = f"{span}: {len(rows)} rows of {usual} numbers are not a square matrix"
    if usual == 2 * len(rows) and not any(is_gap(cell) for cell in rows[0].cells):
        return (
            f"{fault}. Decimal commas need another separator than the comma, and two matrices "
            "an empty column between them"
        )
    if len(rows) > 10 * usual:
        return f"{fault}. {if_shots()}"
    return fault


def _check_gaps(rows: Sequence[Row], form: str, side: int) -> None:
    """A placeholder must fill the missing triangle: a stray "-" may be a detached sign."""
    for number, row in enumerate(rows):
        for column, cell in enumerate(() if are_numbers(row.cells) else row.cells):
            if is_gap(cell):
                missing = {"lower": column > number, "upper": column < number}.get(form)
                if not missing or len(row.cells) != side:
                    raise InputError(f"{row.place}: {cell!r} is not a number")


def _fill_matrix(entries: Array, form: str, side: int) -> Array:
    if form not in ("lower", "upper"):
        return entries.reshape((side, side) if entries.size == side**2 else (-1, side, side))
    if entries.imag.any():
        raise InputError("a complex matrix must be given whole, not as one triangle")
    matrix = np.zeros((side, side))
    given = np.tril_indices(side) if form == "lower" else np.triu_indices(side)
    matrix[given] = matrix[given[::-1]] = entries
    return matrix
