"""The linear system of one step, solved by factorisation."""

import numpy as np

from conicgauss.methods.newton.hessian import mirror
from conicgauss.methods.newton.model import Breakdown, Expansion, Solved
from conicgauss.runtime import lapack
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.jit import kernel
from conicgauss.runtime.lapack import LEFT, NOT_UNIT, PLAIN, TRANSPOSED, UPPER

# H's Cholesky factor L, the border times L⁻ᵀ, and LAPACK's LU factors and pivots of the complement.
Factors = tuple[Array, Array, Array, Array]


class FactoredSystem:
    """Solves the system that `Expansion` states, given the lower triangle of H.

    The rows G stay out of H, whose condition number they would square, and so do the rows of the
    entries marked as `bordered`. H already holds the curvature of the other entries.
    """

    products = 0

    def __init__(
        self, hessian: Array, model: Expansion, bordered: Array, gradients: Array, scalars: Array
    ) -> None:
        rows, damping = model.rows, model.damping
        self._scalars, self._count, self._own = scalars, len(gradients), len(rows)
        self._bordered, self._condensed = bordered, None
        if model.entries is not None:
            self._condensed, held = model.entries.among(~bordered), model.entries.among(bordered)
            exact = held.inverse_curvature == 0
            self._scale = (held.inverse_curvature + exact) ** -0.5
            rows = np.concatenate([rows, held.rows() * self._scale[:, None]])
            damping = np.concatenate([damping, ~exact])
        border = np.ascontiguousarray(np.concatenate([gradients, -rows]))
        self._factors, failed = factorise(hessian, border, scalars, damping)
        if failed:
            raise Breakdown

    def solve(self, rhs: Array, targets: Array, residual: Array, error: float) -> Solved:
        """`rhs` is overwritten."""
        scalars, wanted = np.empty(self._scalars.shape), residual[self._own :]
        own, condensed, bordered = self._own, self._condensed, self._bordered
        if condensed is not None:
            rhs += condensed.rhs(wanted[~bordered])
            residual = np.concatenate([residual[:own], wanted[bordered] * self._scale])
        changes = substitute(self._factors, self._scalars, targets, residual, rhs, scalars)
        multipliers = changes[self._count : -1]
        if condensed is not None:
            eta = np.empty(len(wanted))
            eta[~bordered] = condensed.multipliers(rhs, wanted[~bordered])
            eta[bordered] = multipliers[own:] * self._scale
            multipliers = np.concatenate([multipliers[:own], eta])
        return Solved(rhs, scalars, multipliers, changes[-1])


@kernel
def factorise(lower: Array, border: Array, scalars: Array, damping: Array) -> tuple[Factors, bool]:
    """Overwrites H's `lower` triangle, and the rows G and −R. Also returns whether it failed."""
    n, rows = len(lower), len(border)
    size, count = rows + 1, rows - len(damping)
    # The Schur complement in Δq and Δy, with a last row and column for Δτ.
    small, pivots = np.zeros((size, size)), np.empty(size, np.int32)
    if lapack.dpotrf((UPPER, n, lower, n)):
        return (lower, border, small, pivots), True
    lapack.dtrsm((LEFT, UPPER, TRANSPOSED, NOT_UNIT, n, rows, 1.0, lower, n, border, n))
    lapack.dsyrk((UPPER, TRANSPOSED, rows, n, 1.0, border, n, 0.0, small, size))
    for i in range(rows):
        small[i, i] += scalars[0, i] / scalars[1, i] if i < count else damping[i - count]
        small[rows, i] = -1.0 * (i < count)
    mirror(small)
    return (lower, border, small, pivots), lapack.dgetrf((size, size, small, size, pivots)) != 0


@kernel
def substitute(
    factors: Factors, scalars: Array, targets: Array, residual: Array, step: Array, moves: Array
) -> Array:
    """Turn the rhs in `step` into Δ, and fill the partitions' `moves`. Returns Δq, Δy and Δτ."""
    lower, border, small, pivots = factors
    n, rows = len(step), len(border)
    count, changes = rows - len(residual), np.empty(rows + 1)
    changes[rows] = -1.0
    for i in range(count):
        changes[i] = targets[i] / scalars[1, i]
        changes[rows] += scalars[1, i]
    for i in range(count, rows):
        changes[i] = -residual[i - count]
    lapack.dtrsv((UPPER, TRANSPOSED, NOT_UNIT, n, lower, n, step, 1))
    lapack.dgemv((TRANSPOSED, n, rows, -1.0, border, n, step, 1, 1.0, changes, 1))
    lapack.dgetrs((PLAIN, rows + 1, 1, small, rows + 1, pivots, changes, rows + 1))
    lapack.dgemv((PLAIN, n, rows, 1.0, border, n, changes, 1, 1.0, step, 1))
    lapack.dtrsv((UPPER, PLAIN, NOT_UNIT, n, lower, n, step, 1))
    for i in range(count):
        moves[0, i] = (targets[i] - scalars[0, i] * changes[i]) / scalars[1, i]
        moves[1, i] = changes[i]
    return changes
