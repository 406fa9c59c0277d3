"""States that stay physical under flips of momenta, and the split of M among those flips."""

import numpy as np

from conicgauss.evidence.rounding import expectation, least_eigenvalue, lifted, worst_case
from conicgauss.gaussian import symplectic
from conicgauss.runtime.arrays import LARGEST_USEFUL, Array, useful

_WORTH_STRETCHING = 1e-13  # a smaller fault costs nothing if the diagonal is raised


def flipped(matrices: Array, flips: Array) -> Array:
    """The stack of TγT, for one matrix or for one to each flip."""
    return np.asarray(matrices * flips[:, :, None] * flips[:, None, :])


def feasible_state(gamma: Array, flips: Array, matrix: Array) -> Array:
    """A state near `gamma` that is feasible beyond rounding, at a low cost in tr Mγ."""

    def least_of(state: Array) -> float:
        return least_eigenvalue(symplectic.physicality_matrix(flipped(state, flips)))

    gamma, margin = useful(gamma), worst_case(len(gamma))
    gamma, vacuum = (gamma + gamma.T) / 2, np.eye(len(gamma)) / 2
    if gamma.diagonal().min() < 1 / LARGEST_USEFUL:
        return lifted(vacuum, margin, least_of)
    candidates = [gamma]
    if least_of(gamma) < -_WORTH_STRETCHING:
        # Under strong squeezing a common factor costs far less than a shift of the diagonal.
        smallest = min(symplectic.symplectic_eigenvalues(one)[0] for one in flipped(gamma, flips))
        candidates += [gamma / (2 * smallest)] if smallest > 0.05 else []
    feasible = [lifted(candidate, margin, least_of) for candidate in candidates]
    best = min(feasible, key=lambda candidate: expectation(matrix, candidate))
    return best if best.max() < LARGEST_USEFUL else lifted(vacuum, margin, least_of)


def split_bound(matrix: Array, parts: Array, flips: Array) -> float:
    """The lower bound from `parts`, a stack of matrices that need only roughly add up to M.

    With M ⪰ FFᵀ, any Q of orthonormal rows splits FFᵀ into the Gram matrices of blocks of
    columns of FQ. The Q used brings these blocks closest to the factors of `parts`.
    """
    factor, error = _inner_factor(matrix)
    if not factor.size:
        return 0.0
    blocks = [factor]
    if len(flips) > 1:
        wanted = np.hstack([symplectic.psd_factor((part + part.T) / 2) for part in parts])
        left, _, right = np.linalg.svd(factor.T @ wanted, full_matrices=False)
        blocks = np.hsplit(factor @ left @ right, len(flips))
    total, form = 0.0, symplectic.omega(len(matrix) // 2)
    for block, signs in zip(blocks, flips, strict=True):
        rows = block * signs[:, None]
        total += float(np.linalg.svd(rows.T @ form @ rows, compute_uv=False).sum()) / 2
    return max(0.0, total - error)


def _inner_factor(matrix: Array) -> tuple[Array, float]:
    """F with FFᵀ ⪯ M, and how much rounding in F and in the traces can add to the bound."""
    scale, margin = symplectic.diagonal_scale(matrix), worst_case(len(matrix))
    modes = len(matrix) // 2
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    kept = values > 4 * margin
    roots, areas = np.sqrt(values[kept] - margin), scale[:modes] * scale[modes:]
    error = 4 * margin * areas.sum()
    if kept.any() and not kept.all():
        # A kept eigenvector may lean by margin/λ towards the dropped ones.
        error += margin * (1 / roots).sum() * roots.max() * areas.max()
    return scale[:, None] * vectors[:, kept] * roots, float(error)
