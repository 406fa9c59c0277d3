"""The tables on a page of text or a sheet, told apart from titles, headers and notes."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from conicgauss.errors import InputError
from conicgauss.gaussian.conventions import ORDERS
from conicgauss.readers import names
from conicgauss.readers.cells import Cell, is_gap, is_plain, parse_number, resembles_number
from conicgauss.readers.labels import Label, both_axes, mostly_labels, parse_label
from conicgauss.readers.limits import MAX_CELLS, check_amount, check_row
from conicgauss.readers.table import Row, form_of, scaled, table_variable
from conicgauss.readers.variable import Variable, held, unusable
from conicgauss.runtime.arrays import Json

_SETTING = re.compile(r"\"?([^\W\d][\w ]{0,30}?)\"?(?: ?[=:] ?| )\"?([-+.,\w]+?)\"?[,;]?")
_QUALIFIED = re.compile(r"(\w[\w ]{0,30}?) ?[=:] ?±? ?(?:[0-9]*[.,][0-9]|[0-9]+ ?%)")
# MATLAB prints a common factor above the matrix.
_COMMON_FACTOR = re.compile(r"([0-9.]+e[-+][0-9]+) \*")
_UNITS = re.compile(r"10 ?\^|(?:[×*]|\bx|units of) ?1(?:e-?[0-9]|00)|\(%\)|\bin %|percent", re.I)


class Line(NamedTuple):
    place: str
    cells: Sequence[Cell]  # without the empty ones
    comment: bool = False

    @property
    def text(self) -> str:
        return " ".join(cell if isinstance(cell, str) else f"{cell:.15g}" for cell in self.cells)


@dataclass
class _Draft:
    notes: list[Line]
    rows: list[Row] = field(default_factory=list)


def read_grid(items: Iterable[Line | Variable], sheet: str = "") -> list[Variable]:
    """Find the tables among lines. Matrices that are read already only take their titles."""
    found: list[_Draft | Variable] = []
    settings: Json = {}
    notes: list[Line] = []
    table: _Draft | None = None
    cells = 0
    for item in items:
        if isinstance(item, Variable):
            found.append(_titled(item, notes))
            table, notes = None, []
            continue
        cells += len(item.cells)
        check_amount(cells, MAX_CELLS, "entries", "it")
        if row := _as_row(item, table if not notes else None):
            if table is None or not _continues(table, row, notes):
                table = _Draft(notes)
                found.append(table)
            table.rows.append(row)
            notes = []
        elif not _take_settings(item, settings, found) and re.search(r"\w", item.text):
            notes.append(item)
            if names.CONVENTION.search(item.text):
                settings.setdefault("unread", f"{item.place} ({item.text[:60]!r})")
    variables = [part if isinstance(part, Variable) else _read(part) for part in found]
    return [
        replace(variable, name=_full_name(sheet, variable.name, number), **settings)
        for number, variable in enumerate(variables, 1)
    ]


def _full_name(sheet: str, title: str, number: int) -> str:
    if not sheet:
        return title or ("table" if number == 1 else f"table {number}")
    return f"{sheet}/{title}" if title else sheet


def _as_row(line: Line, table: _Draft | None) -> Row | None:
    """The line as a row of numbers, or None if it is text."""
    if line.comment or not line.cells:
        return None
    check_row(len(line.cells), line.place)
    if all(map(is_plain, line.cells)):
        return Row(line.place, line.cells)
    if _COMMON_FACTOR.fullmatch(line.text):
        return None
    cells, label = list(line.cells), None
    odd = [i for i, cell in enumerate(cells) if not resembles_number(cell) and not is_gap(cell)]
    if parse_label(cells[0]) and odd[:1] != [0]:  # a label such as 1x
        odd.insert(0, 0)
    if odd and (odd[0] == 0 or parse_label(cells[odd[0]])):
        label = str(cells.pop(odd.pop(0)))
    numbers = len(cells) - len(odd) - sum(map(is_gap, cells))
    if numbers < 1 or (parse_label(cells[0]) and mostly_labels(line.cells)):
        return None
    row = Row(line.place, cells, label)
    if table and _awaits(table, len(line.cells)):
        return row
    if len(cells) == 1:
        titled = label is not None and parse_label(label) is None
        return None if titled or (label is None and not _is_lone_number(cells[0])) else row
    return row if not odd or numbers >= max(3, len(odd) + 1) else None


def _is_lone_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or not re.search(r"[^\W\d]{2}|[0-9]x[0-9]{1,4}$", cell)


def _awaits(table: _Draft, width: int) -> bool:
    """Whether the table lacks a row of `width` cells, so that such a line cannot be a title."""
    rows = table.rows
    last = len(rows[-1].cells) + (rows[-1].label is not None)
    step = len(rows[-1].cells) - len(rows[-2].cells) if len(rows) > 1 else 0
    return width == last + step and (step > 0 or len(rows) % len(rows[0].cells) != 0)


def _label_kind(row: Row) -> str:
    return "none" if row.label is None else "quadrature" if parse_label(row.label) else "other"


def _continues(table: _Draft, row: Row, notes: list[Line]) -> bool:
    """Whether `row`, which comes after `notes`, belongs to `table`."""
    rows = table.rows
    same_kind = _label_kind(row) == _label_kind(rows[-1])
    if not notes and same_kind and (row.label is None or row.label != rows[0].label):
        return True
    form = form_of(rows)
    # The top of a lower triangle is a triangle too, so longer rows must not be left behind.
    if form == "lower" and len(row.cells) + (not same_kind) > len(rows):
        return True
    if not all(note.comment for note in notes):
        return False
    if len(rows) == 1 and (not same_kind or any(names.says_matrix(note.text) for note in notes)):
        # One cell more or less is a spoilt first entry, which was taken for a label.
        widths = {len(each.cells) + (each.label is not None) for each in (row, rows[0])}
        return not notes and len(widths) == 1 and None in (row.label, rows[0].label)
    return form is None or len(rows) == len(row.cells) - 1 == 1


def _take_settings(line: Line, settings: Json, found: list[_Draft | Variable]) -> bool:
    """Record one setting, or a line of several such as "order=xpxp, vacuum=1"."""
    pieces = re.split(r"[,;]? (?=\w+ ?[=:])", line.text[:200])
    if len(pieces) == 1 or not all(map(_SETTING.fullmatch, pieces)):
        return _take_setting(line, settings, found)
    taken = [_take_setting(line._replace(cells=[piece]), settings, found) for piece in pieces]
    return all(taken)


def _take_setting(line: Line, settings: Json, found: list[_Draft | Variable]) -> bool:
    """Record a line such as "order = xpxp", "vacuum: 1" or "sigma, 0.01"."""
    match = _SETTING.fullmatch(line.text[:80])
    if not match:
        if (vague := _QUALIFIED.match(line.text)) and names.says_sigma(vague[1]):
            found.append(unusable(vague[1], (), f"{line.place} gives more than a plain number"))
            return True
        return False
    name, text = match[1].lower().replace("ordering", "order"), match[2].lower()
    number = parse_number(text)
    if (name == "order" and text in ORDERS) or (name == "vacuum" and number is not None):
        value = text if name == "order" else number
        if settings.setdefault(name, value) != value:
            raise InputError(f"{line.place}: {name} is given as both {settings[name]} and {value}")
        return True
    is_title = text.isdigit() and not re.search("[=:]", line.text)  # such as "sigma 2"
    if names.says_sigma(name) and number is not None and not is_title:
        found.append(held(match[1], np.array(number)))
        return True
    return False


def _words(note: Line) -> Sequence[Cell]:
    """The cells of a note. A comment need not use the separator of the table."""
    if len(note.cells) > 1 and not note.comment:
        return note.cells
    return [word for word in re.split(r"[\s,;|=\[\]]+|: ", note.text) if word]


def _is_header(note: Line) -> bool:
    """Whether the note is a row of labels, rather than a sentence that may list some."""
    words = _words(note)
    return mostly_labels(words) and len(_mentioned(note)) <= len([*filter(parse_label, words)])


def _mentioned(note: Line) -> tuple[Label, ...]:
    found = re.findall(r"(?<!\w)[xpqiy]_?\{?[0-9]+\}?", note.text, re.I)
    return tuple(filter(None, map(parse_label, found)))


def _read(table: _Draft) -> Variable:
    headers = [_words(note) for note in table.notes if _is_header(note)]
    first = table.rows[0]
    name = str(first.label) if len(table.rows) == 1 and _label_kind(first) == "other" else ""
    variable = table_variable(name, table.rows, headers[-1] if headers else ())
    for note in table.notes:
        if factor := _COMMON_FACTOR.fullmatch(note.text):
            variable = scaled(variable, parse_number(factor[1]) or np.nan)
    return _titled(variable, table.notes)


def _titled(variable: Variable, notes: list[Line]) -> Variable:
    """Take the name, and any list of quadratures, from the notes above a table."""
    titles = [note.text.strip(" =:$").removeprefix("name: ") for note in notes]
    titles = [
        title
        for title, note in zip(titles, notes, strict=True)
        if not _COMMON_FACTOR.fullmatch(title) and not _is_header(note)
    ]
    telling = [title for title in titles if names.says_something(title)]
    # Octave writes "name: g" and then the type and size.
    named = [note.text[6:] for note in notes if note.text.startswith("name: ")]
    name = variable.name or (named or telling or titles[:1] or [""])[-1][:60]
    if units := next(filter(_UNITS.search, [*telling[-1:], *titles[-1:]]), None):
        fault = f"its title {units[:60]!r} gives a factor or unit; put that into the entries"
        return unusable(name, variable.shape, fault)
    labels = variable.labels
    for note in notes if variable.is_square and not labels else ():
        listed = _mentioned(note)
        if len(set(listed)) == len(listed) == variable.shape[1]:
            labels = both_axes(listed, None)
    return replace(variable, name=name, labels=labels)
