"""The best proofs found so far for an entanglement test."""

import math

import numpy as np

from conicgauss.certificates.archive import Arrays
from conicgauss.certificates.result import Result
from conicgauss.certificates.values import PartitionValues
from conicgauss.certificates.witness import SolverTwists
from conicgauss.problems.partition_test import MixtureProof, PartitionTest, WitnessProof


class Ledger:
    """Whatever is offered gets checked, and only the tighter bound on each side is kept."""

    def __init__(self, test: PartitionTest, tol: float) -> None:
        self._test, self._tol = test, tol
        # Bounds times this sign are lower bounds from mixtures and upper bounds from witnesses.
        self._sign = 1 if test._criterion.witness_gives_upper else -1
        self._witness: WitnessProof | None = None
        self._mixture: MixtureProof | None = None

    def offer_mixture(self, evidence: Arrays) -> None:
        proof = self._test._mixture_proof(evidence)
        if self._mixture is None or self._sign * (proof.bound - self._mixture.bound) >= 0:
            self._mixture = proof

    def offer_witness(
        self, values: PartitionValues, least: float | None, twists: SolverTwists | None = None
    ) -> None:
        """`least` must be what a sweep proved for the whole family, or be None."""
        proof = self._test._witness_proof(values, least, twists)
        if self._witness is None or self.rank(proof.bound) <= self.rank(self._witness.bound):
            self._witness = proof

    def rank(self, witness_bound: float) -> float:
        """Lower for a better witness."""
        return self._sign * witness_bound

    @property
    def mixture(self) -> MixtureProof:
        if self._mixture is None:
            self.offer_mixture(self._vacuum())
        assert self._mixture is not None
        return self._mixture

    @property
    def witness(self) -> WitnessProof:
        if self._witness is None:
            self.offer_witness(self._test._values(np.linalg.inv(self._test.state.matrix)), None)
        assert self._witness is not None
        return self._witness

    @property
    def bounds(self) -> tuple[float, float]:
        pair = self.mixture.bound, self.witness.bound
        return pair if self._sign > 0 else (pair[1], pair[0])

    def meets(self, witness_bound: float, tol: float | None = None) -> bool:
        """Whether a witness with this bound would close the gap."""
        size = max(1.0, min(abs(witness_bound), abs(self.mixture.bound)))
        return self._sign * (witness_bound - self.mixture.bound) <= (tol or self._tol) * size

    @property
    def closed(self) -> bool:
        return self._witness is not None and self.meets(self._witness.bound)

    @property
    def separable(self) -> bool:
        return self._test._is_below(self.mixture, self._tol)

    def result(self, value: float = math.nan) -> Result:
        """Without a solver's `value` or a closed gap, the mixture's bound is the best guess."""
        if math.isnan(value) and not self.meets(self.witness.bound):
            value = self.mixture.bound
        return self._test._conclude(self.witness, self.mixture, self._tol, value)

    def _vacuum(self) -> Arrays:
        order = 2 * self._test.modes
        return {
            "labels": self._test._family.seeds()[:1],
            "weights": np.ones(1),
            "products": np.eye(order)[None] / 2,
            "shift": np.zeros((order, order)),
        }
