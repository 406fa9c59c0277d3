"""The scaling and refined tests with each mode's own squeezing undone, for a conic solver.

A symplectic map S on each mode takes γ to SγSᵀ and changes neither value. A solver cannot make up
for that squeezing itself, since it scales a semidefinite cone only as a whole.
"""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from conicgauss.evidence.kinds import PartitionEvidence, SolverK
from conicgauss.gaussian.symplectic import omega, submatrix
from conicgauss.partitions.partition import Part
from conicgauss.runtime.arrays import Array
from conicgauss.theorems.over_weights import OverWeights
from conicgauss.theorems.partition_test import PartitionTest
from conicgauss.theorems.scaling import Theorem7


class Balanced:
    """`test` is only for writing and decoding a program. Other tests pass through unchanged."""

    def __init__(self, test: PartitionTest) -> None:
        self.test, self._S = test, None
        if isinstance(test, Theorem7) and test.space.complete and not isinstance(test, OverWeights):
            gamma = test.gamma * test.space.form.mask
            self.test, self._S = copy(test), (S := _unsqueezer(gamma))
            self.test.gamma = S @ gamma @ S.T

    def back(self, evidence: PartitionEvidence) -> PartitionEvidence:
        """The same evidence for the given state. These tests have no shift."""
        if (S := self._S) is None:
            return evidence
        assert evidence.products is not None
        inverse = omega(self.test.modes).T @ S.T @ omega(self.test.modes)
        witness, products = S.T @ evidence.witness @ S, inverse @ evidence.products @ inverse.T
        K = evidence.solver_K and _MappedK(evidence.solver_K, S)
        return replace(evidence, witness=witness, products=products, solver_K=K)


@dataclass(frozen=True, eq=False)
class _MappedK:
    balanced: SolverK
    S: Array

    def K(self, part: Part) -> Array | None:
        K, S = self.balanced.K(part), submatrix(self.S, part)
        return None if K is None else np.asarray(S.T @ K @ S)


def _unsqueezer(gamma: Array) -> Array:
    """For each mode's 2 × 2 block, scaled to determinant 1, the inverse of its square root."""
    modes = len(gamma) // 2
    (xx, pp), xp = np.split(gamma.diagonal(), 2), gamma.diagonal(modes)
    root = np.sqrt(np.maximum(xx * pp - xp**2, 0.25))
    entries = np.array([[pp + root, -xp], [-xp, xx + root]])
    entries /= np.sqrt(entries[0, 0] * entries[1, 1] - xp**2)
    return np.block([[np.diag(entry) for entry in row] for row in entries])
