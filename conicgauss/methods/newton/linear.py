"""The linear system of one step, solved by factorisation."""

import numpy as np
from scipy.linalg import blas, lapack

from conicgauss.methods.newton.model import Breakdown, Expansion, Solved
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.jit import kernel


class FactoredSystem:
    """Solves the system that `Expansion` states, given the lower triangle of H.

    The rows G stay out of H, whose condition number they would square, and so do the rows of the
    entries marked as `stiff`. H already holds the curvature of the other entries.
    """

    products = 0

    def __init__(
        self, hessian: Array, model: Expansion, stiff: Array, gradients: Array, scalars: Array
    ) -> None:
        # LAPACK takes the transpose of a C array without a copy.
        upper, rows, softness = hessian.T, model.rows, model.softness
        self._scalars, self._count, self._own = scalars, len(gradients), len(rows)
        self._stiff, self._soft = stiff, None
        if model.entries is not None:
            self._soft, held = model.entries.among(~stiff), model.entries.among(stiff)
            exact = held.compliance == 0
            self._scale = (held.compliance + exact) ** -0.5
            rows = np.concatenate([rows, held.rows() * self._scale[:, None]])
            softness = np.concatenate([softness, ~exact])
        factor, failed = lapack.dpotrf(upper, 0, 0, 1)
        if failed:
            raise Breakdown
        border = np.concatenate([gradients, -rows])
        self._lower, self._border = factor.T, blas.dtrsm(1.0, factor, border.T, 0, 0, 1, 0, 1).T
        small = np.empty((len(border) + 1,) * 2)
        fill_complement(self._border @ self._border.T, scalars, softness, small)
        small, self._pivots, failed = lapack.dgetrf(small.T, 1)
        self._small = small.T
        if failed:
            raise Breakdown

    def solve(self, force: Array, targets: Array, residual: Array, error: float) -> Solved:
        """`force` is overwritten."""
        changes, scalars = np.empty(len(self._small)), np.empty(self._scalars.shape)
        own, soft, stiff, wanted = self._own, self._soft, self._stiff, residual[self._own :]
        if soft is not None:
            force += soft.force(wanted[~stiff] / soft.compliance)
            residual = np.concatenate([residual[:own], wanted[stiff] * self._scale])
        factors = self._lower, self._border, self._small, self._pivots, self._count
        substitute(*factors, self._scalars, targets, residual, force, changes, scalars)
        multipliers = changes[self._count : -1]
        if soft is not None:
            pulls = np.empty(len(wanted))
            pulls[~stiff] = (soft.read(force) - wanted[~stiff]) / soft.compliance
            pulls[stiff] = multipliers[own:] * self._scale
            multipliers = np.concatenate([multipliers[:own], pulls])
        return Solved(force, scalars, multipliers, changes[-1])


@kernel
def fill_complement(gram: Array, scalars: Array, softness: Array, out: Array) -> None:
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
def substitute(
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
