"""Checks on the matrices that users hand in."""

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.errors import InputError
from conicgauss.gaussian.symplectic import diagonal_scale, scaled_least_eigenvalue
from conicgauss.runtime.arrays import Array, first_entry, real_array

_ROUNDING_ASYMMETRY = 1e-9  # products of matrices leave less, and a misread entry more
_LARGEST_ENTRY = 1e40  # no experiment is beyond it, and products of entries stay finite


def symmetric_matrix(values: ArrayLike, name: str) -> Array:
    """Return a real, finite, square, symmetric copy of `values`."""
    matrix = real_array(values, name)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise InputError(f"{name} must be square, but has shape {matrix.shape}")
    size = np.abs(matrix)
    if size.max() > _LARGEST_ENTRY:
        raise InputError(f"{name} is too large: {first_entry(matrix, size > _LARGEST_ENTRY)}")
    difference = np.abs(matrix - matrix.T)
    if difference.max() > _ROUNDING_ASYMMETRY * size.max():
        row, column = np.unravel_index(difference.argmax(), matrix.shape)
        raise InputError(
            f"{name} is not symmetric: entry ({row + 1}, {column + 1}) is {matrix[row, column]} "
            f"but entry ({column + 1}, {row + 1}) is {matrix[column, row]}. "
            "If they are two measurements of one number, average the matrix with its transpose"
        )
    return np.asarray((matrix + matrix.T) / 2)


def mode_matrix(values: ArrayLike, name: str) -> Array:
    """Return a symmetric matrix with two rows per mode."""
    matrix = symmetric_matrix(values, name)
    if len(matrix) % 2:
        raise InputError(
            f"{name} has odd size {len(matrix)}×{len(matrix)}; n modes need an even size, 2n×2n"
        )
    return matrix


def witness_matrix(values: ArrayLike) -> Array:
    """Return a matrix M that is positive semidefinite to rounding."""
    matrix = mode_matrix(values, "M")
    scale = np.full(len(matrix), diagonal_scale(matrix).max())
    if scaled_least_eigenvalue(matrix, scale) < -1e-12:
        least = np.linalg.eigvalsh(matrix)[0]
        raise InputError(f"M must be positive semidefinite, but has the eigenvalue {least:.6g}")
    return matrix


def error_bars(values: ArrayLike, matrix: Array) -> Array:
    """Return σ as a matrix. Zero marks an entry that was not measured and is itself zero."""
    sigma = real_array(values, "sigma")
    if sigma.shape not in ((), matrix.shape):
        raise InputError(
            f"sigma must be one number or have the matrix's shape {matrix.shape}, "
            f"but has shape {sigma.shape}"
        )
    if (sigma < 0).any():
        raise InputError(
            f"sigma must be positive, but is negative: {first_entry(sigma, sigma < 0)}"
        )
    zero = (sigma == 0) & ((matrix != 0) if sigma.ndim else True)
    if zero.any():
        raise InputError(f"sigma must be positive, but is zero: {first_entry(sigma, zero)}")
    tiny = (sigma > 0) & (sigma < 1 / _LARGEST_ENTRY)
    if tiny.any():
        raise InputError(f"sigma is too small: {first_entry(sigma, tiny)}")
    return symmetric_matrix(np.broadcast_to(sigma, matrix.shape), "sigma")
