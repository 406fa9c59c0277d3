"""A slower and surer search for a node's pair: Newton's method on a smoothed f.

Strong squeezing gives nearly singular witnesses. Their f has kinks where singular values vanish,
and no fixed model of its curvature holds. So each singular value σ becomes √(σ² + ε²), whose slope
is a contraction too, and a barrier keeps the weights inside. Both shrink with the remaining room.
"""

from typing import NamedTuple

import numpy as np

from conicgauss.cuts.coupling import cauchy_factors
from conicgauss.cuts.tree import polar
from conicgauss.cuts.tree.shares import Proposal, Quota, least_sum
from conicgauss.runtime.arrays import EPS, Array

# Most nodes are decided within three steps.
_MOST_STEPS, _MOST_SHORTENINGS = 20, 6
# The shares of the room above the goal that go to the smoothing and to the barrier.
_SPENT_ON_SMOOTHING, _SPENT_ON_BARRIER = 0.5, 0.3
_INHERITED = 0.9  # a node starts this far on the way from ½ to its parent's weights
_TOWARD_BOUNDARY, _ENOUGH_DECREASE = 0.95, 0.1  # customary for a barrier and for Armijo


class Outcome(NamedTuple):
    """The smoothing with which the terms seem to reach the goal, or None; and the last weights."""

    width: float | None
    z: Array
    stalled: bool
    evaluations: int


def flops(witness: polar.PlacedWitness) -> float:
    """Of one evaluation of two terms, with what the interpreter spends on it."""
    return 4e6 + 100.0 * witness[0].shape[1] ** 3


def inherited(split_at: dict[bytes, Array], sides: bytes, parties: int) -> Array:
    """A node's first free weights, from those at which its parent was split, if they are known."""
    parent = split_at.get(sides[:-1], np.full(parties, 0.5))
    return np.asarray(0.5 + _INHERITED * (parent[len(sides) :] - 0.5))


def search(
    terms: tuple["Term | Fixed", "Term"],
    fixed: Array,
    start: Array,
    goal: float,
    quota: Quota | None = None,
) -> Outcome:
    """Lower f over the weights of the parties after `fixed`, until the node is decided."""
    (near, far), depth, z, evaluations = terms, len(fixed), np.append(fixed, start), 1
    costs, limit = (0 * start, 1) if quota is None else quota
    proved = least_sum if quota is None else quota.least_sum

    def merit(free: Array) -> float:
        logs = np.log(free * (1 - free)).sum() + np.log(limit - costs @ free)
        return near.value(width) + far.value(width) - barrier * float(logs)

    least = near.move_to(1 - z) + far.move_to(z)
    for _ in range(_MOST_STEPS):
        if not (room := least - goal) > 0:
            return Outcome(None, z, False, evaluations)
        width = _SPENT_ON_SMOOTHING * room / far.modes
        barrier, free = _SPENT_ON_BARRIER * room / len(start), z[depth:]
        shares = np.array([near.shares(width), far.shares(width)])
        if proved(fixed, shares) >= goal:
            return Outcome(width, z, False, evaluations)
        quota_slope = costs / (limit - costs @ free)
        slope = (shares[1] - shares[0])[depth:] + barrier * quota_slope
        gradient = slope - barrier / free + barrier / (1 - free)
        # A slope that points at a weight's bound is the better guess at the multiplier.
        barrier_curvature = np.maximum(barrier / free, slope) / free
        barrier_curvature += np.maximum(barrier / (1 - free), -slope) / (1 - free)
        curvature = near.curvature(width) + far.curvature(width) + np.diag(barrier_curvature)
        step = -np.linalg.solve(curvature + barrier * np.outer(quota_slope, quota_slope), gradient)
        longest = max(*(-step / free), *(step / (1 - free)), quota_slope @ step)
        length, before = _TOWARD_BOUNDARY / max(_TOWARD_BOUNDARY, longest), merit(free)
        for _ in range(_MOST_SHORTENINGS):
            z, evaluations = np.append(fixed, free + length * step), evaluations + 1
            least = min(least, near.move_to(1 - z) + far.move_to(z))
            fall, promised = before - merit(z[depth:]), -length * float(gradient @ step)
            if fall >= _ENOUGH_DECREASE * promised:
                break
            # To the lowest point of the parabola through what is known.
            length *= min(max(promised / (promised - fall) / 2, 0.1), 0.6)
    return Outcome(None, z, True, evaluations)


class Fixed:
    """A term whose shares are given, and which is therefore linear in the weights."""

    def __init__(self, shares: Array) -> None:
        self._shares = shares

    def move_to(self, weights: Array) -> float:
        self._value = float(self._shares @ weights)
        return self._value

    def value(self, width: float) -> float:
        return self._value

    def shares(self, width: float) -> Array:
        return self._shares

    def curvature(self, width: float) -> float:
        return 0.0


class Term:
    """One term of f, the trace norm of leftᵀ·diag(weights)·right, over the rows for each mode."""

    def __init__(self, witness: polar.PlacedWitness, fixed: Array, side: int) -> None:
        halves, position, _ = witness
        parties, depth = position.max() + 1, len(fixed)
        ranks = polar.ranks_at(fixed, parties)[side]
        self._modes, self._roots = polar.factored(halves, position, ranks)
        self._rows, self.modes = 3 - len(halves), len(position)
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
