"""A variable as one matrix or a stack of them, read one at a time and in small slices."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache
from typing import SupportsInt

import numpy as np

from conicgauss.errors import InputError, warn
from conicgauss.gaussian.labelled.matrices import Matrices
from conicgauss.gaussian.labelled.stated import stated_by
from conicgauss.gaussian.labelled.units import shift_decimal
from conicgauss.readers.limits import MAX_SIDE, check_side
from conicgauss.readers.messages import if_shots, reading
from conicgauss.readers.variable import Sliceable, Variable
from conicgauss.runtime.arrays import Array

_SLICE_ENTRIES = 2**17  # a megabyte of a stack at a time
_PROBES = 8  # slices that vote on the axis of a cube
_MANY = 40  # and on whether a tall table is a stack
_ALL = slice(None)


def in_unit(matrices: Matrices, power: int) -> Matrices:
    """Times 10^power."""
    read = matrices.read
    return replace(matrices, read=lambda at: shift_decimal(read(at), power)) if power else matrices


def uniform(value: float, side: int) -> Matrices:
    return Matrices(f"{value:g}", side, (), lambda _: np.full((side, side), value))


def matrices_of(variable: Variable, symmetric: bool = True) -> Matrices:
    """Check the shape and size of a variable, and only then touch its entries."""
    name, shape = variable.name, variable.shape
    if variable.fault:
        raise InputError(
            variable.fault if name in ("table", "matrix") else f"{name!r}: {variable.fault}"
        )
    if not variable.sides or 0 in shape:
        hint = f". {if_shots()}" if len(shape) == 2 and max(shape) > 10 * min(shape) else ""
        raise InputError(f"{variable} is not a square matrix or a stack of them{hint}")
    check_side(min(variable.sides), repr(name))
    with reading(repr(name)):
        data = variable.fetch()
        last = len(shape) > 2 and _stacks_last(variable, data)
        side, axes = (shape[0], shape[2:]) if last else (shape[-1], shape[:-2])
        if variable.from_rows and symmetric and _are_shots(data, axes[0]):
            rows = f"{axes[0] * side} rows of {side} numbers"
            raise InputError(f"{rows} are not symmetric matrices beneath each other. {if_shots()}")
        if axes:
            read = _stack_reader(data, name, side, axes, last, symmetric)
        else:
            matrix = np.array(data[_ALL, _ALL])
            matrix = _mirror_triangle(matrix, name) if symmetric else matrix
            read = lambda _: matrix  # noqa: E731
    return Matrices(
        name, side, axes, read, variable.labels, stated_by(variable.statements, side, axes)
    )


def _stacks_last(variable: Variable, data: Sliceable) -> bool:
    """Where the shape fits both ways, the matrices are those slices that are symmetric."""
    shape = variable.shape
    leading, trailing = (1 < end[0] == end[1] <= MAX_SIDE for end in (shape[:2], shape[-2:]))
    if not (leading and trailing):
        return leading
    votes = 0
    for number in range(min(math.prod(shape[2:]), math.prod(shape[:-2]), _PROBES)):
        at = [_unit_slices(np.unravel_index(number, axes)) for axes in (shape[2:], shape[:-2])]
        votes += _is_symmetric(data[(_ALL, _ALL, *at[0])].reshape(shape[:2]))
        votes -= _is_symmetric(data[(*at[1], _ALL, _ALL)].reshape(shape[-2:]))
    return votes > 0 if votes else variable.stacks_last


def _unit_slices(index: Iterable[SupportsInt]) -> tuple[slice, ...]:
    return tuple(slice(int(i), int(i) + 1) for i in index)


def _is_symmetric(matrix: Array, share: float = 1e-9) -> bool:
    matrix = np.nan_to_num(matrix.real.astype(float))
    with np.errstate(all="ignore"):
        return bool(np.abs(matrix - matrix.T).max() <= share * np.abs(matrix).max())


def _are_shots(data: Sliceable, count: int) -> bool:
    """Whether a tall table only happens to have a multiple of its width as its height."""
    probes = data[slice(_MANY), _ALL, _ALL]
    fitting = sum(_is_symmetric(one, 0.1) or bool(_one_sided(one)) for one in probes)
    return count > 2 and 2 * fitting < len(probes)


def _stack_reader(
    data: Sliceable, name: str, side: int, axes: tuple[int, ...], last: bool, symmetric: bool
) -> Callable[[int], Array]:
    length = max(1, _SLICE_ENTRIES // side**2)

    @lru_cache(maxsize=1)
    def read_slice(outer: int, piece: int) -> tuple[Array, Array]:
        where = _unit_slices(np.unravel_index(outer, axes[:-1])) if len(axes) > 1 else ()
        where += (slice(piece * length, (piece + 1) * length),)
        with reading(repr(name)):
            if last:
                block = np.moveaxis(data[(_ALL, _ALL, *where)].reshape(side, side, -1), 2, 0)
            else:
                block = data[(*where, _ALL, _ALL)].reshape(-1, side, side)
            matrices = np.array(block, order="C")
        return matrices, (_one_sided(matrices) | np.isnan(matrices).any(axis=(1, 2))) & symmetric

    def read(number: int) -> Array:
        outer, inner = divmod(number, axes[-1])
        piece, offset = divmod(inner, length)
        matrices, one_sided = read_slice(outer, piece)
        return _mirror_triangle(matrices[offset], name) if one_sided[offset] else matrices[offset]

    return read


def _one_sided(matrices: Array) -> Array:
    """Whether exactly one triangle holds nothing but zeros or NaN."""
    filled = (matrices != 0) & ~np.isnan(matrices)
    upper, lower = (part.any(axis=(-2, -1)) for part in (np.triu(filled, 1), np.tril(filled, -1)))
    return np.asarray(upper != lower)


def _mirror_triangle(matrix: Array, name: str) -> Array:
    """Complete a matrix of which only one triangle was filled in."""
    if np.nan_to_num(matrix.imag).any():
        return matrix  # its other triangle could be the same, or the conjugate
    below = np.tri(len(matrix), k=-1, dtype=bool)
    for empty in (below, below.T):
        if np.isnan(matrix[empty]).all():
            return np.where(empty, matrix.T, matrix)
    if not _one_sided(matrix):
        return matrix
    empty = below.T if np.nan_to_num(matrix[below]).any() else below
    if np.nanmax(np.abs(matrix[empty.T])) <= 1e-9 * np.abs(matrix.diagonal()).max():
        return matrix  # a diagonal matrix, to rounding
    warn(
        f"{name!r} is zero {'below' if empty is below else 'above'} its diagonal, and was "
        "read as one triangle of a symmetric matrix"
    )
    return np.where(empty, matrix.T, matrix)
