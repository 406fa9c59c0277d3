"""The tables on a page of text or a sheet, told apart from titles, headers and notes."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from conicgauss.gaussian.labelled import names
from conicgauss.gaussian.labelled.labels import Label, both_axes, mostly_labels, parse_label
from conicgauss.gaussian.labelled.statements import LAYOUT_WARNING, OWN, Statement
from conicgauss.readers.cells import (
    Cell,
    Line,
    are_numbers,
    is_gap,
    is_plain,
    parse_number,
    resembles_number,
)
from conicgauss.readers.entries import Row
from conicgauss.readers.frames import long_form
from conicgauss.readers.limits import MAX_CELLS, check_amount, check_row
from conicgauss.readers.panels import panels
from conicgauss.readers.settings import free_text, label_statements, remark, settings_of, unit_row
from conicgauss.readers.table import form_of, scale_entries, table_variable
from conicgauss.readers.variable import Content, Variable

SKIPPED_BLANKS = "its empty rows and columns were skipped, and not taken for unmeasured quadratures"
# MATLAB prints a common factor above the matrix.
_COMMON_FACTOR = re.compile(r"([0-9.]+e[-+][0-9]+) \*")
_QUADRATURE = re.compile(
    r"(?<![a-z])(?:[xpq]|re|im|amp[a-z]*|phase|pos[a-z]*|mom[a-z]*)(?![a-z])", re.I
)


@dataclass
class _Draft:
    """A table, or a matrix that is read already, with what stands above it."""

    notes: list[Line] = field(default_factory=list)
    units: list[Line] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    ready: Variable | None = None


def read_grid(items: Iterable[Line | Variable], sheet: str = "") -> Content:
    """Find the tables among lines. Matrices that are read already only take their titles."""
    page: Content = []
    whole, reach = _find_tables(long_form(items), page)
    drafts = [part for draft in whole for part in _split_panels(draft, page)]
    tables = [_read(draft, reach, page, first=draft is drafts[0]) for draft in drafts]
    numbers = [one for one in page if isinstance(one, Variable)]
    content: Content = [
        replace(variable, name=_full_name(sheet, variable.name, number))
        for number, variable in enumerate([*tables, *numbers], 1)
    ]
    return content + [one._replace(folder=sheet) for one in page if isinstance(one, Statement)]


def _find_tables(items: Iterable[Line | Variable], page: Content) -> tuple[list[_Draft], int]:
    """The tables, and the number of columns in use. What holds for all is added to `page`."""
    drafts: list[_Draft] = []
    table: _Draft | None = None
    above, cells, reach = _Draft(), 0, 0
    for item in items:
        if isinstance(item, Variable):
            drafts.append(replace(above, ready=item))
            table, above = None, _Draft()
            continue
        cells += len(item.cells)
        if len(item.slots) > reach:
            reach = max([reach, *(column + 1 for column in _columns(item))])
        check_amount(cells, MAX_CELLS, "entries", "it")
        settings, is_note = settings_of(item)
        page += settings
        if settings and not is_note:
            continue
        if unit_row(item):
            above.units.append(item)
        elif not settings and (row := _as_row(item, table if not above.notes else None)):
            if table is None or not _continues(table, row, above.notes):
                drafts.append(table := above)
            else:
                page += map(free_text, above.notes)
                table.units += above.units
            table.rows.append(row)
            table.lines.append(item)
            above = _Draft()
        elif re.search(r"[\w%]", item.text):
            above.notes.append(item)
    page += [*map(free_text, above.notes), *filter(None, map(unit_row, above.units))]
    return drafts, reach


def _split_panels(draft: _Draft, page: Content) -> list[_Draft]:
    """Tables side by side are read as if they stood beneath each other."""
    columns = panels([*draft.notes, *draft.units], draft.lines)
    if not columns or form_of(draft.rows):
        return [draft]
    further: Content = []
    parts = _find_tables((line for column in columns for line in column), further)[0]
    if not parts or not all(form_of(part.rows) for part in parts):
        return [draft]
    page += further
    return parts


def _columns(line: Line) -> list[int]:
    if len(line.slots) == len(line.cells):
        return [*range(len(line.slots))]
    return [column for column, cell in enumerate(line.slots) if cell != ""]


def _full_name(sheet: str, title: str, number: int) -> str:
    if not sheet:
        return title or ("table" if number == 1 else f"table {number}")
    return f"{sheet}/{title}" if title else sheet


def _as_row(line: Line, table: _Draft | None) -> Row | None:
    """The line as a row of numbers, or None if it is text."""
    if line.comment or not line.cells:
        return None
    check_row(len(line.cells), line.place)
    columns = _columns(line)
    if are_numbers(line.cells) or all(map(is_plain, line.cells)):
        check_row(len(line.cells), line.place, others=1)  # which counts the rows
        return Row(line.place, line.cells, None, columns)
    if _COMMON_FACTOR.fullmatch(line.text):
        return None
    cells, label = list(line.cells), None
    suspects = cells[:1] if are_numbers(cells[1:]) else cells
    odd = [i for i, cell in enumerate(suspects) if not resembles_number(cell) and not is_gap(cell)]
    if parse_label(cells[0]) and odd[:1] != [0]:  # a label such as 1x
        odd.insert(0, 0)
    if odd and (odd[0] == 0 or parse_label(cells[odd[0]])):
        del columns[odd[0] : odd[0] + 1]
        label = str(cells.pop(odd.pop(0)))
    numbers = len(cells) - len(odd) - sum(map(is_gap, suspects))
    if numbers < 1 or (parse_label(cells[0]) and mostly_labels(line.cells)):
        return None
    row = Row(line.place, cells, label, columns)
    if table and _lacks_row(table, len(line.cells)):
        return row
    if len(cells) == 1:
        titled = label is not None and parse_label(label) is None
        return None if titled or (label is None and not _is_lone_number(cells[0])) else row
    return row if not odd or numbers >= max(3, len(odd) + 1) else None


def _is_lone_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or not re.search(r"[^\W\d]{2}|σ|[0-9]x[0-9]{1,4}$", cell)


def _lacks_row(table: _Draft, width: int) -> bool:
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
        # One cell more or less is a malformed first entry, which was taken for a label.
        widths = {len(each.cells) + (each.label is not None) for each in (row, rows[0])}
        return not notes and len(widths) == 1 and None in (row.label, rows[0].label)
    return form is None or len(rows) == len(row.cells) - 1 == 1


def _words(note: Line) -> Sequence[Cell]:
    """The cells of a note. A comment need not use the separator of the table."""
    if len(note.cells) > 1 and not note.comment:
        return note.cells
    return [word for word in re.split(r"[\s,;|=\[\]]+|: ", note.text) if word]


def _is_header(note: Line) -> bool:
    """Whether the note is a row of labels, rather than a sentence that may list some."""
    words = _words(note)
    return mostly_labels(words) and len(_labels_in(note)) <= len([*filter(parse_label, words)])


def _labels_in(note: Line) -> tuple[Label, ...]:
    words = re.findall(r"(?<!\w)[xpqiy]_?\{?[0-9]+\}?", note.text, re.I)
    return tuple(filter(None, map(parse_label, words)))


def _read(table: _Draft, reach: int, page: Content, first: bool) -> Variable:
    """Read a table with its title, labels and unit. `reach` is the number of columns in use."""
    variable = table.ready or _read_numbers(table, reach)
    notes = [n for n in table.notes if not _COMMON_FACTOR.fullmatch(n.text) and not _is_header(n)]
    descriptive = [note for note in notes if names.says_something(note.text)]
    # Octave writes "name: g" and then the type and size.
    named = [note for note in notes if note.text.startswith("name: ")]
    title = (named or descriptive or notes[:1])[-1:]
    name = variable.name or "".join(n.text.strip(" =:$").removeprefix("name: ") for n in title)
    own = [*title, *notes[-1:]]
    statements = [
        *variable.statements,
        *(free_text(note)._replace(rank=OWN) for note in notes if note in own),
    ]
    page += [free_text(note) for note in notes if note not in own]
    remarks = {line.remark: line.place for line in (*table.notes, *table.lines) if line.remark}
    statements += [remark(place, text) for text, place in remarks.items()]
    for line in table.units:
        # A unit above the first title holds for the whole page.
        if unit := unit_row(line):
            general = first and len(title) == 1 and line.number < title[0].number
            page.append(unit) if general else statements.append(unit._replace(rank=OWN))
    labels = variable.labels
    for note in table.notes if not labels else ():
        listed = _labels_in(note)
        if len(set(listed)) == len(listed) in variable.sides:
            labels = both_axes(None if _is_header(note) else listed, listed)
    return replace(variable, name=name[:60], labels=labels, statements=tuple(statements))


def _read_numbers(table: _Draft, reach: int) -> Variable:
    headers = [_words(note) for note in table.notes if _is_header(note)]
    first, last = table.rows[0], table.rows[-1]
    name = str(first.label) if len(table.rows) == 1 and _label_kind(first) == "other" else ""
    above = next((note for note in table.notes[-1:] if note.slots), Line("", ()))
    end = last.columns[-1] + 1 if last.columns else 0
    # Empty columns to the right show a table cut short, unless something else stands in them.
    width = min((len(line.slots) for line in table.lines), default=0)
    spare = max(width - max(reach, end), len(above.cells) - end if end else 0)
    variable = table_variable(name, table.rows, headers[-1] if headers else (), spare)
    for note in table.notes:
        if factor := _COMMON_FACTOR.fullmatch(note.text):
            variable = scale_entries(variable, parse_number(factor[1]) or np.nan)
    variable = variable.with_statements(*_other_names(table, variable, bool(headers)))
    # Spreadsheets leave empty cells for other reasons too, so these only warn.
    offsets = [column - first.columns[0] for column in first.columns]
    spaced = offsets == [line.number - table.lines[0].number for line in table.lines]
    if variable.sides == {spare}:
        text = f"it has {spare} empty columns, like the top half of a matrix that was cut short"
        return with_layout_warning(variable, last.place, text)
    if spaced and offsets[-1] >= len(offsets) + (end == width):
        return with_layout_warning(variable, last.place, SKIPPED_BLANKS)
    return variable


def with_layout_warning(table: Variable, place: str, text: str) -> Variable:
    """One warning is enough, and labels leave no need for any."""
    if table.labels or any(one.name == LAYOUT_WARNING for one in table.statements):
        return table
    return table.with_statements(Statement(place, LAYOUT_WARNING, (text,), rank=OWN))


def _other_names(table: _Draft, variable: Variable, labelled: bool) -> Iterator[Statement]:
    """The line above a table, if it names each column but not by a label such as x1."""
    for note in table.notes[-1:] if not labelled else ():
        words = _words(note)
        # Any sentence may have as many words as the table has columns.
        listed = (len(note.cells) > 1 and note.slots) or len(_QUADRATURE.findall(note.text)) > 1
        for side in variable.sides & {len(words), len(words) - 1} if listed else ():
            yield from label_statements(words[-side:], (), note.place)
