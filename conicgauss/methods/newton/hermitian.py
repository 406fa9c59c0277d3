"""The primal-dual iteration of `method` for the refined test, whose witness is Λ = M + iK ⪰ 0.

It maximises τ with tr Mγ = 1. A dropped part adds a term to f_j that is linear in K, so K can be
eliminated from each step: `scaled_cone` does that. Λ and Z are kept in a real `basis` of their own.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from conicgauss.evidence.kinds import PartitionEvidence
from conicgauss.methods.newton import steps
from conicgauss.methods.newton.dense import Dense
from conicgauss.methods.newton.iteration import Iteration, first_scalars, joined_scalars, rewound
from conicgauss.methods.newton.model import Breakdown
from conicgauss.methods.newton.scaled_cone import ScaledCone, factor_of
from conicgauss.partitions.partition import DROPPED
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.threads import blas_threads_for
from conicgauss.theorems.partition_test import PartitionTest


@dataclass
class _Position:
    """`scalars` has the slacks f_j − τ over their weights q_j."""

    basis: Array
    Lambda: Array
    dual: Array
    scalars: Array
    level: float
    multiplier: float
    gap: float = np.inf


class _Stride(NamedTuple):
    """Changes of Λ, then of the scaled Λ and Z together, of the scalars, of τ and of y."""

    Lambda: Array
    scaled: Array
    scalars: Array
    level: float
    multiplier: float


class _Values:
    """The partitions at one Λ: their kept `blocks`, and their values `traces`."""

    def __init__(self, test: PartitionTest, at: _Position, labels: Array) -> None:
        self.factor = factor_of(at.Lambda.real)
        self.blocks = Dense(test.space.form, at.basis @ self.factor, labels)
        x, p = np.split(at.basis, 2)
        self.dropped = 1.0 * (labels == DROPPED)
        self.traces = self.blocks.traces + self.dropped @ ((p @ at.Lambda.imag) * x).sum(axis=1)


class HermitianNewton(Iteration):
    """Its unknowns are the entries of Λ."""

    def __init__(self, test: PartitionTest, labels: Array) -> None:
        super().__init__(labels)
        self._test, order = test, len(test.gamma)
        self._history: list[_Position] = []
        basis = np.linalg.inv(factor_of(test.gamma)).T / np.sqrt(order)
        at = _Position(basis, np.eye(order, dtype=complex), np.eye(order), np.empty(0), 0.0, 0.0)
        values = _Values(test, at, labels)
        excess = max(1.0, float(values.traces.max()) / 2)
        level, scalars = first_scalars(values.traces, excess / order)
        dual = excess / order * at.Lambda
        self._move_to(_Position(basis, at.Lambda, dual, scalars, level, 2 * excess), values)

    @property
    def witness(self) -> Array:
        return np.asarray(self._at.basis @ self._at.Lambda @ self._at.basis.T)

    @property
    def gap(self) -> float:
        return self._at.gap

    def evidence(self) -> PartitionEvidence:
        products, none = self._values.blocks.products(), np.zeros(self._test.gamma.shape)
        return PartitionEvidence(self.witness, self.labels, self._at.scalars[1], products, none)

    def add(self, labels: Array, violation: float) -> None:
        old = rewound(self._history, violation)
        self.labels = np.concatenate([self.labels, labels])
        values = _Values(self._test, old, self.labels)
        mu = np.vdot(old.Lambda, old.dual).real / len(old.dual)
        level, scalars = joined_scalars(values.traces, mu, old.level, old.scalars[1])
        self._move_to(replace(old, scalars=scalars, level=level), values)

    def go_back(self) -> None:
        old = rewound(self._history, steps.SAFE_GAP)
        self._move_to(old, _Values(self._test, old, self.labels))

    def step(self, tol: float, goal: float) -> None:
        self.steps += 1
        with blas_threads_for(self._test.space.form.size):
            system = _HermitianSystem(self._test, self._at, self._values)
        cone, scalars = system.cone, self._at.scalars
        products = scalars[0] * scalars[1]
        mu = self._total / (len(products) + len(cone.point))
        watched_below = max(tol, steps.SAFE_GAP) if self.wary else tol
        if self.gap <= watched_below and not system.mixture_fits(self._total):
            move = system.solve(cone.aim(mu), mu - products)
            self._advance(system, move, steps.CAUTIOUS)
            return
        guess = system.solve(cone.aim(0.0), -products)
        length = system.longest(guess, 1.0)
        after = scalars + length * guess.scalars
        left = cone.product_after(length * guess.scaled) + after[0] @ after[1]
        mu *= max((left / self._total) ** 2, steps.LEAST_CENTRING)
        share = min(1.0, length / steps.TRUSTED_LENGTH) ** 0.5
        moves, force = share * guess.scalars, np.zeros(self._test.space.form.size)
        targets = mu - products - moves[0] * moves[1]
        change = np.ascontiguousarray(share * guess.Lambda.real)
        self._values.blocks.add_curvature(change, scalars, moves, force, targets)
        move = system.solve(cone.aim(mu, share * guess.scaled), targets, force)
        self._advance(system, move, steps.WARY if self.wary else steps.BOLD)

    def _advance(self, system: "_HermitianSystem", move: _Stride, share: float) -> None:
        """Take the step, or a shorter one if the curvature of a light partition would undo it."""
        at, cone, length = self._at, system.cone, share * system.longest(move, 1 / share)
        for _ in range(steps.MOST_ATTEMPTS):
            new = _Position(
                system.basis,
                *cone.moved(length * move.scaled),
                at.scalars + length * move.scalars,
                at.level + length * move.level,
                at.multiplier + length * move.multiplier,
            )
            values = _Values(self._test, new, self.labels)
            if not new.level - steps.highest_level(values.traces, new.scalars) > self._total:
                break
            length *= steps.SHORTENING
        self._move_to(new, values)

    def _move_to(self, at: _Position, values: _Values) -> None:
        """As `steps.settle` does, where tr ΛZ takes the place of tr Z."""
        at.level = min(at.level, steps.highest_level(values.traces, at.scalars))
        at.scalars[0] = values.traces - at.level
        total = float(at.scalars[0] @ at.scalars[1] + np.vdot(at.Lambda, at.dual).real)
        if not (total > 0 and at.scalars.min() > 0):
            raise Breakdown
        least = max(float(values.traces.min()), 1e-100)
        at.gap = total / least / max(least, 1.0)
        self._at, self._values, self._total = at, values, total
        self._history.append(at)


class _HermitianSystem:
    """The equations of `Expansion` without K, factored, in the `basis` that suits the `cone`."""

    def __init__(self, test: PartitionTest, at: _Position, values: _Values) -> None:
        self._at, self._form = at, test.space.form
        self.cone = cone = ScaledCone(at.Lambda, at.dual, self._form)
        self.basis, weights = at.basis @ cone.turn, at.scalars[1]
        values.blocks.rebase(blas.dtrsm(1.0, values.factor, cone.turn, lower=1))
        self._gamma = self.basis.T @ test.gamma @ self.basis
        x, p = np.split(self.basis, 2)
        shares = p[:, :, None] * x[:, None, :] / 2
        self._shares = shares = shares - shares.mT
        gradients = values.blocks.gradients()
        # As in `steps.centre`, the common part of the gradients goes to τ.
        real, dropped = (weights @ rows / weights.sum() for rows in (gradients, values.dropped))
        self._mean = self._form.unpack(real) + 1j * np.tensordot(dropped, shares, 1)
        self._dropped = np.vstack([values.dropped - dropped, 0 * dropped])
        border = np.vstack([gradients - real, -self._form.pack(self._gamma)])
        border += self._dropped @ cone.pull_on_M(shares)
        hessian = values.blocks.hessian(weights, 0 * self._gamma)
        cone.add_stiffness(hessian)
        self._upper, failed = lapack.dpotrf(hessian.T, 0, 0, 1)
        if failed:
            raise Breakdown
        self._border = blas.dtrsm(1.0, self._upper, border.T, 0, 0, 1, 0, 1)
        self._yielding = cone.yield_of_K(shares).reshape(len(x), -1)
        count, own = len(weights), self._yielding @ shares.reshape(len(x), -1).T
        small = np.diag(np.append(at.scalars[0] / weights, [0.0, 0.0]))
        small[:-1, :-1] += self._border.T @ self._border + self._dropped @ own @ self._dropped.T
        small[:count, -1] = small[-1, :count] = -1
        self._small, self._pivots, failed = lapack.dgetrf(small)
        if failed:
            raise Breakdown

    def mixture_fits(self, total: float) -> bool:
        """Whether the mixture's bound is as good as the gap says."""
        return not lapack.zpotrf((self._at.multiplier + total) * self._gamma - self._mean)[1]

    def solve(self, aim: Array, targets: Array, curvature: Array | float = 0.0) -> _Stride:
        """Aim Z at `aim`, and change the products of the scalars by `targets`."""
        at, cone, (slacks, weights) = self._at, self.cone, self._at.scalars
        force = self._mean - at.multiplier * self._gamma + cone.unscaled_dual(aim)
        pull = self._form.pack(force.real) + cone.pull_on_M(force.imag) + curvature
        half = blas.dtrsv(self._upper, pull, trans=1)
        excess = np.vdot(self._gamma, cone.Lambda.real) - 1
        right = np.append(targets / weights, [excess, weights.sum() - 1])
        right[:-1] -= half @ self._border + self._dropped @ (self._yielding @ force.imag.ravel())
        changes = lapack.dgetrs(self._small, self._pivots, right)[0]
        step = blas.dtrsv(self._upper, half + self._border @ changes[:-1])
        on_K = force.imag + np.tensordot(changes[:-1] @ self._dropped, self._shares, 1)
        Lambda = cone.whole_step(self._form.unpack(step), on_K)
        scalars = np.array([(targets - slacks * changes[:-2]) / weights, changes[:-2]])
        level = changes[-1] + np.vdot(self._mean, Lambda).real
        return _Stride(Lambda, cone.scaled_steps(Lambda, aim), scalars, level, changes[-2])

    def longest(self, move: _Stride, most: float) -> float:
        """The length, up to `most`, at which something stops being positive."""
        fall = max(self.cone.fall(move.scaled), float((-move.scalars / self._at.scalars).max()))
        return 1 / max(fall, 1 / most)
