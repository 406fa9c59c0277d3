"""How strongly a witness couples its parties: a quadratic model of the cuts' values.

Near z = ½, a cut with the indicator z is worth str M + zᵀQz. The model only guides searches.
"""

import numpy as np

from conicgauss.gaussian.symplectic import psd_factor
from conicgauss.runtime.arrays import Array

# Symplectic eigenvalues below this share of the largest would only add noise.
_LEAST_SHARE = 1e-7
# The spacing of log t in `cauchy_factors`, which is then right to a few percent.
_LOG_STEP = 1.5


def quadratic_model(matrix: Array, owner: Array) -> tuple[Array, Array]:
    """Q for the parties that own the modes, and the symplectic eigenvalues of M.

    With the rows x_i, p_i of M's root in its normal modes, and g_i = x_i ⊗ p_i − p_i ⊗ x_i, Q_ij is
    4·Re Σ g_i·g_j*/(ν + ν′). Factors of that denominator leave only matrix products.
    """
    modes = len(owner)
    root = psd_factor(matrix)
    cross = root[:modes].T @ root[modes:]
    nu, vectors = np.linalg.eigh(1j * (cross - cross.T))
    nu, rows = np.maximum(nu[modes:], 0), root @ vectors[:, modes:]
    unit = nu[-1] or 1.0
    rates, rows = np.maximum(nu / unit, _LEAST_SHARE), rows / np.sqrt(unit)
    model = np.zeros((modes, modes))
    for factor in cauchy_factors(rates):
        gram = (rows * factor) @ rows.conj().T
        (xx, xp), (px, pp) = gram.reshape(2, modes, 2, modes).swapaxes(1, 2)
        model += 8 * (xx * pp - xp * px).real
    members = np.eye(owner.max() + 1)[owner]
    return unit * members.T @ model @ members, nu


def cauchy_factors(rates: Array) -> Array:
    """F with FᵀF ≈ 1/(r_i + r_j) in every entry, from the integral of exp(−t(r_i + r_j)) over t."""
    largest = rates.max()
    logs = np.arange(-4.0, _LOG_STEP + np.log(largest / rates.min()), _LOG_STEP)
    times = np.exp(logs)[:, None] / largest
    return np.asarray(np.sqrt(_LOG_STEP * times) * np.exp(-times * rates))


def coupled_order(model: Array, first: int) -> Array:
    """From `first` on, always the party that is most strongly coupled to those before it."""
    order, coupling = [first], np.zeros(len(model))
    while len(order) < len(model):
        coupling += np.abs(model[order[-1]])
        coupling[order[-1]] = -np.inf
        order.append(int(coupling.argmax()))
    return np.array(order)
