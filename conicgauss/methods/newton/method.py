"""The primal-dual iteration.

It drives  cost′(M) + Σ y·row = Σ q_j·∇f_j + Z,  Σ q_j = 1,  q_j·(f_j − τ) = μ,  ZM = μE
to μ = 0. Each ∇f_j is a pure product state, so the q are a mixture's weights at every iterate.
M is kept as root·rootᵀ, and Z in the basis where M is the identity; in any other basis
ill-conditioned states stall.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from conicgauss.cuts.spectra import Spectra
from conicgauss.evidence.kinds import PartitionEvidence
from conicgauss.methods.newton import fused, steps
from conicgauss.methods.newton.dense import Dense
from conicgauss.methods.newton.hessian import layout_of
from conicgauss.methods.newton.iteration import Iteration, first_scalars, joined_scalars, rewound
from conicgauss.methods.newton.model import Breakdown, Derivatives, Expansion, System
from conicgauss.methods.newton.objectives import objective_of
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop
from conicgauss.theorems.partition_test import PartitionTest

# The error allowed to an iterated solution, in units of μ.
_PREDICTOR_ERROR, _STEP_ERROR = 3.0, 0.3
# A dense step costs about as much as one product for every so many unknowns.
_UNKNOWNS_FOR_A_PRODUCT = 12
# So many steps are taken at once, where a step costs no more than a few milliseconds.
_FUSED_STEPS, _MOST_SMALL_UNKNOWNS, _MOST_SMALL_ENTRIES = 12, 320, 2**13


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


class Newton(Iteration):
    """Its unknowns are the entries of M."""

    def __init__(
        self, test: PartitionTest, labels: Array, kinds: Sequence[type[Derivatives]], stop: Stop
    ) -> None:
        """`kinds` are the way to take steps, then any other for after a stall or a costly step."""
        super().__init__(labels)
        self._form = form = test.space.form
        self._kinds, self._kind, self._stop = kinds, kinds[0], stop
        self._objective = objective = objective_of(test)
        self._history: list[_Iterate] = []
        known = test.gamma * form.mask
        if not test.space.complete:
            local = np.tile(np.eye(form.order // 2), (2, 2)) * test.space.measured.mask
            known = known * np.maximum(local, np.eye(form.order))
        factor, failed = lapack.dpotrf(known, lower=1)
        if failed:
            raise Breakdown
        root = np.ascontiguousarray(lapack.dtrtri(factor, lower=1)[0].T)
        root *= np.sqrt(objective.start(root @ root.T))
        witness, identity, blocks = root @ root.T, np.eye(form.order), self._blocks_at(root)
        # The multipliers must outweigh f, which in a strongly entangled state dwarfs tr Mγ.
        expectation, least = float(np.vdot(witness, test.gamma)), float(blocks.traces.min())
        excess = max(1.0, least / expectation / 2)
        objective.multipliers *= excess
        objective.pairs[1] *= excess
        mu = excess * expectation / form.order
        level, partitions = first_scalars(blocks.traces, mu)
        scalars = np.concatenate([partitions, objective.pairs], axis=1)
        matrices = np.array([root, identity, mu * identity, witness])
        self._move_to(_Iterate(matrices, scalars, level, objective.multipliers), blocks)

    @property
    def witness(self) -> Array:
        return np.asarray(self._at.matrices[3])

    @property
    def gap(self) -> float:
        return self._at.gap

    @property
    def maybe_separable(self) -> bool:
        return (
            self._objective.may_vanish and self._value == 0 and self.steps >= steps.SETTLING_STEPS
        )

    def evidence(self) -> PartitionEvidence:
        weights, products = self._at.scalars[1, : len(self.labels)], self._blocks.products()
        shift = self._objective.shift(self.witness)
        return PartitionEvidence(self.witness, self.labels, weights, products, shift)

    def add(self, labels: Array, violation: float) -> None:
        old = rewound(self._history, violation)
        count, self._kind = len(self.labels), self._kinds[-1 if self.wary else 0]
        self.labels = np.concatenate([self.labels, labels])
        blocks, weights = self._blocks_at(old.matrices[0]), old.scalars[1, :count]
        mu = float(old.matrices[2].diagonal().mean())
        level, partitions = joined_scalars(blocks.traces, mu, old.level, weights)
        scalars = np.concatenate([partitions, old.scalars[:, count:]], axis=1)
        self._move_to(_Iterate(old.matrices, scalars, level, old.multipliers), blocks)

    def go_back(self) -> None:
        self._kind, old = self._kinds[-1], rewound(self._history, steps.SAFE_GAP)
        self._move_to(old, self._blocks_at(old.matrices[0]))

    def step(self, tol: float, goal: float) -> None:
        if self.wary or self.gap <= goal or self.maybe_separable or not self._fused_steps(goal):
            self._one_step(tol)

    @property
    def _is_small(self) -> bool:
        unknowns = self._form.size
        return (
            unknowns <= _MOST_SMALL_UNKNOWNS and len(self.labels) * unknowns <= _MOST_SMALL_ENTRIES
        )

    def _fused_steps(self, goal: float) -> bool:
        at, blocks, quadric = self._at, self._blocks, self._objective.quadric
        if not (self._is_small and isinstance(blocks, Dense) and quadric is not None):
            return False
        first = at.matrices, at.scalars, np.array([at.level, at.multipliers[0], at.gap])
        path = fused.Track(*(np.empty((_FUSED_STEPS + 1, *one.shape)) for one in first))
        path.matrices[0], path.scalars[0], path.numbers[0] = first
        spectra = blocks.traces.copy(), blocks.values.copy(), blocks.vectors.copy()
        problem = layout_of(self._form), quadric, self.labels, blocks.sizes
        taken, ended_well = fused.follow(*problem, spectra, path, self.steps, goal)
        if not taken:
            return False
        *passed, last = (
            _Iterate(path.matrices[i], path.scalars[i], level, path.numbers[i, 1:2], gap)
            for i, (level, _, gap) in enumerate(path.numbers[1 : taken + 1].tolist(), 1)
        )
        self._history += passed
        self.steps += taken
        known = Spectra(*spectra) if ended_well else None
        self._move_to(last, Dense(self._form, last.matrices[0], self.labels, known))
        return True

    def _one_step(self, tol: float) -> None:
        """`fused` repeats this as a kernel, all but the centring."""
        at, form = self._at, self._form
        root, witness = at.matrices[0], at.matrices[3]
        watched_below = max(tol, steps.SAFE_GAP) if self.wary else tol
        is_watched = at.gap <= watched_below or self.maybe_separable
        self.steps += 1
        gradients, model = self._blocks.gradients(), self._objective.model(root, witness)
        forces, targets = np.empty((2, form.size)), np.empty(at.scalars.shape[1])
        steps.centre(
            gradients, at.scalars, model.gradient, model.rows, at.multipliers, forces, targets
        )
        self._mean, force, target = forces[0], forces[1], np.zeros(form.mask.shape)
        system = self._blocks.system(model, gradients, at.scalars, at.matrices[2], self._stop)
        if is_watched and not self._mixture_fits(force):
            mu = self._total / (len(targets) + form.order)
            centring = self._direction(system, model, force, mu * at.matrices[1], mu + targets)
            growth = max(1.0, np.abs(centring.matrices[0]).max())
            self._advance(centring, self._length(centring, steps.CAUTIOUS, 1 / growth), system)
            return
        guess = self._direction(system, model, force, target, targets, _PREDICTOR_ERROR)
        length = self._length(guess, 1.0)
        bold = steps.boldness(length) if self._is_small else steps.BOLD
        if length < steps.TRUSTED_LENGTH:
            share = (length / steps.TRUSTED_LENGTH) ** 0.5
            guess = guess._replace(matrices=share * guess.matrices, scalars=share * guess.scalars)
            length /= share
        before = at.matrices[1:3], guess.matrices, at.scalars, guess.scalars
        steps.corrector(*before, length, target, targets)
        self._blocks.add_curvature(guess.matrices[0], at.scalars, guess.scalars, force, targets)
        direction = self._direction(system, model, force, target, targets)
        self._advance(direction, self._length(direction, steps.WARY if self.wary else bold), system)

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
        self,
        system: System,
        model: Expansion,
        force: Array,
        target: Array,
        targets: Array,
        error: float = _STEP_ERROR,
    ) -> _Direction:
        """Aim ZM at `target`, and change the products of the scalars by `targets`."""
        at, form, count = self._at, self._form, len(self.labels)
        force, residual = force.copy(), self._objective.residual(model, targets[count:])
        steps.add_packed(1.0, target, form.position, force)
        solved = system.solve(force, targets, residual, error)
        if len(targets) > count:
            solved.scalars[:, count:] = self._objective.pair_steps(solved, targets[count:])
        matrices = np.empty((2, form.order, form.order))
        along = solved.step, self._mean, form.position, at.matrices[2], target
        level = solved.level + steps.matrix_steps(*along, matrices)
        return _Direction(
            matrices, solved.scalars, level, solved.multipliers[: len(at.multipliers)]
        )

    def _length(self, direction: _Direction, share: float, most: float = 1.0) -> float:
        at = self._at
        arrays = at.matrices[1:3], direction.matrices, at.scalars, direction.scalars
        length = share * steps.longest_step(*arrays, most / share)
        if not length > 0:
            raise Breakdown
        return float(length)

    def _advance(self, direction: _Direction, length: float, system: System) -> None:
        """Take the step, or a shorter one if the curvature of a light partition would undo it."""
        at = self._at
        if system.products * _UNKNOWNS_FOR_A_PRODUCT > self._form.size:
            self._kind = self._kinds[-1]
        for _ in range(steps.MOST_ATTEMPTS):
            root, matrices = at.matrices[0], np.empty_like(at.matrices)
            if not steps.move(root, at.matrices[1:3], direction.matrices, length, matrices):
                raise Breakdown
            scalars = at.scalars + length * direction.scalars
            level = at.level + length * direction.level
            multipliers = at.multipliers + length * direction.multipliers
            blocks = self._blocks_at(matrices[0])
            if not level - steps.highest_level(blocks.traces, scalars) > self._total:
                break
            length *= steps.SHORTENING
        self._move_to(_Iterate(matrices, scalars, level, multipliers), blocks)

    def _move_to(self, iterate: _Iterate, blocks: Derivatives) -> None:
        count, scalars, objective = len(self.labels), iterate.scalars, self._objective
        if blocks.turn is not None:
            _, identity, dual, witness = iterate.matrices
            dual = blocks.turn.T @ dual @ blocks.turn
            iterate.matrices = np.array([blocks.root, identity, dual, witness])
        level, least, total = steps.settle(
            blocks.traces, iterate.matrices[2], iterate.level, scalars
        )
        if not (total > 0 and least > 0):
            raise Breakdown
        self._at, self._blocks = iterate, blocks
        objective.multipliers, objective.pairs = iterate.multipliers, scalars[:, count:]
        self._value, unit = objective.unit(iterate.matrices[3], least)
        self._total, iterate.level = total, level
        iterate.gap = total * unit / max(1.0, abs(self._value))
        self._history.append(iterate)

    def _blocks_at(self, root: Array) -> Derivatives:
        return self._kind(self._form, root, self.labels)
