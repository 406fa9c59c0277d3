"""Text tables and CSV."""

import csv
import re
from collections.abc import Iterator

from conicgauss.errors import InputError
from conicgauss.gaussian.labelled.labels import parse_label
from conicgauss.readers.cells import (
    Cell,
    Line,
    are_numbers,
    is_gap,
    is_plain,
    line_of,
    parse_entry,
    with_plus_minus,
    words_of,
)
from conicgauss.readers.grid import SKIPPED_BLANKS, read_grid, with_layout_warning
from conicgauss.readers.limits import MAX_SIDE, check_amount
from conicgauss.readers.pasted import split_pasted
from conicgauss.readers.variable import Content, Variable

# On a tie the earlier one wins. " " stands for any run of white space.
_SEPARATORS = ("\t", ";", "|", "&", " ", ",")
_SAMPLED_LINES = 20  # from each end: enough to get past a heading
_SAMPLED_CHARACTERS = 1000  # of a line: enough to show its separators
_LONGEST_LINE = 100 * MAX_SIDE  # a hundred characters for each entry
_DIGIT = re.compile(r"[0-9]")
_COMMENT = re.compile(r"[\s\"]*(?:#(?![A-Z/0]+[!?]|N/A)|%|!|//)+")
_PERCENT_ERROR = re.compile(r"[ \"]*% ?(?:err(?:or)?s?|unc\w*|std\w*)\W*$", re.I)
_TRAILING_COMMENT = re.compile(
    r"\s(?:#(?![A-Z/0]+[!?]|N/A)|%(?=.*\w)(?!\s+[-+.0-9]|\s*[,;|\t\")\]])|!|//).*"
)
_BRACKETED_ROW = re.compile(r"\s*[\[{⎡⎢⎣⎛⎜⎝]([^\[\]]*)[\]}⎤⎥⎦⎞⎟⎠][,;]?\s*|\s*\(([^()]*)\)[,;]?\s*")
_COLUMN_RANGE = re.compile(r"Columns? ([0-9]{1,6})(?: (?:through|to|and) [0-9]+)?:?")


def read_text(text: str) -> Content:
    is_called = "(" in text or "[" in text
    pieces = list(split_pasted(with_plus_minus(text) if is_called else text))
    lines = [piece[1] for piece in pieces if isinstance(piece, tuple)]
    check_amount(max(map(len, lines), default=0), _LONGEST_LINE, "characters", "one line")
    mark = separator_of(lines)
    items = (split_line(*piece, mark) if isinstance(piece, tuple) else piece for piece in pieces)
    marked = [line for line in lines if line.lstrip(' "').startswith("%")]
    if marked and all(map(_PERCENT_ERROR.match, marked)):
        items = (_perhaps_percent(item) for item in items)
    content = read_grid(_join_column_groups(items))
    # Empty rows at a table's edge look like a margin, but may be quadratures not measured.
    side = _side_with_blanks(lines, mark) or 0
    return [
        with_layout_warning(one, f"the table of {side} lines", SKIPPED_BLANKS)
        if isinstance(one, Variable) and 0 < max(one.sides, default=0) < side
        else one
        for one in content
    ]


def _side_with_blanks(lines: list[str], separator: str) -> int | None:
    """If some lines have only separators, and make an even square with the others, its side."""
    blanks = (line for line in lines if separator in line and not line.strip(f'{separator} "\r'))
    if separator == " " or (blank := next(blanks, None)) is None:
        return None
    side = blank.count(separator) + 1
    is_square = side == sum(line.count(separator) + 1 == side for line in lines)
    return side if is_square and side % 2 == 0 else None


def _perhaps_percent(item: Line | Variable) -> Line | Variable:
    """In a file with no other such comments, "% error" may mean what it says."""
    if isinstance(item, Line) and item.comment and _PERCENT_ERROR.match(f"%{item.text}"):
        return item._replace(remark="perhaps in %")
    return item


def is_comment(text: str) -> bool:
    return _COMMENT.match(text) is not None


