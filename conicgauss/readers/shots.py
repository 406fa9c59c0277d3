"""Quadrature samples from files: one shot in each row."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from conicgauss.errors import InputError
from conicgauss.gaussian.conventions import VacuumLike
from conicgauss.gaussian.labelled.columns import (
    Names,
    header_of,
    matching_modes,
    quadrature_columns,
    sorted_shots,
)
from conicgauss.gaussian.labelled.labels import are_anonymous
from conicgauss.gaussian.labelled.objects import Labelled, named_axes
from conicgauss.gaussian.labelled.stated import Stated, as_declared
from conicgauss.gaussian.labelled.units import label_units
from conicgauss.readers.columns import read_columns, sheet_columns
from conicgauss.readers.formats import Parsers, open_file
from conicgauss.readers.json_files import plain_rows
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
    text, sheet = (partial(read, chosen=columns) for read in (read_columns, sheet_columns))
    for file in [path] if pp is None else [path, pp]:
        with open_file(file, "path", Parsers(text, sheet, plain_rows, is_long=True)) as variables:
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
    places = matching_modes(runs[0][1], runs[1][1])
    return Samples(runs[0][0][:, places[0]], stated, runs[1][0][:, places[1]])


def _read(
    variable: Variable, columns: Sequence[str], stated: Stated
) -> tuple[Array, Names, Stated]:
    if not variable.fault and (len(variable.shape) not in (1, 2) or 0 in variable.shape):
        raise InputError(f"{variable} is not a table with one shot in each row")
    table = Labelled(variable.whole(), variable.statements)
    if table.values.ndim == 1 or table.values.shape[1] > 10 * len(table.values):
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
