"""What the three primal-dual iterations share: `method`, `hermitian` and `weights`.

Each has a level τ, and for each partition a slack f_j − τ and a weight q_j. A step is Mehrotra's
predictor and corrector, shortened if the curvature of f would undo it. They differ in their
unknowns, and so each has its own system.
"""

from abc import ABC, abstractmethod
from typing import Protocol, TypeVar

import numpy as np

from conicgauss.evidence.kinds import PartitionEvidence
from conicgauss.runtime.arrays import Array


class Iteration(ABC):
    """Solves a test on the partitions `labels`, to which more can be added on the way.

    It has taken `steps`, and is `wary` after a retreat. Any method may raise `Breakdown`.
    """

    def __init__(self, labels: Array) -> None:
        self.labels, self.steps, self.wary = labels, 0, False

    @property
    @abstractmethod
    def witness(self) -> Array: ...

    @property
    @abstractmethod
    def gap(self) -> float:
        """An estimate of the gap between the two bounds, relative to max(1, |value|)."""

    @property
    def maybe_separable(self) -> bool:
        """Whether a test with error bars seems to head for M = 0, and only the mixture matters."""
        return False

    @abstractmethod
    def evidence(self) -> PartitionEvidence: ...

    @abstractmethod
    def step(self, tol: float, goal: float) -> None:
        """A step toward a gap of `tol`, or several that do not go on past `goal`."""

    @abstractmethod
    def add(self, labels: Array, violation: float) -> None:
        """Take in more partitions, from an iterate whose gap exceeds their `violation`."""

    @abstractmethod
    def go_back(self) -> None:
        """Return to an iterate that is still well centred."""

    def retreat(self) -> bool:
        """After a stall, go back and then on with more care, unless that was already done."""
        if self.wary:
            return False
        self.wary = True
        self.go_back()
        return True


class _Gapped(Protocol):
    gap: float


_IterateT = TypeVar("_IterateT", bound=_Gapped)


def rewound(history: list[_IterateT], gap: float) -> _IterateT:
    """Forget the past, and return the last iterate whose gap was at least `gap`."""
    early = [iterate for iterate in history if iterate.gap >= gap] or history[:1]
    history.clear()
    return early[-1]


def first_scalars(traces: Array, mu: float) -> tuple[float, Array]:
    """τ, and the slacks over equal weights, such that the least product is μ."""
    count = len(traces)
    level = float(traces.min()) - mu * count
    return level, np.array([traces - level, np.full(count, 1 / count)])


def joined_scalars(traces: Array, mu: float, level: float, weights: Array) -> tuple[float, Array]:
    """The same once new partitions have joined those that had this `level` and these `weights`."""
    count = len(weights)
    level = min(level, float(traces.min()) - mu * count)
    fresh = np.minimum(mu / (traces[count:] - level), weights.max())
    weights = np.concatenate([weights, fresh])
    return level, np.array([traces - level, weights / weights.sum()])
