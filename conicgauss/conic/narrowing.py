"""A real embedding of Hermitian blocks at order 3k in place of 4k.

Let H = [[F, G†], [G, D]] have halves of order k, and let Im D be free variables that occur nowhere
else. Some Im D makes H ⪰ 0 just if F ⪰ 0 and Re D ⪰ Re(G·F⁻¹·G†), and Im(G·F⁻¹·G†) is one. That
condition is the leading 3k × 3k corner of [[Re H, −Im H], [Im H, Re H]] ⪰ 0, which has no Im D.
"""

from dataclasses import replace

import numpy as np

from conicgauss.conic.data import Cones, ConicData, matrix_starts
from conicgauss.conic.layouts import real_cones, row_map
from conicgauss.conic.svec import packed_size, packing
from conicgauss.runtime.arrays import EPS, Array


class Narrowed:
    """`P`, `c`, `A`, `b` and `cones` in Clarabel's layout, with each such block cut down."""

    def __init__(self, whole: ConicData) -> None:
        self._rows = row_map(whole.cones, "clarabel", whole.A.nnz)
        self._whole, self._column_of = whole, _free_variables(whole)
        self._starts: dict[int, Array] = {}  # for each order, the first rows of such blocks
        real, self._columns = real_cones(whole.cones), np.ones(len(whole.c), bool)
        starts, orders, cut = matrix_starts(whole.cones), whole.cones.hermitian, real.psd.copy()
        for order in np.unique(orders[orders % 2 == 0]).tolist():
            blocks = len(whole.cones.psd) + np.flatnonzero(orders == order)
            columns = self._column_of[starts[blocks, None] + _in_last_half(order)]
            if (free := (columns >= 0).all(axis=1)).any():
                self._starts[order] = starts[blocks[free]]
                self._columns[columns[free]] = False
                cut[blocks[free]] = 3 * order // 2
        self.cones = replace(real, psd=cut)
        self._rows = self._rows[_corners(real, self.cones)]
        self.A, self.b = (self._rows.tocsc() @ whole.A)[:, self._columns], self._rows @ whole.b
        self.A.sort_indices()
        self.c = whole.c[self._columns]
        self.P = None if whole.P is None else whole.P[self._columns][:, self._columns]

    def back(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The whole program's solution, with each Im D filled in."""
        whole, own = self._whole, np.zeros(len(self._columns))
        own[self._columns] = x
        slack = whole.b - whole.A @ own
        for order, starts in self._starts.items():
            cone, places = packing(order, True), _in_last_half(order)
            blocks = np.array([cone.unpack(slack[at : at + cone.size]) for at in starts])
            rows = starts[:, None] + places
            columns, wanted = self._column_of[rows], cone.pack(_complete_blocks(blocks))[:, places]
            own[columns] = (whole.b[rows] - wanted) / whole.A.data[whole.A.indptr[columns]]
        return own, self._rows.T @ y


def _free_variables(program: ConicData) -> Array:
    """For each row, the column that is alone in it and occurs nowhere else, or −1."""
    A, column_of = program.A, np.full(len(program.b), -1)
    idle = program.c == 0 if program.P is None else (program.c == 0) & (program.P.diagonal() == 0)
    columns = np.flatnonzero(idle & (np.diff(A.indptr) == 1))
    columns = columns[A.data[A.indptr[columns]] != 0]
    column_of[A.indices[A.indptr[columns]]] = columns
    return np.where(np.bincount(A.indices, minlength=len(column_of)) == 1, column_of, -1)


def _corners(whole: Cones, cut: Cones) -> Array:
    """The rows to keep. In the upper triangle by columns, a leading corner comes first."""
    kept = packed_size(cut.psd, False)
    lost, rows = packed_size(whole.psd, False) - kept, np.arange(cut.rows)
    rows[cut.vector_rows :] += np.repeat(np.cumsum(lost) - lost, kept)
    return rows


def _in_last_half(order: int) -> Array:
    """Where Im D lies in a packed block."""
    cone = packing(order, True)
    return np.flatnonzero(cone.imaginary & (cone.columns >= order // 2))


def _complete_blocks(blocks: Array) -> Array:
    """With Im D set so that each is as near to semidefinite as its corner."""
    half = blocks.shape[1] // 2
    real = np.block([[blocks.real, -blocks.imag], [blocks.imag, blocks.real]])
    spectra = np.linalg.eigvalsh(real[:, : 3 * half, : 3 * half])
    # Without this shift, a corner that is a little indefinite could give a huge Im D.
    shift = 2 * np.maximum(-spectra[:, :1], 0) + EPS * np.abs(spectra[:, -1:]) + 1e-300
    values, vectors = np.linalg.eigh(blocks[:, :half, :half])
    columns = blocks[:, half:, :half] @ vectors / np.sqrt(np.maximum(values, 0) + shift)[:, None]
    blocks.imag[:, half:, half:] = (columns @ columns.conj().mT).imag
    return blocks
