"""The arguments of the constructors as plain arrays, sorted by any labels that they have."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from conicgauss.errors import InputError, warn
from conicgauss.gaussian.conventions import Convention
from conicgauss.gaussian.grammar import is_combination, parse_combination
from conicgauss.gaussian.labelled import names
from conicgauss.gaussian.labelled.alignment import align_by_labels, check_levels, sorted_columns
from conicgauss.gaussian.labelled.captions import checked_unit
from conicgauss.gaussian.labelled.columns import (
    TELLING_ROWS,
    WIDE_FROM,
    matching_modes,
    quadrature_columns,
    require_in_place,
    sorted_shots,
)
from conicgauss.gaussian.labelled.labels import are_anonymous, axis_labels
from conicgauss.gaussian.labelled.matrices import Matrices
from conicgauss.gaussian.labelled.objects import Labelled, is_labelled, labelled
from conicgauss.gaussian.labelled.one_axis import guard_axis_order
from conicgauss.gaussian.labelled.stated import Stated, stated_by
from conicgauss.gaussian.labelled.statements import OWN, Statement, labels_in
from conicgauss.gaussian.labelled.units import label_units
from conicgauss.spelling import listing

Given = Any  # whatever a user passes
_IF_DB = "Variances with db=True take plain dB, relative to each combination's own shot noise"
_PLAIN_DB = re.compile(r"\bdB\b(?! ?\w)|(?<=_)dB$")
_OTHER_KIND = re.compile(r"(?:err|sigma|unc)\w* var|\brel|percent|pct|%")


def matrix_arguments(
    matrix: Given, sigma: Given, mask: Given, stated: Stated
) -> tuple[Given, Given, Given, Stated]:
    """A matrix or a stack. What has no labels is laid out as that is."""
    if not (is_labelled(matrix) or is_labelled(sigma)):
        return matrix, sigma, mask, stated
    table = _plain(matrix)
    if (own := _matrices(table, "the matrix")) is None:
        return table.values, sigma, mask, stated  # its shape is refused later
    own = replace(own, stated=own.stated.agreed(stated.order, stated.vacuum, stated.basis))
    own, beside = guard_axis_order(own, [], errors=False), [own.labels] if own.labels else []
    if own.labels:
        check_levels(own.labels.rows, own.stated.vacuum)
    for other in (_plain(sigma), _plain(mask)) if not own.labels else ():
        theirs, ours = other.names("columns"), table.names("columns")
        if theirs != ours and {*theirs} == {*ours}:
            raise InputError(f"{listing(theirs)} are not in the order {listing(ours)}; sort them")
    bars, marks = (_matrices(_plain(one), name) for one, name in ((sigma, "sigma"), (mask, "mask")))
    if marks and own.labels and marks.side == own.side:
        mask = _entries(align_by_labels(own, guard_axis_order(marks, beside, False))[1] or marks)
    own, bars = align_by_labels(own, bars and guard_axis_order(bars, beside, errors=True))
    own.stated.warn_of_unread(["order", "vacuum"])
    return _entries(own), sigma if bars is None else _entries(bars), mask, own.stated


def in_order(matrix: Given, order: str) -> Given:
    """A witness or a mask in `order`, whichever its labels spell."""
    if not is_labelled(matrix):
        return matrix
    values, _, _, stated = matrix_arguments(matrix, None, None, Stated())
    if stated.order in (None, order) or len(values) % 2:  # an odd size is refused later
        return values
    return Convention("xpxp").reordered(values, inward=order == "xxpp")


def block_arguments(
    xx: Given, pp: Given, sigma: Given, stated: Stated
) -> tuple[Given, Given, Given, Stated]:
    """With their modes in one order. Error bars without labels are laid out as their block is."""
    is_pair = isinstance(sigma, list | tuple) and len(sigma) == 2
    given = [xx, pp, *(sigma if is_pair else ())]
    if not any(map(is_labelled, given)):
        return xx, pp, sigma, stated
    tables = [*map(_plain, given)]
    for table in tables:
        stated = _agreed(table, stated)
    axes = [(one.names("rows"), one.names("columns")) for one in tables]
    # A default index says less than the names along the other axis.
    axes = [(() if are_anonymous(r) and {*r} != {*c} and c else r, c) for r, c in axes]
    axes = [own if any(own) else axes[at % 2] for at, own in enumerate(axes)]
    headers = [one or other for pair in axes for one, other in (pair, pair[::-1])]
    places, side = matching_modes(headers, stated.vacuum), len(headers[0])
    if not is_pair and np.ndim(sigma) and not all(isinstance(at, slice) for at in places):
        raise InputError("the blocks' modes are not in order, so give sigma as a pair of blocks")
    for at, table in enumerate(tables):
        fits = table.values.ndim == 2 and (not side or table.values.shape == (side, side))
        given[at] = table.values[places[2 * at]][:, places[2 * at + 1]] if fits else table.values
    stated.warn_of_unread(["vacuum"])
    return given[0], given[1], given[2:] if is_pair else sigma, stated


def shot_arguments(samples: Given, stated: Stated) -> tuple[Given, Stated]:
    if not is_labelled(samples):
        return samples, stated
    if _is_wide_data_set(samples):
        values, stated = shot_arguments(head := _Head(samples), stated)
        require_in_place(np.asarray(head), values)
        return samples, stated
    values, header = quadrature_columns(table := _plain(samples))
    values, stated = sorted_shots(values, header, _agreed(table, stated))
    return values, stated


def run_arguments(runs: Sequence[Given], stated: Stated) -> tuple[list[Given], Stated]:
    """The shots of x and those of p, with their modes in one order."""
    if any(map(_is_wide_data_set, runs)):
        heads = [_Head(run) if _is_wide_data_set(run) else run for run in runs]
        arrays, stated = run_arguments(heads, stated)
        for head, array in zip(heads, arrays, strict=True):
            require_in_place(np.asarray(head), array)
        return [*runs], stated
    tables = [_plain(run) if is_labelled(run) else None for run in runs]
    pairs = zip(runs, tables, strict=True)
    columns = [(run, ()) if table is None else quadrature_columns(table) for run, table in pairs]
    for table in filter(None, tables):
        stated = _agreed(table, stated)
    places = matching_modes([header for _, header in columns], stated.vacuum)
    arrays = [
        run if isinstance(at, slice) or np.shape(run)[1:] != (len(at),) else np.asarray(run)[:, at]
        for (run, _), at in zip(columns, places, strict=True)
    ]
    stated.warn_of_unread(["vacuum"])
    return arrays, stated


class _Head:
    """The first rows of a data set on a disk, with its attributes."""

    def __init__(self, data_set: Given) -> None:
        self._rows, self.attrs, self.name = data_set[:TELLING_ROWS], data_set.attrs, data_set.name

    def __array__(self, *_: object, **__: object) -> Given:
        return self._rows


def _is_wide_data_set(given: Given) -> bool:
    """As of h5py or Zarr."""
    is_data_set = (
        hasattr(given, "attrs") and hasattr(given, "chunks") and not hasattr(given, "coords")
    )
    return is_data_set and len(given.shape) == 2 and given.shape[1] > WIDE_FROM


def long_list_arguments(
    combinations: Given, lists: Sequence[Given], stated: Stated, db: bool
) -> tuple[Given, list[Given], Stated]:
    """As `list_arguments`, but labels that would sort them are refused."""
    objects = [one for one in (combinations, *lists) if is_labelled(one)]
    for one in objects:
        index, first = (np.asarray(getattr(each, "index", None)) for each in (one, objects[0]))
        if np.ndim(one) != 1 or index.dtype.kind != "i" or not np.array_equal(index, first):
            raise InputError(
                "a long list or a design is not sorted by labels; pass plain arrays in the order "
                "of its combinations"
            )
        stated = _agreed(_plain(one.iloc[:2], db), stated)
    stated.warn_of_unread([] if db else ["vacuum"])
    return combinations, [np.asarray(one) if is_labelled(one) else one for one in lists], stated


def list_arguments(
    combinations: Given, lists: Sequence[Given], stated: Stated, db: bool
) -> tuple[Given, list[Given], Stated]:
    """Combinations, and `lists` with a number for each. A list's index says which is whose."""
    keys: list[Sequence[object]] = []
    topics = [] if db else ["vacuum"]
    if is_labelled(combinations):
        table = _plain(combinations)
        values, stated, keys = table.values, _agreed(table, stated), [table.names("rows")]
        if values.ndim == 2 and (labels := axis_labels(table.names("columns"), values.shape[1])):
            places, stated = sorted_columns(labels, stated)
            values = values[:, places]
        topics = ["order", "vacuum"] if values.ndim == 2 else ["vacuum"]
        combinations = values
    arrays = [*lists]
    for position in (at for at, one in enumerate(lists) if is_labelled(one)):
        table = _plain(lists[position], db)
        values, stated = table.values, _agreed(table, stated)
        own = _keys(table.names("columns" if values.ndim > 1 else "rows"))
        texts = _keys(np.ravel(np.array(combinations, object)).tolist())
        for wanted in (texts, *map(_keys, keys)):
            if values.shape[-1:] == (len(wanted),) == (len({*own}),) and {*own} == {*wanted}:
                values = values[..., [*map(own.index, wanted)]]
                break
        else:
            keys.append(table.names("rows"))
            are_sums = [
                any(isinstance(one, frozenset) and len(one) > 1 for one in k) for k in (own, texts)
            ]
            if all(are_sums) and own != texts:
                raise InputError(f"the index {listing(keys[-1])} names other combinations")
        arrays[position] = values
    stated.warn_of_unread(topics)
    return combinations, arrays, stated


