"""A long list of combinations as a few patterns, each at many places."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import scipy.sparse

from conicgauss.errors import InputError, TooLargeError, warn
from conicgauss.gaussian.combinations import MOST_DENSE_MODES, is_text, second_letter
from conicgauss.gaussian.conditions import Conditions
from conicgauss.gaussian.conventions import Convention
from conicgauss.gaussian.digits import precision_error, rounding_error
from conicgauss.gaussian.grammar import parse_combination, plain_text
from conicgauss.observations.series.copies import copies_in
from conicgauss.observations.series.table import (
    WIDEST,
    Layout,
    Series,
    alike_on_all_modes,
    require_size,
)
from conicgauss.runtime.arrays import Array, real_array
from conicgauss.spelling import option

MODE_NUMBER = re.compile(r"([xpqiyXPQIY]_?[{\[(]?)([0-9]{1,9})(?![0-9.])")
_SLOT = 900_000_000  # stands for the first number in a text, and is beyond all modes
_ORTHOGONAL = 0.01  # the overlap that rounded factors can leave
_ODD = np.uint64(0x9E3779B97F4A7C15)


class Placed(NamedTuple):
    """For each combination its kind, and its first mode. `shapes` are as in `Series`, and None for
    a kind that is too wide. A design has so many `rails`.
    """

    modes: int
    shapes: list[Array | None]
    kinds: Array
    starts: Array
    rails: int = 0

    @property
    def repeats(self) -> bool:
        """Whether it is worth judging by translations."""
        is_local = all(one is not None and 4 * one.shape[1] <= self.modes for one in self.shapes)
        return is_local and 8 * len(self.shapes) <= len(self.kinds)


def is_long_list(combinations: object) -> bool:
    """Whether they are a sparse matrix, or texts that name more modes than a dense list has."""
    if not is_text(combinations):
        return bool(scipy.sparse.issparse(combinations))
    texts = reversed([*cast(Sequence[str], combinations)])
    return any(int(n) > MOST_DENSE_MODES for text in texts for _, n in MODE_NUMBER.findall(text))


def read_rows(
    given: object, read: Convention, is_xxpp: bool
) -> tuple[scipy.sparse.csr_array, tuple[str, ...]]:
    """Texts or a sparse matrix, in xxpp order with vacuum ½; and any note on their numbering."""
    notes: tuple[str, ...] = ()
    if are_texts := not scipy.sparse.issparse(given):
        given, notes = _rows_of_texts([*cast(Sequence[str], given)])
    return _inner_rows(given, replace(read, order="xxpp") if is_xxpp or are_texts else read), notes


def _rows_of_texts(texts: Sequence[str]) -> tuple[scipy.sparse.csr_array, tuple[str, ...]]:
    """In xxpp order, with a note if they count from 0. Each way of writing a sum is parsed once."""
    groups: dict[tuple[str, ...], tuple[list[int], list[str]]] = {}
    for row, text in enumerate(texts):
        parts = MODE_NUMBER.split(text if text.isascii() else plain_text(text))
        numbers = parts[2::3]
        del parts[2::3]
        if (group := groups.get(key := tuple(parts))) is None:
            group = groups[key] = [], []
        group[0].append(row)
        group[1].extend(numbers)
    sums = []
    for key, (rows, _) in groups.items():
        parse_combination(texts[rows[0]])  # for a refusal in the user's own words
        slots = (f"{part}{_SLOT + at // 2}" if at % 2 else part for at, part in enumerate(key))
        sums.append(terms := parse_combination("".join(slots)))
        if not all(
            one.mode.isdecimal() and 0 <= int(one.mode) - _SLOT < len(key) // 2 for one in terms
        ):
            raise InputError(f"a long list needs numbered modes, unlike {texts[rows[0]][:80]!r}")
    second, entries = second_letter(sums), []
    for terms, (rows, numbers) in zip(sums, groups.values(), strict=True):
        named = np.fromiter(map(int, numbers), int, len(numbers)).reshape(len(rows), -1)
        for label, factor in terms.items():
            own = rows, named[:, int(label.mode) - _SLOT], label.letter == second, factor
            entries.append(np.broadcast_arrays(*own))
    down, modes, turned, factors = map(np.concatenate, zip(*entries, strict=True))
    first = min(1, int(modes.min()))
    require_size(count := int(modes.max()) + 1 - first, len(texts))
    places = down, turned * count + modes - first
    note = f"The modes 0 to {count - 1:,} of the combinations are numbered from 1 here."
    return scipy.sparse.csr_array((factors, places), (len(texts), 2 * count)), (note,) * (not first)


def _inner_rows(given: object, read: Convention) -> scipy.sparse.csr_array:
    rows = scipy.sparse.coo_array(given)
    if rows.ndim != 2 or rows.shape[1] % 2 or not rows.nnz:
        raise InputError(
            f"the combinations need one row each, of 2n numbers, but have the shape {rows.shape} "
            f"and {rows.nnz} entries"
        )
    require_size(modes := rows.shape[1] // 2, rows.shape[0])
    columns = read.rows(modes)[rows.col]
    factors = real_array(rows.data, "the combinations") * np.sqrt(
        2 * read.levels(modes)[columns % modes]
    )
    inner = scipy.sparse.csr_array((factors, (rows.row, columns)), rows.shape)
    inner.eliminate_zeros()
    if len(empty := np.flatnonzero(np.diff(inner.indptr) == 0)):
        raise InputError(f"combination number {empty[0] + 1:,} is zero")
    return inner


def placed(rows: scipy.sparse.csr_array) -> Placed:
    """Rows are of one kind if they are translations of each other, to the last bit."""
    rows.sort_indices()
    count, modes, heads = rows.shape[0], rows.shape[1] // 2, rows.indptr[:-1]
    lengths, (turned, along) = np.diff(rows.indptr), np.divmod(rows.indices.astype(int), modes)
    starts = np.minimum.reduceat(along, heads)
    along -= np.repeat(starts, lengths)
    terms = np.column_stack([2 * along + turned, rows.data.view(np.int64)])
    mixed = (terms.view(np.uint64) @ np.array([_ODD, 1], np.uint64)) * _ODD
    keys = np.add.reduceat((mixed ^ mixed >> np.uint64(29)) * _ODD, heads)
    _, leaders, kinds = np.unique(keys, return_index=True, return_inverse=True)
    # A row that only shares its leader's key is a kind of its own.
    twins = np.arange(len(terms)) + np.repeat(heads[leaders[kinds]] - heads, lengths)
    differs = np.logical_or.reduceat((terms != terms[twins % len(terms)]).any(axis=1), heads)
    leaders = np.where(
        differs | (lengths != lengths[leaders[kinds]]), np.arange(count), leaders[kinds]
    )
    leaders, kinds = np.unique(leaders, return_inverse=True)
    shapes: list[Array | None] = []
    for own in (slice(*rows.indptr[row : row + 2]) for row in leaders):
        shapes.append(
            shape := np.zeros((2, width)) if (width := along[own].max() + 1) <= WIDEST + 1 else None
        )
        if shape is not None:
            shape[turned[own], along[own]] = rows.data[own]
    return Placed(modes, shapes, kinds, starts)


def rows_of(series: Series) -> scipy.sparse.csr_array:
    """Its measured combinations, in the order of time."""
    kinds, starts, _ = series.variances()
    numbers, entries = np.argsort(starts * series.kinds + kinds).argsort(), []
    for kind, shape in series.shapes.items():
        own, (turned, along) = np.flatnonzero(kinds == kind)[:, None], np.nonzero(shape)
        columns = 2 * (starts[own] + along) + turned
        entries.append(
            [
                one.ravel()
                for one in np.broadcast_arrays(numbers[own], columns, shape[turned, along])
            ]
        )
    down, across, factors = map(np.concatenate, zip(*entries, strict=True))
    return scipy.sparse.csr_array((factors, (down, across)))


def require_uncorrelated(rows: scipy.sparse.csr_array) -> tuple[str, ...]:
    """A note if loss would correlate the combinations; an error if every state does."""
    unit = scipy.sparse.diags_array(1 / np.sqrt(rows.multiply(rows).sum(axis=1))) @ rows
    gram = (unit @ unit.T).tocsc()
    overlaps = scipy.sparse.triu(gram, 1).tocoo()
    if not overlaps.nnz or abs(overlaps.data).max() <= _ORTHOGONAL:
        return ()
    from scipy.sparse.linalg import splu

    at, shift = abs(overlaps.data).argmax(), 1e-12 * scipy.sparse.eye_array(gram.shape[0])
    if abs(splu((gram + shift).tocsc(), diag_pivot_thresh=0).U.diagonal()).min() < 1e-8:
        raise InputError(
            "these combinations depend on one another, so no state has them uncorrelated; leave "
            f"some out, or do without {option('uncorrelated=True')}"
        )
    message = (
        f"the combinations {overlaps.row[at] + 1:,} and {overlaps.col[at] + 1:,} overlap by "
        f"{abs(overlaps.data[at]):.2g}, so any loss correlates them, and taking them as "
        "uncorrelated can feign entanglement"
    )
    warn(message)
    return (f"{message.capitalize()}.",)


def series_of_list(
    listed: Placed,
    values: Array,
    sigma: Array | None,
    digits: Array | None,
    conditions: Conditions,
    notes: tuple[str, ...],
) -> Series:
    """Of a combination that is listed twice, the first counts."""
    is_narrow = np.array([one is not None for one in listed.shapes])
    if not is_narrow.any():
        raise TooLargeError(
            f"each combination spans more than {WIDEST} modes, which is the limit for long data; "
            "number the modes so that those of a combination lie close together"
        )
    # Numbered by their factors, so that the order of the list does not matter.
    own = {kind: one for kind, one in enumerate(listed.shapes) if one is not None}
    order = sorted(own, key=lambda kind: (own[kind].size, *-own[kind].ravel().round(9)))
    shapes, numbers = (
        {at: own[kind] for at, kind in enumerate(order)},
        np.zeros(len(is_narrow), int),
    )
    numbers[order] = range(len(order))
    kinds, narrow = numbers[listed.kinds], np.flatnonzero(is_narrow[listed.kinds])
    kept = narrow[np.unique((listed.starts * len(shapes) + kinds)[narrow], return_index=True)[1]]
    for count, fault in (
        (len(kinds) - len(narrow), f"span more than {WIDEST} modes"),
        (len(narrow) - len(kept), "repeat earlier ones"),
    ):
        if count:
            warn(
                message
                := f"{count:,} of the {len(kinds):,} combinations {fault}, and were left out"
            )
            notes += (f"{message}.",)
    layout = Layout.of(kinds[kept] * (len(shapes) + 1), listed.starts[kept], listed.modes)
    conditions, remarks = alike_on_all_modes(conditions, listed.modes)
    series = Series(
        modes=listed.modes,
        kinds=len(shapes),
        shapes=shapes,
        channels=layout.channels,
        firsts=layout.firsts,
        edges=layout.edges,
        values=layout.filled(values[kept]),
        sigma=None if sigma is None else layout.filled(sigma[kept]),
        digits=None if digits is None else layout.filled(digits[kept]),
        rails=listed.rails,
        conditions=conditions,
        notes=notes + remarks,
    )
    return examined(series)


def examined(series: Series, units: Array | float = 1.0) -> Series:
    """With what its values show of themselves: their rounding, and one level for all bins.

    Rounding shows only in the numbers as the user wrote them, which are the values times `units`.
    """
    (copied, levels), digits, precision = copies_in(series), series.digits, 0.0
    written = (series.values * units)[known := np.isfinite(series.values)]
    if digits is None and (errors := rounding_error(written)) is not None:
        digits = np.zeros(len(known))
        digits[known] = errors / np.broadcast_to(units, known.shape)[known]
    if digits is not None and (stored := precision_error(written)) is not None:
        precision = float(stored.max() / abs(written).max())
    return replace(series, copied=copied, levels=levels, digits=digits, precision=precision)
