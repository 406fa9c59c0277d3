"""How strongly a witness couples its parties: a quadratic model of the cuts' values.

Near z = ½, a cut with the indicator z is worth str M + zᵀQz. The model only guides searches.
"""

import numpy as np

from conicgauss.cuts.quadratic import form_matrix
from conicgauss.cuts.values import PartitionValues
from conicgauss.runtime.arrays import Array

# Symplectic eigenvalues below this share of the largest would only add noise.
_LEAST_SHARE = 1e-7
# The spacing of log t in `cauchy_factors`, which is then right to a few percent.
_LOG_STEP = 1.5


def quadratic_model(values: PartitionValues, owner: Array) -> Array:
    """Q for the parties that own the modes: the form of `quadratic`, for a vanishing G."""
    rows = values.resolvent.rows
    unit = rows.nu.max() + values.resolvent.misfit + 1e-100
    factors = cauchy_factors(np.maximum(rows.nu / unit, _LEAST_SHARE)) / np.sqrt(unit)
    return 16 * form_matrix(rows, factors, np.ones(len(factors)), owner)


def cauchy_factors(rates: Array) -> Array:
    """F with FᵀF ≈ 1/(r_i + r_j) in every entry, from the integral of exp(−t(r_i + r_j)) over t."""
    largest = rates.max()
    logs = np.arange(-4.0, _LOG_STEP + np.log(largest / rates.min()), _LOG_STEP)
    times = np.exp(logs)[:, None] / largest
    return np.asarray(np.sqrt(_LOG_STEP * times) * np.exp(-times * rates))


def coupled_order(model: Array) -> Array:
    """The heaviest party, and then always the one most strongly coupled to those before it."""
    order, coupling = [int(model.diagonal().argmax())], np.zeros(len(model))
    while len(order) < len(model):
        coupling += np.abs(model[order[-1]])
        coupling[order[-1]] = -np.inf
        order.append(int(coupling.argmax()))
    return np.array(order)
