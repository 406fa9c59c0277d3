"""Cholesky's method for kernels whose matrices are too small to repay a call to LAPACK.

With `dpotrf`, the values of partitions of 4 modes take 13% longer; it breaks even near 14 modes.
"""

import numpy as np

from conicgauss.runtime.arrays import Array
from conicgauss.runtime.jit import kernel


@kernel
def cholesky(factor: Array, order: int) -> bool:
    """Factor a leading block in place, from its lower triangle, if it is positive definite."""
    for i in range(order):
        for j in range(i + 1):
            rest = factor[i, j]
            for t in range(j):
                rest -= factor[i, t] * factor[j, t]
            if i == j and not rest > 0:
                return False
            factor[j, i] = 0.0
            factor[i, j] = np.sqrt(rest) if i == j else rest / factor[j, j]
    return True