def split_line(number: int, text: str, separator: str) -> Line:
    place = f"line {number}"
    if comment := _COMMENT.match(text):
        return Line(place, text[comment.end() :].strip(' \t",;').split(), comment=True)
    if text.lower().startswith("sep=") and len(text.strip()) <= 5:  # Excel's hint
        return Line(place, ())
    if len(text) > _SAMPLED_CHARACTERS and (cells := _plain_row(text, separator)):
        return Line(place, cells, slots=() if separator == " " else cells)
    remark = ""
    if trailing := _TRAILING_COMMENT.search(text):
        text, remark = text[: trailing.start()], trailing[0].strip()
    line = line_of(place, _split(text, separator), remark)
    return line._replace(slots=()) if separator == " " else line


def _plain_row(text: str, separator: str) -> list[Cell]:
    """A long row of plain numbers after its first cell, which skips the care that others need."""
    first, *rest = text.split(None if separator == " " else separator) or [""]
    try:
        numbers: list[Cell] = [*map(float, rest)]
    except ValueError:
        return []
    first = first.strip(' "')
    is_row = rest and are_numbers(numbers) and text.find("_", len(first) + 2) < 0
    if not is_row or not (is_plain(first) or parse_label(first)):
        return []
    return [float(first) if is_plain(first) else first, *numbers]


def _split(text: str, separator: str) -> list[str]:
    if bracketed := _BRACKETED_ROW.fullmatch(text):
        text = bracketed[1] or bracketed[2] or ""
    if separator == " ":
        text = " ".join(words_of(text))
    cells = text.split(separator)
    if '"' in text:
        try:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"cannot split {text[:40]!r} into cells: {error}") from error
    stripped = [_unquoted(cell.strip()) for cell in cells]
    if stripped:
        stripped[-1] = stripped[-1].rstrip(",;\\ ")
    return stripped


def _unquoted(cell: str) -> str:
    cell = cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell
    return cell[1:-1].strip() if len(cell) > 1 and cell[0] == cell[-1] == "'" else cell


def separator_of(lines: list[str]) -> str:
    """The separator that turns the most lines into numbers."""
    lines = [line for line in lines if _DIGIT.search(line) and not is_comment(line)]
    sample = lines[:_SAMPLED_LINES] + lines[_SAMPLED_LINES:][-_SAMPLED_LINES:]
    sample = [line[:_SAMPLED_CHARACTERS] for line in sample]

    def score(separator: str) -> tuple[int, int]:
        clean = total = 0
        for line in sample:
            cells = [cell for cell in split_line(0, line, separator).cells if not is_gap(cell)]
            numbers = sum(parse_entry(cell) is not None for cell in cells)
            clean += numbers >= max(2, len(cells) - 1) and all(map(parse_entry, cells[1:-1]))
            total += numbers
        return clean, total

    present = [mark for mark in _SEPARATORS if mark == " " or any(mark in line for line in sample)]
    # "0,5" alone is one number, not two.
    if len(lines) == 1 and parse_entry(lines[0].strip()):
        return " "
    return max(present, key=score)


def _join_column_groups(items: Iterator[Line | Variable]) -> Iterator[Line | Variable]:
    """Join the rows that MATLAB and Octave print in groups, under "Columns 1 through 6"."""
    rows: list[Line] = []
    position: int | None = None
    for item in items:
        if isinstance(item, Line) and len(item.cells) <= 4:
            if not item.cells:
                continue
            if group := _COLUMN_RANGE.fullmatch(item.text):
                if group[1] == "1":
                    yield from rows
                    rows = []
                position = 0
                continue
        if position is not None and isinstance(item, Line) and parse_entry(item.cells[0]):
            if position == len(rows):
                rows.append(item)
            else:
                rows[position] = Line(rows[position].place, [*rows[position].cells, *item.cells])
            position += 1
            continue
        yield from rows
        rows, position = [], None
        yield item
    yield from rows
