"""A long table of numbers under a header, as shots are written."""

import cmath
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from conicgauss.errors import InputError
from conicgauss.gaussian.labelled.labels import parse_label
from conicgauss.gaussian.labelled.statements import OWN, Statement
from conicgauss.readers.cells import Cell, Line, is_date, parse_entry, resembles_number
from conicgauss.readers.entries import Row, check_decimal_marks, entry_at
from conicgauss.readers.limits import MAX_CELLS, check_amount
from conicgauss.readers.settings import free_text, settings_of, unit_row
from conicgauss.readers.text import separator_of, split_line
from conicgauss.readers.variable import Content, Variable


class _Numbers(NamedTuple):
    place: str
    values: list[complex]


def read_columns(text: str) -> Content:
    return columns_of(_lines(text.split("\n")), "")


def _lines(texts: list[str]) -> Iterator[Line | _Numbers]:
    """Rows of plain numbers, which are nearly all, skip the care that other lines need."""
    mark = separator_of(texts)
    marks: dict[str, Row] = {}
    for number, text in enumerate(texts, 1):
        place = f"line {number}"
        plain = (text if mark == "," else text.replace(",", ".")).strip(f"{mark} ")
        if not (values := _plain_numbers(plain, None if mark == " " else mark, number)):
            yield split_line(number, text, mark)
            continue
        for sign in ".," if mark != "," and not is_date(text) else "":
            if sign not in marks and sign in text:
                marks[sign] = Row(place, text.split(mark))
        yield _Numbers(place, values)
    check_decimal_marks([*marks.values()])


def _plain_numbers(text: str, mark: str | None, number: int) -> list[complex]:
    cells = text.replace("i", "j").split(mark)
    dates = [number] * (len(cells) > 2 and is_date(cells[0]) and not is_date(cells[1]))
    try:
        values = [
            *dates,
            *map(complex if "j" in text or "i" in text else float, cells[len(dates) :]),
        ]
    except ValueError:
        return []
    several = len(values) > 1 or any(value.imag for value in values)
    return values if several and "_" not in text and cmath.isfinite(sum(values)) else []


def columns_of(lines: Iterable[Line | _Numbers], sheet: str) -> Content:
    """The one table of a page. Dates and times stand in it as the number of their line."""
    notes: list[Line] = []
    between: list[Line] = []
    below: list[Line] = []
    rows: list[list[complex]] = []
    first = _Numbers("", [])
    for number, line in enumerate(lines, 1):
        if isinstance(line, Line):
            if not _is_row(line, begun=bool(rows)):
                (below if rows else notes).extend([line] if line.cells else [])
                continue
            line = _Numbers(line.place, [_value(line, cell, number) for cell in line.cells])
        if not rows and _counts_columns(line.values):
            continue
        if below and (stray := next((one for one in below if not one.comment), None)):
            raise InputError(
                f"{stray.place}: {stray.text[:40]!r} stands between rows of numbers; remove it"
            )
        between += below
        below = []
        first = first if rows else line
        if len(line.values) != len(first.values):
            raise InputError(
                f"{line.place} has {len(line.values)} entries but {first.place} has "
                f"{len(first.values)}; every shot needs them all"
            )
        rows.append(line.values)
        check_amount(len(rows) * len(first.values), MAX_CELLS, "entries", "it")
    _check_notes(notes, len(first.values))
    content: Content = []
    header = _header(notes, len(first.values)) if rows else None
    for line in (*notes, *between, *below):
        settings, is_note = settings_of(line)
        content += [one._replace(folder=sheet) for one in settings if isinstance(one, Statement)]
        is_note = is_note and not (header and header.place == line.place)
        if statement := unit_row(line) or (free_text(line) if is_note else None):
            content.append(statement._replace(folder=sheet))
    if rows:
        table = Variable.of_array(sheet or "table", np.array(rows))
        content.append(table.with_statements(header) if header else table)
    return content


def _check_notes(notes: list[Line], width: int) -> None:
    """Malformed rows at the top must not pass for notes."""
    for line in notes:
        numbers = sum(resembles_number(cell) and not parse_label(cell) for cell in line.cells)
        like_row = 2 * numbers > len(line.cells) > 1 and width in (0, len(line.cells))
        if like_row and not (line.comment or unit_row(line) or settings_of(line)[0]):
            for cell in line.cells:
                _value(line, cell, 0)


def _is_row(line: Line, begun: bool) -> bool:
    if line.comment or not line.cells:
        return False
    if not any(isinstance(cell, str) for cell in line.cells):
        return begun or len(line.cells) > 1
    entries = [parse_entry(cell) for cell in line.cells]
    numbers = sum(entry is not None for entry in entries)
    if begun:
        return 2 * numbers > len(entries) or (numbers > 0 and is_date(line.cells[0]))
    rest = [cell for cell, entry in zip(line.cells, entries, strict=True) if entry is None]
    enough = numbers > 1 or any(entry and entry.value.imag for entry in entries)
    return enough and all(map(is_date, rest))


def _counts_columns(values: list[complex]) -> bool:
    """Whether the line is the header 0, 1, 2, … that pandas writes."""
    return any(values == [*range(first, first + len(values))] for first in (0, 1))


def _value(line: Line, cell: Cell, row: int) -> complex:
    if not isinstance(cell, str):
        return cell
    if is_date(cell):
        return row
    entry = entry_at(line.place, cell)
    if entry.error is not None or entry.percent:
        raise InputError(f"{line.place}: {cell!r} is not a plain number; shots take no ± or %")
    return entry.value


def _header(notes: list[Line], width: int) -> Statement | None:
    """The names of the columns: the last line that has labels, or else that has one for each."""
    listed = [(note, _names(note)) for note in notes if not unit_row(note)]
    labelled = [pair for pair in listed if sum(map(bool, map(parse_label, pair[1]))) > 1]
    fitting = [
        (note, cells)
        for note, cells in listed[-1:]
        if len(cells) in (width, width - 1) and len(cells) > 1 and not settings_of(note)[0]
    ]
    for note, cells in (labelled or fitting)[-1:]:
        return Statement(note.place, "columns", tuple(cells), rank=OWN)
    return None


def _names(note: Line) -> list[Cell]:
    if len(note.slots) > 1 and len(note.cells) > 1:
        return list(note.cells)
    text = re.sub(r"\(([^()]*,[^()]*)\)", r"\1", note.text)  # a list in a sentence
    return re.findall(r"[^\s,;|=:\[\]()]+(?: ?[(\[][^,()\[\]]*[)\]])?", text)
