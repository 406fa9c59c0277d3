"""A slower and surer search for a node's pair: Newton's method on a smoothed f.

Strong squeezing gives nearly singular witnesses. Their f has kinks where singular values vanish,
and no fixed model of its curvature holds. So each singular value σ becomes √(σ² + ε²), whose slope
is a contraction too, and a barrier keeps the weights inside. Both shrink with the remaining room.
"""

from typing import NamedTuple

import numpy as np

from conicgauss.cuts.coupling import cauchy_factors
from conicgauss.cuts.tree import polar
from conicgauss.cuts.tree.shares import Pair, Proposal, least_sum
from conicgauss.runtime.arrays import EPS, Array

# Most nodes are decided within three steps.
_MOST_STEPS, _MOST_SHORTENINGS = 20, 6
# The shares of the room above the goal that go to the smoothing and to the barrier.
_SPENT_ON_SMOOTHING, _SPENT_ON_BARRIER = 0.5, 0.3
_TOWARD_BOUNDARY, _ENOUGH_DECREASE = 0.95, 0.1  # customary for a barrier and for Armijo


class Finding(NamedTuple):
    """A pair that seems to reach the goal, or None; the last weights; and the points tried."""

    pair: Pair | None
    z: Array
    stalled: bool
    evaluations: int


def search(witness: polar.PlacedWitness, fixed: Array, start: Array, goal: float) -> Finding:
    """Lower f over the weights of the parties after `fixed`, until the node is decided."""
    near, far = _Term(witness, fixed, 0), _Term(witness, fixed, 1)
    depth, z, evaluations = len(fixed), np.append(fixed, start), 1
    least = near.move_to(1 - z) + far.move_to(z)
    for _ in range(_MOST_STEPS):
        if not (room := least - goal) > 0:
            return Finding(None, z, False, evaluations)
        width = _SPENT_ON_SMOOTHING * room / len(witness[1])
        barrier, free = _SPENT_ON_BARRIER * room / len(start), z[depth:]
        shares = np.array([near.shares(width), far.shares(width)])
        if least_sum(fixed, shares) >= goal:
            return Finding((near.proposal(width), far.proposal(width)), z, False, evaluations)
        slope = (shares[1] - shares[0])[depth:]
        gradient = slope - barrier / free + barrier / (1 - free)
        # A slope that presses a weight against its bound is the better guess at the multiplier.
        walls = np.maximum(barrier / free, slope) / free
        walls += np.maximum(barrier / (1 - free), -slope) / (1 - free)
        curvature = near.curvature(width) + far.curvature(width) + np.diag(walls)
        step = -np.linalg.solve(curvature, gradient)
        length = _TOWARD_BOUNDARY / max(_TOWARD_BOUNDARY, *(-step / free), *(step / (1 - free)))
        before = _merit(near, far, free, width, barrier)
        for _ in range(_MOST_SHORTENINGS):
            z, evaluations = np.append(fixed, free + length * step), evaluations + 1
            least = min(least, near.move_to(1 - z) + far.move_to(z))
            fall = before - _merit(near, far, z[depth:], width, barrier)
            promised = -length * float(gradient @ step)
            if fall >= _ENOUGH_DECREASE * promised:
                break
            # To the lowest point of the parabola through what is known.
            length *= min(max(promised / (promised - fall) / 2, 0.1), 0.6)
    return Finding(None, z, True, evaluations)


def _merit(near: "_Term", far: "_Term", free: Array, width: float, barrier: float) -> float:
    return near.value(width) + far.value(width) - barrier * float(np.log(free * (1 - free)).sum())


class _Term:
    """One term of f, the trace norm of leftᵀ·diag(weights)·right, over the rows for each mode."""

    def __init__(self, witness: polar.PlacedWitness, fixed: Array, side: int) -> None:
        halves, position, _ = witness
        parties, depth = position.max() + 1, len(fixed)
        ranks = polar.ranks_at(fixed, parties)[side]
        self._modes, self._roots = polar.factored(halves, position, ranks)
        self._rows = 3 - len(halves)
        self._left, self._right = self._roots[0].T, self._roots[-1].T
        if self._rows == 2:
            signs = np.tile([1.0, -1.0], len(self._modes))[:, None]
            self._right = signs * self._left[np.arange(len(self._left)) ^ 1]
        self._party = np.repeat(position[self._modes], self._rows)
        self._members = 1.0 * (self._party[:, None] == np.arange(parties))
        self._free = np.count_nonzero(self._party < depth), depth

    def move_to(self, weights: Array) -> float:
        """Returns the value there, with no smoothing."""
        matrix = (self._left.T * weights[self._party]) @ self._right
        self._u, self._singular, self._vt = np.linalg.svd(matrix)
        self._x, self._p = self._left @ self._u, self._right @ self._vt.T
        return self.value(0.0)

    def value(self, width: float) -> float:
        return float(np.hypot(self._singular, width).sum()) / self._rows

    def shares(self, width: float) -> Array:
        """Each party's share, which is also the gradient."""
        return np.asarray((self._x * self._p) @ self._slopes(width) @ self._members / self._rows)

    def curvature(self, width: float) -> Array:
        """The Hessian in the free weights, to a few percent.

        With s = √(σ² + ε²), a change D in the singular bases contributes
        Σ [(1 + ε²/s_a·s_b)·D_ab² − (σ_a·σ_b/s_a·s_b)·D_ab·D_ba]/(s_a + s_b).
        """
        (row, party), smoothed = self._free, np.hypot(self._singular, width)
        x, p, factors = self._x[row:], self._p[row:], cauchy_factors(smoothed)[:, None]
        plain = np.concatenate([factors, factors * (width / smoothed)])
        mixed = (x * (factors * self._slopes(width))) @ p.T
        rows = (((x * plain) @ x.T) * ((p * plain) @ p.T)).sum(axis=0)
        rows -= (mixed * mixed.swapaxes(1, 2)).sum(axis=0)
        members = self._members[row:, party:]
        return np.asarray(members.T @ rows @ members / self._rows)

    def proposal(self, width: float) -> Proposal:
        slopes = self._slopes(width) * (1 - 8 * len(self._u) * EPS)
        matrix = (self._x * slopes) @ self._vt @ self._roots[-1]
        return Proposal(self._modes, matrix if self._rows == 1 else (matrix - matrix.T) / 2)

    def _slopes(self, width: float) -> Array:
        return np.asarray(self._singular / np.hypot(self._singular, width))
