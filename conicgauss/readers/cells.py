"""One entry of a table, in the spellings that people and programs use."""

import math
import re
from typing import NamedTuple

Cell = str | float

_DECIMAL = r"(?:[0-9]+(?:[.,][0-9]+|\.)?|[.,][0-9]+)"
_PLAIN = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_SCIENTIFIC = re.compile(
    rf"(?P<digits>[-+]?{_DECIMAL})(?:`[0-9.]*)?(?:\((?P<concise>[0-9]+)\))?"
    r"(?:(?:[eEdD]|\*\^)(?P<e>[-+]?[0-9]+)"
    r"|(?:[×x*·]|\\times|\\cdot)10\^[{(]?(?P<power>[-+]?[0-9]+)[})]?"
    r"|(?<=[0-9]{4})(?P<fortran>[-+][0-9]{3}))?"
)
_FRACTION = re.compile(r"([-+]?)(?:\(?([^/()]+)/([^/()]+)\)?|\\[dt]?frac\{([^{}]+)\}\{([^{}]+)\})")
_SHORT_FRACTION = re.compile(r"(\\[dt]?frac)([0-9])([0-9])")
_WRAPPED = re.compile(r"(?:np|numpy)\.(?:float|int)[0-9]+\((.*)\)|\\num\{(.*)\}")
_PLUS_MINUS = re.compile(r"±|\+/-|\\pm")
_LOOSE_SPACE = re.compile(r"(?<![0-9.,]) | (?![0-9.,])")
_STARTS_AS_NUMBER = re.compile(
    r"[-+±(=' ]*(?:[.,]?[0-9]|inf(?:inity)?$|\\[dt]?frac|\\num)|=.", re.I
)
_DATE_OR_TIME = re.compile(r"[0-9]+([-/.])[0-9]+\1[0-9]+|[0-9]+:[0-9]")
_GAPS = {"-", "--", "*", ".", "·", "•", "\\cdot", "\\ast", "nan", "na", "n/a", "null", "none"}


class Entry(NamedTuple):
    value: float
    error: float | None = None


def is_plain(cell: Cell) -> bool:
    return not isinstance(cell, str) or _PLAIN.fullmatch(cell) is not None


def parse_entry(cell: Cell) -> Entry | None:
    """The number in `cell`, with its error bar if it has one; None if it is no number."""
    if is_plain(cell):
        return Entry(float(cell))
    cell = str(cell)
    if len(cell) > 200:
        return None
    text = _LOOSE_SPACE.sub("", cell).removeprefix("'")
    if wrapped := _WRAPPED.fullmatch(text):
        text = wrapped[1] or wrapped[2] or ""
    parts = [_single(part) for part in _PLUS_MINUS.split(text)]
    if len(parts) == 2 and parts[0] and parts[1]:
        return Entry(parts[0].value, parts[1].value)
    return parts[0] if len(parts) == 1 else None


def parse_number(cell: Cell) -> float | None:
    entry = parse_entry(cell)
    return entry.value if entry and entry.error is None else None


def resembles_number(cell: Cell) -> bool:
    """Whether `cell` is a number, or was meant as one."""
    if not isinstance(cell, str):
        return True
    return bool(_STARTS_AS_NUMBER.match(cell)) and not _DATE_OR_TIME.match(cell)


def is_gap(cell: Cell) -> bool:
    """Whether `cell` stands for an entry that was left out."""
    return cell.lower() in _GAPS if isinstance(cell, str) else math.isnan(cell)


def _single(text: str) -> Entry | None:
    if fraction := _FRACTION.fullmatch(_SHORT_FRACTION.sub(r"\1{\2}{\3}", text)):
        above, below = (_decimal(part) for part in fraction.groups()[1:] if part)
        if not above or not below or not below.value or above.error or below.error:
            return None
        return Entry((-1 if fraction[1] == "-" else 1) * above.value / below.value)
    return _decimal(text) or _real_part(text)


def _decimal(text: str) -> Entry | None:
    match = _SCIENTIFIC.fullmatch(text)
    if not match:
        return None
    digits = match["digits"].replace(",", ".")
    exponent = int(match["e"] or match["power"] or match["fortran"] or 0)
    value = float(f"{digits}e{exponent}")
    if not match["concise"]:
        return Entry(value)
    decimals = len(digits.partition(".")[2])
    return Entry(value, float(f"{match['concise']}e{exponent - decimals}"))


def _real_part(text: str) -> Entry | None:
    """A real number that was saved as a complex one."""
    if not re.fullmatch(r"\(?[-+.0-9eE]+[ij]\)?", text):
        return None
    try:
        number = complex(text.replace("i", "j"))
    except ValueError:
        return None
    return Entry(number.real) if abs(number.imag) <= 1e-14 * max(1, abs(number.real)) else None
