"""Newton steps on a program's KKT conditions, from a solution that is nearly right.

With v = y − s and Π the projection onto the dual cones, y = Π(v) and s = Π(v) − v lie in their
cones and are complementary. That leaves two equations in x and v:

    Ax + s = b,   Aᵀy + c = 0.

The steps are undamped. From a start with the ranks of a solution they converge quadratically, and
from others often not at all.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.linalg

from conicgauss.conic.data import Cones, ConicData, PrimalDual
from conicgauss.conic.svec import packed_size, packing
from conicgauss.runtime.arrays import LARGEST_USEFUL, Array

MOST_COLUMNS, _MOST_ROWS_OF_A_CONE = 3000, 1200  # a step is dense in both
_MOST_STEPS = 8
_REGULARISATION = 1e-7  # keeps a step short where x or y is not unique
_ROUNDING = 1e-14  # of the normal equations, relative to their diagonal


class _PlacedCone(NamedTuple):
    kind: str
    size: int
    rows: slice


class _Jacobian(NamedTuple):
    """On `rows`, the derivative of Π is basisᵀ·diag(values)·basis. It also takes v to Π(v)."""

    rows: slice
    basis: Array
    values: Array

    def times(self, factors: Array, vector: Array) -> Array:
        return np.asarray((factors * (self.basis @ vector[self.rows])) @ self.basis)

    @property
    def gains(self) -> Array:
        """What v gains for a unit fall of s."""
        return 1 / (1 - self.values + _REGULARISATION)


def refinements(start: PrimalDual) -> Iterator[PrimalDual]:
    """The point after each step, for a linear objective. There are none if it is too large."""
    program, x, cones = start.program, start.x, list(_place_cones(start.program.cones))
    longest = max(cone.rows.stop - cone.rows.start for cone in cones)
    if len(x) > MOST_COLUMNS or longest > _MOST_ROWS_OF_A_CONE:
        return
    v = start.y - (program.b - program.A @ x)
    v[: program.cones.zero] = start.y[: program.cones.zero]
    blocks = list(_dense_blocks(program, cones))
    with suppress(np.linalg.LinAlgError):
        for taken in range(_MOST_STEPS + 1):
            if not np.abs(np.r_[x, v]).max() < LARGEST_USEFUL:
                return
            jacobians = [_jacobian(cone, v[cone.rows]) for cone in cones]
            y = np.concatenate([jacobian.times(jacobian.values, v) for jacobian in jacobians])
            if taken:
                yield PrimalDual(program, x, y)
            if taken < _MOST_STEPS:
                x, v = _newton_step(program, blocks, jacobians, x, v, y)


def _newton_step(
    program: ConicData,
    blocks: list[tuple[Array, Array]],
    jacobians: list[_Jacobian],
    x: Array,
    v: Array,
    y: Array,
) -> tuple[Array, Array]:
    """Eliminate the change of v, and solve the normal equations for that of x."""
    residual = program.A @ x + (y - v) - program.b
    normal, right = np.zeros((len(x), len(x))), -program.c - program.A.T @ y
    for (columns, matrix), jacobian in zip(blocks, jacobians, strict=True):
        rotated = jacobian.basis @ matrix
        weighted = rotated.T * (jacobian.values * jacobian.gains)
        normal[np.ix_(columns, columns)] += weighted @ rotated
        right[columns] -= weighted @ (jacobian.basis @ residual[jacobian.rows])
    normal[np.diag_indices(len(x))] += _REGULARISATION + _ROUNDING * normal.diagonal()
    factor = scipy.linalg.cho_factor(normal.T, overwrite_a=True, check_finite=False)
    change = scipy.linalg.cho_solve(factor, right, check_finite=False)
    residual += program.A @ change
    v_step = np.concatenate([jacobian.times(jacobian.gains, residual) for jacobian in jacobians])
    return x + change, v + v_step


def _place_cones(cones: Cones) -> Iterator[_PlacedCone]:
    start = 0
    for kind, sizes in vars(cones).items():
        sizes = np.atleast_1d(sizes)
        lengths = packed_size(sizes, kind == "hermitian") if kind in ("psd", "hermitian") else sizes
        for size, length in zip(sizes.tolist(), lengths.tolist(), strict=True):
            if length:
                yield _PlacedCone(kind, size, slice(start, start := start + length))


def _dense_blocks(program: ConicData, cones: list[_PlacedCone]) -> Iterator[tuple[Array, Array]]:
    """For each cone, the columns that its rows of A use, and those rows on them."""
    by_rows = program.A.tocsr()
    for cone in cones:
        block = by_rows[cone.rows]
        columns = np.unique(block.indices)
        yield columns, block.toarray()[:, columns]


def _jacobian(cone: _PlacedCone, v: Array) -> _Jacobian:
    if cone.kind in ("zero", "nonnegative"):
        return _Jacobian(cone.rows, np.eye(len(v)), 1.0 * ((v > 0) | (cone.kind == "zero")))
    if cone.kind == "second_order":
        frame, length = scipy.linalg.qr(v[1:, None])
        basis = scipy.linalg.block_diag(1.0, frame.T)
        basis[:2] = np.sqrt(0.5) * np.array([[1, 1], [1, -1]]) @ basis[:2]
        ends = v[0] + length[0, 0] * np.array([1, -1])
        return _Jacobian(cone.rows, basis, np.r_[ends > 0, np.full(len(v) - 2, _secant(*ends))])
    form = packing(cone.size, cone.kind == "hermitian")
    values, vectors = np.linalg.eigh(form.unpack(v))
    factors = form.scale / 2 * (np.where(form.imaginary, 1j, 1) if form.hermitian else 1)
    left, right = (vectors[:, form.rows] * factors).T, vectors[:, form.columns].conj().T
    outer = left[:, :, None] * right[:, None, :]
    basis = form.pack(outer + outer.conj().mT)
    return _Jacobian(cone.rows, basis, _secant(values[form.rows], values[form.columns]))


def _secant(first: Array, second: Array) -> Array:
    """The slope of max(·, 0) between two eigenvalues."""
    rise = np.maximum(first, 0) + np.maximum(second, 0)
    return np.asarray(rise / (np.abs(first) + np.abs(second) + 1e-300))
