"""Bounds on min tr Mγ over states that stay physical under some flips of momenta.

A flip is a row of signs T, and asks for 𝒫(TγT) ⪰ 0. A feasible γ gives the upper bound. Any
split M = Σ M_k into positive parts, one for each flip, gives the lower bound Σ str T_k M_k T_k.
"""

import math

import numpy as np

from conicgauss.certificates.values import rounding
from conicgauss.gaussian.symplectic import (
    diagonal_scale,
    omega,
    physicality_matrix,
    psd_factor,
    scaled_least_eigenvalue,
    symplectic_eigenvalues,
)
from conicgauss.runtime.arrays import EPS, LARGEST_USEFUL, Array, useful

_WORTH_STRETCHING = 1e-13


def flipped(matrices: Array, flips: Array) -> Array:
    """The stack of TγT, for one matrix or for one to each flip."""
    return np.asarray(matrices * flips[:, :, None] * flips[:, None, :])


def semidefinite(matrix: Array) -> Array:
    """M itself, or its positive part if it is indefinite beyond the rounding of each row."""
    if scaled_least_eigenvalue(matrix, diagonal_scale(matrix)) >= -rounding(len(matrix)):
        return matrix
    values, vectors = np.linalg.eigh(matrix)
    factor = vectors * np.sqrt(np.maximum(values, 0))
    return np.asarray(factor @ factor.T)


def expectation(matrix: Array, gamma: Array) -> float:
    """tr Mγ, rounded upward."""
    terms = (matrix * gamma).ravel()
    return math.fsum(terms) + 2 * EPS * float(np.abs(terms).sum())


def feasible_state(gamma: Array, flips: Array, matrix: Array) -> Array:
    """A state near `gamma` that is feasible beyond rounding, at a low cost in tr Mγ."""
    gamma = useful(gamma.real)
    gamma = (gamma + gamma.T) / 2
    vacuum = np.eye(len(gamma)) / 2
    if gamma.diagonal().min() < 1 / LARGEST_USEFUL:
        return _lifted(vacuum, flips)
    candidates = [gamma]
    if _least(gamma, flips) < -_WORTH_STRETCHING:
        # Under strong squeezing a common factor costs far less than a shift of the diagonal.
        smallest = min(symplectic_eigenvalues(one)[0] for one in flipped(gamma, flips))
        candidates += [gamma / (2 * smallest)] if smallest > 0.05 else []
    lifted = [_lifted(candidate, flips) for candidate in candidates]
    best = min(lifted, key=lambda candidate: expectation(matrix, candidate))
    return best if best.max() < LARGEST_USEFUL else _lifted(vacuum, flips)


def _least(gamma: Array, flips: Array) -> float:
    stack = physicality_matrix(flipped(gamma, flips))
    return float(scaled_least_eigenvalue(stack, diagonal_scale(gamma)).min())


def _lifted(gamma: Array, flips: Array) -> Array:
    margin = rounding(len(gamma))
    while (least := _least(gamma, flips)) < margin:
        gamma = gamma + np.diag((1.5 * margin - least) * diagonal_scale(gamma) ** 2)
    return gamma


def split_bound(matrix: Array, parts: Array, flips: Array) -> float:
    """The lower bound from `parts`, a stack of matrices that need only roughly add up to M.

    With M ⪰ FFᵀ, any Q of orthonormal rows splits FFᵀ into the Gram matrices of blocks of
    columns of FQ. The Q used brings these blocks closest to the factors of `parts`.
    """
    factor, doubt = _inner_factor(matrix)
    if not factor.size:
        return 0.0
    blocks = [factor]
    if len(flips) > 1:
        wanted = np.hstack([psd_factor((part + part.T) / 2) for part in parts])
        left, _, right = np.linalg.svd(factor.T @ wanted, full_matrices=False)
        blocks = np.hsplit(factor @ left @ right, len(flips))
    total, form = 0.0, omega(len(matrix) // 2)
    for block, signs in zip(blocks, flips, strict=True):
        rows = block * signs[:, None]
        total += float(np.linalg.svd(rows.T @ form @ rows, compute_uv=False).sum()) / 2
    return max(0.0, total - doubt)


def _inner_factor(matrix: Array) -> tuple[Array, float]:
    """F with FFᵀ ⪯ M, and how much rounding in F and in the traces can add to the bound."""
    scale, margin, modes = diagonal_scale(matrix), rounding(len(matrix)), len(matrix) // 2
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    kept = values > 4 * margin
    roots, areas = np.sqrt(values[kept] - margin), scale[:modes] * scale[modes:]
    doubt = 4 * margin * areas.sum()
    if kept.any() and not kept.all():
        # A kept eigenvector may lean by margin/λ towards the dropped ones.
        doubt += margin * (1 / roots).sum() * roots.max() * areas.max()
    return scale[:, None] * vectors[:, kept] * roots, float(doubt)
