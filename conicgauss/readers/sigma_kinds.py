"""What kind of error bars a file holds, by the words that belong to them."""

import os
import re
from typing import NamedTuple

from conicgauss.errors import InputError, warn
from conicgauss.gaussian.labelled import names
from conicgauss.gaussian.labelled.captions import DECIBELS, FACTOR, QUANTITY, captions
from conicgauss.gaussian.labelled.statements import FOREIGN, OWN, Statement
from conicgauss.gaussian.labelled.units import SHOT_NOISE, Unit, unit_of
from conicgauss.readers.variable import Variable
from conicgauss.spelling import option

_SIGMA = r"(?:sigmas?|σ|sd|std|s\.d\.)"
_HARMLESS = re.compile(
    rf"(?:(?:rel\w*\.?|normali[sz]ed) to (?:the )?)?{SHOT_NOISE}"
    r"|variances?[- ](?:and )?covariances?|of the (?:mean|variances)|root[- ]mean[- ]squared?"
    r"|\bk ?=? ?1\b(?![.,][0-9])|max\w*\.?[- ]likelihood|time intervals?|\bnot (?:in )?db\b"
)
# In this order; each phrase is taken out before the next is looked for.
_PHRASES = {
    "db": DECIBELS.pattern,
    "unclear": (
        rf"{FACTOR.pattern}|(?<![\w.])(?<!run )(?<!mode )(?!1[- ×*]*\D)[0-9.]+[- ×*]*{_SIGMA}\b"
        rf"|\b(?:two|three|twice(?: the)?|n|num)[- ]?{_SIGMA}\b|\b{_SIGMA} ?(?:2|level)\b"
        r"|(?<![0-9.])(?:68|9[0-9])(?:\.[0-9]+)? ?(?:%|percent)|\b(?:ci[0-9]*|[0-9]+ci)\b"
        r"|(?<![\w/])1 ?/ ?(?=\D)|\^-[0-9]|\bk ?=? ?[0-9]|\bvar(?:iances?)? err\w*"
        r"|\b(?:confidence|credible|intervals?|coverage|expanded|[fh]whm|weights?|inverse|inv"
        r"|precision|log\w{0,2}|ppm|per ?mille?|sqrt|widths?|range|peak|max\w*|tolerances?)\b|‰"
        r"|(?:\bin |[(\[])[nuµμmk]?[vw](?:\^?2)?\b|\b[nuµμm][vw](?:\^?2)?\b|\b\w*(?:volt|watt)s?\b"
    ),
    "variance": r"(?:\^|\*\*) ?2\b|\b(?:var|vars|variances?|squared?|sq|mse)\b",
    "percent": r"(?<![0-9])(?<![0-9] )%|\b(?:per ?cent(?:ages?)?|pct|perc)\b",
    "relative": r"\b(?:rel|relative|frac|fractional|fractions?)\b|\brel(?=err|std|unc|sig)",
    "absolute": r"\b(?:abs|absolute)\b",
    "std": rf"\bstandard (?:dev|err|unc)\w*|\b(?:1|one)[- ]?{_SIGMA}\b|\b(?:std\w*|sd|sem|rmse?)\b",
}
_SUSPECT = re.compile(
    r"errors? covariance|covariance of (?:the )?errors|\be-[0-9]|/ ?100|\bx ?[0-9]+\)?$"
    r"|(?<![0-9])(?<![0-9] )[×*] ?[0-9]|[0-9] ?[×*](?! ?[0-9])"
)
_FORMS = {kind: re.compile(phrase) for kind, phrase in _PHRASES.items()}
_PLAIN_WORDS = re.compile(
    r"an?|all|and|are|as|at|by|each|for|from|given|in|is|its|on|per|to|with|entr(?:y|ies)"
    r"|element(?:s|wise)?|above|below|measure(?:d|ment)s?|experiment(?:al)?|estimated?"
    r"|stat(?:istical)?|sys(?:tematic)?|total|combined|bootstrap(?:ped)?|jackknife|raw|runs?|modes?"
    r"|dev|same|shots|samples|date|(?:jan|febr?)(?:uary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?"
    r"|aug(?:ust)?|(?:sept?|oct|nov|dec)(?:[eo]m?ber)?"
    r"|state|sheet|kind|type|format|name|long|title|description|comment|notes?|remark|units?|linear|\w"
)


