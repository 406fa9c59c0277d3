"""Lists of variances whose numbers are levels in dB."""

import re
from dataclasses import replace

from conicgauss.readers import names
from conicgauss.readers.units import SHOT_NOISE
from conicgauss.readers.variable import Statement, Variable
from conicgauss.spelling import option

_REFERENCE = rf"(?:[ ,]*(?:rel\w*\.?|re\.?|normali[sz]ed) (?:to )?(?:the )?{SHOT_NOISE})?"
# dBm and the like have other references, and are never taken for it.
_UNIT = re.compile(rf"[ _]*(?:in )?[(\[]?(?<![a-z])db(?![a-z]){_REFERENCE}[)\]]?$", re.I)
_MENTION = re.compile(rf"(?:in )?[(\[]?(?<![a-z])(?:db|decibels?)(?![a-z]){_REFERENCE}[)\]]?", re.I)


def if_decibels() -> str:
    return (
        "if each level and its error are relative to the combination's own shot noise, with "
        f"squeezing negative, say so with {option('db=True')}"
    )


def without_unit(text: str) -> str:
    """Less any "dB" at its end."""
    return _UNIT.sub("", text)


def in_plain_units(variable: Variable, declared: bool) -> tuple[Variable, bool]:
    """The variable less its mentions of dB, and whether its own name or unit had one.

    Other mentions, as in a title, are dropped only if dB was `declared`.
    """
    name = without_unit(variable.name)
    stated, statements = name != variable.name, []
    for one in variable.statements:
        is_unit = names.key_of(one.name) == "unit" and one.rank >= 0
        is_heading = bool(one.values) and one.text.replace("/", " ") == variable.name
        plain = (
            _edited(one, _MENTION if declared else _UNIT)
            if declared or is_unit or is_heading
            else one
        )
        stated |= is_unit and plain != one
        statements.append(plain)
    return replace(variable, name=name, statements=tuple(statements)), stated


def _edited(statement: Statement, form: re.Pattern[str]) -> Statement:
    values = (form.sub("", one) if isinstance(one, str) else one for one in statement.values)
    return statement._replace(values=tuple(values))
