"""One quadratic form that bounds all cuts.

Take M's `NormalRows`, and give each mode the sign s of its side. For an antisymmetric G with
‖G‖ ≤ ρ, both −i·√(1 − GG†) ± G·conj are contractions, and so give a K for each side. They prove

    f(s) ≥ Σ ν + Re⟨G, C⟩ − Σ d_ij·|G_ij|²,     d_ij = κ·(ν_i + ν_j)/2,    κ = 1/(1 + √(1 − ρ²)),

where C is the antisymmetric part of Σ s·X⊗P. The singular values of G come in pairs, so it is
enough that ‖G‖_F² ≤ 2ρ². The best such G gives 2τρ² + ¼·Σ |C_ij|²/(d_ij + τ) for some τ ≥ 0.
Whatever τ is, that reaches e = 2τ*ρ² once ¼·Σ k_ij·|C_ij|² does, with

    k = 1/d for d ≥ τ*,   and   k = 4τ*/(d + τ*)² below.

So f(s) ≥ Σ ν + min(e, sᵀQs). A few columns match k from below, which leaves matrix products.

Where ν vanishes, as for nullifiers, any columns of L can be a pair, and C would miss half of what a
cut does to them. Each such column is paired with a new one of zeros instead.
"""

from typing import NamedTuple

import numpy as np

from conicgauss.cuts.resolvent import Resolvent
from conicgauss.gaussian.normal_modes import NormalRows, squares
from conicgauss.runtime.arrays import EPS, Array

_RADII = np.array([0.03, 0.06, 0.12, 0.2, 0.3, 0.45, 0.6, 0.75, 0.87, 0.95, 0.99])
_ACCURACY = 0.02  # of k, in each entry
_LEAST_SHIFT = 1e-7  # of the largest ν: a larger τ* is valid too, and keeps the columns few
_VANISHING = 1e-3  # of the excess, for all such ν together
_SAMPLED = 64  # normal modes, by which ρ is chosen


class Form(NamedTuple):
    """Every cut is worth at least `floor` + min(`excess`, sᵀ·`matrix`·s), over the parties.

    It has this `radius` ρ, and Σ `signs`·aaᵀ over the `columns` a lies below k. The pairs that
    are `split` keep their e, and their g come after all others.
    """

    matrix: Array
    floor: float
    excess: float
    radius: float
    columns: Array
    signs: Array
    split: Array


def quadratic_form(resolvent: Resolvent, owner: Array, target: float) -> Form:
    """The one that is best at showing cuts to reach `target`."""
    nu, X, P = resolvent.rows
    if (split := len(nu) * nu < _VANISHING * (target - resolvent.whole)).any():
        X, P = _apart(X, split, True), _apart(P, split, False)
        rows = NormalRows(np.append(nu * ~split, 0 * nu[split]), X, P)
        resolvent = Resolvent(rows, resolvent.allowance)
    rows = resolvent.rows
    nu, unit = rows.nu + resolvent.misfit, float(rows.nu.max()) + resolvent.misfit + 1e-100
    excess = max(target - resolvent.whole, EPS * unit)
    excess *= 1 + 1e-6  # a tie with the target then passes whatever the rounding
    radius = _best_radius(rows, nu, excess)
    columns, signs = _columns_below(_weights(nu, excess, radius, _LEAST_SHIFT * unit))
    matrix = form_matrix(rows, columns, signs, owner)
    # Each entry adds up products of two sums, which these sizes bound.
    sizes = (squares(rows.X) @ np.abs(columns).T) * (squares(rows.P) @ np.abs(columns).T)
    error = (len(nu) + len(owner) + len(signs)) * EPS * np.sqrt(sizes.sum(axis=1)).sum() ** 2
    matrix[np.diag_indices(len(matrix))] -= error / len(matrix)
    return Form(matrix, resolvent.whole, excess, radius, columns, signs, split)


def form_matrix(rows: NormalRows, columns: Array, signs: Array, owner: Array) -> Array:
    """Q, for k = Σ signs·aaᵀ."""
    (_, X, P), matrix = rows, np.zeros((len(owner), len(owner)))
    X_adjoint, P_adjoint = X.conj().T, P.conj().T
    for column, sign in zip(columns, signs / 8, strict=True):
        weighted = X * column
        mixed = weighted @ P_adjoint
        matrix += sign * ((weighted @ X_adjoint) * (P * column @ P_adjoint)).real
        matrix -= sign * (mixed * mixed.conj().T).real
    if not np.array_equal(owner, np.arange(len(owner))):
        members = np.eye(owner.max() + 1)[owner]
        matrix = members.T @ matrix @ members
    return np.asarray((matrix + matrix.T) / 2)


def _apart(rows: Array, split: Array, is_x: bool) -> Array:
    """The e of a row x is the real part, and that of a row p the imaginary one."""
    real = rows[:, split].real
    e, g = (real, rows[:, split] - real)[:: 1 if is_x else -1]
    rows = np.hstack([rows, g])
    rows[:, np.flatnonzero(split)] = e
    return rows


def _weights(nu: Array, excess: float, radius: float | Array, least: float) -> Array:
    """k, for one radius or a stack of them."""
    d = np.add.outer(nu, nu) / 2 / (1 + np.sqrt(1 - radius**2))
    shift = np.maximum(excess / 2 / radius**2, least)
    return np.where(d >= shift, 1 / np.maximum(d, shift), 4 * shift / (d + shift) ** 2)


def _best_radius(rows: NormalRows, nu: Array, excess: float) -> float:
    """That which puts the one-mode cuts highest, on average."""
    some = slice(None, None, -(-len(nu) // _SAMPLED))
    X, P = rows.X[:, some], rows.P[:, some]
    mixed = X.conj() * P
    sizes = squares(X).T @ squares(P) - (mixed.T @ mixed.conj()).real
    scores = (_weights(nu[some], excess, _RADII[:, None, None], 0.0) * sizes).sum(axis=(1, 2))
    return float(_RADII[scores.argmax()])


def _columns_below(weights: Array) -> tuple[Array, Array]:
    """Rows a and signs whose Σ sign·aaᵀ is below these weights in each entry, and near them."""
    scale = np.sqrt(weights.diagonal())
    values, vectors = np.linalg.eigh(weights / np.outer(scale, scale))
    order = np.argsort(-np.abs(values))
    columns, signs = (vectors * np.sqrt(np.abs(values))).T[order] * scale, np.sign(values[order])
    ratios, count = np.zeros(weights.shape), 0
    while count < len(order) and (count == 0 or np.ptp(ratios) > _ACCURACY):
        ratios += signs[count] * np.outer(columns[count], columns[count]) / weights
        count += 1
    return columns[:count] / np.sqrt(ratios.max() * (1 + 1e-6)), signs[:count]
