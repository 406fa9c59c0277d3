"""The normal modes of large blocks, by LAPACK, in real arithmetic, at half the order if reduced."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from conicgauss.runtime.arrays import Array
from conicgauss.runtime.jit import kernel, once_it_pays
from conicgauss.runtime.lapack import COMPUTE, UPPER, dbdsdc, dgehrd, dorghr


class NormalRows(NamedTuple):
    """A root L of M = LLᵀ in whose columns LᵀΩL pairs e_i with g_i by ν_i, and nothing else.

    Each mode has its row x as the numbers x·e + i·x·g, and its row p likewise but divided by i.
    Without an xp block, both are real. Up to rounding, the Hermitian part of Xᵀ·P̄ is diag(ν).
    """

    nu: Array
    X: Array
    P: Array

    @classmethod
    def of(cls, x: Array, p: Array, reduced: bool) -> tuple["NormalRows", Array]:
        """From the rows of any root, each in its own half if `reduced`. Also returns e and g."""
        nu, (e, g) = found = _decomposed(x.T @ p, reduced)
        if reduced:
            return cls(nu, x @ e.T, p @ g.T), found[1]
        return cls(nu, x @ e.T + 1j * (x @ g.T), p @ g.T - 1j * (p @ e.T)), found[1]

    def misfit(self) -> tuple[Array, Array]:
        """What LᵀΩL has beyond the ν: its Hermitian and its antisymmetric part."""
        cross, other = self.X.T @ self.P.conj(), self.X.T @ self.P
        return (cross + cross.conj().T) / 2 - np.diag(self.nu), (other - other.T) / 2

    def own(self) -> Array:
        """Each mode's str M[i], which is the area between its two rows."""
        lengths = squares(self.X).sum(axis=1)
        if not np.iscomplexobj(self.X):
            return np.asarray(np.sqrt(lengths * squares(self.P).sum(axis=1)))
        shear = (self.X.conj() * self.P).imag.sum(axis=1) / np.maximum(lengths, 1e-300)
        upright = self.P - 1j * shear[:, None] * self.X
        return np.asarray(np.sqrt(lengths * squares(upright).sum(axis=1)))


def squares(numbers: Array) -> Array:
    """Of their absolute values."""
    return numbers.real**2 + numbers.imag**2 if np.iscomplexobj(numbers) else numbers**2


def normal_modes(x: Array, p: Array, reduced: bool, scaled: bool = True) -> tuple[Array, Array]:
    """The ν of the block whose rows of the root are `x` and `p`, and its pairs of vectors e, g.

    The pairs are orthonormal, and the block's gradient is ½·Σ ν·(eeᵀ + ggᵀ). Unless `scaled`,
    they are given as combinations of the block's own rows.
    """
    size, width = x.shape
    rows = np.array([x, p]) if reduced else np.concatenate([x, p])[None]
    # A large block is cheaper to decompose as it stands, with its few zero modes.
    if scaled and 1.3 * rows.shape[1] > width:
        values, pairs = _decomposed(x.T @ p, reduced)
        return values[:size], pairs[:, :size]
    basis, triangle = np.linalg.qr(rows.transpose(0, 2, 1))
    values, pairs = _decomposed(triangle[0, :, :size] @ triangle[-1, :, -size:].T, reduced)
    if scaled:
        return values, pairs @ basis.transpose(0, 2, 1)
    sides = pairs.reshape(triangle.shape).transpose(0, 2, 1)
    solved = [
        solve_triangular(*one, check_finite=False).T for one in zip(triangle, sides, strict=True)
    ]
    return values, np.array(solved).reshape(pairs.shape)


def _decomposed(cross: Array, reduced: bool) -> tuple[Array, Array]:
    """Descending ν with Σ ν·egᵀ = `cross` if reduced, and else equal to it in the skew part."""
    if reduced:
        left, values, right = np.linalg.svd(cross)
        return values, np.array([left.T, right])
    return skew_pairs(cross)


def skew_pairs(cross: Array) -> tuple[Array, Array]:
    """Descending ν, and orthonormal e and g, with Σ ν·(egᵀ − geᵀ) = cross − crossᵀ."""
    half = len(cross) // 2
    skew, values, turns = cross - cross.T, np.empty(half), np.empty((2, half, half))
    if not np.isfinite(skew).all() or once_it_pays(_tridiagonal_form, skew, values, turns):
        raise np.linalg.LinAlgError
    return values, np.array([turns[0] @ skew[1::2], turns[1].T @ skew[::2]])


@kernel
def _tridiagonal_form(skew: Array, values: Array, turns: Array) -> int:
    """Replace `skew` by the rows of a basis in which it is tridiagonal. Returns LAPACK's status.

    Odd and even rows are then coupled by a bidiagonal matrix, whose singular values and vectors
    go into `values` and `turns`. SciPy's `hessenberg` and a full SVD take 1.2 to 2 times as long.
    """
    order, half = len(skew), len(values)
    room = 3 * half * half + 64 * order + 4160
    work, scales, off = np.empty(room), np.empty(order), np.empty(half)
    integers = np.empty(8 * half, np.int32)
    dgehrd((order, 1, order, skew, order, scales, work, room))
    for i in range(half):
        values[i] = -skew[2 * i, 2 * i + 1]
        off[i] = skew[2 * i + 1, 2 * i + 2] if i < half - 1 else 0.0
    dorghr((order, 1, order, skew, order, scales, work, room))
    left, right = turns[0], turns[1]
    return dbdsdc(
        (UPPER, COMPUTE, half, values, off, left, half, right, half, work, integers, work, integers)
    )
