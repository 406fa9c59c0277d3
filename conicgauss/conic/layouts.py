"""The row layouts of the solvers, as linear maps from the program's own rows."""

from dataclasses import replace

import numpy as np
import scipy.sparse

from conicgauss.conic.data import Cones, matrix_starts
from conicgauss.conic.svec import packing
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.memory import require_memory

# "scs" is the program's own layout. The others embed H as [[Re H, −Im H], [Im H, Re H]];
# Clarabel then reads the upper triangle by columns. "mosek" has a linear objective.
LAYOUTS = ("scs", "scs-real", "clarabel", "mosek")


def real_cones(cones: Cones) -> Cones:
    """The cones once each Hermitian block is embedded at twice its order."""
    orders = np.concatenate([cones.psd, 2 * cones.hermitian])
    return replace(cones, psd=orders, hermitian=cones.hermitian[:0])


def real_rows(cones: Cones, rows: slice) -> slice:
    """Where the `rows` of some whole cones lie once each Hermitian block is embedded."""
    starts = matrix_starts(cones)
    growth = np.append(0, matrix_starts(real_cones(cones)) - starts)
    start, stop = growth[np.searchsorted(starts, (rows.start, rows.stop), "right")].tolist()
    return slice(rows.start + start, rows.stop + stop)


def row_map(cones: Cones, layout: str, nonzeros: int = 0) -> scipy.sparse.csr_matrix:
    """R such that RA and Rb are the data in a real `layout`, and Rᵀ brings its dual back.

    Refuses if R, and its product with a matrix of so many nonzeros, cannot fit in memory.
    """
    real = real_cones(cones)
    needed = 60 * real.rows + 16 * (2 if len(cones.hermitian) else 1) * nonzeros
    remedy = "The layout 'scs' and `write` need no copy of the program."
    require_memory(needed, f"converting {cones.rows:,} rows to the layout {layout!r}", remedy)
    sources, signs = np.arange(real.rows), np.ones(real.rows)
    source_starts, target_starts = matrix_starts(cones), matrix_starts(real)
    for orders, hermitian in ((cones.psd, False), (cones.hermitian, True)):
        for order in np.unique(orders):
            source, sign = _block_map(int(order), hermitian, upper=layout == "clarabel")
            blocks = hermitian * len(cones.psd) + np.flatnonzero(orders == order)
            targets = target_starts[blocks, None] + np.arange(len(source))
            sources[targets], signs[targets] = source_starts[blocks, None] + source, sign
    used = signs != 0
    pointers = np.concatenate([[0], np.cumsum(used)])
    return scipy.sparse.csr_matrix((signs[used], sources[used], pointers), (real.rows, cones.rows))


def _block_map(order: int, hermitian: bool, upper: bool) -> tuple[Array, Array]:
    """For each entry of the real block, the entry of the source block and its sign."""
    size = order * (1 + hermitian)
    rows, columns = np.tril_indices(size) if upper else np.triu_indices(size)[::-1]
    imaginary = (rows >= order) & (columns < order)
    rows, columns = rows % order, columns % order
    sign = np.where(imaginary, np.sign(rows - columns), 1)
    return packing(order, hermitian).position[rows, columns] + (imaginary & (sign != 0)), sign