def warn_of_kind(sigma: Given, kind: str | None) -> None:
    name = getattr(sigma, "name", None)
    if kind is None and isinstance(name, str) and _OTHER_KIND.search(names.spaced(name)):
        warn(f"{name!r} was read as standard deviations; say what it is with sigma_kind=")


def _keys(index: Sequence[object]) -> list[object]:
    """Two spellings of a combination are one key."""
    return [
        frozenset(parse_combination(str(one)).items()) if is_combination(one) else one
        for one in index
    ]


def _plain(given: object, db: bool = False) -> Labelled:
    """Only files are converted by their units. A name outlives arithmetic, so it only warns."""
    table = labelled(given)
    said = [*table.statements, *label_units((*table.names("rows"), *table.names("columns")))]
    said.append(Statement("the name", "remark", (table.name.rpartition("/")[2],), rank=OWN))
    said = [one for one in said if not (db and _PLAIN_DB.search(one.text) and "-" not in one.text)]
    said = [one for one in said if one.name not in ("rows", "columns")]
    unit = checked_unit(Labelled(table.values, (*said,)), "quadratures", _IF_DB)
    if unit.power or (db and unit.base):
        raise InputError(f"{unit.statement} is a factor or a unit to convert; do so, and remove it")
    return table


def _agreed(table: Labelled, stated: Stated) -> Stated:
    return stated.joined(table.statements, table.values.shape[-1] if table.values.ndim else 0)


def _matrices(table: Labelled, name: str) -> Matrices | None:
    values = table.values
    if values.ndim not in (2, 3) or not 0 < values.shape[-1] == values.shape[-2]:
        return None
    if values.dtype.kind not in "biufcO":
        return None
    side, axes = values.shape[-1], values.shape[:-2]
    labels, stated = labels_in(table.statements, {side}), stated_by(table.statements, side, axes)
    read = values.reshape(-1, side, side).__getitem__
    return Matrices(table.name or name, side, axes, read, labels, stated)


def _entries(matrices: Matrices) -> Any:
    each = [*map(matrices.read, range(matrices.count))]
    return np.array(each) if matrices.axes else each[0]
