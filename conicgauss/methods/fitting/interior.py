"""A primal-dual interior-point method with one dense system in the entries of γ.

A general solver factorises a matrix as large as the real embedding of the cone, which has four
times as many rows. The steps are Mehrotra's, in the scaling of Nesterov and Todd: the slack S and
the multiplier Λ are held as a basis G in which G†SG = G⁻¹ΛG⁻† is diagonal, so the spread of
their eigenvalues under tiny σ or strong squeezing costs no digits.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from conicgauss.gaussian.symplectic import scaled_least_eigenvalue
from conicgauss.methods.fitting.model import FitIterate, FitModel
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.lapack import cholesky_in_place
from conicgauss.runtime.stopping import aside

_MOST_ITERATIONS = 80  # a guard: a solve that converges takes a fraction of these
_TO_BOUNDARY = 0.98  # the customary share of the longest step
_SMALLEST_GAP = 1e-13  # below this, the gap is all rounding
_ASIDE_FROM = 2500  # unknowns, from which a step is too long for a stop to wait
_RIDGES = (1e-15, 1e-13, 1e-10)  # the least that lets the system be factored is taken


def memory(unknowns: int) -> float:
    return 20.0 * unknowns**2


def iterates(model: FitModel) -> Iterator[FitIterate]:
    """Ends when rounding allows no further progress."""
    path = _Path(model)
    for _ in range(_MOST_ITERATIONS):
        try:
            aside(path.advance) if path.size >= _ASIDE_FROM else path.advance()
        except np.linalg.LinAlgError:
            return
        yield path.moves(path.x), path.multiplier()
        if not _SMALLEST_GAP * max(1.0, path.objective()) < path.gap() < 1e100:
            return


@dataclass(frozen=True, eq=False)
class _Direction:
    """Changes of x, of the scaled S and Λ, and of the slacks and multipliers of the bounds."""

    x: Array
    slack: Array
    dual: Array
    room: Array
    prices: Array


class _Path:
    """x holds the deviations, and then s if there is one. S is constant + σ∘d + lift·diag σ."""

    def __init__(self, model: FitModel) -> None:
        self.model, self.order = model, len(model.sigma)
        self.rows, self.columns = np.nonzero(np.triu(model.sigma))
        self.size = len(self.rows)
        self.bars = model.sigma[self.rows, self.columns]
        self.weights = self.bars * (1 + (self.rows != self.columns))
        self.diagonal = model.sigma.diagonal()
        least = float(scaled_least_eigenvalue(model.constant, np.sqrt(self.diagonal)))
        self.lift = 2 * abs(least) + 1
        self.x = np.zeros(self.size + model.minimax)
        if model.minimax:
            self.x[-1] = self.lift
        bounded = model.minimax or model.limit < math.inf
        self.room = np.full((2 * bounded, self.size), self.lift if model.minimax else model.limit)
        centre = self.lift / self.order if model.minimax else self.lift**2
        self.prices = centre / self.room
        scale = np.sqrt(self.diagonal)
        values, vectors = np.linalg.eigh(model.constant / np.outer(scale, scale))
        self.basis = vectors / scale[:, None] * (centre**0.25 / np.sqrt(values + self.lift))
        self.values = np.full(self.order, centre**0.5)

    def moves(self, x: Array) -> Array:
        matrix = np.zeros((self.order, self.order))
        entries = self.bars * x[: self.size]
        matrix[self.rows, self.columns] = matrix[self.columns, self.rows] = entries
        return matrix

    def multiplier(self) -> Array:
        return np.asarray((self.basis * self.values) @ self.basis.conj().T)

    def objective(self) -> float:
        return float(self.x[-1] if self.model.minimax else self.x @ self.x / 2)

    def gap(self) -> float:
        return float(self.values @ self.values + np.vdot(self.room, self.prices))

    def advance(self) -> None:
        factor, values = self._factorised(), self.values
        affine = self._step(factor, np.zeros(self.basis.shape), np.zeros(self.room.shape))
        reach = min(1.0, self._reach(affine))
        centre = (1 - reach) ** 2 * self.gap() / (self.order + self.room.size)
        product = affine.slack @ affine.dual
        aim = np.diag(centre / values) - (product + product.conj().T) / np.add.outer(values, values)
        step = self._step(factor, aim, (centre - affine.room * affine.prices) / self.room)
        self._take(step, min(1.0, _TO_BOUNDARY * self._reach(step)))

    def _step(self, factor: tuple[Array, bool], aim: Array, aimed_prices: Array) -> _Direction:
        """The Newton step; `aim` and `aimed_prices` are the duals if no slack were to change."""
        basis, change = self.basis, np.zeros(len(self.x))
        adjoint = basis.conj().T
        slack = -self.lift * (adjoint * self.diagonal) @ basis
        # The second pass is iterative refinement.
        for _ in range(2):
            prices = aimed_prices - self.prices / self.room * self._room_change(change)
            residual = self._stationarity(self.x + change, basis @ (aim - slack) @ adjoint, prices)
            correction = scipy.linalg.cho_solve(factor, -residual, check_finite=False)
            change = change + correction
            slack = slack + adjoint @ self.moves(correction) @ basis
        room = self._room_change(change)
        prices = aimed_prices - self.prices / self.room * room - self.prices
        return _Direction(change, slack, aim - slack - np.diag(self.values), room, prices)

    def _room_change(self, change: Array) -> Array:
        both = np.array([-change[: self.size], change[: self.size]])
        return both[: len(self.room)] + (change[-1] if self.model.minimax else 0.0)

    def _stationarity(self, x: Array, multiplier: Array, prices: Array) -> Array:
        gradient = -self.weights * multiplier.real[self.rows, self.columns]
        if len(prices):
            gradient += prices[0] - prices[1]
        return np.append(gradient, 1 - prices.sum()) if self.model.minimax else gradient + x

    def _factorised(self) -> tuple[Array, bool]:
        system, curvature = self._cone_system(), self.prices / self.room
        places = np.arange(self.size)
        system[places, places] += curvature.sum(axis=0) + (not self.model.minimax)
        if self.model.minimax:
            system[:, -1] = np.append(curvature[1] - curvature[0], curvature.sum())
        diagonal = system.diagonal().copy()
        for ridge in _RIDGES:
            np.fill_diagonal(system, diagonal * (1 + ridge))
            if cholesky_in_place(factor := system.copy(), lower=False):
                return factor.T, True
        raise np.linalg.LinAlgError("the Newton system is singular")

    def _cone_system(self) -> Array:
        """The upper triangle of tr(A W B W) for each two entries A and B, where W = GG†."""
        metric = self.basis @ self.basis.conj().T
        first, second = metric[:, self.rows] * self.weights, metric[:, self.columns].conj()
        first, second = np.ascontiguousarray(first), np.ascontiguousarray(second)
        system = np.zeros((len(self.x),) * 2)
        starts = np.searchsorted(self.rows, np.arange(self.order + 1))
        for row in range(self.order):
            own, later = slice(starts[row], starts[row + 1]), slice(starts[row], self.size)
            partners = self.columns[own]
            block = first[partners, later] * second[row, later]
            block += second[partners, later] * first[row, later]
            system[own, later] = block.real * (self.weights[own, None] / 2)
        return system

    def _reach(self, step: _Direction) -> float:
        """The longest multiple of `step` that stays in the cones."""
        changes = np.array([step.slack, step.dual])
        rates = [
            scaled_least_eigenvalue(changes, np.sqrt(self.values)).min(),
            (step.room / self.room).min(initial=0),
            (step.prices / self.prices).min(initial=0),
        ]
        return 1 / max(-float(min(rates)), 1e-9)

    def _take(self, step: _Direction, length: float) -> None:
        matrices = np.diag(self.values) + length * np.array([step.slack, step.dual])
        slack, dual = np.linalg.cholesky(matrices)
        left, self.values, _ = np.linalg.svd(dual.conj().T @ slack)
        self.basis = self.basis @ dual @ left / np.sqrt(self.values)
        self.x = self.x + length * step.x
        self.room = self.room + length * step.room
        self.prices = self.prices + length * step.prices
        self.lift *= 1 - length
