"""The Hessian of the partitions' values, in svec coordinates.

With u_i = (e_i + i·g_i)/√2, a block of weight q adds Σ_ij W_ij·|u_iᵀΔu_j|² to the form in Δ,
where W_ij = 2q/(ν_i + ν_j). W is a Cauchy matrix, so a few columns w with W ≈ Σ wwᵀ match every
entry to a relative accuracy. Each column gives S + iA = Σ w_i·u_i·u_i†, and the form is the sum
of tr ΔSΔS + tr ΔAΔA. Two Gram matrices of all S and A hold every product that this needs.
"""

import numpy as np

from conicgauss.conic.svec import Packing
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.jit import kernel

# The relative error of the Hessian, and with that the worst rate of convergence.
_ACCURACY = 1e-4
_MOST_COLUMNS_AT_ONCE = 1024  # enough for BLAS to run at speed, in bounded memory


class Hessian:
    """Assembles the Hessian on the svec `entries` of the full or the reduced form."""

    def __init__(self, entries: Packing) -> None:
        self._entries, modes = entries, entries.order // 2
        skew = ~np.eye(entries.order, dtype=bool) if entries.mask.all() else ~entries.mask
        self._skew = Packing(skew)
        self._signs = np.sign(np.subtract.outer(*[np.arange(2.0 * modes)] * 2)) * skew
        # Absent entries point at a spare column of zeros.
        self._plain_at = np.where(entries.mask, entries.position, entries.size)
        self._skew_at = np.where(skew, self._skew.position, self._skew.size)

    def __call__(
        self, sizes: Array, weights: Array, values: Array, vectors: Array, dual: Array
    ) -> Array:
        """The lower triangle, for rows with parts of `sizes`, plus the form tr Δ·dual·Δ."""
        entries, modes = self._entries, values.shape[1]
        step, grams = max(1, _MOST_COLUMNS_AT_ONCE // modes), None
        for start in range(0, len(weights), step):
            end = min(start + step, len(weights))
            plain = np.empty(((end - start) * modes, entries.size + 1))
            skew = np.empty((len(plain), self._skew.size + 1))
            places = self._plain_at, self._skew_at
            count = _columns(sizes, weights, values, vectors, start, end, *places, plain, skew)
            plain, skew = plain[:count], skew[:count]
            if grams is None:
                grams = [plain.T @ plain, skew.T @ skew]
            else:
                grams[0] += plain.T @ plain
                grams[1] += skew.T @ skew
        assert grams is not None
        hessian = np.empty((entries.size, entries.size))
        _gather(
            *grams, self._plain_at, self._skew_at, self._signs,
            entries.rows, entries.columns, entries.scale, dual, hessian,
        )  # fmt: skip
        return hessian


@kernel
def _columns(
    sizes: Array,
    weights: Array,
    values: Array,
    vectors: Array,
    start: int,
    end: int,
    plain_at: Array,
    skew_at: Array,
    plain: Array,
    skew: Array,
) -> int:
    """Fill rows of `plain` and `skew` with the S and A of a range of rows; count them."""
    order = vectors.shape[2]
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


@kernel
def _gather(
    plain: Array,
    skew: Array,
    plain_at: Array,
    skew_at: Array,
    signs: Array,
    rows: Array,
    columns: Array,
    scale: Array,
    dual: Array,
    hessian: Array,
) -> None:
    """Entry (ab, cd) is Σ S_ac·S_bd − A_ac·A_bd, plus the same with c and d exchanged."""
    for one in range(len(rows)):
        a, b = np.uintp(rows[one]), np.uintp(columns[one])
        for other in range(one + 1):
            c, d = np.uintp(rows[other]), np.uintp(columns[other])
            total = 0.0
            for _ in range(2):
                total += plain[np.uintp(plain_at[b, d]), np.uintp(plain_at[a, c])]
                product = skew[np.uintp(skew_at[b, d]), np.uintp(skew_at[a, c])]
                total -= signs[a, c] * signs[b, d] * product
                if a == c:
                    total += dual[b, d] / 2
                if b == d:
                    total += dual[a, c] / 2
                a, b = b, a
            hessian[one, other] = total * scale[one] * scale[other] / 2
