"""The primal-dual iteration, for any unknowns: those of `method`, `hermitian` or `weights`.

There is a level τ, and for each partition a slack f_j − τ and a weight q_j. A step is Mehrotra's
predictor and corrector, shortened if the curvature of f would undo it.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from conicgauss.evidence.kinds import PartitionEvidence
from conicgauss.methods.newton import matrix_steps, steps
from conicgauss.methods.newton.model import Breakdown
from conicgauss.methods.newton.steps import CENTRING_FRACTION
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.jit import once_it_pays

_SAFE_GAP = 1e-2  # iterates with a wider gap are still well centred


@dataclass
class Iterate:
    """`matrices` are the primal one and its multiplier Z, in `basis`.

    `scalars` has the slacks f_j − τ over their weights q_j, and then the objective's pairs.
    """

    unknowns: Array
    basis: Array
    matrices: Array
    scalars: Array
    level: float
    multipliers: Array
    gap: float = np.inf

    @property
    def matrix_gap(self) -> float:
        return float(np.vdot(self.matrices[0], self.matrices[1]).real)


class Direction(NamedTuple):
    """The changes of an `Iterate`. Those of the matrices are in the scaling of the system."""

    unknowns: Array
    matrices: Array
    scalars: Array
    level: float
    multipliers: Array


class Linearisation(ABC):
    """Newton's system at an iterate. In its scaling, the first of the `matrices` is diagonal."""

    def __init__(self, at: Iterate, matrices: Array) -> None:
        self.at, self.matrices = at, matrices

    @abstractmethod
    def solve(self, target: Array, targets: Array, rough: bool = False) -> Direction:
        """Aim the matrices' product at `target`, and change those of the scalars by `targets`."""

    @abstractmethod
    def add_curvature(self, predictor: Direction, targets: Array) -> None:
        """Add the second-order terms of f to `targets`, and to the right-hand side."""

    def longest(self, direction: Direction, most: float) -> float:
        """The length, up to `most`, at which something stops being positive."""
        arrays = self.matrices, direction.matrices, self.at.scalars, direction.scalars
        return float(matrix_steps.longest_step(*arrays, most))

    def mixture_fits(self, total: float) -> bool:
        """Whether the mixture's bound is known to be as good as the gap `total` says.

        Where the witness is singular, long steps leave errors in the mixture that outweigh Z.
        """
        return False


class Values(Protocol):
    """The partitions at one iterate. `traces` are their values f_j."""

    traces: Array


ValuesT = TypeVar("ValuesT", bound=Values)
SystemT = TypeVar("SystemT", bound=Linearisation)


