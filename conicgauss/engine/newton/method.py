"""The primal-dual iteration.

It drives  cost′(M) + Σ y·row = Σ q_j·∇f_j + Z,  Σ q_j = 1,  q_j·(f_j − τ) = μ,  ZM = μE
to μ = 0. Each ∇f_j is a pure product state, so the q are a mixture's weights at every iterate.
M is kept as root·rootᵀ, and Z in the basis where M is the identity; in any other basis
ill-conditioned states stall.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from conicgauss.certificates.archive import Arrays
from conicgauss.certificates.criteria import Criterion
from conicgauss.certificates.spectra import Spectra, spectra_of
from conicgauss.conic.svec import Packing
from conicgauss.engine.newton import steps
from conicgauss.engine.newton.hessian import Hessian
from conicgauss.engine.newton.linear import Breakdown, Model, NewtonSystem
from conicgauss.engine.newton.objectives import objective_of
from conicgauss.partitions.partition import part_sizes
from conicgauss.runtime.arrays import Array

# The share of the way to the boundary for a step, for one after a retreat, and for centring.
_BOLD, _WARY, _CAUTIOUS = 0.92, 0.75, 0.6
_SAFE_GAP = 1e-2
_SETTLING_STEPS = 5
_hessian_of = lru_cache(maxsize=16)(Hessian)


@dataclass
class _Iterate:
    """`matrices` stacks the root, the identity, Z and M.

    `scalars` has the slacks f_j − τ over their weights q_j, and then the objective's pairs.
    """

    matrices: Array
    scalars: Array
    level: float
    multipliers: Array
    gap: float = np.inf


class _Direction(NamedTuple):
    """Changes of M and Z, of the scalars, of τ and of y."""

    matrices: Array
    scalars: Array
    level: float
    multipliers: Array


class Newton:
    """Solves a test on the partitions `labels`, to which more can be added on the way."""

    def __init__(self, criterion: Criterion, form: Packing, reduced: bool, labels: Array) -> None:
        self._form, self._hessian = form, _hessian_of(form, reduced)
        self._objective = objective = objective_of(criterion, form)
        self._history: list[_Iterate] = []
        self.steps, self._wary = 0, False
        self._use(labels)
        known = criterion.gamma * form.mask
        if criterion.free.any():
            known = known * np.tile(np.eye(form.order // 2), (2, 2))
        factor, failed = lapack.dpotrf(known, lower=1)
        if failed:
            raise Breakdown
        root = np.ascontiguousarray(lapack.dtrtri(factor, lower=1)[0].T)
        root *= np.sqrt(objective.start(root @ root.T))
        witness, identity, spectra = (
            root @ root.T,
            np.eye(form.order),
            spectra_of(root, self.labels),
        )
        mu = float(np.vdot(witness, criterion.gamma)) / form.order
        level = float(spectra.traces.min()) - mu * len(labels)
        partitions = [spectra.traces - level, np.full(len(labels), 1 / len(labels))]
        scalars = np.concatenate([partitions, objective.pairs], axis=1)
        matrices = np.array([root, identity, mu * identity, witness])
        self._move_to(_Iterate(matrices, scalars, level, objective.multipliers), spectra)

    @property
    def witness(self) -> Array:
        return np.asarray(self._at.matrices[3])

    @property
    def gap(self) -> float:
        """An estimate of the gap between the two bounds, relative to max(1, |value|)."""
        return self._at.gap

    @property
    def maybe_separable(self) -> bool:
        """Whether a test with error bars seems to head for M = 0, and only the mixture matters."""
        return self._objective.may_vanish and self._value == 0 and self.steps >= _SETTLING_STEPS

    def evidence(self) -> Arrays:
        vectors = spectra_of(self._at.matrices[0], self.labels, scaled=False).vectors
        return {
            "witness": self.witness,
            "labels": self.labels,
            "weights": self._weights,
            "products": vectors.transpose(0, 2, 1) @ vectors / 2,
            "shift": self._objective.shift(self.witness),
        }

    def add(self, labels: Array, violation: float) -> None:
        """Take in more partitions, from the last iterate whose gap exceeds their `violation`."""
        old = self._rewound(violation)
        count = len(self.labels)
        self._use(np.concatenate([self.labels, labels]))
        spectra, weights = spectra_of(old.matrices[0], self.labels), old.scalars[1, :count]
        mu = float(old.matrices[2].diagonal().mean())
        level = min(old.level, float(spectra.traces.min()) - mu * count)
        fresh = np.minimum(mu / (spectra.traces[count:] - level), weights.max())
        weights = np.concatenate([weights, fresh])
        partitions = [spectra.traces - level, weights / weights.sum()]
        scalars = np.concatenate([partitions, old.scalars[:, count:]], axis=1)
        self._move_to(_Iterate(old.matrices, scalars, level, old.multipliers), spectra)

    def retreat(self) -> bool:
        """After a stall, go back to an early iterate and on with more care, unless already done."""
        if self._wary:
            return False
        self._wary, old = True, self._rewound(_SAFE_GAP)
        self._move_to(old, spectra_of(old.matrices[0], self.labels))
        return True

    def _rewound(self, gap: float) -> _Iterate:
        """Forget the past, and return the last iterate whose gap was at least `gap`."""
        early = [iterate for iterate in self._history if iterate.gap >= gap] or self._history[:1]
        self._history.clear()
        return early[-1]

    def step(self, tol: float) -> None:
        """One step toward a gap of `tol`. Raises `Breakdown` once rounding has the last word."""
        at, form, weights = self._at, self._form, self._weights
        _, values, vectors = self._spectra
        self.steps += 1
        gradients = np.zeros((len(weights), form.size))
        steps.packed_gradients(vectors, form.position, gradients)
        model = self._objective.model(at.matrices[0], at.matrices[3])
        hessian = self._hessian(self._sizes, weights, values, vectors, at.matrices[2])
        system = NewtonSystem(hessian, model, gradients, at.scalars)
        force = weights @ gradients - model.gradient - at.multipliers @ model.rows
        target, targets = np.zeros(form.mask.shape), -at.scalars[0] * at.scalars[1]
        watched_below = max(tol, _SAFE_GAP) if self._wary else tol
        if (at.gap <= watched_below or self.maybe_separable) and not self._mixture_fits(force):
            mu = self._total / (len(targets) + form.order)
            centring = self._direction(system, model, force, mu * at.matrices[1], mu + targets)
            growth = max(1.0, np.abs(centring.matrices[0]).max())
            self._advance(centring, self._length(centring, _CAUTIOUS, 1 / growth))
            return
        guess = self._direction(system, model, force, target, targets)
        before = at.matrices[1:3], guess.matrices, at.scalars, guess.scalars
        steps.corrector(*before, self._length(guess, 1.0), target, targets)
        along = guess.matrices[0], at.scalars, guess.scalars
        steps.add_curvature(self._sizes, values, vectors, *along, form.position, force, targets)
        direction = self._direction(system, model, force, target, targets)
        self._advance(direction, self._length(direction, _WARY if self._wary else _BOLD))

    def _mixture_fits(self, force: Array) -> bool:
        """Whether the mixture's bound is as good as the gap says.

        Where the witness is singular, long steps leave errors in the mixture that outweigh Z.
        """
        slack, root = -self._form.unpack(force), self._at.matrices[0]
        if not self.maybe_separable:
            gamma = root.T @ self._objective.gamma @ root
            slack += gamma * (self._total / gamma.trace())
        return not lapack.dpotrf(slack)[1]

    def _direction(
        self, system: NewtonSystem, model: Model, force: Array, target: Array, targets: Array
    ) -> _Direction:
        """Aim ZM at `target`, and change the products of the scalars by `targets`."""
        at, form, count = self._at, self._form, len(self.labels)
        force, residual = self._objective.centring(model, force.copy(), targets[count:])
        steps.add_packed(1.0, target, form.position, force)
        solved = system.solve(force, targets, residual)
        if len(targets) > count:
            solved.scalars[:, count:] = self._objective.pair_steps(solved, targets[count:])
        matrices = np.empty((2, form.order, form.order))
        steps.matrix_steps(solved.step, form.position, at.matrices[2], target, matrices)
        return _Direction(matrices, solved.scalars, solved.level, solved.multipliers)

    def _length(self, direction: _Direction, share: float, most: float = 1.0) -> float:
        at = self._at
        arrays = at.matrices[1:3], direction.matrices, at.scalars, direction.scalars
        length = share * steps.longest_step(*arrays, most / share)
        if not length > 0:
            raise Breakdown
        return float(length)

    def _advance(self, direction: _Direction, length: float) -> None:
        at, matrices = self._at, np.empty_like(self._at.matrices)
        if not steps.move(at.matrices[0], at.matrices[1:3], direction.matrices, length, matrices):
            raise Breakdown
        scalars, level = (
            at.scalars + length * direction.scalars,
            at.level + length * direction.level,
        )
        multipliers = at.multipliers + length * direction.multipliers
        self._move_to(
            _Iterate(matrices, scalars, level, multipliers), spectra_of(matrices[0], self.labels)
        )

    def _move_to(self, iterate: _Iterate, spectra: Spectra) -> None:
        count, scalars, objective = len(self.labels), iterate.scalars, self._objective
        level, least, total = steps.settle(
            spectra.traces, iterate.matrices[2], iterate.level, scalars
        )
        if not (total > 0 and least > 0):
            raise Breakdown
        self._at, self._spectra, self._weights = iterate, spectra, scalars[1, :count]
        objective.multipliers, objective.pairs = iterate.multipliers, scalars[:, count:]
        self._value, unit = objective.unit(iterate.matrices[3], least)
        self._total, iterate.level = total, level
        iterate.gap = total * unit / max(1.0, abs(self._value))
        self._history.append(iterate)

    def _use(self, labels: Array) -> None:
        self.labels, self._sizes = labels, np.ascontiguousarray(part_sizes(labels))
