"""The linear system of one step."""

import numpy as np
from scipy.linalg import blas, lapack

from conicgauss.runtime.arrays import Array


class Breakdown(ArithmeticError):
    """Rounding has made a further step impossible."""


class NewtonSystem:
    """Solves, for Δ, Δq, Δy and Δτ,

        H·Δ − Gᵀ·Δq + Eᵀ·Δy = force        G·Δ − Δτ + softness·Δq = for_partitions
        Σ Δq = for_weights                 E·Δ − softness·Δy = for_equations.

    The rows G stay out of H, whose condition number they would square.
    """

    def __init__(
        self, hessian: Array, curved: Array | None, gradients: Array, rows: Array, softness: Array
    ) -> None:
        # LAPACK takes the transpose of a C array without a copy.
        upper = hessian.T
        if curved is not None:
            upper = blas.dsyrk(1.0, curved.T, beta=1.0, c=upper, overwrite_c=1)
        self._factor, failed = lapack.dpotrf(upper, clean=0, overwrite_a=1)
        if failed:
            raise Breakdown
        border = np.concatenate([gradients, -rows])
        self._border = blas.dtrsm(1.0, self._factor, border.T, trans_a=1, overwrite_b=1)
        size, self._count = len(border), len(gradients)
        small = np.zeros((size + 1, size + 1))
        small[:size, :size] = self._border.T @ self._border
        small.flat[: size * (size + 2) : size + 2] += softness
        small[size, : self._count] = small[: self._count, size] = -1
        self._small, self._pivots, failed = lapack.dgetrf(small)
        if failed:
            raise Breakdown

    def solve(
        self, force: Array, for_partitions: Array, for_equations: Array, for_weights: float
    ) -> tuple[Array, Array, Array, float]:
        half = blas.dtrsv(self._factor, force, trans=1)
        right = np.concatenate([for_partitions, -for_equations, [-for_weights]])
        right[:-1] -= half @ self._border
        changes = lapack.dgetrs(self._small, self._pivots, right)[0]
        step = blas.dtrsv(self._factor, half + self._border @ changes[:-1])
        return step, changes[: self._count], changes[self._count : -1], float(changes[-1])
