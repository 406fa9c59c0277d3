"""What the title, unit, labels and attributes of a table say that its numbers are."""

import re
from collections.abc import Iterator
from typing import Protocol

from conicgauss.errors import InputError, warn
from conicgauss.gaussian.labelled import names
from conicgauss.gaussian.labelled.statements import FOREIGN, LAYOUT_WARNING, OWN, Statement
from conicgauss.gaussian.labelled.units import Unit, unit_of
from conicgauss.spelling import option

IN_DECIBELS = (
    "convert it to linear units: L dB is 10^(L/10) times the shot noise of just what was "
    "measured, which for x1 - x2 is twice the vacuum"
)
# "6 dB" is a quantity, as of squeezing, and so is "squeezing (dB): 6". "in dB" is a unit.
QUANTITY = re.compile(r"(?<![a-z0-9.^])[0-9]+(?:[.,p][0-9]+)?[- ]?(?:db|[nuµμmk]?[vw])\b")
_MEASURED_LEVEL = re.compile(r"\bdb ?[)\]]?[ :=,]*[-+]?[0-9]")
_BESIDE_THE_POINT = re.compile(
    r"\bnot (?:in )?db\b|10[0^][0-9]* ?(?:samples|shots|points|runs|pulses|averages|traces|hz)\b"
)
DECIBELS = re.compile(r"\b(?:db|decibels?)\b")
FACTOR = re.compile(
    r"10 ?\^|(?:[×*]|\bx|units of) ?(?:1(?:e[-+]?[0-9]|00)|0\.0*1)|\b(?:m|milli[- ]?)snu\b"
    r"|\b(?:multiplied|divided|scaled) by [0-9]|[(\[]1e[-+]?[0-9]+[)\]]"
    r"|\b1e[-+]?[0-9]+ ?(?:snu|shot[- ]noise)"
)
_PERCENT = re.compile(r"[(\[]%[)\]]|\bin %|percent")
_MATRIX = r"(?:cov(?:ariance)?s?|cm|gamma|γ|matrix|v)"
_OTHER = re.compile(
    rf"\binv(?:erse|erted)? (?:of )?(?:the )?{_MATRIX}\b|\b{_MATRIX} ?(?:\(?inv(?:erse)?\b|\^-1)"
    r"|\binvcov\b|precision matri|normal(?:ly)?[- ]order|order(?:ing)? (?:anti-?)?normal|husimi"
    r"|correlation coeff|pearson|corrcoef"
)
_PERHAPS_OTHER = re.compile(
    r"\bcorr\b|correlations?(?: matri\w+|$)|(?:^|/)(?:precision|inverse)$|second moments"
    r"|partial(?:ly)?[- ]transpos|(?:symplectic|adjacency|scattering|density) matri"
    r"|(?:vacuum|shot[- ]noise)[- ]subtracted|minus (?:the )?(?:vacuum|shot|identity)"
    rf"|\b{_MATRIX} ?(?:[*×] ?[0-9]|/ ?100|- ?[ie1]$)|[0-9] ?[*×] ?{_MATRIX}\b|\(e-[0-9]+\)|\bppm\b"
    rf"|thousandths|\blog(?:10)? ?\(?{_MATRIX}\b|[(\[]log(?:10| scale)?[)\]]"
)
_LADDER = re.compile(
    r"\ba ?[0-9]* ?\^?\{?(?:†|\\?dag)|ladder (?:basis|operators)|(?:cov|cm) ladder"
)
_OTHER_BASIS = re.compile(r"basis .*(?:fock|complex|annihilation)")
_ON_ENTRIES = re.compile(r"\b(?:entries|values|elements|numbers|all|units?|covariances?|matrix)\b")
_TITLES = ("", "title", "name", "long name", "description", "quantity", "kind", "type", "labels")


class Captioned(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def statements(self) -> tuple[Statement, ...]: ...


def captions(variable: Captioned) -> Iterator[tuple[Statement, str]]:
    """Its name, and each statement in its scope but for the unit, with their plain words."""
    yield Statement("the name", "", (variable.name,), rank=OWN), names.spaced(variable.name)
    for one in variable.statements:
        first = one.values[0] if one.values else None
        if first is not False and names.key_of(one.name) != "unit":
            yield one, names.spaced(one.name if first is True else f"{one.name} {one.text[:2000]}")


def checked_unit(variable: Captioned, basis: str | None = None, if_db: str = IN_DECIBELS) -> Unit:
    """Refuse, or warn of, all that says the numbers are not what they will be taken for."""
    checked = set()
    for statement, text in sorted(captions(variable), key=lambda pair: -pair[0].rank):
        # A title may give the name, and need not be objected to twice.
        if statement.rank != FOREIGN and text not in checked:
            checked.add(text)
            _check_caption(statement, text, basis, if_db)
    unit = unit_of(variable.statements)
    if DECIBELS.search(unit.base):
        raise InputError(f"{unit.statement} puts the entries in dB; {if_db}")
    if re.search(r"%|percent|(?<![\^a-z])[0-9]", unit.base) and not unit.is_quantum:
        raise InputError(f"{unit.statement} gives a factor; multiply the entries by it instead")
    if not unit.is_understood:
        warn(
            f"{unit.statement} is not a unit that is converted; the vacuum variance and the "
            "error bars must be in that unit too"
        )
    return unit


def _check_caption(statement: Statement, text: str, basis: str | None, if_db: str) -> None:
    if statement.name == LAYOUT_WARNING:
        warn(f"{statement.place}: {statement.text}. Label the rows and columns to be sure")
        return
    is_title = statement.rank == OWN and names.spaced(statement.name) in _TITLES
    if not is_title and names.mentions_errors(text):
        return
    numeric = bool(statement.values) and not isinstance(statement.values[0], str | bool)
    if names.key_of(statement.name) == "scale" and numeric:
        if statement.values != (0 if "offset" in text else 1,):
            _refuse_or_warn(statement, "is a scale or offset; apply it to the entries", False)
        return
    if numeric:
        return
    text = _BESIDE_THE_POINT.sub("", text)
    levels = QUANTITY.sub("", text)
    levels = levels if names.says_matrix(text) else _MEASURED_LEVEL.sub("", levels)
    on_entries = (
        is_title
        or statement.name == "remark"
        or _ON_ENTRIES.search(text)
        or not re.search(r"[a-z]{3}", text)
    )
    if DECIBELS.search(levels) and (on_entries or statement.name in ("", "remark")):
        _refuse_or_warn(statement, f"puts the entries in dB; {if_db}", is_title)
    elif (FACTOR.search(text) or _PERCENT.search(text)) and on_entries:
        certain = is_title and not statement.name
        _refuse_or_warn(
            statement, "gives a factor or unit; convert the entries, and remove it", certain
        )
    elif other := _OTHER.search(text) or _PERHAPS_OTHER.search(text):
        complaint = (
            f"says {other[0].strip('/')!r}, but the entries must be the symmetrised "
            "covariances, with the vacuum noise in them"
        )
        certain = is_title or names.key_of(statement.name) == "order"
        _refuse_or_warn(statement, complaint, certain and other.re is _OTHER)
    elif basis is None and (_LADDER.search(text) or _OTHER_BASIS.match(text)):
        complaint = f"speaks of another basis; set {option('basis=')} to ladder or quadratures"
        _refuse_or_warn(statement, complaint, is_title or bool(names.key_of(statement.name)))


def _refuse_or_warn(statement: Statement, complaint: str, certain: bool) -> None:
    if certain:
        raise InputError(f"{statement} {complaint}")
    warn(f"{statement} {complaint}. The entries were read unchanged")
