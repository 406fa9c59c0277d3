"""What the lines around a table state: settings, units, labels and notes."""

import re
from collections.abc import Iterator, Sequence

from conicgauss.gaussian.labelled import names
from conicgauss.gaussian.labelled.labels import (
    are_anonymous,
    mostly_labels,
    parse_label,
)
from conicgauss.gaussian.labelled.statements import OWN, Statement
from conicgauss.gaussian.labelled.units import SHOT_NOISE, is_unit, label_units
from conicgauss.readers.cells import Cell, Line, is_gap, is_plain, parse_entry, parse_number
from conicgauss.readers.entries import list_variable
from conicgauss.readers.variable import Content, Variable

_ASSIGNED = re.compile(r"\"?([^\W\d][^=:\"]{0,40}?)\"? ?[=:] ?\"?(.+?)\"?[,;]?")
_LISTED = re.compile(r"([^\W\d](?:[^\W\d]|[ ()%^]|(?<=\^)2){0,40}?) (±? ?[-+.]?[0-9].*|\S+)")
_NEXT = re.compile(r"(?:[,;] ?| )(?=[^\W\d]\w* ?[=:])")
_REPEATED = re.compile(r"(?:(?:units?:?|-) )?(\S+(?: \S+){0,3}?)(?: \1)+", re.I)
_GLOSS = re.compile(rf" \(?{SHOT_NOISE}\)?$", re.I)  # as in "vacuum = 1 SNU"
_CONVENTIONS = ("order", "vacuum", "hbar", "convention", "basis")
_LONGEST = 20_000  # characters: enough for a number or a label for each of the most modes


def free_text(line: Line) -> Statement:
    """A line as free text, without the settings in it."""
    pieces = [piece for piece in _pieces(line) if not _setting(line, piece)]
    return Statement(line.place, "", (" ".join(pieces),))


def remark(place: str, text: str) -> Statement:
    """A comment or a stray word beside a table, its title or a number. "% of" is no comment."""
    words = text if re.match(r"% ?of\b", text) else text.lstrip("#%!/ ")
    return Statement(place, "remark", (words,), rank=OWN)


def settings_of(line: Line) -> tuple[Content, bool]:
    """Read "order = xpxp, vacuum: 1" or "sigma, 0.01", and tell whether the line says more."""
    if not line.cells or is_plain(line.cells[0]):
        return [], True
    settings = [_setting(line, piece) for piece in _pieces(line)]
    content: Content = [one for one in settings if one]
    if listed := _listed_labels(line):
        return [*content, listed], True
    return content, not all(settings)


def _pieces(line: Line) -> list[str]:
    text = line.text[:_LONGEST]
    whole = _ASSIGNED.fullmatch(text)
    if whole and not re.search("[=:]", whole[2]) and names.key_of(whole[1]):
        return [text]
    return [text] if len(re.findall("[=:]", text)) < 2 and _sigma_name(whole) else _NEXT.split(text)


def _sigma_name(match: re.Match[str] | None) -> bool:
    return match is not None and names.says_sigma(match[1]) and not names.says_matrix(match[1])


def _setting(line: Line, piece: str) -> Statement | Variable | None:
    assigned = _ASSIGNED.fullmatch(piece)
    match = assigned or _LISTED.fullmatch(piece)
    if not match:
        return None
    name, text = match[1].strip(), match[2].strip("'\" ")
    if names.key_of(name) in _CONVENTIONS:
        gloss = _GLOSS if names.key_of(name) in ("vacuum", "hbar") else r" \(.*\)$"
        values = values_of(text := re.sub(gloss, "", text))
        explicit = assigned or not isinstance(values[0], str) or len(line.slots) > 1
        if mostly_labels(values) or not (explicit or re.fullmatch("[xpqXPQ]{4}", text)):
            return None
        return Statement(line.place, name, values)
    if names.key_of(name) == "scale" and (factor := parse_number(text)) is not None:
        return Statement(line.place, name, (factor,))
    if names.says_sigma(name) and names.words(name)[-1] in ("kind", "type", "unit", "units"):
        return Statement(line.place, name, (text,))
    return _error_bar(line, name, text, bool(assigned)) if names.says_sigma(name) else None


