"""A long table of numbers under a header, as shots are written."""

import cmath
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from conicgauss.errors import InputError
from conicgauss.gaussian.labelled.labels import are_anonymous, parse_label
from conicgauss.gaussian.labelled.objects import TEXT_COLUMNS
from conicgauss.gaussian.labelled.statements import OWN, Statement
from conicgauss.readers.cells import Cell, Line, is_date, line_of, parse_entry, resembles_number
from conicgauss.readers.entries import Row, check_decimal_marks, entry_at
from conicgauss.readers.limits import check_unpacked
from conicgauss.readers.settings import free_text, settings_of, unit_row
from conicgauss.readers.text import separator_of, split_line
from conicgauss.readers.variable import Content, Variable
from conicgauss.runtime.arrays import Array

_TOP, _CHUNK = 100, 1024  # the lines that show the layout, and those that are parsed at once


class _Numbers(NamedTuple):
    place: str
    rows: Array


def read_columns(text: str, chosen: Sequence[str] = ()) -> Content:
    texts = text.split("\n")
    mark = separator_of(texts[:_CHUNK] + texts[_CHUNK:][-_CHUNK:])
    split = (split_line(number, one, mark) for number, one in enumerate(texts, 1))
    top = [*islice(split, _TOP)]
    if _text_columns(top, chosen):
        return sheet_columns(chain(top, split), "", chosen)
    return _table_of(_lines(texts, mark), "", chosen)


def sheet_columns(lines: Iterator[Line], sheet: str, chosen: Sequence[str] = ()) -> Content:
    top = [*islice(lines, _TOP)]
    texts = _text_columns(top, chosen)

    def without_texts(line: Line) -> Line:
        slots = [cell for column, cell in enumerate(line.slots) if column not in texts]
        return line_of(line.place, slots) if len(line.cells) > 1 and line.slots else line

    content = _table_of(map(without_texts, chain(top, lines)), sheet, chosen)
    said = Statement("the table", TEXT_COLUMNS, (*texts.values(),), sheet)
    return [*content, said] if texts else content


def _text_columns(top: list[Line], chosen: Sequence[str]) -> dict[int, Cell]:
    """The columns that hold mostly text, under a header that names the quadratures."""
    for at, line in enumerate(top):
        if _is_header(line.slots, chosen):
            body = [one.slots for one in top[at + 1 :] if len(one.slots) > 1]
            numbers = Counter(
                column
                for slots in body
                for column, cell in enumerate(slots)
                if parse_entry(cell) or is_date(cell)
            )
            named = (
                (c, name) for c, name in enumerate(line.slots) if name and not parse_label(name)
            )
            return {
                c: name for c, name in named if 2 * numbers[c] <= len(body) and name not in chosen
            }
    return {}


def _is_header(cells: Sequence[Cell], chosen: Sequence[str]) -> bool:
    return {*chosen} <= {*cells} if chosen else sum(map(bool, map(parse_label, cells))) > 1


def _lines(texts: list[str], mark: str) -> Iterator[Line | _Numbers]:
    """Rows of plain numbers, which are nearly all, skip the care that other lines need."""
    marks: dict[str, Row] = {}
    for start in range(0, len(texts), _CHUNK):
        chunk = texts[start : start + _CHUNK]
        if start and (block := _plain_block(chunk, mark, marks)) is not None:
            yield _Numbers(f"line {start + 1}", block)
            continue
        for number, text in enumerate(chunk, start + 1):
            place = f"line {number}"
            plain = (text if mark == "," else text.replace(",", ".")).strip(f"{mark} ")
            if not (values := _plain_numbers(plain, None if mark == " " else mark, number)):
                yield split_line(number, text, mark)
                continue
            for sign in ".," if mark != "," and not is_date(text) else "":
                if sign not in marks and sign in text:
                    marks[sign] = Row(place, text.split(mark))
            yield _Numbers(place, np.array([values]))
    check_decimal_marks([*marks.values()])


def _plain_block(texts: list[str], mark: str, seen: Collection[str]) -> Array | None:
    """Many such rows at once, if they have only the decimal marks that were `seen`."""
    if mark != ",":
        if any(sign not in seen and sign in "".join(texts) for sign in ".,"):
            return None
        texts = [text.replace(",", ".") for text in texts]
    if not texts[0].strip():
        return None
    try:
        block = np.loadtxt(texts, delimiter=None if mark == " " else mark, comments=None, ndmin=2)
    except ValueError:
        return None
    return block if block.shape[1] > 1 and np.isfinite(block).all() else None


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


def _table_of(lines: Iterable[Line | _Numbers], sheet: str, chosen: Sequence[str]) -> Content:
    """The one table of a page. Dates and times stand in it as the number of their line."""
    notes: list[Line] = []
    between: list[Line] = []
    below: list[Line] = []
    rows: list[Array] = []
    first, width, count = "", 0, 0
    for line in lines:
        if isinstance(line, Line):
            if not _is_row(line, begun=bool(rows)) or (not rows and _is_header(line.cells, chosen)):
                is_new = line.cells and not (rows and any(line.cells == one.cells for one in notes))
                (below if rows else notes).extend([line] if is_new else [])
                continue
            values = [_value(line, cell, line.number) for cell in line.cells]
            line = _Numbers(line.place, np.array([values]))
        if not rows and _counts_columns(line.rows[0].tolist()):
            continue
        if below and (stray := next((one for one in below if not one.comment), None)):
            raise InputError(
                f"{stray.place}: {stray.text[:40]!r} stands between rows of numbers; remove it"
            )
        between += below
        below = []
        first, width = first or line.place, width or line.rows.shape[1]
        if line.rows.shape[1] != width:
            raise InputError(
                f"{line.place} has {line.rows.shape[1]} entries but {first} has {width}; every "
                "shot needs them all"
            )
        rows.append(line.rows)
        check_unpacked(8 * (count := count + line.rows.size), "the table")
    _check_notes(notes, width)
    content: Content = []
    header = _header(notes, width, chosen) if rows else None
    for line in (*notes, *between, *below):
        settings, is_note = settings_of(line)
        content += [one._replace(folder=sheet) for one in settings if isinstance(one, Statement)]
        is_note = is_note and not (header and header.place == line.place)
        if statement := unit_row(line) or (free_text(line) if is_note else None):
            content.append(statement._replace(folder=sheet))
    if rows:
        table = Variable.of_array(sheet or "table", np.concatenate(rows))
        content.append(table.with_statements(header) if header else table)
    return content


def _check_notes(notes: list[Line], width: int) -> None:
    """Malformed rows at the top must not pass for notes."""
    for line in notes:
        numbers = sum(resembles_number(cell) and not parse_label(cell) for cell in line.cells)
        fits = width in (0, len(line.cells)) or (numbers > width and parse_entry(line.cells[0]))
        like_row = 2 * numbers > len(line.cells) > 1 and fits
        like_row = like_row and not are_anonymous(line.cells[1:])  # numbered channels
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


def _header(notes: list[Line], width: int, chosen: Sequence[str]) -> Statement | None:
    """The names of the columns: the last line that has labels, or else that has one for each."""
    listed = [(note, _names(note)) for note in notes if not unit_row(note)]
    labelled = [pair for pair in listed if _is_header(pair[1], chosen)]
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
