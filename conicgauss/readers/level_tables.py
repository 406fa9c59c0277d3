"""The table that a design names: a row for each time bin, and a column for each nullifier."""

import csv
import re
from contextlib import suppress

import numpy as np

from conicgauss.errors import InputError, warn
from conicgauss.gaussian.labelled import names
from conicgauss.gaussian.labelled.columns import is_counter
from conicgauss.gaussian.labelled.stated import Stated
from conicgauss.observations.series.design import Design
from conicgauss.readers import decibels
from conicgauss.readers.columns import sheet_columns
from conicgauss.readers.formats import Parsers, open_file
from conicgauss.readers.json_files import plain_rows
from conicgauss.readers.variable import Content, Variable
from conicgauss.runtime.arrays import Array, number_array
from conicgauss.spelling import listing

_MISSING = re.compile(r"|nan|#?n/?a|null|none", re.I)
_NAME = re.compile(r"(?!inf(?:inity)?$)[^\W\d](?!.*\s[-+]?\d*\.\d).*", re.I)
_NO_NULLIFIER = re.compile(r"\[k|^(?:time[ _]?)?bins?$", re.I)


def load_levels(
    path: str, key: str, design: Design, db: bool, stated: Stated, has_sigma: bool
) -> tuple[Array, Stated]:
    """The variances or the sigma, as `key` says; and the convention with what this file states."""
    parsers = Parsers(lambda text: _of_text(text, key, design, db), sheet_columns, plain_rows, True)
    with open_file(path, key, parsers) as variables:
        tables = [one for one in variables if one.leaf == key] or variables
        if len(tables) != 1:
            raise InputError(f"it holds {listing(variables) or 'nothing'}; name one of them {key}")
        bars = [one for one in variables if names.says_sigma(one.name) or one.errors is not None]
        if bars and not has_sigma:
            raise InputError(f"it has error bars in {listing(bars)}, so the design needs a sigma")
        table = decibels.in_plain_units(tables[0])[0] if db else tables[0]
        unit = table.checked_unit("quadratures", "say db = true") if key == "variances" else None
        if table.percent or (unit and unit.power):
            raise InputError(f"{table} has a factor or is in percent; write the plain numbers")
        values, stated = number_array(table.whole(), key, False), stated.joined(table.statements, 0)
    return values[:, None] if values.ndim == 1 and len(design.nullifiers) == 1 else values, stated


def _of_text(text: str, key: str, design: Design, db: bool) -> Content:
    """Under any comments and one heading. A row that is lost or gained would move every block."""
    lines, top = text.strip("\n").rstrip(" \r\n").split("\n"), 0
    while top < len(lines) and re.match(r"\s*$|#(?![A-Z/0]+[!?]|N/A)", lines[top]):
        _pass_over(lines[top], [], key, db)
        top += 1
    mark = next((mark for mark in ";\t," if mark in "".join(lines[top:][-2:])), None)
    cells = _cells(lines[top : top + 1], mark)[0] if top < len(lines) else []
    if cells and all(_NAME.fullmatch(cell) and not _MISSING.fullmatch(cell) for cell in cells):
        if tuple(cells) != design.nullifiers:
            _pass_over(lines[top], cells, key, db)
        top += 1
    elif cells in ([str(first + at) for at in range(len(cells))] for first in (0, 1)) and cells:
        raise InputError(
            f"line {top + 1}, {lines[top][:40]!r}, may number the columns; leave it out, or write "
            "decimal points if it is a time bin"
        )
    if not (rows := lines[top:]):
        raise InputError("it holds no numbers")
    if all(map(str.strip, rows)):
        with suppress(ValueError):
            table = np.loadtxt(rows, delimiter=mark, comments=None, ndmin=2)
            return [Variable.of_array("table", table)]
    count = len(design.nullifiers)
    each = (_numbers(own, count, at) for at, own in enumerate(_cells(rows, mark), top + 1))
    return [Variable.of_array("table", np.array([*each]))]


def _cells(lines: list[str], mark: str | None) -> list[list[str]]:
    if mark is None:
        return [[cell.strip('"') for cell in line.split()] for line in lines]
    try:
        return [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=mark)]
    except csv.Error as error:
        raise InputError(f"it is no table of numbers: {error}") from error


def _numbers(cells: list[str], count: int, line: int) -> list[float]:
    cells = cells[:count] if cells[count:] == [""] else cells
    if len(cells) != count:
        raise InputError(
            f"line {line} has {len(cells)} cells, for {count} nullifiers; write nan for what is "
            "missing"
        )
    try:
        return [np.nan if _MISSING.fullmatch(cell) else float(cell) for cell in cells]
    except ValueError:
        raise InputError(
            f"line {line} has {listing([cell[:30] for cell in cells])}; write numbers with decimal "
            "points, or nan"
        ) from None


def _pass_over(line: str, cells: list[str], key: str, db: bool) -> None:
    """A comment or the heading, unless it may change what the numbers mean."""
    if re.search(r"\bdB\b", line) and not db:
        raise InputError(f"{line[:80]!r} speaks of dB, so the design needs db = true")
    if names.topics(line) and not db:
        raise InputError(f"{line[:80]!r} may state a convention; state it in the design instead")
    cells = cells or [cell.strip(' "#') for cell in re.split("[;\t,]", line)]
    is_other = [is_counter(one) or bool(_NO_NULLIFIER.search(one)) for one in cells]
    is_other += [names.says_sigma(one) for one in cells if key != "sigma"]
    if len(cells) > 1 and any(is_other):
        raise InputError(f"{line[:80]!r} does not fit: the columns must be the nullifiers in turn")
    if line.strip():
        warn(f"{line[:80]!r} was not read; the columns are taken as the nullifiers in turn")
