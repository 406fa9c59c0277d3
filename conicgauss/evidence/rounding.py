"""Allowances for rounding, and the repairs that bring a matrix beyond them."""

import math
from collections.abc import Callable

import numpy as np

from conicgauss.gaussian.symplectic import diagonal_scale, scaled_least_eigenvalue
from conicgauss.runtime.arrays import EPS, LARGEST_USEFUL, Array


def rounding(order: int) -> float:
    """The backward error, relative to the diagonal, allowed to a factorisation of this order."""
    return 2 * order * EPS


def worst_case(order: int) -> float:
    """What all the factorisations behind one end of a bracket can cost, relative to the diagonal.

    That of Cholesky errs by at most (N + 1)·ε/2 in each entry of a unit diagonal, and so by N times
    that in norm (Higham, Accuracy and Stability of Numerical Algorithms, Theorem 10.3). As much
    again is allowed for the product or the spectrum that follows it.
    """
    return order * (order + 1) * EPS


def expectation(matrix: Array, gamma: Array) -> float:
    """tr Mγ, rounded upward."""
    terms = (matrix * gamma).ravel()
    return math.fsum(terms.tolist()) + 2 * EPS * float(np.abs(terms).sum())


def least_eigenvalue(matrix: Array) -> float:
    """The largest δ with `matrix` ⪰ δ times its diagonal; a stack shares that of its first."""
    scale = diagonal_scale(matrix if matrix.ndim == 2 else matrix[0])
    return float(scaled_least_eigenvalue(matrix, scale).min())


def lifted(
    matrix: Array, margin: float, least_of: Callable[[Array], float], least: float | None = None
) -> Array:
    """Raise the diagonal until `least_of` reaches `margin`. `least` is its present value."""
    least = least_of(matrix) if least is None else least
    while least < margin:
        # Aiming past the margin makes one round enough, as a rule.
        matrix = matrix + np.diag((1.5 * margin - least) * diagonal_scale(matrix) ** 2)
        least = least_of(matrix)
    return matrix


def negative_part(matrices: Array, scale: Array) -> Array:
    """The real part of what a Hermitian matrix, or each of a stack, lacks to be semidefinite."""
    metric = np.outer(scale, scale)
    values, vectors = np.linalg.eigh(matrices / metric)
    columns = vectors * np.sqrt(np.maximum(-values, 0))[..., None, :]
    filling = (columns @ columns.conj().mT).real
    return np.asarray((filling + filling.mT) * metric / 2)


def semidefinite(matrix: Array) -> Array:
    """M itself, or its positive part if it is indefinite beyond the rounding of each row."""
    if least_eigenvalue(matrix) >= -rounding(len(matrix)):
        return matrix
    return negative_part(-matrix, np.ones(len(matrix)))


def repaired_witness(matrix: Array, gamma: Array) -> Array:
    """Raise the diagonal, if need be, until the matrix is positive definite beyond rounding."""
    matrix = (matrix + matrix.conj().T) / 2
    if not 1 / LARGEST_USEFUL < np.abs(matrix).max() < LARGEST_USEFUL:
        return np.diag(1 / gamma.diagonal()).astype(matrix.dtype)
    margin, least = rounding(len(matrix)), least_eigenvalue(matrix)
    if least < -100 * margin:
        # A unit of this shift costs the same in tr Mγ on every row.
        scale = 1 / diagonal_scale(gamma)
        matrix = matrix - scaled_least_eigenvalue(matrix, scale) * np.diag(scale**2)
        least = least_eigenvalue(matrix)
    return lifted(matrix, 2 * margin, least_eigenvalue, least)
