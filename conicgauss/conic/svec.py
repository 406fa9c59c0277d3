"""Symmetric and Hermitian matrices as vectors that keep inner products.

The lower triangle is read by columns, with √2 off the diagonal. At order 3:

    real       H11, √2·H21, √2·H31, H22, √2·H32, H33
    Hermitian  H11, √2·Re H21, √2·Im H21, √2·Re H31, √2·Im H31, H22, √2·Re H32, √2·Im H32, H33
"""

from functools import cached_property, lru_cache

import numpy as np

from conicgauss.runtime.arrays import Array


class Packing:
    """The svec of those entries of a matrix that the symmetric boolean `mask` selects.

    Entry e is `scale[e]` times the real or `imaginary` part of matrix[rows[e], columns[e]].
    `position[i, j]` is where the real part of an entry lies, or −1.
    """

    def __init__(self, mask: Array, hermitian: bool = False) -> None:
        self.mask, self.hermitian, self.order = mask, hermitian, len(mask)
        columns, rows = np.nonzero(np.triu(mask))
        copies = 1 + (hermitian & (rows != columns))
        self.rows, self.columns = np.repeat(rows, copies), np.repeat(columns, copies)
        self.size = len(self.rows)
        starts = np.cumsum(copies) - copies
        self.imaginary = np.ones(self.size, dtype=bool)
        self.imaginary[starts] = False
        self.scale = np.where(self.rows == self.columns, 1.0, np.sqrt(2))
        self.position = np.full(mask.shape, -1, np.int64)
        self.position[rows, columns] = self.position[columns, rows] = starts
        self._flat = self.rows * self.order + self.columns
        self._unscale = mask / np.where(np.eye(self.order), 1.0, np.sqrt(2))

    def entries(self, matrix: Array) -> Array:
        """The selected entries without the √2, of one matrix or a stack."""
        return matrix.reshape(*matrix.shape[:-2], self.order**2).take(self._flat, axis=-1)

    def pack(self, matrix: Array) -> Array:
        values = self.entries(matrix)
        if self.hermitian:
            values = np.where(self.imaginary, values.imag, values.real)
        return np.asarray(values * self.scale)

    def unpack(self, vector: Array) -> Array:
        if self.size == 0:
            return np.zeros(self.mask.shape)
        matrix = vector.take(self.position) * self._unscale
        if not self.hermitian:
            return np.asarray(matrix)
        lower = np.zeros(self.mask.shape)
        lower.flat[self._flat[self.imaginary]] = vector[self.imaginary] / np.sqrt(2)
        return np.asarray(matrix + 1j * (lower - lower.T))

    @cached_property
    def is_split(self) -> bool:
        return not self.mask.all()

    def pack_halves(self, halves: Array) -> Array:
        """For a real form that is whole, or `is_split` in two diagonal blocks. Takes stacks too."""
        flat = halves.reshape(*halves.shape[:-3], -1)
        return np.asarray(flat.take(self._in_halves[0], axis=-1) * self.scale)

    def unpack_halves(self, vector: Array) -> Array:
        return np.asarray((vector / self.scale).take(self._in_halves[1], axis=-1))

    @cached_property
    def _in_halves(self) -> tuple[Array, Array]:
        width = int(self.mask[0].sum())
        places = self.position[self.mask].reshape(-1, width, width)
        return self.rows * width + self.columns % width, places


@lru_cache(maxsize=128)
def packing(order: int, hermitian: bool = False) -> Packing:
    """The svec of a whole matrix."""
    return Packing(np.ones((order, order), dtype=bool), hermitian)


def packed_size(order: Array, hermitian: bool) -> Array:
    return order * order if hermitian else order * (order + 1) // 2
