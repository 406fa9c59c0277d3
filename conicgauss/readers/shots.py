"""Quadrature samples from files: one shot in each row."""

from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple

import numpy as np

from conicgauss.errors import InputError
from conicgauss.gaussian.conventions import VacuumLike
from conicgauss.gaussian.labelled.columns import (
    TELLING_ROWS,
    WIDE_FROM,
    Names,
    header_of,
    matching_modes,
    quadrature_columns,
    require_in_place,
    sorted_shots,
)
from conicgauss.gaussian.labelled.labels import are_anonymous
from conicgauss.gaussian.labelled.objects import Labelled, named_axes
from conicgauss.gaussian.labelled.stated import Stated, as_declared
from conicgauss.gaussian.labelled.units import label_units
from conicgauss.gaussian.traces import Table
from conicgauss.readers.columns import read_columns, sheet_columns
from conicgauss.readers.formats import Parsers, check_path, open_file, open_variables, title_of
from conicgauss.readers.json_files import plain_rows
from conicgauss.readers.messages import about, reading
from conicgauss.readers.shot_selection import choose_shots
from conicgauss.readers.variable import Variable
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.atomic import PathLike
from conicgauss.spelling import listing, option


class Samples(NamedTuple):
    """`samples` is N × 2n, or N × n complex I + iQ; or it has each x, and `momenta` each p."""

    samples: Array
    stated: Stated
    momenta: Array | None = None
    notes: tuple[str, ...] = ()


def load_shots(
    path: PathLike,
    key: str | None = None,
    order: str | None = None,
    vacuum: VacuumLike | None = None,
    convention: str | None = None,
    columns: Sequence[str] = (),
    pp: PathLike | None = None,
) -> Samples:
    """Labels set the order, and columns that count or tell the time are left out.

    `columns` names the quadratures' columns, or the tables of x and of p. `pp` is a file of p.
    """
    stated, runs = as_declared(order, vacuum, convention), []
    for file in [path] if pp is None else [path, pp]:
        with open_file(file, "path", _parsers(columns)) as variables:
            for variable in choose_shots(variables, key, columns):
                samples, header, stated = _read(variable, columns, stated)
                runs.append((samples, header))
            if len(runs) == 1 and pp is None:
                samples, stated = sorted_shots(samples, header, stated)
                are_named = samples.dtype.kind == "c" and not are_anonymous(header)
                notes = (f"The modes are {listing(header)}.",) if are_named else ()
                return Samples(samples, stated, None, notes)
    if len(runs) != 2 or runs[0][0].shape[1] != runs[1][0].shape[1]:
        shapes = listing(["×".join(map(str, samples.shape)) for samples, _ in runs])
        raise InputError(f"runs of x and of p are two tables of one width, and not {shapes}")
    stated.warn_of_unread(["vacuum"])
    places = matching_modes([header for _, header in runs], stated.vacuum)
    return Samples(runs[0][0][:, places[0]], stated, runs[1][0][:, places[1]])


def open_wide_shots(
    path: PathLike,
    resources: ExitStack,
    key: str | None = None,
    order: str | None = None,
    vacuum: VacuumLike | None = None,
    convention: str | None = None,
    columns: Sequence[str] = (),
    pp: PathLike | None = None,
) -> tuple[list[Table], Stated]:
    """As `load_shots`, but wide tables are left in their files. Only their first rows are read."""
    stated, tables, headers = as_declared(order, vacuum, convention), list[Table](), []
    for file in [path] if pp is None else [path, pp]:
        check_path(file, "path")
        with about(title_of(file)):
            for variable in choose_shots(
                open_variables(file, resources, _parsers(columns)), key, columns
            ):
                if variable.fault or len(variable.shape) != 2 or variable.shape[1] <= WIDE_FROM:
                    read = load_shots(path, key, order, vacuum, convention, columns, pp)
                    return [
                        read.samples,
                        *([] if read.momenta is None else [read.momenta]),
                    ], read.stated
                tables.append(table := _InFile(variable, title_of(file)))
                head = table[:TELLING_ROWS, :]
                samples, header, stated = _read(variable.with_entries(head), columns, stated, False)
                require_in_place(head, samples)
                headers.append(header)
    if len(tables) == 1 and pp is None:
        samples, stated = sorted_shots(head, header, stated)
        require_in_place(head, samples)
        return tables, stated
    if len(tables) != 2 or not all(isinstance(one, slice) for one in matching_modes(headers, None)):
        raise InputError("runs of x and of p are two tables, with their modes in one order")
    stated.warn_of_unread(["vacuum"])
    return tables, stated


class _InFile:
    def __init__(self, variable: Variable, title: str) -> None:
        self.shape, self._title = variable.shape, title
        with reading(repr(variable.name)):
            self._source = variable.fetch()
        self.dtype = self[:1, :1].dtype

    def __getitem__(self, where: tuple[slice, slice]) -> Array:
        with about(self._title), reading("the shots"):
            return np.asarray(self._source[where])


def _parsers(columns: Sequence[str]) -> Parsers:
    text, sheet = (partial(read, chosen=columns) for read in (read_columns, sheet_columns))
    return Parsers(text, sheet, plain_rows, is_long=True)


def _read(
    variable: Variable, columns: Sequence[str], stated: Stated, may_turn: bool = True
) -> tuple[Array, Names, Stated]:
    if not variable.fault and (len(variable.shape) not in (1, 2) or 0 in variable.shape):
        raise InputError(f"{variable} is not a table with one shot in each row")
    table = Labelled(variable.whole(), variable.statements)
    if table.values.ndim == 1 or (may_turn and table.values.shape[1] > 10 * len(table.values)):
        rows = [*map(str, table.names("rows") or header_of(table.statements))]
        table = Labelled(np.atleast_2d(table.values).T, (*named_axes([(), rows]),))
    header = [*map(str, header_of(table.statements))]
    if columns and variable.leaf not in columns and variable.name not in columns:
        if not {*columns} <= {*header}:
            raise InputError(f"{option('columns=')} must be among {listing(header) or 'its names'}")
        places = [header.index(name) - len(header) for name in columns]
        table = Labelled(table.values[:, places], (*named_axes([(), columns]),))
    samples, kept = quadrature_columns(table)
    units = label_units(kept)
    variable = variable.with_statements(*units, *table.statements)
    if (unit := variable.checked_unit("quadratures")).power:
        raise InputError(f"{unit.statement} gives a factor; multiply the samples by it instead")
    side = samples.shape[1] * (2 if samples.dtype.kind == "c" and samples.imag.any() else 1)
    return samples, kept, stated.joined(variable.statements, side)
