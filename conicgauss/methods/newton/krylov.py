"""The linear system of one step, solved by conjugate gradients.

The equations of the partitions, of the objective and of stiff entries hold exactly at every
iterate, because the preconditioner solves the whole system with only H replaced.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from conicgauss.methods.newton.model import Breakdown, Expansion, Solved, lu_of
from conicgauss.methods.newton.preconditioner import Preconditioner
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop

# Most steps take under 20, but degenerate states need hundreds near the end.
_MOST_PRODUCTS = 2000
# The force must be right in each entry, and in the norm of P⁻¹, for which this scales the limit.
_IN_ENERGY = 0.03


class _Trial(NamedTuple):
    """Δ; the changes of q, of y, of τ and of the stiff pulls; and a force that goes with them."""

    step: Array
    changes: Array
    force: Array

    def plus(self, length: float, other: "_Trial") -> "_Trial":
        return _Trial(*(mine + length * its for mine, its in zip(self, other, strict=True)))


class IteratedSystem:
    """Solves the system that `Expansion` states. `mu` is Z's size.

    H is `product` plus BᵀB for the rows `stiffeners`. Each solution starts from the one before.
    """

    def __init__(
        self,
        product: Callable[[Array], Array],
        stiffeners: Array,
        preconditioner: Preconditioner,
        model: Expansion,
        gradients: Array,
        scalars: Array,
        mu: float,
        stop: Stop,
    ) -> None:
        self._hessian, self._preconditioner, self._mu = product, preconditioner, mu
        self._count, self._own, self._scalars = len(gradients), len(model.rows), scalars
        self._stop, self.products = stop, 0
        self._border = np.concatenate([gradients, -model.rows, stiffeners])
        self._bent, self._bent_pulls = preconditioner.solve(self._border)
        count, size = self._count, len(self._border)
        self._softness = np.concatenate(
            [scalars[0, :count] / scalars[1, :count], model.softness, np.ones(len(stiffeners)), [0]]
        )
        small = np.diag(self._softness)
        small[:size, :size] += self._bent @ self._border.T
        small[:count, size] = small[size, :count] = -1
        self._lu = lu_of(small)
        self._stiff = self._soft = None
        if model.entries is not None:
            self._stiff = model.entries.among(preconditioner.stiff)
            self._soft = model.entries.among(preconditioner.soft)
            self._softness = np.append(self._softness, self._stiff.compliance)
        nothing = np.zeros(gradients.shape[1])
        self._at = _Trial(nothing, np.zeros(len(self._softness)), nothing)
        self._given = nothing, np.zeros(len(self._softness))

    def solve(self, force: Array, targets: Array, residual: Array, error: float) -> Solved:
        count, own, (slacks, weights) = self._count, self._own, self._scalars[:, : self._count]
        stiff, soft, wanted = self._preconditioner.stiff, self._preconditioner.soft, residual[own:]
        size = len(self._border)
        right = [targets[:count] / weights, -residual[:own], np.zeros(size - count - own)]
        right += [np.array([weights.sum() - 1]), wanted[stiff]]
        if self._soft is not None:
            force = force + self._soft.force(wanted[soft] / self._soft.compliance)
        (old_force, old_right), self._given = self._given, (force, np.concatenate(right))
        at = self._at._replace(force=self._at.force + force - old_force)
        first = self._preconditioned(at.force, self._given[1] - old_right)
        self._at = at = self._converged(at.plus(1.0, self._applied(first)), error * self._mu)
        scalars = np.empty(self._scalars.shape)
        scalars[:, :count] = (
            (targets[:count] - slacks * at.changes[:count]) / weights,
            at.changes[:count],
        )
        pulls = np.empty(len(wanted))
        pulls[stiff] = at.changes[size + 1 :]
        if self._soft is not None:
            pulls[soft] = (self._soft.read(at.step) - wanted[soft]) / self._soft.compliance
        multipliers = np.append(at.changes[count : count + own], pulls)
        return Solved(at.step, scalars, multipliers, at.changes[size])

    def _converged(self, at: _Trial, limit: float) -> _Trial:
        """Iterate until the force that `at` leaves is within `limit`."""
        direction, energy, held = at, np.inf, np.zeros(len(at.changes))
        for _ in range(_MOST_PRODUCTS):
            guess = self._preconditioned(at.force, held)
            left = at.force + guess.force
            energy, before = left @ guess.step + guess.changes**2 @ self._softness, energy
            small = np.abs(left).max() < limit and energy < _IN_ENERGY * limit * len(left) ** 0.5
            if small or energy <= 0:
                return at
            direction = guess.plus(energy / before, direction)
            move = self._applied(direction)
            if self._stop.due() or not (length := -energy / (move.step @ move.force)) > 0:
                break
            at = at.plus(length, move)
        raise Breakdown

    def _preconditioned(self, force: Array, right: Array) -> _Trial:
        """The solution with P for H. Its force is what its multipliers exert."""
        size = len(self._border)
        (step,), (pulls,) = self._preconditioner.solve(force[None], right[size + 1 :])
        unmet = right[: size + 1] - np.append(self._border @ step, 0)
        changes = lapack.dgetrs(*self._lu, unmet)[0]
        pulls, exerted = pulls + changes[:-1] @ self._bent_pulls, changes[:-1] @ self._border
        if self._stiff is not None and len(pulls):
            exerted -= self._stiff.force(pulls)
        return _Trial(step + changes[:-1] @ self._bent, np.append(changes, pulls), exerted)

    def _applied(self, move: _Trial) -> _Trial:
        """The same move, with the force of its step taken off that of its multipliers."""
        self.products += 1
        force = move.force - self._hessian(move.step)
        if self._soft is not None and len(self._soft.chosen):
            force -= self._soft.force(self._soft.read(move.step) / self._soft.compliance)
        return move._replace(force=force)
