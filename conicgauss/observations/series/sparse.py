"""A covariance matrix of which only some entries near the diagonal were measured."""

from dataclasses import replace

import numpy as np
import scipy.sparse

from conicgauss.errors import ConventionWarning, InputError, warn
from conicgauss.gaussian.conditions import Conditions, checked_conditions
from conicgauss.gaussian.conventions import Convention, VacuumLike, declared
from conicgauss.gaussian.covariance import Covariance
from conicgauss.gaussian.error_bars import optional_deviations
from conicgauss.gaussian.masks import same_quadrature
from conicgauss.gaussian.systematics import Systematics
from conicgauss.observations.allowance import given_state
from conicgauss.observations.series.copies import copies_in
from conicgauss.observations.series.patterns import examined
from conicgauss.observations.series.table import (
    QUADRATURES,
    WIDEST,
    Layout,
    Series,
    alike_on_all_modes,
    require_size,
)
from conicgauss.runtime.arrays import Array, real_array
from conicgauss.spelling import option

_SYMMETRIC = 1e-6  # the share by which the two triangles may differ


class SparseCovariance:
    """The measured entries of a long covariance matrix, for `inseparability` and `verify`.

    Parameters
    ----------
    matrix : SciPy sparse matrix, 2n × 2n
        One triangle or both. An entry that is absent was not measured, and is not taken as zero.
        A zero that a CSR, CSC or COO matrix stores counts as measured.
    sigma : float or SciPy sparse matrix, optional
        One error bar for all entries, or one for each that is stored.
    order, vacuum, convention, sigma_kind, systematics, repeats, heterodyne
        As in `Covariance`.

    Attributes
    ----------
    modes : int
        The number of modes, n.

    Examples
    --------
    >>> import scipy.sparse
    >>> pair = [[1.0, 0, 0.8, 0], [0, 1, 0, -0.8], [0.8, 0, 1, 0], [0, -0.8, 0, 1]]
    >>> pairs = scipy.sparse.block_diag([scipy.sparse.csr_array(pair)] * 1000)
    >>> data = cg.SparseCovariance(pairs, 0.01, order="xpxp", vacuum=0.5)
    >>> cg.inseparability(data).blocks[:2]
    ((0, 1), (2, 3))
    """

    def __init__(
        self,
        matrix: object,
        sigma: object = None,
        order: str | None = None,
        vacuum: VacuumLike | None = None,
        *,
        convention: str | None = None,
        sigma_kind: str | None = None,
        systematics: Systematics | None = None,
        repeats: int | None = None,
        heterodyne: bool = False,
    ) -> None:
        order, vacuum = declared(order, vacuum, convention)
        read = Convention(order or "xxpp", vacuum or 0.5)
        self.modes, pairs, values = _upper_triangle(matrix, read, "the matrix")
        if order is None or vacuum is None:
            warn(f"the sparse matrix is read in {read}; declare both", ConventionWarning)
        if scipy.sparse.issparse(sigma):
            modes, theirs, own = _upper_triangle(sigma, read, "sigma")
            if modes != self.modes or len(lacking := np.setdiff1d(pairs, theirs, True)):
                what = f"{len(lacking):,} stored entries" if modes == self.modes else "the size"
                raise InputError(f"sigma lacks {what} of the matrix")
            sigma = own[np.searchsorted(theirs, pairs)]
        elif np.ndim(sigma):  # type: ignore[arg-type]
            raise InputError("sigma must be one number or a sparse matrix")
        bars = optional_deviations(sigma, values, sigma_kind)  # type: ignore[arg-type]
        if bars is not None and not (bars := np.broadcast_to(bars, values.shape)).all():
            raise InputError(
                f"sigma must be positive, but is zero on {(bars == 0).sum():,} entries"
            )
        rows, levels = np.divmod(pairs, 2 * self.modes), read.levels(self.modes)
        units = 2 * np.sqrt(levels[rows[0] // 2] * levels[rows[1] // 2])
        how = bars is not None, systematics, heterodyne, repeats
        conditions = replace(checked_conditions(values, read, self.modes, *how), read=read)
        series = _series(self.modes, *rows, values, bars, conditions)
        table = Layout.of(*_keys(*rows), self.modes).filled(units) if np.ptp(units) else units[0]
        _refuse_hidden_copies(series, table)
        self._series = _divided(series, table)

    def __repr__(self) -> str:
        return f"<SparseCovariance: {self._series.count:,} entries of {self.modes:,} modes>"

    def series(self) -> Series:
        return self._series


def series_of_state(state: Covariance, known: Array | None) -> Series:
    """The `known` entries of a dense matrix."""
    state = given_state(state)
    if state.origin.conditions.run is not None:
        raise InputError(f"{option('reach=')} needs the shots themselves, and not their matrix")
    known = np.ones(state.matrix.shape, bool) if known is None else known
    known = known & same_quadrature(state.modes) if state.is_reduced else known
    known = known if state.sigma is None else known & (state.sigma > 0)
    rows = np.arange(2 * state.modes).reshape(2, -1).T.ravel()
    one, other = np.nonzero(np.triu(np.tril(known[np.ix_(rows, rows)], 2 * WIDEST)))
    at = rows[one], rows[other]
    conditions = replace(state.origin.conditions, read=state.convention)
    sigma = None if state.sigma is None else state.sigma[at]
    units = np.broadcast_to(state.convention.units(state.modes), known.shape)[at]
    series = _series(state.modes, one, other, state.matrix[at], sigma, conditions, units)
    return replace(series, notes=(*state.origin.notes, *series.notes))


def _upper_triangle(matrix: object, read: Convention, name: str) -> tuple[int, Array, Array]:
    """The modes, each entry's place in a matrix in xpxp order, ascending, and its value."""
    if not scipy.sparse.issparse(matrix):
        raise InputError(f"{name} must be a SciPy sparse matrix, not {type(matrix).__name__}")
    entries = scipy.sparse.coo_array(matrix, copy=True)
    if entries.ndim != 2 or entries.shape[0] != entries.shape[1] or entries.shape[0] % 2:
        raise InputError(f"{name} must be 2n × 2n, but has the shape {entries.shape}")
    require_size(modes := entries.shape[0] // 2, entries.nnz)
    if getattr(matrix, "format", None) not in ("csr", "csc", "coo"):  # others pad with zeros
        entries.eliminate_zeros()
    entries.sum_duplicates()
    turned, mode = np.divmod(read.rows(modes), modes)
    one, other = (2 * mode + turned)[entries.row], (2 * mode + turned)[entries.col]
    pairs = np.minimum(one, other) * 2 * modes + np.maximum(one, other)
    values = real_array(entries.data, name)
    pairs, first, own = np.unique(pairs, return_index=True, return_inverse=True)
    for at in np.flatnonzero(abs(values - values[first][own]) > _SYMMETRIC * abs(values))[:1]:
        raise InputError(
            f"{name} is not symmetric: entry ({entries.row[at] + 1}, {entries.col[at] + 1}) is "
            f"{values[at]}, and its mirror image {values[first[own[at]]]}"
        )
    if not len(pairs):
        raise InputError(f"{name} has no entries")
    return modes, pairs, values[first]


def _keys(one: Array, other: Array) -> tuple[Array, Array]:
    return ((other // 2 - one // 2) * 2 + one % 2) * 2 + other % 2, one // 2


def _series(
    modes: int,
    one: Array,
    other: Array,
    values: Array,
    sigma: Array | None,
    conditions: Conditions,
    units: Array | None = None,
) -> Series:
    """Of entries between the rows with these codes. Any `units` lead back to the user's numbers."""
    for at in np.flatnonzero((one == other) & (values <= 0))[:1]:
        name = f"{'xp'[one[at] % 2]}{one[at] // 2 + 1}"
        raise InputError(f"variances must be positive, but that of {name} is {values[at]}")
    if not (one == other).any():
        raise InputError("the matrix has no variances on its diagonal")
    layout, (conditions, notes) = (
        Layout.of(*_keys(one, other), modes),
        alike_on_all_modes(conditions, modes),
    )
    if zeros := int((values == 0).sum()):
        notes += (f"{zeros:,} entries are zero, and count as measured.",)
    series = Series(
        modes=modes,
        kinds=2,
        shapes=QUADRATURES,
        channels=layout.channels,
        firsts=layout.firsts,
        edges=layout.edges,
        values=layout.filled(values),
        sigma=None if sigma is None else layout.filled(sigma),
        of_entries=True,
        conditions=conditions,
        notes=notes,
    )
    if units is None:
        return examined(series)
    table = layout.filled(units)
    _refuse_hidden_copies(replace(series, values=series.values * table), table)
    return examined(series, table)


def _refuse_hidden_copies(written: Series, units: Array | float) -> None:
    """Levels that differ would make one measurement, written out many times, look like many."""
    if written.sigma is None or not np.nanmax(units) > np.nanmin(units):
        return
    # In single precision, which a change of units and back leaves as it is.
    before, after = (
        copies_in(replace(written, values=values.astype(np.float32)))
        for values in (written.values, written.values / units)
    )
    if before[0] and before != after:
        raise InputError(
            "these entries repeat exactly from mode to mode, but their vacuum levels do not; give "
            "each mode's own entries, or one level"
        )


def _divided(series: Series, units: Array | float) -> Series:
    sigma, digits = (None if one is None else one / units for one in (series.sigma, series.digits))
    return replace(series, values=series.values / units, sigma=sigma, digits=digits)
