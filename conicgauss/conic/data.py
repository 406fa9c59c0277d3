"""A conic program, and a solution of it, as plain data."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from conicgauss.conic.svec import packed_size
from conicgauss.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class Cones:
    """The cones of a program, in the order of their rows.

    Attributes
    ----------
    zero : int
        The number of equalities.
    nonnegative : int
        The number of inequalities.
    second_order : ndarray of int
        The length of each second-order cone.
    psd : ndarray of int
        The order k of each real semidefinite matrix. It takes k(k + 1)/2 rows.
    hermitian : ndarray of int
        The order k of each complex semidefinite matrix. It takes k² rows.
    """

    zero: int
    nonnegative: int
    second_order: Array
    psd: Array
    hermitian: Array

    @property
    def vector_rows(self) -> int:
        """The number of rows ahead of the matrix cones."""
        return self.zero + self.nonnegative + int(self.second_order.sum())

    @property
    def rows(self) -> int:
        matrices = packed_size(self.psd, False).sum() + packed_size(self.hermitian, True).sum()
        return self.vector_rows + int(matrices)


def matrix_starts(cones: Cones) -> Array:
    """The first row of each matrix cone, and then the end of the last."""
    lengths = packed_size(cones.psd, False), packed_size(cones.hermitian, True)
    return np.cumsum(np.concatenate([[cones.vector_rows], *lengths]))


@dataclass(frozen=True, eq=False, repr=False)
class ConicData:
    """Minimise ½xᵀPx + cᵀx subject to Ax + s = b, with s in `cones`; see `ConicProgram`."""

    A: scipy.sparse.csc_matrix
    b: Array
    c: Array
    P: scipy.sparse.csc_matrix | None
    cones: Cones
    rows: dict[str, slice]
    columns: dict[str, slice]
    value_scale: float

    def __repr__(self) -> str:
        height, width = self.A.shape
        return f"<ConicProgram: {width:,} variables, {height:,} rows, {self.A.nnz:,} nonzeros>"


@dataclass(frozen=True, eq=False)
class PrimalDual:
    """Anyone's x and y, in the program's own layout."""

    program: ConicData
    x: Array
    y: Array

    def primal(self, name: str) -> Array:
        return self.x[self.program.columns[name]]

    def dual(self, name: str) -> Array:
        return self.y[self.program.rows[name]]

    @property
    def value(self) -> float:
        """The theorem's objective at x."""
        program, x = self.program, self.x
        quadratic = 0.0 if program.P is None else x @ (program.P @ x) / 2
        return program.value_scale * float(program.c @ x + quadratic)
