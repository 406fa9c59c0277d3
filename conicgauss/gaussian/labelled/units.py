"""The unit of a table, such as "1e-3 SNU"."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from conicgauss.errors import InputError
from conicgauss.gaussian.labelled import names
from conicgauss.gaussian.labelled.labels import label_unit
from conicgauss.gaussian.labelled.statements import OWN, Statement
from conicgauss.runtime.arrays import Array

_NEUTRAL = re.compile(r"|-|none|dimensionless|unitless|lin(?:ear)?|natural|a\.? ?u\.?|arb\b.*")
# These are units of variance that say something about the vacuum, but not the same to everyone.
SHOT_NOISE = r"\b(?:sn[ul]|sql|shot[- ]?noise|vacuum)\b(?: (?:units?|level))?"
_QUANTUM = re.compile(rf"{SHOT_NOISE}|(?:hbar|ħ)(?: ?[/=] ?[12])?|quanta|photons?")
_PHYSICAL = re.compile(r"db|%|percent|[nuµμmk]?[vw](?:\^?2)?|(?:milli|micro)?(?:volt|watt)s?")
_POWER = re.compile(r"(?:1(?:\.0*)?e[-+]?[0-9]+|0\.0*1|10*)(?![0-9.^])|10\^[-+]?[0-9]+")
_MILLI = re.compile(r"m(?:illi[- ]?)?(?=snu|shot)")


class Unit(NamedTuple):
    power: int = 0  # of ten
    base: str = ""  # empty if it is a pure number
    statement: Statement | None = None

    @property
    def is_quantum(self) -> bool:
        return _QUANTUM.fullmatch(self.base) is not None

    @property
    def is_understood(self) -> bool:
        return not self.base or self.is_quantum


def _parse_unit(text: str) -> Unit:
    base, power = names.spaced(text).strip("()[] ").removeprefix("in "), 0
    if (match := _POWER.match(base)) and not base[match.end() :].startswith("/"):
        factor = float(match[0].replace("10^", "1e"))
        if 1e-100 < factor < 1e100:
            base, power = base[match.end() :].strip(" *×·"), round(math.log10(factor))
    if milli := _MILLI.match(base):
        base, power = base[milli.end() :], power - 3
    return Unit(power, "" if _NEUTRAL.fullmatch(base) else base)


def shift_decimal(values: Array, power: int) -> Array:
    """Times 10^power, by one operation with an exact factor, so that decimals stay decimals."""
    return values * 10.0**power if power > 0 else values / 10.0**-power


def is_unit(text: str) -> bool:
    """Whether `text` can hardly be anything else."""
    unit = _parse_unit(text.lstrip("×x* "))
    return bool(unit.power or unit.is_quantum or _PHYSICAL.fullmatch(unit.base))


def label_units(cells: Iterable[object]) -> list[Statement]:
    """What labels such as "x1 (mSNU)" say of the unit."""
    units = dict.fromkeys(unit for cell in cells if (unit := label_unit(cell)) and is_unit(unit))
    return [Statement("the labels", "unit", (*units,), rank=OWN)] if units else []


def unit_of(statements: Sequence[Statement]) -> Unit:
    """The unit that stands nearest to a variable."""
    given = [one for one in statements if one.rank >= 0 and names.key_of(one.name) == "unit"]
    nearest = [one for one in given if one.rank == max(other.rank for other in given)]
    units = {_parse_unit(str(value)): one for one in nearest for value in one.values}
    if len(units) > 1:
        listed = " and ".join(dict.fromkeys(map(str, units.values())))
        raise InputError(f"{listed}: the units differ; write all entries in one linear unit")
    return next((unit._replace(statement=one) for unit, one in units.items()), Unit())
