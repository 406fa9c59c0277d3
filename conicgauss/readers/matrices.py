"""One matrix or a stack of them, read one at a time and in small slices."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from conicgauss.errors import InputError
from conicgauss.readers.labels import Labels
from conicgauss.readers.limits import check_side
from conicgauss.readers.variable import Sliceable, Variable, reading
from conicgauss.runtime.arrays import Array

_SLICE_ENTRIES = 2**17  # a megabyte of a stack at a time
_PROBES = 8  # slices that vote on the axis of a cube
_ALL = slice(None)


@dataclass(frozen=True)
class Matrices:
    """`count` is None for a lone matrix, which `read` returns for every index."""

    name: str
    side: int
    count: int | None
    read: Callable[[int], Array]
    labels: Labels | None = None
    order: str | None = None
    vacuum: float | None = None

    def __str__(self) -> str:
        stack = "" if self.count is None else f"a stack of {self.count}, each "
        return f"{self.name!r} ({stack}{self.side}×{self.side})"

    def permuted(self, rows: Sequence[int], columns: Sequence[int]) -> "Matrices":
        if list(rows) == list(columns) == list(range(self.side)):
            return self
        read, mesh = self.read, np.ix_(rows, columns)
        return replace(self, read=lambda index: read(index)[mesh])


def matrices_of(variable: Variable, symmetric: bool = True) -> Matrices:
    """Check the shape and size of a variable, and only then touch its entries."""
    name, shape = variable.name, variable.shape
    if variable.fault:
        raise InputError(
            variable.fault if name in ("table", "matrix") else f"{name!r}: {variable.fault}"
        )
    if not variable.is_square or 0 in shape:
        tall = len(shape) == 2 and shape[0] > 10 * shape[1]
        hint = ". If these are samples, use conicgauss.estimate_covariance" if tall else ""
        raise InputError(f"{variable} is not a square matrix or a stack of them{hint}")
    side = shape[1]
    check_side(side, repr(name))
    with reading(repr(name)):
        data = variable.fetch()
        if len(shape) == 2:
            matrix = np.array(data[_ALL, _ALL])
            matrix = _mirrored(matrix, name) if symmetric else matrix
            count, read = None, lambda _: matrix
        else:
            last = _stacks_last(variable, data)
            count = shape[2 if last else 0]
            read = _stack_reader(data, name, side, last, symmetric)
    return Matrices(name, side, count, read, variable.labels, variable.order, variable.vacuum)


def _stacks_last(variable: Variable, data: Sliceable) -> bool:
    """In a cube, the stack runs along the axis whose slices are symmetric."""
    shape = variable.shape
    if shape[0] != shape[2]:
        return shape[0] == shape[1]
    votes = 0
    for index in range(min(shape[0], _PROBES)):
        one = slice(index, index + 1)
        votes += _is_symmetric(data[_ALL, _ALL, one][..., 0])
        votes -= _is_symmetric(data[one, _ALL, _ALL][0])
    return votes > 0 if votes else variable.stacks_last


def _is_symmetric(matrix: Array) -> bool:
    with np.errstate(all="ignore"):
        return bool(np.abs(matrix - matrix.T).max() <= 1e-9 * np.abs(matrix).max())


def _stack_reader(
    data: Sliceable, name: str, side: int, last: bool, symmetric: bool
) -> Callable[[int], Array]:
    length = max(1, _SLICE_ENTRIES // side**2)
    loaded, matrices, one_sided = -1, np.empty(0), np.empty(0, bool)

    def read(index: int) -> Array:
        nonlocal loaded, matrices, one_sided
        number, offset = divmod(index, length)
        if number != loaded:
            part = slice(number * length, (number + 1) * length)
            with reading(repr(name)):
                block = (
                    np.moveaxis(data[_ALL, _ALL, part], 2, 0) if last else data[part, _ALL, _ALL]
                )
                matrices = np.array(block, order="C")
            loaded, one_sided = number, _one_sided(matrices) & symmetric
        return _mirrored(matrices[offset], name) if one_sided[offset] else matrices[offset]

    return read


def _one_sided(matrices: Array) -> Array:
    """Whether exactly one triangle holds nothing but zeros or NaN."""
    filled = (matrices != 0) & ~np.isnan(matrices)
    upper, lower = (part.any(axis=(-2, -1)) for part in (np.triu(filled, 1), np.tril(filled, -1)))
    return np.asarray(upper != lower)


def _mirrored(matrix: Array, name: str) -> Array:
    """Complete a matrix of which only one triangle was filled in."""
    if not _one_sided(matrix):
        return matrix
    below = np.tri(len(matrix), k=-1, dtype=bool)
    empty = below.T if np.nan_to_num(matrix[below]).any() else below
    if not np.isnan(matrix[empty]).all():
        if np.abs(matrix[empty.T]).max() <= 1e-9 * np.abs(matrix.diagonal()).max():
            return matrix  # a diagonal matrix, to rounding
        warnings.warn(
            f"{name!r} is zero {'below' if empty is below else 'above'} its diagonal, and was "
            "read as one triangle of a symmetric matrix",
            stacklevel=2,
        )
    return np.where(empty, matrix.T, matrix)
