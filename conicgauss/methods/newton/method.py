"""The witness M as the unknowns of `iteration`.

That drives  cost′(M) + Σ y·row = Σ q_j·∇f_j + Z,  Σ q_j = 1,  q_j·(f_j − τ) = μ,  ZM = μE
to μ = 0. Each ∇f_j is a pure product state, so the q are a mixture's weights at every iterate.
M is kept as root·rootᵀ, and Z in the basis where M is the identity; in any other basis
ill-conditioned states stall.
"""

from collections.abc import Sequence
from contextlib import nullcontext

import numpy as np
from scipy.linalg import lapack

from conicgauss.cuts.spectra import Spectra
from conicgauss.evidence.kinds import PartitionEvidence
from conicgauss.gaussian.symplectic import from_halves, halves
from conicgauss.methods.newton import fused, matrix_steps, steps
from conicgauss.methods.newton.by_resolvent import ByResolvent, without_hessian
from conicgauss.methods.newton.dense import Dense
from conicgauss.methods.newton.hessian import hessian_of, layout_of
from conicgauss.methods.newton.iteration import Direction, Iterate, Iteration, Linearisation
from conicgauss.methods.newton.matrix_free import MatrixFree
from conicgauss.methods.newton.model import Breakdown, Derivatives, cholesky_of
from conicgauss.methods.newton.objectives import Objective, objective_of
from conicgauss.methods.newton.steps import CENTRING_FRACTION
from conicgauss.plan import plan
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.jit import is_interpreted, once_it_pays
from conicgauss.runtime.stopping import Stop
from conicgauss.theorems.partition_test import PartitionTest

# The error allowed to an iterated solution, in units of μ.
_PREDICTOR_ERROR, _STEP_ERROR = 3.0, 0.3
# A dense step costs about as much as one product for every so many unknowns.
_UNKNOWNS_FOR_A_PRODUCT = 12
# So many steps are taken at once, where a step costs no more than a few milliseconds.
_FUSED_STEPS = 12
_WATCHED_BELOW, _FAR_AHEAD = 1e-3, 1000  # a gap, and the factor by which the true one may exceed it
_MOST_CENTRINGS = 3  # more would be in vain, where the mixture's errors are rounding
_PRICE_OF_DENSE_STEPS, _PRICE_OF_FUSED_STEPS = 5.0, 5.0  # seconds


