"""The linear system of one step, solved by conjugate gradients.

The equations of the partitions, of the objective and of bordered entries hold exactly at every
iterate, because the preconditioner solves the whole system with only H replaced.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from conicgauss.methods.newton.model import Breakdown, Expansion, Solved, Unstored, lu_of
from conicgauss.methods.newton.preconditioner import Preconditioner
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop, polled
from conicgauss.runtime.threads import slices

# Most steps take under 20, but degenerate states need hundreds near the end.
_MOST_PRODUCTS = 2000
# The residual must be small in each entry, and in the norm of P⁻¹, for which this scales the limit.
_IN_ENERGY = 0.03
_NUMBERS_BETWEEN_POLLS = 2**23


class _Trial(NamedTuple):
    """Δ; the changes of q, y, τ and the bordered η; and what they leave of the first equation."""

    step: Array
    changes: Array
    residual: Array

    def plus(self, length: float, other: "_Trial") -> "_Trial":
        return _Trial(*(mine + length * its for mine, its in zip(self, other, strict=True)))


class IteratedSystem:
    """Solves the system that `Expansion` states. `mu` is Z's size.

    H is `product` plus BᵀB for the rows `low_rank`. Each solution starts from the one before.
    The `gradients` follow those that are `unstored`, which go with no bordered entries.
    """

    def __init__(
        self,
        product: Callable[[Array], Array],
        low_rank: Array,
        preconditioner: Preconditioner,
        model: Expansion,
        gradients: Array,
        scalars: Array,
        mu: float,
        stop: Stop,
        unstored: Unstored | None = None,
    ) -> None:
        self._hessian, self._preconditioner, self._mu = product, preconditioner, mu
        self._unstored, self._first = unstored, 0 if unstored is None else len(unstored)
        first, self._own, self._scalars = self._first, len(model.rows), scalars
        self._stop, self.products = stop, 0
        self._border = np.concatenate([gradients, -model.rows, low_rank])
        self._border_steps = np.empty(self._border.shape)
        self._border_eta = np.empty((len(self._border), len(preconditioner.bordered)))
        count, size = self._count, self._size = first + len(gradients), first + len(self._border)
        self._damping = np.concatenate(
            [scalars[0, :count] / scalars[1, :count], model.damping, np.ones(len(low_rank)), [0]]
        )
        small = np.diag(self._damping)
        stored = small[first:size, first:size]
        for run in polled(slices(len(stored), _NUMBERS_BETWEEN_POLLS // gradients.shape[1])):
            self._border_steps[run], self._border_eta[run] = preconditioner.solve(self._border[run])
            stored[run] += self._border_steps[run] @ self._border.T
        if unstored is not None:
            small[:first, :first] += unstored.gram(*preconditioner.factors)
            small[first:size, :first] = [*map(unstored.along, polled(self._border_steps))]
            small[:first, first:size] = small[first:size, :first].T
        small[:count, size] = small[size, :count] = -1
        self._lu = lu_of(small)
        self._bordered = self._condensed = None
        if model.entries is not None:
            self._bordered = model.entries.among(preconditioner.bordered)
            self._condensed = model.entries.among(preconditioner.condensed)
            self._damping = np.append(self._damping, self._bordered.inverse_curvature)
        nothing = np.zeros(gradients.shape[1])
        self._at = _Trial(nothing, np.zeros(len(self._damping)), nothing)
        self._given = nothing, np.zeros(len(self._damping))

    def solve(self, rhs: Array, targets: Array, residual: Array, error: float) -> Solved:
        count, own, (slacks, weights) = self._count, self._own, self._scalars[:, : self._count]
        bordered, condensed = self._preconditioner.bordered, self._preconditioner.condensed
        size, wanted = self._size, residual[own:]
        right = [targets[:count] / weights, -residual[:own], np.zeros(size - count - own)]
        right += [np.array([weights.sum() - 1]), wanted[bordered]]
        if self._condensed is not None:
            rhs = rhs + self._condensed.rhs(wanted[condensed])
        (old_rhs, old_right), self._given = self._given, (rhs, np.concatenate(right))
        at = self._at._replace(residual=self._at.residual + rhs - old_rhs)
        first = self._preconditioned(at.residual, self._given[1] - old_right)
        self._at = at = self._converged(at.plus(1.0, self._applied(first)), error * self._mu)
        scalars = np.empty(self._scalars.shape)
        scalars[:, :count] = (
            (targets[:count] - slacks * at.changes[:count]) / weights,
            at.changes[:count],
        )
        eta = np.empty(len(wanted))
        eta[bordered] = at.changes[size + 1 :]
        if self._condensed is not None:
            eta[condensed] = self._condensed.multipliers(at.step, wanted[condensed])
        multipliers = np.append(at.changes[count : count + own], eta)
        return Solved(at.step, scalars, multipliers, at.changes[size])

    def _converged(self, at: _Trial, limit: float) -> _Trial:
        """Iterate until the residual of `at` is within `limit`."""
        direction, energy, held = at, np.inf, np.zeros(len(at.changes))
        for _ in range(_MOST_PRODUCTS):
            guess = self._preconditioned(at.residual, held)
            left = at.residual + guess.residual
            energy, before = left @ guess.step + guess.changes**2 @ self._damping, energy
            small = np.abs(left).max() < limit and energy < _IN_ENERGY * limit * len(left) ** 0.5
            if small or energy <= 0:
                return at
            direction = guess.plus(energy / before, direction)
            move = self._applied(direction)
            if self._stop.due() or not (length := -energy / (move.step @ move.residual)) > 0:
                break
            at = at.plus(length, move)
        raise Breakdown

    def _preconditioned(self, rhs: Array, right: Array) -> _Trial:
        """The solution with P for H. Its residual is the term of its multipliers alone."""
        size, first, unstored = self._size, self._first, self._unstored
        (step,), (eta,) = self._preconditioner.solve(rhs[None], right[size + 1 :])
        unmet = right[: size + 1].copy()
        unmet[first:size] -= self._border @ step
        if unstored is not None:
            unmet[:first] -= unstored.along(step)
        changes = lapack.dgetrs(*self._lu, unmet)[0]
        own = changes[first:size]
        eta, term = eta + own @ self._border_eta, own @ self._border
        step = step + own @ self._border_steps
        if unstored is not None:
            term += (pushed := unstored.summed(changes[:first]))
            step += self._preconditioner.solve(pushed[None])[0][0]
        if self._bordered is not None and len(eta):
            term -= self._bordered.adjoint(eta)
        return _Trial(step, np.append(changes, eta), term)

    def _applied(self, move: _Trial) -> _Trial:
        """The same move, with H·Δ taken off its residual."""
        self.products += 1
        left = move.residual - self._hessian(move.step)
        if self._condensed is not None and len(self._condensed.chosen):
            left -= self._condensed.adjoint(self._condensed.multipliers(move.step))
        return move._replace(residual=left)
