"""Quadrature samples from files: one shot in each row."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from conicgauss.errors import InputError, warn
from conicgauss.gaussian.conventions import Vacuum, VacuumLike, declared
from conicgauss.gaussian.labelled import names
from conicgauss.gaussian.labelled.alignment import sorted_columns
from conicgauss.gaussian.labelled.labels import Label, parse_label
from conicgauss.gaussian.labelled.stated import stated_by
from conicgauss.gaussian.labelled.statements import OWN, Statement, listed_labels, nearest_first
from conicgauss.readers.captions import checked_unit
from conicgauss.readers.columns import columns_of, read_columns
from conicgauss.readers.formats import Parsers, open_file
from conicgauss.readers.json_files import plain_rows
from conicgauss.readers.limits import check_unpacked
from conicgauss.readers.selection import as_candidate, by_key
from conicgauss.readers.settings import label_statements
from conicgauss.readers.variable import Variable
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.atomic import PathLike
from conicgauss.spelling import listing, option

_SHOTS = Parsers(read_columns, columns_of, plain_rows)
_COUNTER = re.compile(
    r"(?:#|t|n|k|i|id|idx|nr|no|num(?:ber)?|index|row|count(?:er)?|date(?: ?time)?|time ?(?:stamp)?"
    r"|(?:shot|sample|event|pulse|frame)s?(?: ?(?:no|nr|id|index|number|#))?|unnamed: 0)\.?"
    r"(?: ?[(\[/].*| [nuµm]?s)?"
)
_SETTING = re.compile(r"\b(?:theta|θ|phi|φ|angle|lo phase|setting|basis|weights?)\b")
_FEWEST = 8  # shots in which a steady rise is no chance
_TELLING = 100_000  # shots that show a counter as well as more would


class Samples(NamedTuple):
    """`samples` is N × 2n in `order`, or N × n complex I + iQ. What is left open is None."""

    samples: Array
    order: str | None
    vacuum: Vacuum | None


def load_shots(
    path: PathLike,
    key: str | None = None,
    order: str | None = None,
    vacuum: VacuumLike | None = None,
    convention: str | None = None,
) -> Samples:
    """Read shots. Labels set the order, and columns that count or tell the time are left out."""
    order, vacuum = declared(order, vacuum, convention)
    with open_file(path, "path", _SHOTS) as variables:
        variable = _choose_shots(variables, key)
        samples = variable.whole()
        if samples.ndim == 1 or samples.shape[1] > 10 * len(samples):
            samples = np.atleast_2d(samples).T
        header = _header(variable)
        samples, labels = _quadratures(samples, header)
        units = label_statements((), [name for name in header if parse_label(name)], "")
        variable = variable.with_statements(*units)
        if (unit := checked_unit(variable, "quadratures")).power:
            raise InputError(f"{unit.statement} gives a factor; multiply the samples by it instead")
        is_complex = samples.dtype.kind == "c" and bool(samples.imag.any())
        side = samples.shape[1] * (2 if is_complex else 1)
        stated = stated_by(variable.statements, side).agreed(order, vacuum)
        if is_complex and labels:
            raise InputError(
                f"the columns {listing(labels)} are quadratures, but hold complex numbers; "
                "write real ones, or I + iQ without these labels"
            )
        if labels:
            places, stated = sorted_columns(labels, stated)
            samples = samples[:, places]
    stated.warn_of_unread(["vacuum"] if is_complex else ["order", "vacuum"])
    return Samples(samples if is_complex else samples.real, stated.order, stated.vacuum)


def _choose_shots(variables: list[Variable], key: str | None) -> Variable:
    """The table of shots, or the lists x1, p1, … that make one."""
    if key is not None:
        if not isinstance(key, str):
            raise InputError(f"key must be a name, not {key!r}")
        choices = [by_key([*map(as_candidate, variables)], key).first]
    else:
        lists = [v for v in variables if v.is_list and not v.is_number and not v.fault]
        if len(lists := [v for v in lists if parse_label(v.leaf)]) > 1:
            return _join_columns(lists)
        tables = [v for v in variables if len(v.shape) == 2 and not v.is_list and not v.sides]
        choices = [v for v in tables if v.strings is None] or variables
    if len(choices) != 1:
        choice = f"{listing(choices)}. Choose the shots with {option('key=')}"
        raise InputError(f"it holds {choice if choices else 'no shots'}")
    if not choices[0].fault and (len(choices[0].shape) not in (1, 2) or 0 in choices[0].shape):
        raise InputError(f"{choices[0]} is not a table with one shot in each row")
    return choices[0]


def _join_columns(lists: list[Variable]) -> Variable:
    if len({max(one.shape) for one in lists}) > 1:
        raise InputError(
            f"the quadratures {listing(lists)} differ in length; each needs every shot"
        )
    check_unpacked(8 * len(lists) * max(lists[0].shape), "the table of shots")
    header = Statement("the variables", "columns", tuple(v.leaf for v in lists), rank=OWN)
    statements = dict.fromkeys(statement for one in lists for statement in one.statements)
    table = Variable.of_array("shots", np.column_stack([one.whole().ravel() for one in lists]))
    return table.with_statements(*statements, header)


def _header(variable: Variable) -> Sequence[str | float]:
    for one in nearest_first(variable.statements):
        if names.key_of(one.name) == "columns" and len(one.values) > 1:
            return one.values
        if listed := listed_labels(one):
            return listed
    return ()


def _quadratures(samples: Array, header: Sequence[str | float]) -> tuple[Array, list[Label]]:
    """The columns that hold quadratures, and their labels if they have any."""
    width = samples.shape[1]
    steady = [_is_steady(column) for column in np.array(samples[:_TELLING].real).T]
    if len(header) == width - 1 and steady[0]:
        header = ["index", *header]
    counters = [_COUNTER.fullmatch(names.spaced(str(name))) is not None for name in header]
    if [str(name).lower() for name in header] == ["i", "q"]:
        counters = [False, False]
    named = [
        None if count else parse_label(name) for name, count in zip(header, counters, strict=True)
    ]
    labels = [label for label in named if label]
    if len(header) == width:
        for name, label, count in zip(header, named, counters, strict=True):
            if not label and not count and (labels or _SETTING.search(names.spaced(str(name)))):
                raise InputError(
                    f"the column {name!r} is neither a quadrature such as x1 nor an index or a "
                    "time; remove it, or correct its name"
                )
        kept = [column for column in range(width) if not counters[column]]
    else:
        kept = list(range(width))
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
    return (samples if len(kept) == width else samples[:, kept]), labels


def _is_steady(column: Array) -> bool:
    """Noise goes down as often as up. A counter does not, even if it starts again now and then."""
    fewer, more = sorted(
        map(np.count_nonzero, (column[1:] > column[:-1], column[1:] < column[:-1]))
    )
    return bool(len(column) >= _FEWEST and more > 0 and 10 * fewer <= more)
