"""The dual of a program with a linear objective, as a program of its own.

    minimise bᵀy   subject to   Aᵀy + c = 0, with y in the dual cones

Where a row of a cone holds one variable alone, that variable's equation gives the row's y, and
both drop out. The other entries of y are the dual's variables.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse

from conicgauss.conic.data import ConicData
from conicgauss.runtime.arrays import Array


class Dual:
    """`program` is the dual of `primal`. Its rows are the equations left, then the same cones."""

    def __init__(self, primal: ConicData) -> None:
        by_rows, zero = primal.A.tocsr(), primal.cones.zero
        height, width = by_rows.shape
        alone = zero + np.flatnonzero(np.diff(by_rows.indptr)[zero:] == 1)
        alone = alone[by_rows.data[by_rows.indptr[alone]] != 0]
        solved, first = np.unique(by_rows.indices[by_rows.indptr[alone]], return_index=True)
        self._primal, self._solved, self._pivots = primal, solved, alone[first]
        self._factors = by_rows.data[by_rows.indptr[self._pivots]]
        self._left = np.delete(np.arange(width), solved)
        free = np.delete(np.arange(height), self._pivots)
        # y = offset + basis·u
        lift = scipy.sparse.csc_matrix(
            (-1 / self._factors, (self._pivots, solved)), (height, width)
        )
        transposed = by_rows[free].T.tocsr()
        identity = scipy.sparse.identity(height, format="csc")
        self._offset, self._basis = lift @ primal.c, (identity[:, free] + lift @ transposed).tocsr()
        A = scipy.sparse.vstack([transposed[self._left], -self._basis[zero:]]).tocsc()
        b = np.concatenate([-primal.c[self._left], self._offset[zero:]])
        cones = replace(primal.cones, zero=len(self._left))
        self.program = ConicData(A, b, self._basis.T @ primal.b, None, cones, {}, {}, 1.0)

    def back(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The primal's solution from the dual's, whose multipliers are −x and the slacks."""
        primal, equations = self._primal, len(self._left)
        slacks = y[self._pivots - primal.cones.zero + equations]
        own = np.empty(len(primal.c))
        own[self._left] = -y[:equations]
        own[self._solved] = (primal.b[self._pivots] - slacks) / self._factors
        return own, self._offset + self._basis @ x
