"""Pages of text and sheets that list the variances of combinations of quadratures."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from conicgauss.errors import InputError, warn
from conicgauss.gaussian.grammar import is_combination, parse_combination, plain_text
from conicgauss.gaussian.labelled import names
from conicgauss.gaussian.labelled.labels import are_anonymous, parse_label
from conicgauss.gaussian.labelled.statements import OWN, Statement
from conicgauss.gaussian.labelled.units import SHOT_NOISE, is_unit
from conicgauss.readers.cells import Cell, Line, is_gap, line_of, parse_entry, resembles_number
from conicgauss.readers.decibels import without_unit
from conicgauss.readers.entries import Row, check_decimal_marks, flat_variable
from conicgauss.readers.limits import check_amount
from conicgauss.readers.messages import about
from conicgauss.readers.settings import free_text, settings_of, unit_row
from conicgauss.readers.text import is_comment, separator_of, split_line
from conicgauss.readers.variable import Content, Variable
from conicgauss.spelling import listing, option

# What shows a combination amid other text, where a name could also be a word or a unit.
_NUMBERED = r"(?i:[xqpiyŷî])\u0302?\}?(?:_?\{?[0-9]+\}?|[₀-₉ₐ-ₜᵢ]+)"
_NAMED = r"(?:[xqpXQP]\u0302?\}?_\{?[A-Za-z]\w*\}?|[xqp][A-Z]\b)"
_QUADRATURE = re.compile(
    rf"(?<![a-df-zA-DF-Z])(?:{_NUMBERED}|{_NAMED}(?=[ )]*[-+−])|^{_NAMED}(?! \D))"
)
_ANY_QUADRATURE = re.compile(rf"(?<![a-df-zA-DF-Z])(?:{_NUMBERED}|{_NAMED})")
_BEGINS_AS_SUM = re.compile(rf"(?:\D{{1,8}}\(|\()?[-+]? ?[0-9.]* ?\*? ?{_NUMBERED}")
_MORE_TERMS = re.compile(r"(?: *[)\]}>⟩]| *[/*·] *| *[-+] *(?=\D)|[^\s=:,;]|(?<=\S),(?=[0-9]+\)))*")
_LATEX_RULES = re.compile(r"\$|\\\\|\\(?:hline|[a-z]{3,6}rule)|\\(?:begin|end)\{tabular.*")
_NORMALISED = re.compile(rf"\bdb\b|norm|\brel|/|{SHOT_NOISE}")
_LONGEST_LINE = 200_000
_ROLES = {
    "ignored": r"|#|n|no\.?|nr\.?|id|index|names?|labels?|comments?|notes?|remarks?|date|time",
    "combinations": r"(?:(?:linear |quadrature )?combinations?|nullifiers?|operators?"
    r"|observables?|quadratures?)",
    "variances": r"(?:measured |nullifier )?(?:variances?|vars?|values?|v)"
    r"(?: ?[(\[].*| in .*| db)?",
}


def read_variance_text(text: str, chosen: Sequence[str] = ()) -> Content:
    texts = _LATEX_RULES.sub("", text).split("\n")
    check_amount(max(map(len, texts)), _LONGEST_LINE, "characters", "one line")
    rows = [one for one in texts if not is_comment(one) and re.search("[A-Za-z]", one)]
    rows = [one for one in rows if any(map(_has_quadrature, (one, re.split("[\t;|&,]", one)[0])))]
    rows = [one for one in rows if re.search(r"[0-9]", _ANY_QUADRATURE.sub("", one))]
    mark = max("\t;|&,", key=lambda mark: sum(_is_separated(row, mark) for row in rows))
    separated = [row for row in rows if _is_separated(row, mark)]
    if 2 * len(separated) < len(rows) or not rows:
        mark = " " if rows else separator_of(texts)
    elif mark == "," and all(re.fullmatch(r"[^,]*, ?[0-9]+,[0-9]+\s*", row) for row in separated):
        raise InputError(
            f"{separated[0]!r} may have a decimal comma, which needs another separator"
        )
    lines = (_line(number, one, mark) for number, one in enumerate(texts, 1))
    return variance_table(lines, "", chosen)


def _after_combination(text: str) -> int:
    text = text.partition(" #")[0]
    ends = [match.end() for match in _ANY_QUADRATURE.finditer(text)]
    ends = ends if _QUADRATURE.search(text) else []
    return ends[-1] + len(_MORE_TERMS.findall(text[ends[-1] :])[0]) if ends else 0


def _is_separated(row: str, mark: str) -> bool:
    rest = row[_after_combination(row) :].partition(mark)[0]
    is_whole = any(is_combination(cell.strip(' "')) for cell in row.split(mark)[:-1])
    return is_whole or (mark in row and re.fullmatch(r"[^\s=:]*\s*", rest) is not None)


def _line(number: int, text: str, mark: str) -> Line:
    """Where spaces separate the cells, the combination keeps its own."""
    cut = _after_combination(text)
    if mark != " " or not cut or is_comment(text):
        return split_line(number, text, mark)
    rest = split_line(number, re.sub(r"[,;](?=\s)", " ", text[cut:].lstrip(" \t=:,;")), " ")
    if not rest.cells or not (resembles_number(rest.cells[0]) or is_gap(rest.cells[0])):
        return Line(rest.place, [" ".join(text.split())])
    cells = [*rest.cells]
    if str(cells[-1]).lower() in ("db", "%"):
        cells[-2:] = [" ".join(map(str, cells[-2:]))]
    return line_of(rest.place, [" ".join(text[:cut].split()), *cells])


def variance_table(lines: Iterable[Line], sheet: str, chosen: Sequence[str] = ()) -> Content:
    """The variables combinations, variances and perhaps sigma, as a container would hold them."""
    content: Content = []
    notes: list[Line] = []
    rows: list[Line] = []
    below: list[Line] = []
    for line in lines:
        settings, is_note = settings_of(line)
        content += settings
        if settings and not is_note:
            continue
        if unit := unit_row(line):
            content.append(unit)
        elif chosen and not rows and {*chosen} <= {*line.cells}:
            cells = [role_name(str(cell), chosen) for cell in line.slots or line.cells]
            notes.append(line_of(line.place, cells))
        elif not settings and _is_row(line):
            rows.append(line)
        elif re.search(r"\w", line.text):
            (below if rows else notes).append(line)
    place, header = ("", []) if not rows else _header(notes, rows) or ("", _assumed_header(rows[0]))
    content += [free_text(line) for line in (*notes, *below) if line.place != place]
    if rows:
        titles = [free_text(line)._replace(rank=OWN) for line in notes if line.place != place][-1:]
        listed, *others = _variables(rows, place, header)
        content += [listed.with_statements(*titles), *others]
    return [
        one._replace(folder=sheet)
        if isinstance(one, Statement)
        else replace(one, name=f"{sheet}/{one.name}" if sheet else one.name)
        for one in content
    ]


def _is_row(line: Line) -> bool:
    if line.comment or not line.cells:
        return False
    numbers = sum(resembles_number(cell) and not _has_quadrature(cell) for cell in line.cells)
    combinations = sum(map(_has_quadrature, line.cells))
    # A malformed row must not pass for a note.
    begins = _BEGINS_AS_SUM.match(line.text) and re.search(r"[0-9][.,][0-9]", line.text)
    if combinations == 1 and (
        begins or any(map(is_combination, filter(_has_quadrature, line.cells)))
    ):
        return True
    return bool(numbers and combinations) or (numbers > 1 and 2 * numbers > len(line.cells))


def _has_quadrature(cell: Cell) -> bool:
    if not isinstance(cell, str) or parse_entry(cell):
        return False
    return bool(
        _QUADRATURE.search(cell) or (re.search(r"\w *[-+−] *\w", cell) and is_combination(cell))
    )


def role_name(name: str, chosen: Sequence[str]) -> str:
    """A known name for one of the `chosen`, with all that its own says of the numbers."""
    role = dict(zip(chosen, ("combinations", "variances", "sigma"), strict=False)).get(name)
    if role is None:
        is_needed = names.key_of(name) == "unit" or (_role(name) == "sigma" and len(chosen) < 3)
        return name if is_needed else "comment"
    if role != "variances":
        return role if role != "sigma" else name if _role(name) == role else f"sigma {name}"
    rest = names.spaced(without_unit(name))
    if _NORMALISED.search(rest) and _role(name) != role:
        raise InputError(
            f"{name!r} may not be the variance of each combination as it is written; if it is, or "
            'its level in plain dB, head it "variance" or "variance (dB)"'
        )
    unit = re.search(r"[(\[].*|\bin .*|\bdB.*", name)
    return "variance" + (" (dB)" if rest != names.spaced(name) else f" {unit[0]}" if unit else "")


def _role(name: Cell) -> str | None:
    text = names.spaced(str(name))
    if role := next((role for role, form in _ROLES.items() if re.fullmatch(form, text)), None):
        return role
    return (
        "sigma" if names.says_sigma(text) or text == "±" else "label" if parse_label(name) else None
    )


def _header(notes: list[Line], rows: list[Line]) -> tuple[str, list[Cell]] | None:
    """The last line above the rows that names a column, with its cells laid out like theirs."""
    for note in reversed(notes):
        cells = list(note.slots)
        if len(note.cells) < 2 or not cells:
            cells = re.findall(r"[^\s,;|(\[]+(?: ?[(\[][^)\]]*[)\]])?", note.text)
        roles = [_role(cell) for cell in cells if cell != ""]
        known = [role for role in roles if role not in (None, "ignored")]
        fits = len(roles) == len(rows[0].cells) and (len(note.slots) > 1 or known)
        if len(roles) > 1 and (len(known) > 1 or fits) and (fits or 2 * len(known) > len(roles)):
            return note.place, cells
    return None


def _variables(rows: list[Line], place: str, header: list[Cell]) -> list[Variable]:
    grid = [list(row.slots or row.cells) for row in rows]
    for row, cells in zip(rows, grid, strict=True):
        if extra := [cell for cell in cells[len(header) :] if cell != ""]:
            raise InputError(
                f"{row.place}: {extra[0]!r} stands in a column without a name; name or remove it"
            )
        cells += [""] * (len(header) - len(cells))
    columns: dict[str | None, list[int]] = {}
    for column, name in enumerate(header):
        role = _role(name)
        if role == "ignored" and all(_has_quadrature(cells[column]) for cells in grid):
            role = "combinations" if "combinations" not in map(_role, header) else role
        if role is None and _says_nothing(name, [cells[column] for cells in grid]):
            role = "ignored"
        if name == "" and column and any(parse_entry(cells[column]) for cells in grid):
            role = None
        columns.setdefault(role, []).append(column)
    if None in columns:
        raise InputError(
            f"{place}: the column {header[columns[None][0]]!r} is not understood. If the "
            "variances are as measured, name the columns of the combination, its variance and its "
            "error bar with " + option("columns=")
        )
    if len(columns.get("variances", ())) != 1 or len(columns.get("combinations", ())) != (
        "label" not in columns
    ):
        raise InputError(
            f"{place}: the columns {listing(header)} must name one combination (or x1, …, pn) "
            "and one variance"
        )

    def cut(role: str) -> list[Row]:
        picked = ([cells[column] for column in columns[role]] for cells in grid)
        return [Row(row.place, cells) for row, cells in zip(rows, picked, strict=True)]

    check_decimal_marks(cut("variances") + (cut("label") if "label" in columns else []))
    variables = [_numbers("variances", cut("variances"), place, header[columns["variances"][0]])]
    if len(columns.get("sigma", ())) > 1:
        raise InputError(
            f"{place}: {listing([header[c] for c in columns['sigma']])} are all errors; keep one"
        )
    if "sigma" in columns and any(row.cells[0] != "" for row in cut("sigma")):
        name = str(header[columns["sigma"][0]]).replace("±", "sigma")
        variables.append(_numbers(name.replace("/", " "), cut("sigma"), place, name))
    elif "sigma" in columns and place:
        variables.append(Variable.of_text("sigma", np.array("")))
    if "label" not in columns:
        return [
            *variables,
            Variable.of_text("combinations", np.array(_combinations(cut("combinations")))),
        ]
    weights = [
        row._replace(cells=[0.0 if c == "" else c for c in row.cells]) for row in cut("label")
    ]
    table = flat_variable("combinations", weights)
    values = table.whole().reshape(len(rows), -1)
    labels = Statement(place, "columns", tuple(header[c] for c in columns["label"]), rank=OWN)
    return [*variables, table.with_entries(values).with_statements(labels)]


def _says_nothing(name: Cell, cells: list[Cell]) -> bool:
    """Whether a column only counts its rows, or has text that cannot be of their variances."""
    texts = [cell if isinstance(cell, str) else f"{cell:g}" for cell in cells]
    if len(texts) > 1 and texts[0] in ("0", "1") and are_anonymous(texts):
        return True
    for text in texts:
        has_number = resembles_number(text) or re.search(r"[0-9][.,][0-9]", text)
        if (
            has_number
            or is_unit(text)
            or _has_quadrature(text)
            or _NORMALISED.search(names.spaced(text))
        ):
            return False
    warn(f"the column {name!r} holds no numbers, and was left out")
    return True


def _assumed_header(row: Line) -> list[Cell]:
    cells = row.slots or row.cells
    at = next((column for column, cell in enumerate(cells) if _has_quadrature(cell)), None)
    if at is None:
        raise InputError(
            f"{row.place} has no combination such as 'p1 - x2'. A table of weights needs a header "
            "such as x1, x2, p1, p2, variance"
        )
    if sum(cell != "" for cell in cells[:at]) > 1 or any(
        "." in str(c).removesuffix(".0")[:-1] for c in cells[:at]
    ):
        raise InputError(f"{row.place}: the combination must come first, or the columns need names")
    return [*["name"] * at, "combination", "variance", "sigma"]


def _numbers(name: str, rows: list[Row], place: str, title: Cell) -> Variable:
    for row in rows:
        if is_gap(row.cells[0]):
            raise InputError(f"{row.place} has no {title}; fill it in, or remove the row")
    caption = Statement(place, "", (title,), rank=OWN)
    if unit := re.search(r"[(\[](.+)[)\]]| in (.+)", str(title)) if name == "variances" else None:
        caption = Statement(place, "unit", (unit[1] or unit[2],), rank=OWN)
    cells = [str(row.cells[0]) for row in rows]
    if any(without_unit(cell) == cell for cell in cells):
        return flat_variable(name, rows).with_statements(caption)
    levels = [row._replace(cells=[without_unit(str(row.cells[0]))]) for row in rows]
    unit_of_cells = Statement(rows[0].place, "unit", ("dB",), rank=OWN)
    return flat_variable(name, levels).with_statements(caption, unit_of_cells)


def _combinations(rows: Sequence[Row]) -> list[str]:
    texts = [combination_text(row.cells[0], row.place) for row in rows]
    starts = [
        re.match(r"\(([0-9]{1,4})\)|([0-9]{1,4})\.(?![0-9])|([0-9]{1,4}) (?=\D)", one)
        for one in texts
    ]
    counts = [int(start[start.lastindex or 0]) for start in starts if start]
    is_marked = bool(counts) and (counts[0] < 2 or not any(start and start[3] for start in starts))
    if len(texts) > 1 and is_marked and counts == [*range(counts[0], counts[0] + len(texts))]:
        raise InputError(
            f"{rows[0].place}: the numbers before the combinations may count rows or be factors; "
            "remove them, or write 2*x1"
        )
    return texts


def combination_text(cell: Cell, place: str) -> str:
    """The sum in "p1 - x2" or "Var(p1 - x2)"."""
    text = re.sub(r"(?<=[0-9]),(?=[0-9])(?![^{]*\})", ".", plain_text(str(cell)))
    with about(place):
        parse_combination(text)
    return text
