"""The lines of a page, and their entries in the spellings that people and programs use."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple, cast

Cell = str | float

_DECIMAL = r"(?:[0-9]+(?:[.,][0-9]+|\.)?|[.,][0-9]+)"
_PLAIN = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_SCIENTIFIC = re.compile(
    rf"(?P<digits>[-+]?{_DECIMAL})(?:`[0-9.]*)?(?:\((?P<concise>{_DECIMAL})\))?"
    r"(?:(?:[eEdD]|\*\^)(?P<e>[-+]?[0-9]{1,9})"
    r"|(?:[×x*·]|\\times|\\cdot)10\^[{(]?(?P<power>[-+]?[0-9]{1,9})[})]?"
    r"|(?<=[0-9]{4})(?P<fortran>[-+][0-9]{3}))?"
)
_FRACTION = re.compile(r"([-+]?)(?:\(?([^/()]+)/([^/()]+)\)?|\\[dt]?frac\{([^{}]+)\}\{([^{}]+)\})")
_SHORT_FRACTION = re.compile(r"(\\[dt]?frac)([0-9])([0-9])")
_WRAPPED = re.compile(
    r"(?:np|numpy)\.(?:float|int)[0-9]+\((.*)\)|\\num\{(.*)\}|\((.*(?:±|\+/-|\\pm).*)\)"
)
_UNCERTAIN = re.compile(
    r"\b(?:Around|ufloat|measurement)[(\[]([^,()\[\]]{1,60}),([^,()\[\]]{1,60})[)\]]"
)
_PLUS_MINUS = re.compile(r"±|\+/-|\\pm")
_SPACED_ERROR = re.compile(r" ?(±|\+/-) ?")
_SPACED_IMAGINARY = re.compile(
    r" (?<=[0-9.] )([-+]) ?(?=[0-9.]+(?:[eE][-+]?[0-9]+)?(?:\*?I|im?|j)\b)"
)
_LOOSE_SPACE = re.compile(r"(?<![0-9.,]) | (?![0-9.,])")
_STARTS_AS_NUMBER = re.compile(
    r"[-+±(=' ]*(?:[.,]?[0-9]|inf(?:inity)?$|\\[dt]?frac|\\num)|=.", re.I
)
_DATE_OR_TIME = re.compile(r"[0-9]+([-/.])[0-9]+\1[0-9]+|[0-9]+:[0-9]")
_GAPS = {"", "-", "--", "*", ".", "·", "•", "\\cdot", "\\ast", "nan", "na", "n/a", "null", "none"}


class Line(NamedTuple):
    place: str  # such as "line 3"
    cells: Sequence[Cell]  # without the empty ones
    comment: bool = False
    slots: Sequence[Cell] = ()  # with the empty ones, where a separator shows them
    remark: str = ""  # a comment after the cells

    @property
    def text(self) -> str:
        return " ".join(cell if isinstance(cell, str) else f"{cell:.15g}" for cell in self.cells)

    @property
    def number(self) -> int:
        return int(self.place.split()[1])


def line_of(place: str, slots: Sequence[Cell], remark: str = "") -> Line:
    return Line(place, [cell for cell in slots if cell != ""], slots=slots, remark=remark)


class Entry(NamedTuple):
    value: complex
    error: float | None = None
    percent: bool = False  # 5% has the value 0.05


def with_plus_minus(text: str) -> str:
    """Around[1.5, 0.1] and its like as 1.5±0.1, whose comma no longer parts two cells."""
    return _UNCERTAIN.sub(lambda call: f"{call[1].strip()}±{call[2].strip()}", text)


def words_of(text: str) -> list[str]:
    """Split at white space, but not inside 1 ± 0.1, 1 + 2i or a row of entries such as 5 %."""
    text = " ".join(text.split())
    if re.fullmatch(r"(?:\S+ )?(?:\S*[0-9] % ?)+", text):
        text = text.replace(" %", "%")
    return _SPACED_IMAGINARY.sub(r"\1", _SPACED_ERROR.sub(r"\1", text)).split()


def are_numbers(cells: Sequence[Cell]) -> bool:
    """Whether all are finite floats already, which spares a long row the care for each."""
    try:
        return math.isfinite(sum(cast(Sequence[float], cells)))
    except TypeError:
        return False


def without_gaps(cells: Sequence[Cell]) -> Sequence[Cell]:
    return cells if are_numbers(cells) else [cell for cell in cells if not is_gap(cell)]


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
        text = "".join(filter(None, wrapped.groups()))
    parts = [_single(part) for part in _PLUS_MINUS.split(text)]
    if len(parts) == 2 and parts[0] and parts[1]:
        value, error = parts[0].value, parts[1].value
        if parts[0].percent or error.imag:
            return None
        return Entry(value, error.real * abs(value) if parts[1].percent else error.real)
    return parts[0] if len(parts) == 1 else None


def parse_number(cell: Cell) -> float | None:
    entry = parse_entry(cell)
    real = entry and entry.error is None and not entry.percent and not entry.value.imag
    return entry.value.real if entry and real else None


def resembles_number(cell: Cell) -> bool:
    """Whether `cell` is a number, or was meant as one."""
    if not isinstance(cell, str):
        return True
    return bool(_STARTS_AS_NUMBER.match(cell)) and not is_date(cell)


def is_date(cell: Cell) -> bool:
    return isinstance(cell, str) and _DATE_OR_TIME.match(cell) is not None


def is_gap(cell: Cell) -> bool:
    """Whether `cell` stands for an entry that was left out."""
    return cell.lower() in _GAPS if isinstance(cell, str) else math.isnan(cell)


def _single(text: str) -> Entry | None:
    if fraction := _FRACTION.fullmatch(_SHORT_FRACTION.sub(r"\1{\2}{\3}", text)):
        above, below = (_decimal(part) for part in fraction.groups()[1:] if part)
        if not above or not below or not below.value or above.error or below.error:
            return None
        return Entry((-1 if fraction[1] == "-" else 1) * above.value / below.value)
    if text.endswith("%"):
        share = _decimal(text[:-1].removesuffix("\\"), shift=-2)
        return share._replace(percent=True) if share and share.error is None else None
    return _decimal(text) or _complex(text)


def _decimal(text: str, shift: int = 0) -> Entry | None:
    match = _SCIENTIFIC.fullmatch(text)
    if not match:
        return None
    digits = match["digits"].replace(",", ".")
    exponent = int(match["e"] or match["power"] or match["fortran"] or 0) + shift
    value = float(f"{digits}e{exponent}")
    if not match["concise"]:
        return Entry(value)
    error = match["concise"].replace(",", ".")  # in units of the last digit, unless it has a point
    decimals = len(digits.partition(".")[2]) * ("." not in error)
    return Entry(value, float(f"{error}e{exponent - decimals}"))


def _complex(text: str) -> Entry | None:
    if not re.fullmatch(r"\(?[-+.0-9eE]+(?:\*?I|im?|j)\)?", text):
        return None
    try:
        number = complex(re.sub(r"\*?I|im?", "j", text))
    except ValueError:
        return None
    return Entry(number if number.imag else number.real)
