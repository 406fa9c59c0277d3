"""Which columns of a table of shots are quadratures, and in what order."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from conicgauss.errors import InputError, warn
from conicgauss.gaussian.conventions import Vacuum
from conicgauss.gaussian.labelled import names
from conicgauss.gaussian.labelled.alignment import check_mode_order, sorted_columns
from conicgauss.gaussian.labelled.labels import Label, mostly_labels, parse_label
from conicgauss.gaussian.labelled.objects import TEXT_COLUMNS, Labelled
from conicgauss.gaussian.labelled.stated import Stated
from conicgauss.gaussian.labelled.statements import Statement, listed_labels, nearest_first
from conicgauss.runtime.arrays import Array
from conicgauss.spelling import ONLY_QUADRATURES, listing, option

Names = Sequence[str | float]
_COUNTER = re.compile(
    r"(?:#|t|n|k|i|id|idx|nr|no|num(?:ber)?|index(?: level 0)?|row|count(?:er)?|date(?: ?time)?"
    r"|time ?(?:stamp)?|(?:shot|sample|event|pulse|frame)s?(?: ?(?:no|nr|id|index|number|#))?"
    r"|unnamed: 0)\.?(?: ?[(\[/].*| [nuµm]?s)?"
)
_SETTING = re.compile(r"\b(?:theta|θ|phi|φ|angle|lo phase|setting|basis|weights?)\b")
_FEWEST = 8  # shots in which a steady rise is no chance
_TELLING = 100_000  # shots that show a counter as well as more would
# A table of more columns is not read whole, and so many of its rows show what it is.
WIDE_FROM, TELLING_ROWS = 400, 64


def is_counter(name: object) -> bool:
    return _COUNTER.fullmatch(names.spaced(str(name))) is not None


def is_setting(name: object) -> bool:
    """Whether such a column may change what the others mean."""
    return _SETTING.search(names.spaced(str(name))) is not None


def header_of(statements: Iterable[Statement]) -> Names:
    for one in nearest_first(statements):
        if names.key_of(one.name) == "columns" and len(one.values) > 1:
            return one.values
        if names.key_of(one.name) != "rows" and (listed := listed_labels(one)):
            return listed
    return ()


def quadrature_columns(table: Labelled) -> tuple[Array, Names]:
    """The columns that hold quadratures, and their names if they have any."""
    samples, header = table.values, header_of(table.statements)
    rows = table.names("rows")
    if samples.ndim == 2 and mostly_labels(rows) and len(rows) == len(samples):
        samples, header = samples.T, rows
    if samples.ndim != 2 or samples.dtype.kind not in "iufc":
        return samples, ()
    width = samples.shape[1]
    steady = [_is_steady(column) for column in np.array(samples[:_TELLING].real).T]
    if len(header) == width - 1 and steady[0]:
        header = ["index", *header]
    # Beside no labels, a letter such as i or k may name a mode.
    is_sure = [
        len(str(name)) > 1 or name == "#" or any(map(parse_label, header)) for name in header
    ]
    rises = steady if len(header) == width else is_sure
    counters = [is_counter(name) and (is_sure[at] or rises[at]) for at, name in enumerate(header)]
    others = [name for name, counts in zip(header, counters, strict=True) if not counts]
    labels, kept = [*filter(parse_label, others)], list(range(width))
    _check_texts(table.names(TEXT_COLUMNS), bool(labels))
    if len(header) == width:
        for name in others:
            if not parse_label(name) and (labels or is_setting(name)):
                raise _unknown(name)
        kept = [column for column in kept if not counters[column]]
    if drifting := [column for column in kept if steady[column]]:
        numbers = listing([column + 1 for column in drifting])
        kept = [column for column in kept if not steady[column]]
        unpaired = len(kept) % 2 and samples.dtype.kind != "c"
        if not kept or unpaired or (labels and len(header) == width):
            raise InputError(
                f"column {numbers} runs steadily like an index or a time, and is no quadrature "
                "of independent shots; remove it, or name it index or time"
            )
        warn(f"column {numbers} was taken for an index or a time, and left out")
    if labels and len(labels) != len(kept):
        raise InputError(
            f"the labels {listing(labels)} do not name the {len(kept)} columns; label each once"
        )
    named = [header[column] for column in kept] if len(header) == width else labels
    return (samples if len(kept) == width else samples[:, kept]), named


def sorted_shots(samples: Array, header: Names, stated: Stated) -> tuple[Array, Stated]:
    """Quadratures with this `header`, in the order that is then stated."""
    labels: list[Label] = [*filter(None, map(parse_label, header))]
    is_complex = samples.dtype.kind == "c" and bool(samples.imag.any())
    if is_complex and labels:
        raise InputError(
            f"the columns {listing(labels)} are quadratures, but hold complex numbers; "
            "write real ones, or I + iQ without these labels"
        )
    if labels:
        places, stated = sorted_columns(labels, stated)
        samples = samples if places == sorted(places) else samples[:, places]
    stated.warn_of_unread(["vacuum"] if is_complex else ["order", "vacuum"])
    return samples if is_complex else samples.real, stated


def require_in_place(head: Array, read: Array) -> None:
    """For the first rows of a table that is too wide to be copied, and what was `read` of them."""
    if head.shape != read.shape or not np.array_equal(head, read, equal_nan=True):
        raise InputError(
            f"a table of {head.shape[1]:,} columns is read where it lies, so it must have just the "
            "quadratures, in the order of their modes"
        )


def matching_modes(headers: Sequence[Names], vacuum: Vacuum | None) -> list[list[int] | slice]:
    """How to take tables with one quadrature of each mode, so that their modes agree.

    A table without names, or with unrelated ones, is laid out like the first with labels.
    """
    modes = [[_mode(name) for name in header] for header in headers]
    lead = next((header for header in headers if mostly_labels(header)), None)
    first = [*map(_mode, lead)] if lead else next(filter(None, modes), [])
    target = sorted(first, key=int) if lead and all(map(str.isdecimal, first)) else first
    places: list[list[int] | slice] = []
    for header, own in zip(headers, modes, strict=True):
        letters = {label.letter for label in map(parse_label, header) if label}
        is_bare = {*map(str.lower, own)} in ({"x", "p"}, {"q", "p"}, {"i", "q"}, {"x", "y"})
        if is_bare or (mostly_labels(header) and len(letters) > 1):
            raise InputError(f"the labels {listing(header)} name both quadratures, and not one")
        if sorted(own) != sorted(first) or len({*own}) < len(own):
            is_unrelated = {*own}.isdisjoint(first) or all(map(str.isdecimal, own))
            if mostly_labels(header) or not is_unrelated:
                raise InputError(
                    f"{listing(header)} must name each of the modes {listing(first)} once"
                )
            own = first
        check_mode_order(own, target, vacuum)
        places.append(slice(None) if own == target else [*map(own.index, target)])
    return places


def _mode(name: object) -> str:
    return label.mode if (label := parse_label(name)) else str(name)


def _check_texts(texts: Names, beside_labels: bool) -> None:
    for name in texts:
        if is_setting(name) or parse_label(name) or not (beside_labels or is_counter(name)):
            raise _unknown(name)
        if not is_counter(name):
            warn(f"the column {name!r} holds no numbers, and was left out")


def _unknown(name: object) -> InputError:
    return InputError(
        f"the column {name!r} is neither the numbers of a quadrature such as x1 nor an index or a "
        f"time. If all shots were measured alike whatever it says, {option(ONLY_QUADRATURES)}"
    )


def _is_steady(column: Array) -> bool:
    """Noise goes down as often as up. A counter does not, even if it starts again now and then."""
    fewer, more = sorted(
        map(np.count_nonzero, (column[1:] > column[:-1], column[1:] < column[:-1]))
    )
    return bool(len(column) >= _FEWEST and more > 0 and 10 * fewer <= more)