class Newton(Iteration[Derivatives, "_System"]):
    """Its unknowns are the entries of M, and its basis is the root."""

    def __init__(
        self, test: PartitionTest, labels: Array, kinds: Sequence[type[Derivatives]], stop: Stop
    ) -> None:
        """`kinds` are the way to take steps, then any other for after a stall or a costly step."""
        super().__init__(labels)
        self._form = form = test.space.form
        self._kinds, self._kind, self._stop, self._centrings = kinds, kinds[0], stop, 0
        self._objective = objective = objective_of(test)
        known = test.gamma * form.mask
        if not test.space.complete:
            local = np.tile(np.eye(form.order // 2), (2, 2)) * test.space.measured.mask
            known = known * np.maximum(local, np.eye(form.order))
        root = np.ascontiguousarray(lapack.dtrtri(cholesky_of(known), lower=1)[0].T)
        root *= np.sqrt(objective.start(root @ root.T))
        witness = root @ root.T
        blocks = self.evaluate(witness, root)
        # The multipliers must outweigh f, which in a strongly entangled state dwarfs tr Mγ.
        expectation, least = float(np.vdot(witness, test.gamma)), float(blocks.traces.min())
        excess = max(1.0, least / expectation / 2)
        objective.multipliers *= excess
        objective.pairs[1] *= excess
        mu = excess * expectation / form.order
        self.start(witness, root, blocks, mu, objective.multipliers, objective.pairs)

    @property
    def witness(self) -> Array:
        return self.at.unknowns

    @property
    def maybe_separable(self) -> bool:
        return (
            self._objective.may_vanish and self._value == 0 and self.steps >= steps.SETTLING_STEPS
        )

    def evidence(self) -> PartitionEvidence:
        given = self.witness, self.labels, self.at.scalars[1, : len(self.labels)]
        shift, root = self._objective.shift(self.witness), self.at.basis
        if len(self.labels) * root.size <= plan().stored_products_up_to[int(self.labels.max() > 1)]:
            return PartitionEvidence(*given, self.values.products(), shift)
        # A triangular root has the same products, and takes half the room in a file.
        triangles = np.asarray(np.linalg.qr(halves(root, self._form.is_split).mT, "r"))
        return PartitionEvidence(*given, None, shift, root=from_halves(triangles.mT))

    def evaluate(self, unknowns: Array, basis: Array) -> Derivatives:
        kind = self._kind
        if self._waits_for_kernels or (kind is ByResolvent and plan().steps is None):
            kind = without_hessian(self.labels)
        return kind(self._form, basis, self.labels)

    @property
    def _waits_for_kernels(self) -> bool:
        """Whether dense steps would only be faster, and not yet by the time that they compile."""
        is_optional = self._kind is Dense and not self.safeguarded and plan().steps is None
        return is_optional and not (is_interpreted() or hessian_of.pays(_PRICE_OF_DENSE_STEPS))

    def linearise(self) -> "_System":
        return _System(self._objective, self.at, self.values, self.maybe_separable, self._stop)

    def moved(
        self, system: "_System", step: Direction, length: float
    ) -> tuple[Array, Array, Array]:
        is_costly = system.linear.products * _UNKNOWNS_FOR_A_PRODUCT > self._form.size
        if is_costly and self._kinds[-1] is not MatrixFree:
            self._kind = self._kinds[-1]
        stack = np.empty((4, *self.witness.shape))
        if not matrix_steps.move(self.at.basis, self.at.matrices, step.matrices, length, stack):
            raise Breakdown
        return stack[3].copy(), stack[0], stack[1:3]  # a view would keep all in the history

    def move_to(self, iterate: Iterate, values: Derivatives) -> None:
        if values.turn is not None:
            identity, dual = iterate.matrices
            iterate.basis = np.ascontiguousarray(values.root)
            iterate.matrices = np.array([identity, matrix_steps.congruence(dual, values.turn)])
        super().move_to(iterate, values)
        self._objective.multipliers = iterate.multipliers
        self._objective.pairs = iterate.scalars[:, len(self.labels) :]

    def relative_gap(self, iterate: Iterate, total: float, least: float) -> float:
        if not least > 0:
            raise Breakdown
        self._value, unit = self._objective.unit(iterate.unknowns, least)
        return total * unit / max(1.0, abs(self._value))

    def needs_centring(self, system: "_System", tol: float) -> bool:
        """Also on the way, where μ has run far ahead of the errors in the mixture."""
        if self.may_centre(tol):
            return super().needs_centring(system, tol)
        if self.gap >= _WATCHED_BELOW or self._centrings == _MOST_CENTRINGS:
            return False
        is_ahead = not system.mixture_fits(_FAR_AHEAD * self.total)
        self._centrings += is_ahead
        return is_ahead

    def step_fraction(self, predicted: float) -> float:
        if self._is_small and not self.safeguarded:
            return float(once_it_pays(steps.adaptive_fraction, predicted))
        return super().step_fraction(predicted)

    def centring_length(self, system: "_System", step: Direction) -> float:
        growth = max(1.0, np.abs(step.matrices[0]).max())
        return CENTRING_FRACTION * system.longest(step, 1 / growth / CENTRING_FRACTION)

    def add(self, labels: Array, violation: float) -> None:
        self._kind, self._centrings = self._kinds[-1 if self.safeguarded else 0], 0
        super().add(labels, violation)

    def go_back(self) -> None:
        self._kind = self._kinds[-1]
        super().go_back()

    def step(self, tol: float, goal: float) -> None:
        is_ordinary = not (self.safeguarded or self.gap <= goal or self.maybe_separable)
        may_fuse = is_ordinary and self._is_small and self._objective.quadric is not None
        may_fuse = may_fuse and isinstance(self.values, Dense)
        if may_fuse and fused.follow.pays(_PRICE_OF_FUSED_STEPS) and self._fused_steps(goal):
            return
        missing = hessian_of if self._waits_for_kernels else fused.follow if may_fuse else None
        with nullcontext() if missing is None else missing.missed():
            super().step(tol, goal)

    @property
    def _is_small(self) -> bool:
        unknowns, (most_unknowns, most_entries) = self._form.size, plan().fused_up_to
        return unknowns <= most_unknowns and len(self.labels) * unknowns <= most_entries

    def _fused_steps(self, goal: float) -> bool:
        at, blocks, quadric = self.at, self.values, self._objective.quadric
        assert isinstance(blocks, Dense)
        shapes = (4, *at.basis.shape), at.scalars.shape, (3,)
        stacks, scalars, numbers = path = fused.Track(
            *[np.empty((_FUSED_STEPS + 1, *shape)) for shape in shapes]
        )
        stacks[0, 3], stacks[0, 0], stacks[0, 1:3] = at.unknowns, at.basis, at.matrices
        scalars[0], numbers[0] = at.scalars, (at.level, at.multipliers[0], at.gap)
        spectra = blocks.traces.copy(), blocks.values.copy(), blocks.vectors.copy()
        problem = layout_of(self._form), quadric, self.labels, blocks.sizes
        taken, ended_well = fused.follow(*problem, spectra, path, self.steps, goal, False)
        if not taken:
            return False
        levels, _, gaps = numbers[: taken + 1].T.tolist()
        fields = stacks[:, 3], stacks[:, 0], stacks[:, 1:3], scalars, levels, numbers[:, 1:2], gaps
        _, *passed, last = map(Iterate, *fields)
        self.history += passed
        self.steps += taken
        known = Spectra(*spectra) if ended_well else None
        self.move_to(last, Dense(self._form, last.basis, self.labels, known))
        return True


class _System(Linearisation):
    """The equations of `Expansion`, which the `blocks` solve in their own way."""

    def __init__(
        self, objective: Objective, at: Iterate, blocks: Derivatives, vanishing: bool, stop: Stop
    ) -> None:
        super().__init__(at, at.matrices)
        self._objective, self._blocks, self._vanishing = objective, blocks, vanishing
        self._model = model = objective.model(at.basis, at.unknowns)
        gradients, self._mean, total = blocks.centred(at.scalars[1, : len(blocks.labels)])
        self._rhs = total - model.gradient - at.multipliers[: len(model.rows)] @ model.rows
        self.linear = blocks.system(model, gradients, at.scalars, at.matrices[1], stop)

    def solve(self, target: Array, targets: Array, rough: bool = False) -> Direction:
        at, form, count = self.at, self._blocks.form, len(self._blocks.labels)
        rhs = self._rhs + form.pack(target)
        residual = self._objective.residual(self._model, targets[count:])
        error = _PREDICTOR_ERROR if rough else _STEP_ERROR
        solved = self.linear.solve(rhs, targets, residual, error)
        if len(targets) > count:
            solved.scalars[:, count:] = self._objective.pair_steps(solved, targets[count:])
        change = form.unpack(solved.step)
        matrices = np.array([change, matrix_steps.dual_step(change, at.matrices[1], target)])
        level = solved.level + float(self._mean @ solved.step)
        multipliers = solved.multipliers[: len(at.multipliers)]
        return Direction(solved.step, matrices, solved.scalars, level, multipliers)

    def add_curvature(self, predictor: Direction, targets: Array) -> None:
        along = predictor.matrices[0], self.at.scalars, predictor.scalars
        self._blocks.add_curvature(*along, self._rhs, targets)

    def longest(self, direction: Direction, most: float) -> float:
        if not (length := super().longest(direction, most)) > 0:
            raise Breakdown
        return length

    def mixture_fits(self, total: float) -> bool:
        slack, root = -self._blocks.form.unpack(self._rhs), self.at.basis
        if not self._vanishing:
            gamma = matrix_steps.congruence(self._objective.gamma, root)
            slack += gamma * (total / gamma.trace())
        return not lapack.dpotrf(slack)[1]