class Wording(NamedTuple):
    """The kinds that a text names, the phrases that did, and its words that are not known."""

    phrases: dict[str, str]
    unknown: list[str]


def wording(text: str, owner: str = "") -> Wording:
    """`owner` is the name of what the errors belong to; its words say nothing about them."""
    owner = names.spaced(owner)
    suspect = [match[0] for match in _SUSPECT.finditer(text)]
    *folders, last = owner.split("/")
    for folder in folders:
        text = text.removeprefix(f"{folder}/")
    if last and not names.mentions_errors(last):
        # In "error variance" beside "variance", the word is not the owner's name.
        text = re.sub(rf"(?:^|(?<=of )|(?<=of the )|(?<=in )){re.escape(last)}(?!\w)", " ", text)
    text = _HARMLESS.sub(" ", text)
    unknown = [match[0] for match in QUANTITY.finditer(text) if match[0] not in owner]
    text, phrases = QUANTITY.sub(" ", text), {}
    for kind, form in _FORMS.items():
        matches = [match[0].strip("([ ") for match in form.finditer(text)]
        # The matrix may have the same unit, or the same number in its name.
        own = kind == "unclear" and all(_is_shared(phrase, owner) for phrase in matches)
        if matches and not own:
            phrases[kind] = matches[0]
        text = form.sub(" ", text)
    known = set(re.findall(r"[^\W\d_]+", owner))
    unknown += [
        word
        for word in re.findall(r"[^\W\d_]+|[0-9.]+ ?%", text)
        if word not in known and not names.is_role(word) and not _PLAIN_WORDS.fullmatch(word)
    ]
    return Wording(phrases, unknown + suspect * (not phrases.keys() - {"std"}))


def _is_shared(phrase: str, owner: str) -> bool:
    if re.fullmatch(rf"{_SIGMA} ?2", phrase):
        return "2" in names.words(owner)
    return re.search(rf"(?<!\w){re.escape(phrase.removeprefix('in '))}(?![\w^])", owner) is not None


def sigma_meaning(
    bars: Variable, owner: str, unit: Unit, given: str | None
) -> tuple[str | None, int]:
    """The kind of these error bars, and the power of ten that their unit applies.

    `unit` is that of the owner, and `given` the kind that the user declared.
    """
    own = unit_of(bars.statements)
    stated_kinds: dict[str, Statement] = {}
    _check_base(own, unit, given)
    texts = {text: statement for statement, text in reversed([*captions(bars)])}
    if own.statement and own.base not in ("", unit.base):
        texts[f"errors in {own.base}"] = own.statement._replace(rank=OWN)
    for text, statement in texts.items():
        titled = statement.rank == OWN and not bars.inline
        for named in _kinds(statement, text, owner, titled, given):
            stated_kinds.setdefault(named, statement)
    if bars.percent:
        stated_kinds["percent"] = Statement("the entries", "", ("%",))
    kind = _resolve_kind(stated_kinds, given, bars.percent)
    if kind in ("relative", "percent") and own.power in (0, unit.power):
        return kind, 0
    if own.power and kind in ("relative", "percent", "variance"):
        raise InputError(
            f"{own.statement} is ambiguous for error bars of the kind {kind!r}; "
            "convert them to standard deviations"
        )
    if unit.power and own.statement is None:
        raise InputError(
            f"the entries have the unit {unit.statement}, but their error bars {bars.name!r} "
            "have none. Give those a line of units too, such as 'unit: 1'"
        )
    return kind, own.power


