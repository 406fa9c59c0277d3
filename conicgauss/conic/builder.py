"""Collects the named rows and columns of a program, then has it assembled."""

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from conicgauss.conic.assembly import Blocks, head_places
from conicgauss.conic.data import Cones, ConicData
from conicgauss.conic.svec import packed_size
from conicgauss.runtime.arrays import Array

_KINDS = ("zero", "nonnegative", "second_order", "psd", "hermitian")


class Builder:
    """A program under construction: s = b − Ax. Rows must be added in the order of cones."""

    def __init__(self) -> None:
        self.rows: dict[str, slice] = {}
        self.columns: dict[str, slice] = {}
        self._cones: dict[str, list[int]] = {kind: [] for kind in _KINDS}
        self._height = self._width = 0
        self._entries: list[list[Array]] = [[np.empty(0, int), np.empty(0, int), np.empty(0)]]
        self._b: list[tuple[Array, ArrayLike]] = []
        self._c: list[tuple[Array, ArrayLike]] = []
        self._quadratic: Array | None = None
        self._blocks: tuple[Blocks, Array, int] | None = None

    def variables(self, name: str, count: int, cost: ArrayLike = 0.0) -> Array:
        """Add columns with their part of c, and return their indices."""
        self.columns[name] = slice(self._width, self._width + count)
        self._width += count
        columns = np.arange(self._width - count, self._width)
        self._c.append((columns, cost))
        return columns

    def cone(self, name: str, kind: str, *sizes: int, constant: ArrayLike = 0.0) -> Array:
        """Add cones of one kind with their part of b, and return their rows."""
        if any(self._cones[later] for later in _KINDS[_KINDS.index(kind) + 1 :]):
            raise ValueError(f"the {kind} cone {name!r} comes after a later kind")
        self._cones[kind] += sizes
        lengths = np.array(sizes, int)
        if kind in ("psd", "hermitian"):
            lengths = packed_size(lengths, kind == "hermitian")
        self.rows[name] = slice(self._height, self._height + int(lengths.sum()))
        self._height = self.rows[name].stop
        rows = np.arange(self.rows[name].start, self._height)
        self._b.append((rows, constant))
        return rows

    def add(self, rows: ArrayLike, columns: ArrayLike, factors: ArrayLike) -> None:
        """Add factor·x[column] to the slack of each row; the arguments are broadcast."""
        arrays = np.broadcast_arrays(rows, columns, np.negative(factors, dtype=float))
        self._entries.append([array.ravel() for array in arrays])

    def squares(self, columns: Array) -> None:
        """Add ½·x[column]² to the objective for each of `columns`."""
        self._quadratic = columns

    def blocks(self, blocks: Blocks, shared: Array, first_of_groups: int) -> None:
        """End the program with `blocks`; see `Blocks.append_to`."""
        self.rows["blocks"] = slice(self._height, self._height + blocks.rows)
        self.columns["blocks"] = slice(self._width, self._width + blocks.columns)
        self._blocks = blocks, shared, int(first_of_groups)

    def build(self, value_scale: float = 1.0, like: ConicData | None = None) -> ConicData:
        """Assemble. `like` is a program of the same structure, whose index arrays are shared."""
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = scipy.sparse.csc_matrix((values, (rows, columns)), (self._height, self._width))
        sizes = {kind: np.array(listed, np.int64) for kind, listed in self._cones.items()}
        if self._blocks is not None:
            blocks, shared, first_of_groups = self._blocks
            kind = "hermitian" if blocks.hermitian else "psd"
            sizes[kind] = np.concatenate([sizes[kind], blocks.orders])
            if like is None:
                matrix = blocks.append_to(matrix, shared, first_of_groups)
            else:
                matrix = _with_head(like.A, matrix)
        zero, nonnegative = int(sizes.pop("zero").sum()), int(sizes.pop("nonnegative").sum())
        width = matrix.shape[1]
        quadratic = None
        if self._quadratic is not None:
            diagonal = np.ones(len(self._quadratic)), (self._quadratic, self._quadratic)
            quadratic = scipy.sparse.csc_matrix(diagonal, (width, width))
        b, c = _vector(self._b, matrix.shape[0]), _vector(self._c, width)
        cones = Cones(zero, nonnegative, **sizes)
        return ConicData(matrix, b, c, quadratic, cones, self.rows, self.columns, value_scale)


def _vector(pieces: list[tuple[Array, ArrayLike]], length: int) -> Array:
    vector = np.zeros(length)
    for places, values in pieces:
        vector[places] = values
    return vector


def _with_head(
    matrix: scipy.sparse.csc_matrix, head: scipy.sparse.csc_matrix
) -> scipy.sparse.csc_matrix:
    places = head_places(head, matrix.indptr)
    if np.array_equal(matrix.data[places], head.data):
        return matrix
    changed = scipy.sparse.csc_matrix(matrix.shape)
    changed.indices, changed.indptr = matrix.indices, matrix.indptr
    changed.data = matrix.data.copy()
    changed.data[places] = head.data
    return changed
