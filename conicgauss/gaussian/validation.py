"""Checks on the matrices that users hand in."""

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.errors import InputError
from conicgauss.gaussian.digits import precision_error
from conicgauss.gaussian.error_bars import standard_deviations
from conicgauss.gaussian.symplectic import diagonal_scale, scaled_least_eigenvalue
from conicgauss.runtime.arrays import Array, first_entry, real_array
from conicgauss.spelling import option

_ROUNDING_ASYMMETRY = 1e-9  # products of matrices leave less, and a misread entry more
_ASYMMETRY_IN_A_ROW = 1e-3  # of √(γ_ii·γ_jj)
_LARGEST_ENTRY = 1e40  # no experiment is beyond it, and products of entries stay finite


def square_matrix(matrix: Array, name: str, even: bool = False) -> Array:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise InputError(f"{name} must be square, but has shape {matrix.shape}")
    if even and len(matrix) % 2:
        raise InputError(
            f"{name} has odd size {len(matrix)}×{len(matrix)}; n modes need an even size, 2n×2n"
        )
    return matrix


def asymmetry(matrix: Array) -> Array:
    """|γ_ij − γ_ji| where that is more than the precision of the numbers, and zero elsewhere."""
    difference = np.abs(matrix / 2 - matrix.T / 2) * 2
    if not difference.any():
        return difference
    # Positions and momenta may be in units that lie many orders apart.
    scale, largest = diagonal_scale(matrix), np.abs(matrix).max()
    limit = np.minimum(_ROUNDING_ASYMMETRY * largest, _ASYMMETRY_IN_A_ROW * np.outer(scale, scale))
    if (stored := precision_error(matrix)) is not None:
        limit = np.maximum(limit, 2 * np.maximum(stored, stored.T))
    return np.asarray(difference * (difference > limit))


def symmetric_matrix(values: ArrayLike, name: str) -> Array:
    """Return a real, finite, square, symmetric copy of `values`."""
    matrix = square_matrix(real_array(values, name), name)
    size = np.abs(matrix)
    if size.max() > _LARGEST_ENTRY:
        raise InputError(
            f"{name} is too large: {first_entry(matrix, size > _LARGEST_ENTRY)}. Check its units"
        )
    if (difference := asymmetry(matrix)).any():
        row, column = np.unravel_index(difference.argmax(), matrix.shape)
        raise InputError(
            f"{name} is not symmetric: entry ({row + 1}, {column + 1}) is {matrix[row, column]} "
            f"but entry ({column + 1}, {row + 1}) is {matrix[column, row]}. "
            "If they are two measurements of one number, give a state error bars that cover their "
            f"difference, with {option('sigma=')}"
        )
    if (matrix != matrix.T).any() and precision_error(matrix) is not None:
        return np.triu(matrix) + np.triu(matrix, 1).T  # a mean would hide the precision
    return np.asarray((matrix + matrix.T) / 2)


def mode_matrix(values: ArrayLike, name: str) -> Array:
    """Return a symmetric matrix with two rows per mode."""
    return square_matrix(symmetric_matrix(values, name), name, even=True)


def witness_matrix(values: ArrayLike) -> Array:
    """Return a matrix M that is positive semidefinite to rounding."""
    matrix = mode_matrix(values, "M")
    scale = np.full(len(matrix), diagonal_scale(matrix).max())
    stored = precision_error(matrix)
    allowed = 1e-12 if stored is None else stored.sum(axis=1).max() / scale[0] ** 2
    if scaled_least_eigenvalue(matrix, scale) < -allowed:
        least = np.linalg.eigvalsh(matrix)[0]
        raise InputError(f"M must be positive semidefinite, but has the eigenvalue {least:.6g}")
    return matrix


def error_bars(values: ArrayLike, matrix: Array) -> Array:
    """Return σ as a matrix. Zero marks an entry that was not measured and is itself zero."""
    sigma = standard_deviations(values, matrix, None)
    zero = (sigma == 0) & ((matrix != 0) if sigma.ndim else True)
    if zero.any():
        raise InputError(f"sigma must be positive, but is zero: {first_entry(sigma, zero)}")
    sigma, scale = np.broadcast_to(sigma, matrix.shape), diagonal_scale(matrix)
    tiny = (sigma > 0) & (sigma * _LARGEST_ENTRY < np.outer(scale, scale))
    if tiny.any():
        raise InputError(
            f"sigma is too small beside its entry: {first_entry(sigma, tiny)}. Check its units"
        )
    return symmetric_matrix(sigma, "sigma")
