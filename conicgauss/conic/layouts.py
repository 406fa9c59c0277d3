"""The row layouts of the solvers, as linear maps from the program's own rows."""

from dataclasses import replace

import numpy as np
import scipy.sparse

from conicgauss.conic.data import Cones
from conicgauss.conic.svec import packed_size, packing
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
    lengths = packed_size(cones.hermitian, True)
    ends = cones.rows - lengths.sum() + np.cumsum(lengths)
    growth = packed_size(2 * cones.hermitian, False) - lengths
    return slice(*(row + int(growth[ends <= row].sum()) for row in (rows.start, rows.stop)))


def require_memory_to_map(cones: Cones, layout: str, nonzeros: int = 0) -> None:
    """Refuse if `row_map`, and its product with a matrix of so many nonzeros, cannot fit."""
    copies = 2 if len(cones.hermitian) else 1
    needed = 60 * real_cones(cones).rows + 16 * copies * nonzeros
    remedy = "The layout 'scs' and `write` need no copy of the program."
    require_memory(needed, f"converting {cones.rows:,} rows to the layout {layout!r}", remedy)


def row_map(cones: Cones, layout: str) -> scipy.sparse.csr_matrix:
    """R such that RA and Rb are the data in a real `layout`, and Rᵀ brings its dual back."""
    real = real_cones(cones)
    sources, signs = np.arange(real.rows), np.ones(real.rows)
    source_start = target_start = cones.vector_rows
    for orders, hermitian in ((cones.psd, False), (cones.hermitian, True)):
        source_sizes = packed_size(orders, hermitian)
        target_sizes = packed_size(orders * (1 + hermitian), False)
        source_offsets = source_start + np.cumsum(source_sizes) - source_sizes
        target_offsets = target_start + np.cumsum(target_sizes) - target_sizes
        for order in np.unique(orders):
            source, sign = _block_map(int(order), hermitian, upper=layout == "clarabel")
            targets = target_offsets[orders == order, None] + np.arange(len(source))
            sources[targets] = source_offsets[orders == order, None] + source
            signs[targets] = sign
        source_start += int(source_sizes.sum())
        target_start += int(target_sizes.sum())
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
