"""Measured variances of combinations of quadratures, such as nullifiers, from files."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from conicgauss.errors import InputError, warn
from conicgauss.gaussian.combinations import read_combinations
from conicgauss.gaussian.conventions import Convention, Vacuum, VacuumLike, declared
from conicgauss.gaussian.error_bars import SIGMA_KINDS
from conicgauss.gaussian.labelled import names
from conicgauss.gaussian.labelled.alignment import sorted_columns
from conicgauss.gaussian.labelled.captions import captions
from conicgauss.gaussian.labelled.labels import axis_labels
from conicgauss.gaussian.labelled.stated import Stated, stated_by
from conicgauss.gaussian.labelled.statements import FOREIGN, listed_labels, nearest_first
from conicgauss.gaussian.labelled.units import Unit, shift_decimal
from conicgauss.observations.series.design import Design
from conicgauss.observations.series.patterns import is_long_list
from conicgauss.readers import decibels
from conicgauss.readers.designs import is_design_file
from conicgauss.readers.formats import Parsers, open_file, title_of
from conicgauss.readers.json_files import plain_rows
from conicgauss.readers.limits import MAX_TEXT_BYTES, check_amount
from conicgauss.readers.long_lists import LONG_FROM, read_long_list
from conicgauss.readers.sigma_kinds import sigma_meaning, wording
from conicgauss.readers.variable import Content, Variable
from conicgauss.readers.variance_tables import (
    combination_text,
    read_variance_text,
    role_name,
    variance_table,
)
from conicgauss.runtime.arrays import Array, first_entry, one_of, real_array
from conicgauss.runtime.atomic import PathLike
from conicgauss.spelling import listing, option

_NAMES = {"combinations": r"combinations?|nullifiers?", "variances": r"variances?|vars?"}
# Each variance is then divided by its own combination's, which no one vacuum level describes.
_NORMALISED = re.compile(r"(?:normali[sz]ed|relative) (?:to|var)|variances? \(?normali[sz]ed")


class VarianceList(NamedTuple):
    """`combinations` is text such as "p1 - x2", m × 2n weights in `order`, or a design."""

    combinations: list[str] | Array | Design
    variances: Array
    sigma: Array | None
    sigma_kind: str | None
    sigma_source: str | None
    order: str | None
    vacuum: Vacuum | None
    db: bool
    bins: int | None = None
    uncorrelated: bool = False


def load_variances(
    path: PathLike,
    order: str | None = None,
    vacuum: VacuumLike | None = None,
    convention: str | None = None,
    sigma_kind: str | None = None,
    db: bool = False,
    columns: Sequence[str] = (),
) -> VarianceList:
    """Read a row for each combination, or the variables combinations, variances and sigma.

    `columns` are the file's own names for those two or three.
    """
    if len(columns) not in (0, 2, 3):
        raise InputError(
            f"{option('columns=')} names the combination, its variance and any error bar, and not "
            + listing(columns)
        )
    order, vacuum = declared(order, vacuum, convention)
    if sigma_kind is not None:
        one_of(sigma_kind, SIGMA_KINDS, "sigma_kind")
    with open_file(path, "path", _parsers(columns)) as variables:
        title = title_of(path)
        if columns and {*columns} <= {one.leaf for one in variables}:
            variables = [replace(one, name=role_name(one.leaf, columns)) for one in variables]
        plain = [decibels.in_plain_units(one) for one in variables]
        says_db = [says for one, says in plain if re.fullmatch(_NAMES["variances"], _words(one))]
        # Linear variances come first. Beside them, error bars in dB are refused as they stand.
        in_db = db or (any(says_db) and all(says_db))
        as_written = {id(new): old for (new, _), old in zip(plain, variables, strict=True)}
        variables = [one for one, _ in plain] if in_db else variables
        listed, measured = _only(variables, "combinations"), _only(variables, "variances")
        unit = measured.checked_unit("quadratures", decibels.if_decibels())
        variances = shift_decimal(_variances(measured, in_db), unit.power)
        combinations, stated = _combinations(listed, measured, len(variances), order, vacuum)
        bars = _error_bars(variables, measured)
        sigma = source = None
        if in_db:
            decibels.warn_of_other_references(as_written[id(measured)])
        if in_db and bars is not None and not bars.inline:
            decibels.require_decibels(as_written[id(bars)], db)
        if bars is not None:
            sigma, sigma_kind = _sigma(bars, len(variances), unit, sigma_kind)
            source = f"the entries of {title}" if bars.inline else f"{bars.name!r} in {title}"
    stated.warn_of_unread(["vacuum"] if isinstance(combinations, list) else ["order", "vacuum"])
    return VarianceList(
        combinations, variances, sigma, sigma_kind, source, stated.order, stated.vacuum, in_db
    )


def holds_variances(path: PathLike) -> bool:
    """Whether a file has both combinations and variances, or a design."""
    if is_design_file(path):
        return True
    with open_file(path, "path", _parsers((), True)) as variables:
        leaves = [names.spaced(decibels.without_unit(one.leaf)) for one in variables]
    return all(any(re.fullmatch(form, leaf) for leaf in leaves) for form in _NAMES.values())


def _parsers(columns: Sequence[str], head_only: bool = False) -> Parsers:
    short, sheet = (partial(read, chosen=columns) for read in (read_variance_text, variance_table))

    def text(whole: str) -> Content:
        if whole.count("\n") > LONG_FROM:
            return read_long_list(whole, short, head_only)
        check_amount(len(whole), MAX_TEXT_BYTES, "bytes", "the text")
        return short(whole)

    return Parsers(text, sheet, plain_rows, is_long=True)


def _words(variable: Variable) -> str:
    return names.spaced(variable.leaf)


def _only(variables: list[Variable], what: str) -> Variable:
    matches = [one for one in variables if re.fullmatch(_NAMES[what], _words(one))]
    if len(matches) > 1:
        raise InputError(f"it holds several lists: {listing(matches)}. Keep one in a file")
    if not matches:
        others = f", only {listing(variables)}" if variables else ""
        raise InputError(
            f"it holds no {what}{others}; write rows such as 'p1 - x2, 0.086, 0.002', "
            f"or name its columns with {option('columns=')}"
        )
    return matches[0]


def _variances(variable: Variable, in_db: bool) -> Array:
    if not variable.is_list:
        raise InputError(f"{variable} is not a list of variances")
    for statement, text in captions(variable):
        if (
            statement.rank != FOREIGN
            and not in_db
            and _NORMALISED.search(text)
            and not names.mentions_errors(text)
        ):
            warn(
                f"{statement}: the variances were read unchanged. If each was divided by the "
                "vacuum variance of its own combination, multiply that back in"
            )
    values = real_array(variable.whole().ravel(), "the list of variances")
    if (values <= 0).any() and not in_db:
        raise InputError(
            f"variances are positive, but {first_entry(values, values <= 0)}. They may be in dB; "
            + decibels.if_decibels()
        )
    return values


def _combinations(
    listed: Variable, measured: Variable, count: int, order: str | None, vacuum: Vacuum | None
) -> tuple[list[str] | Array, Stated]:
    statements = list(dict.fromkeys((*measured.statements, *listed.statements)))
    combinations: list[str] | Array
    if listed.strings is not None and is_long_list(listed.strings):
        combinations, side = [*listed.strings], 0
    elif listed.strings is not None:
        combinations = [combination_text(text, repr(listed.name)) for text in listed.strings]
        side = read_combinations(combinations, Convention()).rows.shape[1]
    else:
        combinations = real_array(np.atleast_2d(listed.whole()), "the table of combinations")
        side = combinations.shape[-1]
        if combinations.ndim > 2 or side % 2:
            raise InputError(f"{listed} needs a row of 2n weights for each combination")
    if len(combinations) != count:
        raise InputError(
            f"it has {len(combinations)} combinations but {count} variances; each needs one"
        )
    stated = stated_by(statements, side).agreed(order, vacuum)
    header = next(filter(None, map(listed_labels, nearest_first(statements))), None)
    if header and not isinstance(combinations, list):
        places, stated = sorted_columns(axis_labels(header, side) or (), stated)
        combinations = combinations[:, places]
    return combinations, stated


def _error_bars(variables: list[Variable], measured: Variable) -> Variable | None:
    candidates = []
    if measured.errors is not None:
        inline = Variable.of_array(measured.name, measured.errors)
        candidates.append(replace(inline, inline=True, statements=measured.statements))
    for one in variables:
        words = wording(_words(one), "variances")
        if one is measured or not (names.says_sigma(_words(one)) or "unclear" in words.phrases):
            continue
        if one.strings is None and (one.shape == measured.shape or not words.unknown):
            candidates.append(one)
        elif not candidates and len([v for v in variables if names.says_sigma(_words(v))]) == 1:
            warn(f"{one} was not read as error bars; if it is, call it sigma and write numbers")
    if len(candidates) > 1:
        raise InputError(f"{listing(candidates)} may each hold the error bars; keep one")
    return candidates[0] if candidates else None


def _sigma(bars: Variable, count: int, unit: Unit, given: str | None) -> tuple[Array, str | None]:
    values = real_array(bars.whole().ravel(), "sigma")
    if not bars.is_list or len(values) not in (1, count):
        raise InputError(
            f"the error bars {bars} do not fit the {count} variances; give 1 or {count}"
        )
    # In "variance_err", the first word names what the errors belong to.
    owner = next(iter(re.findall(r"^var(?:iances?)?\b(?= (?!of))", _words(bars))), "")
    kind, power = sigma_meaning(bars, bars.name.removesuffix(bars.leaf) + owner, unit, given)
    return np.broadcast_to(shift_decimal(values, power), count).copy(), kind
