"""The linear system of one step."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from conicgauss.runtime.arrays import Array
from conicgauss.runtime.jit import kernel

_STIFF = 1e3


class Breakdown(ArithmeticError):
    """Rounding has made a further step impossible."""


@dataclass
class Model:
    """An objective to second order: its `gradient`, and rows·Δ − softness·Δy = residual.

    Its Hessian is curvedᵀ·curved, if it has one. The multipliers y add rowsᵀ·y to the gradient.
    """

    gradient: Array
    rows: Array
    residual: Array
    softness: Array
    curved: Array | None = None


class Solved(NamedTuple):
    """Δ; the changes of the slacks and weights, with room for more; Δy; Δτ; and curved·Δ."""

    step: Array
    scalars: Array
    multipliers: Array
    level: float
    image: Array


class NewtonSystem:
    """Solves, for Δ, Δq, Δy and Δτ, with the gradients G and the model's rows E,

        H·Δ − Gᵀ·Δq + Eᵀ·Δy = force        q·(G·Δ − Δτ) + slack·Δq = targets
        Σ (q + Δq) = 1                     E·Δ − softness·Δy = residual.

    H is `hessian` + curvedᵀ·curved. The rows G stay out of it, whose condition number they would
    square, and so do the stiff rows of `curved`, which join E.
    """

    def __init__(self, hessian: Array, model: Model, gradients: Array, scalars: Array) -> None:
        # LAPACK takes the transpose of a C array without a copy.
        upper, rows, softness, curved = hessian.T, model.rows, model.softness, model.curved
        self._model, self._scalars, self._count = model, scalars, len(gradients)
        if curved is not None:
            stiff = np.einsum("ij,ij->i", curved, curved) > _STIFF * hessian.diagonal().max()
            rows, softness = np.vstack([rows, curved[stiff]]), np.append(softness, stiff[stiff])
            if not stiff.all():
                upper = blas.dsyrk(1.0, curved[~stiff].T, beta=1.0, c=upper, overwrite_c=1)
            self._stiff = stiff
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

    def solve(self, force: Array, targets: Array, residual: Array) -> Solved:
        """`force` is overwritten."""
        changes, scalars = np.empty(len(self._small)), np.empty(self._scalars.shape)
        factors = self._lower, self._border, self._small, self._pivots
        _solve(*factors, self._count, self._scalars, targets, residual, force, changes, scalars)
        image, end = force[:0], self._count + len(residual)
        if self._model.curved is not None:
            image = self._model.curved @ force
            # The product loses the digits that the multipliers of stiff rows still have.
            image[self._stiff] = changes[end:-1]
        return Solved(force, scalars, changes[self._count : end], changes[-1], image)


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
        elif i < count + len(residual):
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
