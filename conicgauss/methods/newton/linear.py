"""The linear system of one step, solved by factorisation."""

import numpy as np
from scipy.linalg import blas, lapack

from conicgauss.methods.newton.model import Breakdown, Expansion, Solved
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.jit import kernel

_STIFF = 1e3  # an entry that outweighs the Hessian by more would drown it, so it gets a row


class FactoredSystem:
    """Solves the system that `Expansion` states, given the lower triangle of H.

    The rows G stay out of H, whose condition number they would square, and so do the rows of
    stiff entries. The other entries are eliminated into it.
    """

    products = 0

    def __init__(self, hessian: Array, model: Expansion, gradients: Array, scalars: Array) -> None:
        # LAPACK takes the transpose of a C array without a copy.
        upper, rows, softness = hessian.T, model.rows, model.softness
        self._scalars, self._count, self._own = scalars, len(gradients), len(rows)
        self._entries = model.entries
        if (entries := model.entries) is not None:
            exact = entries.compliance == 0
            self._scale = (entries.compliance + exact) ** -0.5
            scaled = entries.rows()
            scaled *= self._scale[:, None]
            sizes = np.einsum("ij,ij->i", scaled, scaled)
            stiff = exact | (sizes > _STIFF * hessian.diagonal().max())
            self._stiff, self._soft_rows = stiff.nonzero()[0], scaled
            if len(self._stiff):
                rows = np.concatenate([rows, scaled[stiff]])
                softness = np.concatenate([softness, ~exact[stiff]])
                scaled[stiff] = 0
            if len(self._stiff) < len(stiff):
                soft = scaled[~stiff] if len(self._stiff) else scaled
                upper = blas.dsyrk(1.0, soft.T, beta=1.0, c=upper, overwrite_c=1)
        factor, failed = lapack.dpotrf(upper, 0, 0, 1)
        if failed:
            raise Breakdown
        border = np.concatenate([gradients, -rows])
        self._lower, self._border = factor.T, blas.dtrsm(1.0, factor, border.T, 0, 0, 1, 0, 1).T
        small = np.empty((len(border) + 1,) * 2)
        _bordered(self._border @ self._border.T, scalars, softness, small)
        small, self._pivots, failed = lapack.dgetrf(small.T, 1)
        self._small = small.T
        if failed:
            raise Breakdown

    def solve(self, force: Array, targets: Array, residual: Array, error: float) -> Solved:
        """`force` is overwritten."""
        changes, scalars = np.empty(len(self._small)), np.empty(self._scalars.shape)
        if self._entries is not None:
            wanted = residual[self._own :] * self._scale
            force += wanted @ self._soft_rows
            residual = np.concatenate([residual[: self._own], wanted[self._stiff]])
        factors = self._lower, self._border, self._small, self._pivots
        _solve(*factors, self._count, self._scalars, targets, residual, force, changes, scalars)
        multipliers = changes[self._count : -1]
        if self._entries is not None:
            pulls = self._soft_rows @ force - wanted
            pulls[self._stiff] = multipliers[self._own :]
            multipliers = np.concatenate([multipliers[: self._own], pulls * self._scale])
        return Solved(force, scalars, multipliers, changes[-1])


@kernel
def _bordered(gram: Array, scalars: Array, softness: Array, out: Array) -> None:
    """The Schur complement in Δq and Δy, with a last row and column for Δτ."""
    size = len(gram)
    count = size - len(softness)
    for i in range(size):
        for j in range(size):
            out[i, j] = gram[i, j]
        out[i, i] += scalars[0, i] / scalars[1, i] if i < count else softness[i - count]
        out[i, size] = out[size, i] = -1.0 * (i < count)
    out[size, size] = 0.0


@kernel
def _solve(
    lower: Array,
    border: Array,
    small: Array,
    pivots: Array,
    count: int,
    scalars: Array,
    targets: Array,
    residual: Array,
    step: Array,
    changes: Array,
    scalar_steps: Array,
) -> None:
    """Turn the force in `step` into Δ. `small` is the transpose of LAPACK's LU factors."""
    unknowns, size = len(step), len(border)
    for i in range(unknowns):
        rest = step[i]
        for j in range(i):
            rest -= lower[i, j] * step[j]
        step[i] = rest / lower[i, i]
    changes[size] = -1.0
    for i in range(size):
        rest = 0.0
        if i < count:
            rest = targets[i] / scalars[1, i]
            changes[size] += scalars[1, i]
        else:
            rest = -residual[i - count]
        for j in range(unknowns):
            rest -= border[i, j] * step[j]
        changes[i] = rest
    for i in range(size + 1):
        changes[i], changes[pivots[i]] = changes[pivots[i]], changes[i]
    for i in range(size + 1):
        for j in range(i + 1, size + 1):
            changes[j] -= small[i, j] * changes[i]
    for i in range(size, -1, -1):
        changes[i] /= small[i, i]
        for j in range(i):
            changes[j] -= small[i, j] * changes[i]
    for i in range(size):
        for j in range(unknowns):
            step[j] += border[i, j] * changes[i]
    for i in range(unknowns - 1, -1, -1):
        known = step[i] = step[i] / lower[i, i]
        for j in range(i):
            step[j] -= lower[i, j] * known
    for i in range(count):
        scalar_steps[0, i] = (targets[i] - scalars[0, i] * changes[i]) / scalars[1, i]
        scalar_steps[1, i] = changes[i]
