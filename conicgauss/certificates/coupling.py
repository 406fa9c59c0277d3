"""How strongly a witness couples its parties: a quadratic model of the cuts' values.

Near z = ½, a cut with the indicator z is worth str M + zᵀQz. The model only guides searches.
"""

import numpy as np

from conicgauss.gaussian.symplectic import psd_factor
from conicgauss.runtime.arrays import Array

# Symplectic eigenvalues below this share of the largest would only add noise.
_LEAST_SHARE = 1e-7


def quadratic_model(matrix: Array, owner: Array) -> tuple[Array, Array]:
    """Q for the parties that own the modes, and the symplectic eigenvalues of M.

    With the rows x_i, p_i of M's root in its normal modes, and g_i = x_i ⊗ p_i − p_i ⊗ x_i, Q_ij is
    4·Re Σ g_i·g_j*/(ν + ν′). Writing that denominator as ∫ exp(−t(ν + ν′)) dt leaves only products.
    """
    modes = len(owner)
    root = psd_factor(matrix)
    cross = root[:modes].T @ root[modes:]
    nu, vectors = np.linalg.eigh(1j * (cross - cross.T))
    nu, rows = np.maximum(nu[modes:], 0), root @ vectors[:, modes:]
    unit = nu[-1] or 1.0
    rates, rows = np.maximum(nu / unit, _LEAST_SHARE), rows / np.sqrt(unit)
    model = np.zeros((modes, modes))
    for time in np.exp(np.arange(-4.0, 1.5 - np.log(rates[0]), 1.5)):
        gram = (rows * np.exp(-time * rates)) @ rows.conj().T
        (xx, xp), (px, pp) = gram.reshape(2, modes, 2, modes).swapaxes(1, 2)
        model += 12 * time * (xx * pp - xp * px).real
    members = np.eye(owner.max() + 1)[owner]
    return unit * members.T @ model @ members, nu


def coupled_order(model: Array, first: int) -> Array:
    """From `first` on, always the party that is most strongly coupled to those before it."""
    order, pull = [first], np.zeros(len(model))
    while len(order) < len(model):
        pull += np.abs(model[order[-1]])
        pull[order[-1]] = -np.inf
        order.append(int(pull.argmax()))
    return np.array(order)
