"""A leaf's separable bound, which depends on the rows of the data and not on their values.

With shares k on the side +1 and k′ on the side −1, a state that is separable across such a cut has

    tr WΓ ≥ Σ_{+1} k + Σ_{−1} k′ + Σ_{open blocks} min(Σ k, Σ k′).
"""

from typing import NamedTuple

import numpy as np

from conicgauss.errors import InputError
from conicgauss.evidence.links import LeafWitness, Node, squares
from conicgauss.evidence.rounding import rounding
from conicgauss.gaussian.symplectic import diagonal_scale, scaled_least_eigenvalue
from conicgauss.observations.moments import Moments, block
from conicgauss.runtime.arrays import Array


class Shares(NamedTuple):
    """Each mode's on both sides, and what rounding can have added to a bound from them."""

    plus: Array
    minus: Array
    margin: float

    def bound(self, node: Node) -> float:
        plus, minus, is_open = self.plus, self.minus, node.sides == 0
        sums = (np.bincount(node.blocks, shares * is_open) for shares in (plus, minus))
        return float(plus @ (node.sides > 0) + minus @ (node.sides < 0) + np.minimum(*sums).sum())

    @property
    def floor(self) -> float:
        """The bound for all states."""
        return float(max(self.plus.sum(), self.minus.sum()))


def shares_of(moments: Moments, witness: LeafWitness) -> Shares:
    """Raises `InputError` if it has weights that are no witness of these rows."""
    plus, size = _of_pairs(moments, witness.plus, witness.rows)
    minus = -plus
    if witness.minus is not None:
        _require_weights_above(moments, witness, witness.minus)
        minus, other = _of_pairs(moments, witness.minus, witness.rows)
        size += other
    terms = len(witness.rows) + moments.modes + witness.plus.shape[1]
    return Shares(plus, minus, 2 * rounding(terms) * size)


def mode_weights(moments: Moments, witness: LeafWitness) -> Array:
    """Each mode's Mxx + Mpp. Weights on combinations are diagonal."""
    if witness.weights is None:
        return np.asarray((moments.amplitudes(witness.plus, witness.rows) ** 2).sum((0, 1, 2)))
    rows = moments.amplitudes(np.eye(len(witness.rows)), witness.rows)
    return np.asarray(witness.weights.diagonal() @ (rows**2).sum(axis=0))


def _of_pairs(moments: Moments, pairs: Array, rows: Array) -> tuple[Array, float]:
    """Each mode's share, and the size of the terms behind them."""
    x, p = moments.amplitudes(pairs, rows)
    sizes = np.abs([x, p])
    if (C := moments.combinations) is not None:
        sizes = np.array(np.split(np.abs(pairs) @ np.abs(C[rows]), 2, axis=-1))
    return (x[0] * p[1] - x[1] * p[0]).sum(axis=0), float((sizes[0] * sizes[1, ::-1]).sum())


def _require_weights_above(moments: Moments, witness: LeafWitness, minus: Array) -> None:
    rows, W = witness.rows, witness.matrix
    if (W != W.T).any() or W[~block(moments.known, rows)].any():
        raise InputError("a witness is not symmetric, or uses numbers that were not measured")
    T = np.eye(len(rows)) if (W.diagonal() > 0).all() else moments.basis(rows)[1]
    for below in (squares(witness.plus), squares(minus)):
        scale = diagonal_scale(np.abs(T).T @ (np.abs(W) + np.abs(below)) @ np.abs(T))
        if not scaled_least_eigenvalue(T.T @ (W - below) @ T, scale) > rounding(2 * len(rows)):
            raise InputError("the weights of a witness do not lie above its combinations")