def values_of(text: str) -> tuple[str | float, ...]:
    if (number := parse_number(text)) is not None:
        return (number,)
    mark = r"[\s;]+|,\s" if re.search(r"[\s;]", text) else ","
    parts = re.split(mark, text.strip("[]() "))
    return tuple(part if (number := parse_number(part)) is None else number for part in parts)


def _error_bar(line: Line, name: str, text: str, assigned: bool) -> Variable | None:
    """One σ for all entries."""
    text = text.lstrip("± ")
    if re.match(r"% ?(?:of|rel)\b|%$", line.remark):  # "2 % of each entry" has no comment
        text += "%"
    counted = text.isdigit() and "%" not in name
    if not assigned and (counted or name.endswith(" of") or re.fullmatch(r"(?:68|9.) ?%", text)):
        return None  # a title such as "sigma 2" or "errors 95%"
    if parse_entry(text):
        return list_variable(name, [text], ()).with_statements(remark(line.place, line.remark))
    if assigned and re.match(r"[0-9]*[.,][0-9]|[0-9]+ ?(?:%|dB)", text) and "CI" not in text:
        return Variable.unusable(name, (), f"{line.place} gives {text[:40]!r}, not a plain number")
    return None


def _listed_labels(line: Line) -> Statement | None:
    name, *rest = re.split(r"[\s,;|=:\[\]'\"]+", line.text[:_LONGEST].strip("\"'[]"))
    labelled = names.key_of(name) in ("columns", "order", "basis") and mostly_labels(rest)
    return Statement(line.place, name, tuple(rest)) if labelled else None


def unit_row(line: Line) -> Statement | None:
    """The unit in a line such as "units: dB", or in one that gives it for each column."""
    if all(map(is_plain, line.cells)):
        return None
    text = line.text[:_LONGEST]
    named = re.fullmatch(r"units?( ?[=:] ?| )(.+)", text, re.I)
    text = named[2] if named else text
    repeated = _REPEATED.fullmatch(text) if named or len(line.cells) > 1 else None
    unit = repeated[1] if repeated else text
    if named and (named[1] != " " or repeated or len(line.cells) == 2 or is_unit(unit)):
        return Statement(line.place, "unit", (unit,))
    if len(line.cells) < 2:
        return None
    # One word over each column is a unit, even if it is not known.
    word = re.fullmatch(r"[(\[]?[^\W\d]\S+", unit) and not is_gap(unit) and not parse_label(unit)
    if repeated and not parse_entry(unit) and (word or is_unit(unit)):
        return Statement(line.place, "unit", (unit,))
    units = [c for c in line.cells if isinstance(c, str) and not parse_entry(c) and is_unit(c)]
    if len(units) < 2 or 2 * len(units) <= len(line.cells):
        return None
    # Another word may head a column of labels, but a factor must hold for every column.
    scales = any(re.match(r"[^a-z]*[0-9]|m", unit) for unit in units)
    return Statement(line.place, "unit", tuple(dict.fromkeys(line.cells if scales else units)))


def label_statements(
    names_given: Sequence[Cell | None], header: Sequence[Cell], place: str
) -> Iterator[Statement]:
    """What labels say beside the order: "x1 (dB)", a word in the corner, names not understood."""
    yield from label_units((*names_given, *header))
    for cell in dict.fromkeys(cell for cell in header if not parse_label(cell)):
        yield (
            Statement(place, "unit", (cell,), rank=OWN)
            if is_unit(str(cell))
            else remark(place, str(cell))
        )
    others = tuple(name for name in names_given if name is not None)
    if len(others) > 1 and not mostly_labels(others) and not are_anonymous(others):
        yield Statement(place, "labels", others, rank=OWN)
