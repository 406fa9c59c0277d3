"""Lists of variances whose numbers are levels in dB."""

import re
from dataclasses import replace

from conicgauss.errors import InputError, warn
from conicgauss.gaussian.labelled import names
from conicgauss.gaussian.labelled.captions import captions
from conicgauss.gaussian.labelled.statements import FOREIGN, Statement
from conicgauss.gaussian.labelled.units import SHOT_NOISE, unit_of
from conicgauss.readers.variable import Variable
from conicgauss.spelling import option

_RELATIVE = r"(?:rel\w*\.?|re\.?|normali[sz]ed) (?:to )?(?:the )?"
_REFERENCE = rf"(?:[ ,]*{_RELATIVE}{SHOT_NOISE})?"
# "−dB", dBm and the like have other signs or references, and are never taken for it.
_ALONE = r"(?<![a-z])(?<![(\[ ]-)(?<!^-)(?<!- )"
_UNIT = re.compile(rf"[ _]*(?:in )?[(\[]?{_ALONE}db(?![a-z]){_REFERENCE}[)\]]?$", re.I)
_MENTION = re.compile(rf"(?:in )?[(\[]?{_ALONE}(?:db|decibels?)(?![a-z]){_REFERENCE}[)\]]?", re.I)
_OWN_SHOT_NOISE = re.compile(rf"{_RELATIVE}{SHOT_NOISE}(?! ?\w)")
_ANY_REFERENCE = re.compile(r"\b(?:rel|relative|normali[sz]ed|referenced?|below|(?<![.,])0 ?db)\b")
_NO_LEVEL = re.compile(rf"[(\[]|\b(?:in|lin|linear|abs|absolute)\b|{SHOT_NOISE}")
_MEANING = "relative to each combination's own shot noise, with squeezing negative"


def if_decibels() -> str:
    return (
        f"levels and their errors are read only in plain dB, {_MEANING}. If yours are, head them "
        f'"variance (dB)" and "sigma (dB)", or give no unit and use {option("db=True")}'
    )


def without_unit(text: str) -> str:
    """Less any "dB" at its end."""
    return _UNIT.sub("", text)


def in_plain_units(variable: Variable) -> tuple[Variable, bool]:
    """The variable less its mentions of dB, and whether its own name or unit had one.

    A unit or a heading that says more than dB stays as it is, and so is refused.
    """
    name = without_unit(variable.name)
    stated, statements = name != variable.name, []
    for one in variable.statements:
        is_unit = names.key_of(one.name) == "unit"
        is_heading = bool(one.values) and one.text.replace("/", " ") == variable.name
        plain = _edited(one, _UNIT if is_unit or is_heading else _MENTION)
        stated |= is_unit and one.rank >= 0 and plain != one
        statements.append(plain)
    return replace(variable, name=name, statements=tuple(statements)), stated


def warn_of_other_references(levels: Variable) -> None:
    for statement, text in captions(levels):
        if statement.rank != FOREIGN and _ANY_REFERENCE.search(_OWN_SHOT_NOISE.sub("", text)):
            warn(f"{statement} may give another reference, but the levels were read as {_MEANING}")


def require_decibels(bars: Variable, declared: bool) -> None:
    """Linear error bars that were read as dB would be far too small."""
    plain, stated = in_plain_units(bars)
    linear = any(re.search(r"\blin(?:ear)?\b", text) for _, text in captions(bars))
    other_unit = unit_of(plain.statements).base or _NO_LEVEL.search(names.spaced(bars.leaf))
    if linear or not (stated or (declared and not other_unit)):
        raise InputError(
            f"the variances are in dB, but their error bars {bars.name!r} do not say so. "
            'Give those in dB too, under the heading "sigma (dB)"'
        )


def _edited(statement: Statement, form: re.Pattern[str]) -> Statement:
    values = (form.sub("", one) if isinstance(one, str) else one for one in statement.values)
    return statement._replace(values=tuple(values))
