"""Quadrature samples from files: one shot in each row."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from conicgauss.errors import InputError, warn
from conicgauss.gaussian.conventions import VacuumLike
from conicgauss.gaussian.labelled import names
from conicgauss.gaussian.labelled.columns import (
    Names,
    header_of,
    is_counter,
    is_setting,
    matching_modes,
    quadrature_columns,
    sorted_shots,
)
from conicgauss.gaussian.labelled.labels import are_anonymous, letter_pair, parse_label
from conicgauss.gaussian.labelled.objects import Labelled, named_axes
from conicgauss.gaussian.labelled.stated import Stated, as_declared, stated_by
from conicgauss.readers.captions import checked_unit
from conicgauss.readers.columns import read_columns, sheet_columns
from conicgauss.readers.formats import Parsers, open_file
from conicgauss.readers.frames import joined
from conicgauss.readers.json_files import plain_rows
from conicgauss.readers.selection import Candidate, as_candidate, by_key, distinct
from conicgauss.readers.settings import label_statements
from conicgauss.readers.variable import Variable
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.atomic import PathLike
from conicgauss.spelling import ONLY_QUADRATURES, listing, option

_LETTERS = {**{letter: letter for letter in "xpqiy"}, "xs": "x", "qs": "q", "ps": "p"}
_LETTERS |= {"position": "x", "positions": "x", "momentum": "p", "momenta": "p"}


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
    readers = partial(read_columns, chosen=columns), partial(sheet_columns, chosen=columns)
    for file in (path, pp)[: 1 if pp is None else 2]:
        with open_file(
            file or "", "path", Parsers(*readers, plain_rows, is_long=True)
        ) as variables:
            for variable in _choose_shots(variables, key, columns):
                samples, header, stated = _read(variable, columns, stated)
                runs.append((samples, header))
            if len(runs) == 1 and pp is None:
                samples, stated = sorted_shots(samples, header, stated)
                named = samples.dtype.kind == "c" and not are_anonymous(header)
                return Samples(
                    samples, stated, None, (f"The modes are {listing(header)}.",) * named
                )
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
    units = label_statements((), [name for name in kept if parse_label(name)], "")
    variable = variable.with_statements(*units, *table.statements)
    if (unit := checked_unit(variable, "quadratures")).power:
        raise InputError(f"{unit.statement} gives a factor; multiply the samples by it instead")
    side = samples.shape[1] * (2 if samples.dtype.kind == "c" and samples.imag.any() else 1)
    return samples, kept, stated.joined(variable.statements, side)


def _choose_shots(
    variables: list[Variable], key: str | None, listed: Sequence[str]
) -> list[Variable]:
    """The table of shots, or those of x and of p."""
    if not isinstance(key, str | None):
        raise InputError(f"key must be a name, not {key!r}")
    inside = [one for one in variables if f"/{key}/" in f"/{one.name}"] if key else []
    variables, key = (inside, None) if inside else (variables, key)
    if listed and all(any(name in (v.name, v.leaf) for v in variables) for name in listed):
        chosen = [
            by_key([*map(as_candidate, variables)], name, "columns=").first for name in listed
        ]
        return _one_table(chosen) if all(one.is_list for one in chosen) else chosen
    tables = [v for v in variables if len(v.shape) == 2 and not v.is_list and v.strings is None]
    choices = _paired([table for table in tables if not table.sides])
    if key is not None:
        paired = {part.name for one in choices for part in one.parts.values()}
        others = [as_candidate(one) for one in variables if one.name not in paired]
        choice = by_key(choices + others, key)
        if _may_be_runs(choices) and any(choice is one for one in choices):
            warn(f"{choice} was read as both quadratures of its modes. {_if_runs(choices)}")
        return [*choice.parts.values()]
    if lists := _quadrature_lists(variables, bool(choices)):
        return _one_table(lists)
    choices = distinct(choices or [*map(as_candidate, variables)])
    if len(choices) == 1:
        return [*choices[0].parts.values()]
    advice = f"Choose the shots with {option('key=')}"
    if _may_be_runs(choices):
        advice = f"{_if_runs(choices)}. If one has both, label its columns x1, p1, … to choose it"
    elif all(one.first.is_list for one in choices):
        advice = f"To read some as the quadratures, {option(ONLY_QUADRATURES)}"
    raise InputError(f"it holds {listing(choices)}. {advice}" if choices else "it holds no shots")


def _paired(tables: list[Variable]) -> list[Candidate]:
    """Tables such as x_run and p_run belong together, and neither is ever read alone."""
    groups = defaultdict(list)
    for table in tables:
        words = names.words(table.name)
        letters = "".join(_LETTERS.get(word, "") for word in words)
        groups[(*(word for word in words if word not in _LETTERS),)].append((letters, table))
    choices = []
    for group in groups.values():
        pair = letter_pair(letters for letters, _ in group) if len(group) == 2 else None
        if pair is None:
            choices += [as_candidate(table) for _, table in group]
        else:
            choices.append(Candidate({(at, at): dict(group)[pair[at]] for at in (0, 1)}))
    return choices


def _may_be_runs(choices: list[Candidate]) -> bool:
    tables = [table for one in choices for table in one.parts.values() if not table.is_list]
    said = [header_of(one.statements) or stated_by(one.statements, 0).order for one in tables]
    is_real = len(choices) == len(tables) == 2 and not any(one.fault for one in tables)
    return is_real and min(tables[0].shape) == min(tables[1].shape) and not any(said)


def _if_runs(choices: list[Candidate]) -> str:
    both = option(f'columns="{",".join(one.name for one in choices)}"')
    return f"If one has every x and the other every p, read them with {both}"


def _quadrature_lists(variables: list[Variable], beside_tables: bool) -> list[Variable]:
    """The columns of a table; or lists with labels, or that count, or of complex amplitudes."""
    lists = [v for v in variables if v.is_list and not v.is_number and v.shape]
    labelled = [v for v in lists if parse_label(v.leaf) and not v.fault and not is_counter(v.leaf)]
    folders = {v.name.rpartition("/")[0] for v in labelled or lists}
    table = [v for v in lists if v.is_column and v.name.rpartition("/")[0] in folders]
    if len(folders) == 1 and len({v.shape for v in table}) == 1 and (labelled or not beside_tables):
        return table
    if len(labelled) > 1:
        return labelled + [v for v in lists if is_setting(v.leaf) and v.shape == labelled[0].shape]
    lists = [v for v in lists if not v.fault and not is_counter(v.leaf) and not beside_tables]
    if are_anonymous([v.name for v in sorted(lists, key=_counted)]):
        return sorted(lists, key=_counted)
    return [v for v in lists if len(folders) == 1 and v.whole().dtype.kind == "c"]


def _counted(variable: Variable) -> tuple[int, str]:
    return len(variable.name), variable.name


def _one_table(lists: list[Variable]) -> list[Variable]:
    if len({max(one.shape, default=1) for one in lists}) > 1:
        raise InputError(
            f"the quadratures {listing(lists)} differ in length; each needs every shot"
        )
    return joined(lists, "shots")[:1]
