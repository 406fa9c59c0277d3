"""The primal-dual iteration.

It drives  cost′(M) + Σ y·row = Σ q_j·∇f_j + Z,  Σ q_j = 1,  q_j·(f_j − τ) = μ,  ZM = μE
to μ = 0. Each ∇f_j is a pure product state, so the q are a mixture's weights at every iterate.
M is kept as root·rootᵀ, and Z in the basis where M is the identity; in any other basis
ill-conditioned states stall.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from conicgauss.certificates.archive import Arrays
from conicgauss.certificates.criteria import Criterion
from conicgauss.certificates.spectra import partition_bases
from conicgauss.conic.svec import Packing
from conicgauss.engine.newton.hessian import Hessian
from conicgauss.engine.newton.linear import Breakdown, NewtonSystem
from conicgauss.engine.newton.objectives import Model, objective_of
from conicgauss.partitions.partition import part_sizes
from conicgauss.runtime.arrays import Array

_hessian_of = lru_cache(maxsize=16)(Hessian)
_SETTLING_STEPS = 5
P: dict[str, float] = {}


@dataclass
class _Iterate:
    root: Array
    dual: Array
    weights: Array
    level: float
    multipliers: Array
    pairs: Array
    gap: float = np.inf


@dataclass
class _Direction:
    """Changes of M and Z; of the positive scalars and their partners; of τ and of y."""

    witness: Array
    dual: Array
    scalars: Array
    level: float
    multipliers: Array


class Newton:
    """Solves a test on the partitions `labels`, to which more can be added on the way."""

    def __init__(self, criterion: Criterion, form: Packing, reduced: bool, labels: Array) -> None:
        self._form, self._hessian = form, _hessian_of(form, reduced)
        self._objective = objective = objective_of(criterion, form)
        self._identity = np.eye(form.order)
        self._history: list[_Iterate] = []
        self.steps = 0
        self._use(labels)
        known = criterion.gamma * form.mask
        if criterion.free.any():
            known = known * np.tile(np.eye(form.order // 2), (2, 2))
        # γ⁻¹ = root·rootᵀ
        root = np.ascontiguousarray(lapack.dtrtri(np.linalg.cholesky(known), lower=1)[0].T)
        root *= np.sqrt(objective.start(root @ root.T))
        self._evaluate(root)
        size = float(np.vdot(root @ root.T, criterion.gamma))
        weights = np.full(len(labels), 1 / len(labels))
        dual = self._identity * (size / form.order)
        level = float(self._traces.min()) - size * len(labels) / form.order * P.get("s0", 1)
        self._move_to(_Iterate(root, dual, weights, level, objective.multipliers, objective.pairs))

    @property
    def gap(self) -> float:
        """An estimate of the gap between the two bounds, relative to max(1, |value|)."""
        return self._at.gap

    @property
    def maybe_separable(self) -> bool:
        """Whether a test with error bars heads for M = 0, where `gap` means nothing."""
        return self._objective.may_vanish and self.value == 0 and self.steps >= _SETTLING_STEPS

    def evidence(self) -> Arrays:
        self._evaluate(self._at.root, scaled=False)
        products = self._vectors.transpose(0, 2, 1) @ self._vectors / 2
        self._stale = True
        return {
            "witness": self.witness,
            "labels": self.labels,
            "weights": self._at.weights,
            "products": products,
            "shift": self._objective.shift(self.witness),
        }

    def add(self, labels: Array, violation: float) -> None:
        """Take in more partitions, from the last iterate whose gap exceeds their `violation`."""
        while len(self._history) > 1 and self._history[-1].gap < violation * P.get("back", 1):
            self._history.pop()
        old = self._history.pop()
        self._use(np.concatenate([self.labels, labels]))
        self._evaluate(old.root)
        mu = float(old.dual.trace()) / len(old.dual)
        level = min(old.level, float(self._traces.min()) - mu * len(old.weights))
        fresh = np.minimum(mu / (self._traces[len(old.weights) :] - level), old.weights.max())
        weights = np.concatenate([old.weights, fresh])
        self._move_to(replace(old, weights=weights / weights.sum(), level=level))

    def step(self) -> None:
        """One predictor-corrector step. Raises `Breakdown` once rounding has the last word."""
        at, form = self._at, self._form
        if self._stale:
            self._evaluate(at.root)
        self.steps += 1
        gradients = form.pack(self._vectors.transpose(0, 2, 1) @ self._vectors) / 2
        model = self._objective.model(at.root, self.witness)
        hessian = self._hessian(self._sizes, at.weights, self._values, self._vectors, at.dual)
        scalars = self._scalars
        softness = np.concatenate([scalars[0, : len(at.weights)] / at.weights, model.softness])
        system = NewtonSystem(hessian, model.curved, gradients, model.rows, softness)
        force = at.weights @ gradients - model.gradient - at.multipliers @ model.rows
        products = scalars[0] * scalars[1]

        guess = self._direction(system, model, force, 0 * at.dual, -products)
        length = min(1.0, self._longest(guess))
        moved = scalars + length * guess.scalars
        left = moved[0] @ moved[1]
        left += np.vdot(self._identity + length * guess.witness, at.dual + length * guess.dual)
        total = products.sum() + at.dual.trace()
        mu = (
            max((left / total) ** P.get("e", 2), P.get("smin", 0.01))
            * total
            / (len(products) + form.order)
        )
        crossed = guess.witness @ guess.dual
        c = P.get("c", 1) * length ** P.get("cl", 0)
        target = mu * self._identity - c * (crossed + crossed.T) / 2
        targets = mu - products - c * guess.scalars[0] * guess.scalars[1]
        self._advance(self._direction(system, model, force, target, targets))

    def _direction(
        self, system: NewtonSystem, model: Model, force: Array, target: Array, targets: Array
    ) -> _Direction:
        """Aim ZM at `target`, and change the products of the scalars by `targets`."""
        at, count = self._at, len(self.labels)
        pull, residual = self._objective.centring(model, targets[count:])
        step, weights, multipliers, level = system.solve(
            force + self._form.pack(target) - pull,
            targets[:count] / at.weights,
            residual,
            1 - at.weights.sum(),
        )
        witness = self._form.unpack(step)
        crossed = at.dual @ witness
        dual = target - at.dual - (crossed + crossed.T) / 2
        slacks = (targets[:count] - self._scalars[0, :count] * weights) / at.weights
        scalars = np.array([slacks, weights])
        if len(targets) > count:
            pairs = self._objective.pair_steps(step, multipliers, targets[count:])
            scalars = np.concatenate([scalars, pairs], axis=1)
        return _Direction(witness, dual, scalars, level, multipliers)

    def _longest(self, direction: _Direction) -> float:
        """The step length at which something stops being positive."""
        ratios, _, failed = lapack.dsygv(direction.dual, self._at.dual, jobz="N")
        own = lapack.dsyev(direction.witness, compute_v=0)[0][0]
        fastest = -min(own, ratios[0], (direction.scalars / self._scalars).min())
        if failed or not fastest < np.inf:
            raise Breakdown
        return float(1 / max(fastest, 1e-9))

    def _advance(self, direction: _Direction) -> None:
        at, count = self._at, len(self.labels)
        length = min(1.0, P.get("fr", 0.9) * self._longest(direction))
        factor, failed = lapack.dpotrf(self._identity + length * direction.witness, lower=1)
        if failed:
            raise Breakdown
        root, scalars = at.root @ factor, self._scalars + length * direction.scalars
        self._evaluate(root)
        # Curvature eats slack, so τ gives way until each slack keeps a share of its prediction.
        level = min(
            at.level + length * direction.level,
            (self._traces - scalars[0, :count] * P.get("k", 0.5)).min(),
        )
        dual = factor.T @ (at.dual + length * direction.dual) @ factor
        multipliers = at.multipliers + length * direction.multipliers
        if P.get("v"):
            print(
                f"{at.gap:.1e} {length:.2f} lost {at.level + length * direction.level - level:.1e}"
            )
        self._move_to(
            _Iterate(root, dual, scalars[1, :count], level, multipliers, scalars[:, count:])
        )

    def _move_to(self, iterate: _Iterate) -> None:
        self._at, self.witness = iterate, iterate.root @ iterate.root.T
        self._objective.multipliers, self._objective.pairs = iterate.multipliers, iterate.pairs
        slacks = np.array([self._traces - iterate.level, iterate.weights])
        self._scalars = np.concatenate([slacks, iterate.pairs], axis=1)
        self.value, unit = self._objective.unit(self.witness, float(self._traces.min()))
        total = self._scalars[0] @ self._scalars[1] + iterate.dual.trace()
        iterate.gap = float(total * unit / max(1.0, abs(self.value)))
        self._history.append(iterate)

    def _use(self, labels: Array) -> None:
        self.labels, self._sizes = labels, np.ascontiguousarray(part_sizes(labels))

    def _evaluate(self, root: Array, scaled: bool = True) -> None:
        count, modes = self.labels.shape
        self._traces, self._values = np.empty(count), np.empty((count, modes))
        self._vectors, self._stale = np.empty((count, 2 * modes, 2 * modes)), False
        partition_bases(root, self.labels, scaled, self._traces, self._values, self._vectors)
        if not self._traces.min() > 0:
            raise Breakdown
