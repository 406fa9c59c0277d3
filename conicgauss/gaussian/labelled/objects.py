"""Frames, xarray objects and structured arrays, as numbers with statements.

They are known by their members, so none of their libraries is imported.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from conicgauss.errors import InputError
from conicgauss.gaussian.labelled.labels import letter_pair, mostly_labels, parse_label
from conicgauss.gaussian.labelled.statements import OWN, Statement, attribute
from conicgauss.runtime.arrays import Array
from conicgauss.spelling import listing

Column = tuple[str, Array]
TEXT_COLUMNS = "text columns"  # the name of the statement that lists them
_MOST_NAMES = 10_000  # more rows than that are shots, whose names say nothing


class Labelled(NamedTuple):
    """The names along the last two axes are the statements "rows" and "columns"."""

    values: Array
    statements: tuple[Statement, ...]
    name: str = ""

    def names(self, axis: str) -> tuple[str | float, ...]:
        return next((one.values for one in self.statements if one.name == axis), ())


def is_labelled(given: object) -> bool:
    if isinstance(given, list | tuple):
        return len(given) > 0 and is_labelled(given[0])
    if isinstance(given, np.ndarray):
        return given.dtype.names is not None
    return isinstance(given, Mapping) or hasattr(given, "attrs") or hasattr(given, "columns")


def labelled(given: Any) -> Labelled:
    """Any other array has no statements."""
    if not is_labelled(given):
        try:
            return Labelled(np.asanyarray(given), ())
        except ValueError as error:
            raise InputError(f"it is not a rectangular array of numbers: {error}") from error
    if isinstance(given, list | tuple):
        return _stacked([*map(labelled, given)])
    members = [*given.values()] if isinstance(given, Mapping) else []
    if members and all(map(np.isscalar, members)):
        return Labelled(np.array(members), (*named_axes([[*map(_name, given)]]),))
    attributes = (pair for one in (given, *members) for pair in getattr(one, "attrs", {}).items())
    said = (*dict.fromkeys(attribute(str(name), value) for name, value in attributes),)
    if (columns := _columns(given)) is None:
        name = given.name if isinstance(getattr(given, "name", None), str) else ""
        values, axes = np.asarray(given), axes_of(given)
        if values.ndim > 2:  # the axes of a stack come first
            moves = np.argsort([mostly_labels(names) for names in axes], kind="stable")
            values = values.transpose(moves)
        return Labelled(values, (*said, *named_axes(axes)), name)
    table, *others = tables_of(columns, _names(given.index if hasattr(given, "iloc") else ()))
    if others:
        names = listing([one.name for one in (table, *others)])
        raise InputError(f"the table has the columns {names}; pass one of them at a time")
    return table._replace(statements=(*said, *table.statements))


def _stacked(members: list[Labelled]) -> Labelled:
    """Repeats, or the rows of a table."""
    first = members[0]
    for one in members:
        axes = [
            (each.names("rows"), each.names("columns"), each.values.shape) for each in (one, first)
        ]
        if axes[0] != axes[1]:
            raise InputError(
                f"a list needs members with the same labels and shape, not {listing(axes)}"
            )
    said = dict.fromkeys(statement for one in members for statement in one.statements)
    if first.values.ndim == 1:
        said = {one._replace(name="columns") if one.name == "rows" else one: None for one in said}
    return Labelled(np.array([one.values for one in members]), (*said,))


def tables_of(columns: Sequence[Column], rows: Sequence[str] = ()) -> list[Labelled]:
    """One table of the numbers; or, beside two columns of labels, a matrix for each column."""
    if len({values.shape for _, values in columns}) != 1 or columns[0][1].ndim != 1:
        shapes = listing([f"{name!r} {values.shape}" for name, values in columns]) or "nothing"
        raise InputError(f"it holds {shapes}, and not columns of one length; pass one array")
    numbers = [column for column in columns if _holds_numbers(column[1])]
    texts = {name: _names(values) for name, values in columns if not _holds_numbers(values)}
    keys = [names for names in texts.values() if mostly_labels(names)]
    if len(keys) == 2 and numbers:
        return [pivoted(keys[0], keys[1], *column) for column in numbers]
    if not numbers:
        raise InputError(f"none of the columns {listing([*texts])} holds numbers")
    rows = next(iter(keys), rows or next(iter(texts.values()), ()))
    said = named_axes([rows, [name for name, _ in numbers]])
    said += [Statement("the table", TEXT_COLUMNS, (*texts,), rank=OWN)] * bool(texts and not keys)
    return [Labelled(np.column_stack([values for _, values in numbers]), (*said,))]


def pivoted(rows: Sequence[str], columns: Sequence[str], name: str, values: Array) -> Labelled:
    """A matrix from a list of its entries. One that is missing is its mirror image, or NaN."""
    spelled = {parse_label(one) or one: one for one in (*rows, *columns)}
    place = {label: number for number, label in enumerate(spelled)}
    at = tuple([place[parse_label(one) or one] for one in axis] for axis in (rows, columns))
    matrix = np.full((len(place), len(place)), np.nan, np.result_type(values, float))
    matrix[at[::-1]] = np.conj(values)
    matrix[at] = values
    for row in np.flatnonzero((matrix[at] != values) & (values == values)).tolist():
        raise InputError(f"the entry ({rows[row]}, {columns[row]}) of {name!r} is given twice")
    return Labelled(matrix, (*named_axes([[*spelled.values()]] * 2),), name)


def _columns(given: Any) -> list[Column] | None:
    if hasattr(given, "iloc"):  # pandas, whose names may repeat
        if given.ndim == 1:
            return _series_columns(given)
        columns = [np.asarray(values) for _, values in given.items()]
        return [*zip(map(_name, given.columns), columns, strict=True)]
    names = given if isinstance(given, Mapping) else getattr(given, "column_names", None)
    if names is None:
        names = getattr(given, "columns", getattr(getattr(given, "dtype", None), "names", None))
    return None if names is None else [(_name(one), np.asarray(given[one])) for one in names]


def _series_columns(series: Any) -> list[Column] | None:
    """Those of a matrix that was stacked."""
    if series.index.nlevels != 2:
        return None
    levels = [(f"level {at}", np.asarray(series.index.get_level_values(at))) for at in (0, 1)]
    return [*levels, (str(series.name or ""), np.asarray(series))]


def axes_of(given: Any) -> list[Sequence[str]]:
    """Of a Series, or the coordinates of a DataArray that are text."""
    if not hasattr(given, "coords"):
        return [_names(getattr(given, "index", ()))] * np.ndim(given)
    axes: list[Sequence[str]] = []
    for dimension in given.dims:
        along = [_names(one) for one in given.coords.values() if one.dims == (dimension,)]
        axes.append(
            max(
                along, key=lambda names: (mostly_labels(_as_labels(names)), bool(names)), default=()
            )
        )
    return axes


def named_axes(axes: Sequence[Sequence[str]]) -> list[Statement]:
    """The names along the rows and the columns. In a stack, those are the axes with labels."""
    axes = [*map(_as_labels, axes)]
    axes = sorted(axes, key=mostly_labels)[-2:] if len(axes) > 2 else axes
    named = zip(("rows", "columns"), axes, strict=False)
    return [Statement("the labels", axis, (*on,), rank=OWN) for axis, on in named if on]


def _as_labels(names: Sequence[str]) -> Sequence[str]:
    """Names such as xAlice and pm could be words, but not if all of them come in pairs."""
    pair, modes = letter_pair(name[:1].lower() for name in names), {name[1:] for name in names}
    if not pair or 2 * len(modes) != len({*names}) or all(map(parse_label, names)):
        return names
    labels = [f"{name[0]}_{name[1:]}" for name in names]
    return labels if all(map(parse_label, labels)) else names


def _names(index: Any) -> tuple[str, ...]:
    """Times and other measured numbers name nothing."""
    if not 0 < len(index) <= _MOST_NAMES:
        return ()
    names, is_time = np.asarray(index).tolist(), np.asarray(index).dtype.kind in "mM"
    return (
        (*map(_name, names),)
        if isinstance(names[0], str | bytes | tuple | int) and not is_time
        else ()
    )


def _name(name: object) -> str:
    if isinstance(name, tuple):  # of several levels, such as ("x", 1)
        return "_".join(map(_name, name))
    return name.decode(errors="replace") if isinstance(name, bytes) else str(name)


def _holds_numbers(values: Array) -> bool:
    if values.dtype.kind != "O":
        return values.dtype.kind in "biufc"
    try:
        values[:_MOST_NAMES].astype(complex)
    except (TypeError, ValueError):
        return False
    return True