def _check_base(own: Unit, unit: Unit, given: str | None) -> None:
    """Error bars need the unit of their entries, or one that is a kind."""
    same = own.base in ("", unit.base) or (own.is_quantum and unit.is_understood)
    named = wording(own.base).phrases.keys() - {"unclear"}
    if not same and not named and given is None:
        raise InputError(
            f"{own.statement} is not the unit of the entries. Convert the error bars to that, or "
            f"say what they are with {option('sigma_kind=')}"
        )


def _kinds(
    statement: Statement, text: str, owner: str, titled: bool, given: str | None
) -> list[str]:
    """The kinds that one statement clearly names. What is unclear is refused or warned about."""
    about_errors = names.mentions_errors(text) or names.mentions_errors(statement.folder)
    if not (about_errors or titled or wording(names.spaced(statement.name)).phrases):
        return []
    if statement.values == (1,) and re.search("sigma|coverage", text):
        return []
    phrases, unknown = wording(text, owner)
    numeric = bool(statement.name) and not isinstance((*statement.values, "")[0], str | bool)
    # Elsewhere on the page, "relative error 1e-9" is a result and no description.
    quoted = numeric or ("unclear" not in phrases and re.search(r"(?<![\^*])[0-9]", text))
    clear = not unknown and (titled or (about_errors and not quoted and statement.rank != FOREIGN))
    binding = clear or (titled and names.mentions_errors(text))
    if "db" in phrases and binding:
        raise InputError(
            f"{statement} puts the error bars in dB. Convert them: ±d dB on a variance V is "
            "σ = 0.23·d·V, and a covariance takes its σ from the variances that it came from"
        )
    kinds = [kind for kind in phrases if kind not in ("db", "unclear")]
    special = {kind: phrases[kind] for kind in phrases if kind not in ("std", "absolute")}
    if clear and "unclear" not in phrases:
        return kinds
    if given is not None:
        return kinds if binding and not unknown else []
    words = ", ".join(map(repr, [*special.values(), *unknown][:4]))
    if special and binding:
        raise InputError(
            f"{statement} describes the error bars with {words}, which is not understood. Convert "
            f"them to standard deviations in the entries' unit, or say what they are with "
            f"{option('sigma_kind=')}"
        )
    describes = names.mentions_errors(text if titled else statement.name) and not numeric
    if (special and (not numeric or "unclear" in phrases)) or (unknown and describes):
        warn(
            f"{statement} has {words}, which was not applied to the error bars. Say what they "
            f"are with {option('sigma_kind=')} to silence this"
        )
    return []


def _resolve_kind(named: dict[str, Statement], given: str | None, fractions: bool) -> str | None:
    """One kind from all that are named. "Relative standard deviation (%)" is in percent."""
    kinds = named.keys() & {"percent", "relative"}
    if kinds and (conflicting := named.keys() & {"variance", "absolute"}):
        places = " and ".join(
            dict.fromkeys(str(named[kind]) for kind in sorted(kinds | conflicting))
        )
        raise InputError(
            f"{places}: the error bars cannot be both {min(kinds)} and {min(conflicting)}; "
            "convert them to standard deviations"
        )
    stated = next(
        (k for k in ("variance", "percent", "relative", "std", "absolute") if k in named), None
    )
    kind = "std" if stated == "absolute" else stated
    if stated and given not in (None, kind) and not (fractions and given == "relative"):
        raise InputError(
            f"{named[stated]} makes the error bars {kind!r}, "
            f"but {option('sigma_kind=')} is {given!r}; leave that out, or correct the file"
        )
    return "relative" if fractions else kind or given


def warn_of_file_name(title: str) -> None:
    """For a file of error bars whose content names no kind."""
    name = os.path.splitext(os.path.basename(title))[0]
    phrases = wording(names.spaced(name.replace("-", " "))).phrases
    if special := [phrases[kind] for kind in phrases if kind not in ("std", "absolute")]:
        warn(
            f"the name of {title} has {special[0]!r}, but its entries were read as standard "
            f"deviations. Say what they are with {option('sigma_kind=')}"
        )
