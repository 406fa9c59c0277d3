"""Symplectic algebra on plain arrays in xxpp order."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from conicgauss.runtime.arrays import EPS, Array, frozen

_SMALL_ORDER = 24  # up to which NumPy's wrappers cost more than LAPACK's work


@lru_cache(maxsize=64)
def omega(modes: int) -> Array:
    """The symplectic form Ω = [[0, E], [−E, 0]]."""
    return frozen(np.eye(2 * modes, k=modes) - np.eye(2 * modes, k=-modes))


def quadratures(part: Sequence[int] | Array, modes: int) -> Array:
    """The rows I ∪ (I + n) that belong to the modes I."""
    part = np.asarray(part, dtype=np.intp)
    return np.concatenate([part, part + modes])


def submatrix(matrix: Array, part: Sequence[int] | Array) -> Array:
    """The block M[I] of the modes I."""
    rows = quadratures(part, len(matrix) // 2)
    return matrix[np.ix_(rows, rows)]


def halves(matrix: Array, reduced: bool) -> Array:
    """A stack of the xx and pp blocks if `reduced`, and else of just the matrix."""
    modes = len(matrix) // 2
    return np.array([matrix[:modes, :modes], matrix[modes:, modes:]]) if reduced else matrix[None]


def from_halves(stack: Array) -> Array:
    if len(stack) == 1:
        return np.asarray(stack[0])
    modes = stack.shape[-1]
    matrix = np.zeros((2 * modes, 2 * modes), stack.dtype)
    matrix[:modes, :modes], matrix[modes:, modes:] = stack
    return matrix


def physicality_matrix(gamma: Array, reduced: bool = False) -> Array:
    """𝒫(γ) = γ + iΩ/2, or its real form [[γ_xx, E/2], [E/2, γ_pp]] when `reduced`."""
    return np.asarray(gamma + _half_commutator(gamma.shape[-1] // 2, reduced))


@lru_cache(maxsize=16)
def _half_commutator(modes: int, reduced: bool) -> Array:
    return frozen(0.5 * np.abs(omega(modes)) if reduced else 0.5j * omega(modes))


def diagonal_scale(matrix: Array) -> Array:
    """The root of the diagonal, kept positive: the scale of each row for rounding."""
    diagonal = np.abs(matrix.diagonal().real)
    return np.sqrt(np.maximum(diagonal, EPS**2 * (diagonal.max() or 1.0)))


def scaled_least_eigenvalue(matrix: Array, scale: Array) -> Array:
    """The largest δ with matrix ⪰ δ·diag(scale²), for one matrix or a stack."""
    scaled = matrix / (scale[..., :, None] * scale[..., None, :])
    if scaled.ndim == 2 and len(scaled) <= _SMALL_ORDER:
        spectrum = lapack.zheevd if np.iscomplexobj(scaled) else lapack.dsyevd
        values, _, failed = spectrum(scaled, 0, 1)
        if not failed:
            return np.asarray(values[0])
    return np.linalg.eigvalsh(scaled)[..., 0]


def is_definite(matrix: Array) -> bool:
    """Whether Cholesky's method succeeds, on one matrix or on all of a stack."""
    factor = lapack.zpotrf if np.iscomplexobj(matrix) else lapack.dpotrf
    if matrix.ndim == 2 and len(matrix) <= _SMALL_ORDER:
        return not factor(matrix, 1, 0)[1]
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True


def psd_factor(matrix: Array) -> Array:
    """A square L with LLᵀ = matrix; eigenvalues at rounding level or below count as zero."""
    scale = diagonal_scale(matrix)
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    values[values < 2 * EPS * values[-1]] = 0
    return np.asarray(scale[:, None] * vectors * np.sqrt(values))


def _spectrum(factor: Array) -> tuple[Array, Array]:
    """The upper half of the eigenpairs of i·LᵀΩL, which keeps all digits near zero."""
    modes = len(factor) // 2
    values, vectors = np.linalg.eigh(1j * (factor.T @ omega(modes) @ factor))
    return np.maximum(values[modes:], 0), vectors[:, modes:]


def symplectic_eigenvalues(matrix: Array) -> Array:
    """The n symplectic eigenvalues of a positive semidefinite matrix, ascending."""
    return _spectrum(psd_factor(matrix))[0]


def williamson(matrix: Array) -> tuple[Array, Array]:
    """Return (ν, S) with matrix = S·diag(ν, ν)·Sᵀ and S symplectic, for matrix ≻ 0."""
    factor = np.linalg.cholesky(matrix)
    values, vectors = _spectrum(factor)
    basis = np.sqrt(2) * np.hstack([vectors.imag, vectors.real])
    return values, factor @ basis / np.sqrt(np.tile(values, 2))


def minimising_state(matrix: Array) -> Array:
    """The pure state γ_M with tr Mγ_M = str M, for M ≻ 0."""
    factor = np.linalg.cholesky(matrix)
    values, vectors = _spectrum(factor)
    columns = scipy.linalg.solve_triangular(factor.T, vectors * np.sqrt(values))
    return np.asarray((columns @ columns.conj().T).real)


def maximising_K(matrix: Array) -> Array:
    """The antisymmetric K with M + iK ⪰ 0 and ½·tr KΩ = str M, for M ⪰ 0."""
    factor = psd_factor(matrix)
    values, vectors = _spectrum(factor)
    columns = factor @ vectors[:, values > EPS * len(matrix) * values[-1]]
    return np.asarray(-2 * (columns @ columns.conj().T).imag)


def partial_transpose(gamma: Array, part: Sequence[int] | Array) -> Array:
    """Flip the momenta of the modes in `part`."""
    signs = np.ones(len(gamma))
    signs[np.asarray(part, dtype=np.intp) + len(gamma) // 2] = -1
    return np.asarray(gamma * np.outer(signs, signs))


def is_reduced(matrix: Array) -> bool:
    """Whether the xp block vanishes, to rounding."""
    modes = len(matrix) // 2
    if not matrix[:modes, modes:].any():
        return True
    scale = diagonal_scale(matrix)
    limit = 1e-13 * np.outer(scale[:modes], scale[modes:])
    return bool((np.abs(matrix[:modes, modes:]) <= limit).all())