class Iteration(ABC, Generic[ValuesT, SystemT]):
    """Solves a test on the partitions `labels`, to which more can be added on the way.

    It has taken `steps`, and is `safeguarded` after a retreat. It stands `at` an iterate with these
    `values`, whose products add up to `total`. Any method may raise `Breakdown`.
    """

    most_attempts, trusted_length = steps.MOST_ATTEMPTS, steps.TRUSTED_LENGTH
    # Of the way to the boundary, before and after a retreat.
    step_fractions = steps.STEP_FRACTION, 0.75

    def __init__(self, labels: Array) -> None:
        self.labels, self.steps, self.safeguarded = labels, 0, False
        self.history: list[Iterate] = []

    @property
    @abstractmethod
    def witness(self) -> Array: ...

    @abstractmethod
    def evidence(self) -> PartitionEvidence: ...

    @abstractmethod
    def evaluate(self, unknowns: Array, basis: Array) -> ValuesT: ...

    @abstractmethod
    def linearise(self) -> SystemT: ...

    @abstractmethod
    def moved(self, system: SystemT, step: Direction, length: float) -> tuple[Array, Array, Array]:
        """The new unknowns, basis and matrices."""

    @property
    def gap(self) -> float:
        """An estimate of the gap between the two bounds, relative to max(1, |value|)."""
        return self.at.gap

    @property
    def maybe_separable(self) -> bool:
        """Whether a test with error bars seems to head for M = 0, and only the mixture matters."""
        return False

    def relative_gap(self, iterate: Iterate, total: float, least: float) -> float:
        """By default that of t = 1/τ. `least` is the least f_j."""
        least = max(least, 1e-100)
        return total / least / max(least, 1.0)

    def may_centre(self, tol: float) -> bool:
        """Whether all that is left to do is to bring the mixture into line with the witness."""
        below = max(tol, _SAFE_GAP) if self.safeguarded else tol
        return self.gap <= below or self.maybe_separable

    def needs_centring(self, system: SystemT, tol: float) -> bool:
        return self.may_centre(tol) and not system.mixture_fits(self.total)

    def step_fraction(self, predicted: float) -> float:
        """For a step whose predictor got so far."""
        return self.step_fractions[self.safeguarded]

    def centring_length(self, system: SystemT, step: Direction) -> float:
        return CENTRING_FRACTION * system.longest(step, 1 / CENTRING_FRACTION)

    def start(
        self, unknowns: Array, basis: Array, values: ValuesT, mu: float, y: Array, pairs: Array
    ) -> None:
        """At the identity in `basis`, with the multipliers `y`, equal weights and products ≥ μ."""
        count, identity = len(self.labels), np.eye(len(basis), dtype=unknowns.dtype)
        level = float(values.traces.min()) - mu * count
        scalars = np.empty((2, count + pairs.shape[1]))
        scalars[0, :count], scalars[1, :count] = values.traces - level, 1 / count
        scalars[:, count:] = pairs
        self.history.clear()
        matrices = np.array([identity, mu * identity])
        self.move_to(Iterate(unknowns, basis, matrices, scalars, level, y), values)

    def step(self, tol: float, goal: float) -> None:
        """A step toward a gap of `tol`, or in a subclass several that do not go on past `goal`."""
        scalars, system = self.at.scalars, self.linearise()
        is_centring = self.needs_centring(system, tol)
        self.steps += 1
        target, targets = np.zeros_like(system.matrices[0]), -scalars[0] * scalars[1]
        if is_centring:
            mu = self.total / (len(targets) + len(target))
            step = system.solve(mu * np.eye(len(target)), mu + targets)
            self._advance(system, step, self.centring_length(system, step))
            return
        predictor = system.solve(target, targets, rough=True)
        length = system.longest(predictor, 1.0)
        fraction = self.step_fraction(length)
        if length < self.trusted_length:
            share = (length / self.trusted_length) ** 0.5
            predictor, length = Direction(*(share * one for one in predictor)), length / share
        arrays = system.matrices, predictor.matrices, scalars, predictor.scalars
        matrix_steps.corrector(*arrays, length, target, targets)
        system.add_curvature(predictor, targets)
        step = system.solve(target, targets)
        self._advance(system, step, fraction * system.longest(step, 1 / fraction))

    def _advance(self, system: SystemT, step: Direction, length: float) -> None:
        """Take the step, or a shorter one if the curvature of a light partition would undo it."""
        at = self.at
        for _ in range(self.most_attempts):
            new = Iterate(
                *self.moved(system, step, length),
                at.scalars + length * step.scalars,
                at.level + length * step.level,
                at.multipliers + length * step.multipliers,
            )
            values = self.evaluate(new.unknowns, new.basis)
            highest = once_it_pays(steps.highest_level, values.traces, new.scalars)
            if not new.level - highest > self.total:
                break
            length *= steps.SHORTENING
        self.move_to(new, values)

    def move_to(self, iterate: Iterate, values: ValuesT) -> None:
        level, least, total = once_it_pays(
            steps.settle, values.traces, iterate.matrix_gap, iterate.level, iterate.scalars
        )
        if not total > 0:
            raise Breakdown
        iterate.level, iterate.gap = level, self.relative_gap(iterate, total, least)
        self.at, self.values, self.total = iterate, values, total
        self.history.append(iterate)

    def add(self, labels: Array, violation: float) -> None:
        """Take in more partitions, from an iterate whose gap exceeds their `violation`."""
        old, count = self._rewound(violation), len(self.labels)
        self.labels = np.concatenate([self.labels, labels])
        values, mu = self.evaluate(old.unknowns, old.basis), old.matrix_gap / len(old.basis)
        level = min(old.level, float(values.traces.min()) - mu * count)
        slacks, weights = values.traces - level, old.scalars[1, :count]
        weights = np.append(weights, np.minimum(mu / slacks[count:], weights.max()))
        scalars = np.hstack([[slacks, weights / weights.sum()], old.scalars[:, count:]])
        self.move_to(replace(old, scalars=scalars, level=level), values)

    def retreat(self) -> bool:
        """After a stall, go back and then on with more care, unless that was already done."""
        if self.safeguarded:
            return False
        self.safeguarded = True
        self.go_back()
        return True

    def go_back(self) -> None:
        """Return to an iterate that is still well centred."""
        old = self._rewound(_SAFE_GAP)
        self.move_to(old, self.evaluate(old.unknowns, old.basis))

    def _rewound(self, gap: float) -> Iterate:
        """Forget the past, and return the last iterate before the gap first fell below `gap`."""
        early = list(takewhile(lambda one: one.gap >= gap, self.history)) or self.history[:1]
        self.history.clear()
        return early[-1]
