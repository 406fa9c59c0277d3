"""The Hessian of the partitions' values, in svec coordinates.

With u_i = (e_i + i·g_i)/√2, a block of weight q adds Σ_ij W_ij·|u_iᵀΔu_j|² to the form in Δ,
where W_ij = 2q/(ν_i + ν_j). W is a Cauchy matrix, so a few columns w with W ≈ Σ wwᵀ match every
entry to a relative accuracy. Each column gives S + iA = Σ w_i·u_i·u_i†, and the form is the sum
of tr ΔSΔS + tr ΔAΔA. Two Gram matrices of all S and A hold every product that this needs.
The barrier and the objective add terms tr ΔSΔS′, which go into the first of them.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from conicgauss.conic.svec import Packing
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.jit import inlined, kernel
from conicgauss.runtime.lapack import PLAIN, TRANSPOSED, UPPER, dgemm, dsyrk

# The relative error of the Hessian, and with that the worst rate of convergence.
_ACCURACY = 1e-4
_MOST_COLUMNS_AT_ONCE = 1024  # enough for BLAS to run at speed, in bounded memory


# The sizes of each partition's parts, its weight, and its spectrum's values and vectors.
Blocks = tuple[Array, Array, Array, Array]


class Layout(NamedTuple):
    """The arrays of a `Packing`, and the columns of the entries of S and of A, with A's signs.

    Absent entries point at a spare column of zeros.
    """

    position: Array
    rows: Array
    columns: Array
    scale: Array
    plain_at: Array
    skew_at: Array
    signs: Array
    skew_size: int


@lru_cache(maxsize=16)
def layout_of(form: Packing) -> Layout:
    skew = Packing(~np.eye(form.order, dtype=bool) if form.mask.all() else ~form.mask)
    signs = np.sign(np.subtract.outer(*[np.arange(1.0 * form.order)] * 2)) * skew.mask
    S_at, A_at = (np.where(x.mask, x.position, x.size).astype(np.uint32) for x in (form, skew))
    return Layout(form.position, form.rows, form.columns, form.scale, S_at, A_at, signs, skew.size)


@kernel
def hessian_of(layout: Layout, blocks: Blocks, root: Array, dual: Array, curvature: Array) -> Array:
    """The lower triangle, with the forms tr Δ·dual·Δ and Σ curvature∘(root·Δ·rootᵀ)² added.

    `curvature` may have no rows.
    """
    (count, modes), size, skews = blocks[2].shape, len(layout.rows) + 1, layout.skew_size + 1
    plain, crossed = _barrier_products(layout, root, dual, curvature), np.zeros((skews, skews))
    run = max(1, min(count, _MOST_COLUMNS_AT_ONCE // modes))
    S, A = np.empty((run * modes, size)), np.empty((run * modes, skews))
    for start in range(0, count, run):
        used = _fill_columns(layout, blocks, start, min(start + run, count), S, A)
        dsyrk((UPPER, PLAIN, size, used, 1.0, S, size, 1.0, plain, size))
        dsyrk((UPPER, PLAIN, skews, used, 1.0, A, skews, 1.0, crossed, skews))
    mirror(plain)
    mirror(crossed)
    hessian = np.empty((size - 1, size - 1))
    _gather(layout, plain, crossed, hessian)
    return hessian


@kernel
def mirror(matrix: Array) -> None:
    """Copy the lower triangle to the upper one."""
    for i in range(len(matrix)):
        for j in range(i):
            matrix[j, i] = matrix[i, j]


@inlined
def _barrier_products(layout: Layout, root: Array, dual: Array, curvature: Array) -> Array:
    """Σ svec(S)·svec(S′)ᵀ over the terms of the barrier, and then of the `curvature`."""
    size, count = len(layout.rows), len(curvature)
    left, right = np.zeros((count + 2, size + 1)), np.zeros((count + 2, size + 1))
    for entry in range(size):
        a, b = layout.rows[entry], layout.columns[entry]
        left[0, entry] = right[1, entry] = dual[a, b]
        left[1, entry] = right[0, entry] = 0.5 * (a == b)
        for i in range(count):
            left[2 + i, entry] = root[i, a] * root[i, b]
    if count:
        shape, own, other = (PLAIN, PLAIN, size, count, count), left[2:], right[2:]
        dgemm((*shape, 1.0, own, size + 1, curvature, count, 0.0, other, size + 1))
    out, n = np.empty((size + 1, size + 1)), size + 1
    dgemm((PLAIN, TRANSPOSED, n, n, count + 2, 1.0, left, n, right, n, 0.0, out, n))
    return out


@inlined
def _fill_columns(
    layout: Layout, blocks: Blocks, start: int, end: int, plain: Array, skew: Array
) -> int:
    """Fill rows of `plain` and `skew` with the S and A of a range of rows; count them."""
    sizes, weights, values, vectors = blocks
    order, plain_at, skew_at = vectors.shape[2], layout.plain_at, layout.skew_at
    residual, work = np.empty(order), np.empty((2, order, order))
    count = 0
    for index in range(start, end):
        first = 0
        for part in range(sizes.shape[1]):
            size = sizes[index, part]
            for i in range(size):
                residual[i] = 1.0
            for _ in range(size):
                # What is left of W_ij is W_ij·residual_i·residual_j.
                pivot = 0
                for i in range(size):
                    if abs(residual[i]) > abs(residual[pivot]):
                        pivot = i
                if residual[pivot] ** 2 < _ACCURACY:
                    break
                node = values[index, first + pivot] + 1e-300
                for a in range(order):
                    for c in range(order):
                        work[0, a, c] = work[1, a, c] = 0.0
                for i in range(size):
                    nu, at = values[index, first + i], 2 * (first + i)
                    half = np.sqrt(weights[index] * node) * residual[i] / (nu + node)
                    residual[i] *= (nu - node) / (nu + node)
                    for a in range(order):
                        e, g = half * vectors[index, at, a], half * vectors[index, at + 1, a]
                        for c in range(order):
                            work[0, a, c] += (
                                e * vectors[index, at, c] + g * vectors[index, at + 1, c]
                            )
                            work[1, a, c] += (
                                g * vectors[index, at, c] - e * vectors[index, at + 1, c]
                            )
                for a in range(order):
                    for c in range(a + 1):
                        plain[count, plain_at[a, c]] = work[0, a, c]
                        skew[count, skew_at[a, c]] = work[1, a, c]
                plain[count, plain.shape[1] - 1] = skew[count, skew.shape[1] - 1] = 0.0
                count += 1
            first += size
    return count


@inlined
def _gather(layout: Layout, plain: Array, skew: Array, hessian: Array) -> None:
    """Entry (ab, cd) is Σ S_ac·S_bd − A_ac·A_bd, plus the same with a and b exchanged."""
    rows, columns, scale, signs = layout.rows, layout.columns, layout.scale, layout.signs
    plain_at, skew_at, ends = layout.plain_at, layout.skew_at, np.empty(len(signs), np.uintp)
    for one in range(len(rows)):
        ends[columns[one]] = rows[one] + 1
    for one in range(len(rows)):
        a, b = np.uintp(rows[one]), np.uintp(columns[one])
        plain_a, plain_b, skew_a, skew_b = plain_at[a], plain_at[b], skew_at[a], skew_at[b]
        signs_a, signs_b, out, other = signs[a], signs[b], hessian[one], np.uintp(0)
        while other <= one:
            # A run of entries that share their column d.
            d, first = np.uintp(columns[other]), np.uintp(rows[other])
            S_bd, S_ad = plain[plain_b[d]], plain[plain_a[d]]
            A_bd, A_ad = skew[skew_b[d]], skew[skew_a[d]]
            of_b, of_a, size = signs_b[d], signs_a[d], scale[one] / 2
            for c in range(first, np.uintp(a + np.uintp(1) if d == b else ends[d])):
                total = S_bd[plain_a[c]] + S_ad[plain_b[c]]
                total -= of_b * signs_a[c] * A_bd[skew_a[c]] + of_a * signs_b[c] * A_ad[skew_b[c]]
                out[other] = total * size * scale[other]
                other += np.uintp(1)
