"""KKT residuals. Each is a largest absolute entry or a negative eigenvalue, 0 at the optimum.

In a test, each partition in use has Σ_I ½·tr K^(I)Ω = f(M), and each of its parts has
𝒫(γ^(I))·(M[I] + iK^(I)) = 0, with both factors semidefinite.
"""

import numpy as np

from conicgauss.evidence.mixture import Mixture
from conicgauss.gaussian.symplectic import omega, physicality_matrix, quadratures, submatrix
from conicgauss.runtime.arrays import Array
from conicgauss.theorems.witness import Witness

_NEGLIGIBLE_WEIGHT = 1e-12  # a lighter partition adds no more than this to a weighted residual


def largest(matrix: Array) -> float:
    return float(np.abs(matrix).max(initial=0))


def negativity(matrix: Array) -> float:
    return max(0.0, -float(np.linalg.eigvalsh(matrix)[0]))


def block_residuals(
    witness: Witness, mixture: Mixture, whole_K: Array, witness_weight: float
) -> dict[str, float]:
    """The conditions on the blocks of each partition, weighted by its p.

    `whole_K` is the global K of the refined test, which stands in on dropped parts. The
    conditions are those of the witness multiplied by `witness_weight`.
    """
    modes = len(witness.M) // 2
    rows = []
    for index in np.flatnonzero(mixture.weights > _NEGLIGIBLE_WEIGHT).tolist():
        factors, value, worst = mixture.factors[index], 0.0, np.zeros(3)
        for part in mixture.partitions[index]:
            if part not in factors:
                chosen = quadratures(part, modes)
                value += float(np.trace((whole_K @ omega(modes))[np.ix_(chosen, chosen)])) / 2
                continue
            K, physicality = witness.K[part], physicality_matrix(factors[part])
            block = submatrix(witness.M, part) + 1j * K
            value += float(np.trace(K @ omega(len(part)))) / 2
            residuals = largest(physicality @ block), negativity(block), negativity(physicality)
            worst = np.maximum(worst, residuals)
        worst[:2] *= witness_weight
        activity = witness_weight * abs(value - witness.bound)
        rows.append(mixture.weights[index] * np.append(worst, activity))
    names = "factor_complementarity", "block_positivity", "factor_physicality", "active_partitions"
    return dict(zip(names, np.max(rows, axis=0).tolist(), strict=True))
