"""What evidence proves in the scaling test of many small, exact states at once.

These are the bounds of `Theorem7` with the same allowances, but nothing is repaired, and only clear
cases are decided. Any other state is left to a solve of its own.
"""

from typing import NamedTuple

import numpy as np

from conicgauss.checking.tolerance import Margin
from conicgauss.cuts.spectra import looped_traces
from conicgauss.evidence.products import lifted_if_nearly_physical
from conicgauss.evidence.rounding import rounding, worst_case
from conicgauss.gaussian.conditions import UNSTATED
from conicgauss.gaussian.symplectic import physicality_matrix, scaled_least_eigenvalue
from conicgauss.runtime.arrays import EPS, Array
from conicgauss.runtime.jit import kernel

# "Entangled" needs this much of t to spare. While the terms of tr Mγ add up to less than the
# second figure, that is far more than all which `Prepared.clearance` holds back.
_CLEAR, _LARGEST_TERMS = 1e-6, 1e5
_ROOMIER = 64  # products are lifted in so much larger steps, since they get no other repair


class StackEvidence(NamedTuple):
    """As `PartitionEvidence`, for each state but with the same `labels`."""

    witnesses: Array
    labels: Array
    weights: Array
    products: Array


class StackBounds(NamedTuple):
    """For each state. Where it `is_closed`, the bounds hold and lie within `tol`."""

    lower: Array
    upper: Array
    is_closed: Array
    is_entangled: Array
    is_separable: Array
    gain: Array


def are_physical(gammas: Array) -> Array:
    """Whether each is so with no repair, and definite beyond rounding."""
    order, scale = gammas.shape[1], np.sqrt(np.abs(gammas.diagonal(0, 1, 2))) + 1e-100
    holds = scaled_least_eigenvalue(physicality_matrix(gammas), scale) >= -20 * order * EPS
    return np.asarray(holds & (scaled_least_eigenvalue(gammas, scale) > 100 * worst_case(order)))


@np.errstate(all="ignore")
def bounds_of(gammas: Array, evidence: StackEvidence, tol: float) -> StackBounds:
    """For matrices that `are_physical`."""
    (witnesses, labels, weights, products), order = evidence, gammas.shape[1]
    identity, margin, variances = np.eye(order), rounding(order), gammas.diagonal(0, 1, 2)
    M = (witnesses + witnesses.mT) / 2
    is_sound = (np.abs(M) < 1e100).all(axis=(1, 2)) & (M.diagonal(0, 1, 2) > 1e-100).all(axis=1)
    is_sound &= ((weights > 0) & (weights < 1e100)).all(axis=1)
    M[~is_sound], weights = identity, np.where(is_sound[:, None], weights, 1.0)
    diagonal = M.diagonal(0, 1, 2)
    is_sound &= scaled_least_eigenvalue(M, np.sqrt(diagonal)) >= 2 * margin
    least, lifted = np.empty(len(M)), np.zeros(products.shape)
    lowered = M - margin * diagonal[:, None] * identity
    _check_each(lowered, labels, products, np.sqrt(variances), _ROOMIER * margin, least, lifted)
    least -= margin * np.sqrt(diagonal.reshape(len(M), 2, -1).prod(axis=1)).sum(axis=1)
    is_sound &= least > 0
    terms, size = M * gammas, (diagonal * variances).sum(axis=1)
    raised = order**2 * EPS * np.abs(terms).sum(axis=(1, 2)) + worst_case(order) * size
    upper = (terms.sum(axis=(1, 2)) + raised) / least
    mixture = np.einsum("sj,sjab->sab", weights / weights.sum(axis=1, keepdims=True), lifted)
    mixture[~is_sound] = identity
    root = np.linalg.cholesky(gammas - worst_case(order) * variances[:, None] * identity)
    whitened = np.linalg.solve(root, np.linalg.solve(root, mixture).mT)
    lower = 1 / np.linalg.eigvalsh(whitened)[:, -1]
    is_closed = is_sound & (upper - lower >= 0) & (upper - lower <= tol * np.maximum(1, lower))
    spare = np.where(is_closed, 1 - upper - _CLEAR, 0.0)
    is_entangled = (spare > 0) & (size < _LARGEST_TERMS * least)
    of_modes = diagonal.reshape(len(M), 2, -1).sum(axis=1).T / least
    gain = Margin(1.0, spare, of_modes).gains(UNSTATED)
    return StackBounds(lower, upper, is_closed, is_entangled, is_closed & (lower >= 1), gain)


@kernel
def _check_each(
    lowered: Array,
    labels: Array,
    products: Array,
    typical: Array,
    margin: float,
    least: Array,
    lifted: Array,
) -> None:
    """Each witness's `least` value, which is 0 unless its `lifted` products are physical."""
    values, memo = np.empty(len(labels)), np.empty(0)
    for state in range(len(lowered)):
        least[state] = 0.0
        if lifted_if_nearly_physical(
            labels, products[state], typical[state], margin, lifted[state]
        ):
            looped_traces(lowered[state], labels, memo, values)
            least[state] = np.inf
            for value in values:
                least[state] = min(least[state], value)
