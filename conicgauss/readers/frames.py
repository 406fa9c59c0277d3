"""Tables that a file holds as columns, or as a list of their entries."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from conicgauss.errors import InputError
from conicgauss.gaussian.labelled.labels import mostly_labels, parse_label
from conicgauss.gaussian.labelled.objects import Labelled, pivoted, tables_of
from conicgauss.gaussian.labelled.statements import OWN
from conicgauss.readers.cells import Line, is_gap, resembles_number
from conicgauss.readers.entries import Row, flat_variable
from conicgauss.readers.limits import MAX_SIDE, check_unpacked
from conicgauss.readers.scope import attach_labels
from conicgauss.readers.settings import free_text, settings_of
from conicgauss.readers.variable import BOOLEANS, Variable
from conicgauss.runtime.arrays import Array


def joined(lists: Sequence[Variable], name: str) -> list[Variable]:
    """Lists of one length, as they would be read in a frame."""
    check_unpacked(8 * len(lists) * max(lists[0].shape), "the table")
    statements = dict.fromkeys(statement for one in lists for statement in one.statements)
    tables = tables_of([(one.leaf, _column(one)) for one in lists])
    return [variable_of(table, name).with_statements(*statements) for table in tables]


def variable_of(table: Labelled, name: str) -> Variable:
    return Variable.of_array(table.name or name, table.values).with_statements(*table.statements)


def _column(variable: Variable) -> Array:
    if variable.fault in (None, BOOLEANS):
        return replace(variable, fault=None).whole().ravel()
    return np.broadcast_to(np.array(variable.strings or ""), max(variable.shape))


def with_matrices(variables: list[Variable]) -> list[Variable]:
    """Where there is no other matrix, columns that make up one are joined."""
    groups = defaultdict(list)
    for one in variables if not any(one.sides for one in variables) else ():
        if one.is_list and not one.is_number and (one.is_column or parse_label(one.leaf)):
            groups[one.name.rpartition("/")[0], max(one.shape, default=1)].append(one)
    for (folder, length), lists in groups.items():
        keys = sum(mostly_labels(one.strings or ()) for one in lists)
        if keys == 2 or length <= min(len(lists), MAX_SIDE):
            tables = [attach_labels(table) for table in joined(lists, folder or "table")]
            variables = [one for one in variables if all(one is not v for v in lists)] + tables
    return variables


def long_form(items: Iterable[Line | Variable]) -> Iterator[Line | Variable]:
    """Lines such as "x1, p2, 1.17" become a matrix for each column of numbers."""
    above: list[Line | Variable] = []
    for lists_entries, group in groupby(items, _lists_entry):
        if lists_entries:
            yield from _matrices(above, [line for line in group if isinstance(line, Line)])
            above = []
        for item in group if not lists_entries else ():
            yield from above
            above = [item]
    yield from above


def _lists_entry(item: Line | Variable) -> bool:
    cells = item.cells if isinstance(item, Line) and not item.comment else ()
    is_short = 2 < len(cells) < 6 and (resembles_number(cells[-1]) or is_gap(cells[-1]))
    return is_short and sum(map(bool, map(parse_label, cells))) == 2 and not parse_label(cells[-1])


def _matrices(above: list[Line | Variable], lines: list[Line]) -> Iterator[Line | Variable]:
    first = lines[0].cells
    at = next(column for column, cell in enumerate(first) if parse_label(cell))
    if len(lines) < 2 or not all(mostly_labels(line.cells[at : at + 2]) for line in lines):
        yield from (*above, *lines)
        return
    for line in (line for line in lines if len(line.cells) != len(first)):
        raise InputError(f"{line.place} has {len(line.cells)} cells, and not {len(first)}")
    header = [one for one in above if isinstance(one, Line) and not one.comment]
    header = [one for one in header if len(first) - at <= len(one.cells) <= len(first)]
    header = [one for one in header if not settings_of(one)[0]]
    yield from () if header else above
    axes = [[str(line.cells[column]) for line in lines] for column in (at, at + 1)]
    for column in range(at + 2 - len(first), 0):
        flat = flat_variable("", [Row(line.place, [line.cells[column]]) for line in lines])
        name = str(header[0].cells[column]) if header else ""
        table = pivoted(axes[0], axes[1], name, flat.whole())
        errors = (
            None if flat.errors is None else pivoted(axes[0], axes[1], name, flat.errors).values
        )
        variable = replace(variable_of(table, name), errors=errors, percent=flat.percent)
        # A title may have as many words as a header.
        titles = [one._replace(cells=one.cells[: column + 1 or None]) for one in header]
        titles = titles if column == at + 2 - len(first) else []
        yield variable.with_statements(*(free_text(one)._replace(rank=OWN) for one in titles))
