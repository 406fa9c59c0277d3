"""The best bounds found so far for an entanglement test, and the verdict that they support."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from conicgauss.checking.p_values import free_bound, verdict_of
from conicgauss.conic.program import DEFAULT_TOL
from conicgauss.cuts.proof import Frontier
from conicgauss.cuts.values import PartitionValues
from conicgauss.evidence.kinds import PartitionEvidence, SolverK
from conicgauss.evidence.mixture import Mixture, evidence_of
from conicgauss.partitions.families import Family
from conicgauss.plan import plan
from conicgauss.runtime.arrays import Array
from conicgauss.theorems.checked import Checked
from conicgauss.theorems.partition_test import CheckedTest, PartitionTest
from conicgauss.theorems.witness import Witness

_NEARLY = 1e-3  # the widest `tol` within which a mixture counts as near to the data


@dataclass(frozen=True, eq=False)
class _WitnessBound:
    """A repaired witness whose value is at least `least` on every partition of the family."""

    matrix: Array
    least: float
    bound: float
    swept: bool
    solver_K: SolverK | None
    frontier: Frontier | None


@dataclass(frozen=True, eq=False)
class _MixtureBound:
    mixture: Mixture
    shift: Array
    bound: float


class Bracket:
    """Whatever is offered gets checked, and only the tighter bound on each side is kept."""

    def __init__(self, test: PartitionTest, tol: float) -> None:
        self._test, self._tol = test, tol
        # Bounds times this sign are lower bounds from mixtures and upper bounds from witnesses.
        self._sign = 1 if test.witness_gives_upper else -1
        self._witness: _WitnessBound | None = None
        self._mixture: _MixtureBound | None = None

    def offer_mixture(self, evidence: PartitionEvidence) -> None:
        # In units of the error bars, a tiny share of the mixture can be much.
        negligible = 0.0 if self._test.uses_error_bars else min(self._tol, DEFAULT_TOL) / 10
        mixture = self._test.data.mixture(evidence, negligible)
        shift = (evidence.shift + evidence.shift.T) / 2
        bound, shift = self._test.mixture_bound(mixture.matrix, shift)
        if self._mixture is None or self._sign * (bound - self._mixture.bound) >= 0:
            self._mixture = _MixtureBound(mixture, shift, bound)

    def offer_witness(
        self,
        values: PartitionValues,
        least: float | None,
        solver_K: SolverK | None = None,
        frontier: Frontier | None = None,
    ) -> None:
        """`least` is what was proved for the whole family; None takes what needs no sweep."""
        proved = values.floor() if least is None else least
        bound = self._test.witness_bound(values.witness.real, proved)
        if self._witness is None or self.rank(bound) <= self.rank(self._witness.bound):
            swept = least is not None
            self._witness = _WitnessBound(values.witness, proved, bound, swept, solver_K, frontier)

    def rank(self, witness_bound: float) -> float:
        """Lower for a better witness."""
        return self._sign * witness_bound

    @property
    def mixture(self) -> _MixtureBound:
        if self._mixture is None:
            vacuum, labels = np.eye(len(self._test.gamma)) / 2, self._test.family.seeds()[:1]
            none = np.zeros(vacuum.shape)
            self.offer_mixture(PartitionEvidence(none, labels, np.ones(1), vacuum[None], none))
        assert self._mixture is not None
        return self._mixture

    @property
    def witness(self) -> _WitnessBound:
        if self._witness is None:
            self.offer_witness(self._test.data.values(self._test.data.guess()), None)
        assert self._witness is not None
        return self._witness

    @property
    def bounds(self) -> tuple[float, float]:
        pair = self.mixture.bound, self.witness.bound
        return pair if self._sign > 0 else (pair[1], pair[0])

    def meets(self, witness_bound: float, tol: float | None = None) -> bool:
        """Whether a witness with this bound would close the gap."""
        if witness_bound == self.mixture.bound:  # both may be infinite
            return True
        size = max(1.0, min(abs(witness_bound), abs(self.mixture.bound)))
        return self._sign * (witness_bound - self.mixture.bound) <= (tol or self._tol) * size

    @property
    def closed(self) -> bool:
        return self._witness is not None and self.meets(self._witness.bound)

    @property
    def entangled(self) -> bool:
        best = self.witness
        return best.swept and self._test.shows_entangled(best.matrix.real, best.least)

    @property
    def separable(self) -> bool:
        """Whether the mixture lies below γ, so that no witness can show entanglement.

        A wide `tol` does not loosen that: weakly entangled states lie within it.
        """
        return self._lies_below(DEFAULT_TOL)

    def _lies_below(self, widest: float) -> bool:
        best, within = self.mixture, min(self._tol, widest)
        return self._test.shows_separable(best.bound, best.mixture.matrix, best.shift, within)

    def evidence(self, witness: Array) -> PartitionEvidence:
        """The best mixture, beside `witness`."""
        return evidence_of(witness, self.mixture.mixture, self.mixture.shift)

    def checked(self, estimate: float = math.nan, claims: int = 1) -> CheckedTest:
        test, best, mixture = self._test, self.witness, self.mixture.mixture
        violated = self.entangled
        matched = not violated and self.separable
        nearly = not (violated or matched) and self._tol > DEFAULT_TOL and self._lies_below(_NEARLY)
        if math.isnan(estimate) and not self.meets(best.bound):
            estimate = self.mixture.bound  # a mixture nears the optimum sooner than a witness
        norm = test.norm(best.matrix.real, best.least)
        scale = 1 / norm if norm > 0 else 1.0
        evidence, bound = self.evidence(best.matrix * scale), best.least * scale
        M = evidence.witness.real
        calibration = free_bound(test, M, bound, violated, claims)
        return Checked(
            evidence,
            *self.bounds,
            estimate,
            state=test.nearest_state(evidence.shift),
            verdict=verdict_of(violated, calibration, matched and test.can_show_separable),
            witness=Witness(M, bound, test.data, mixture, test.partitions, best.solver_K, scale),
            mixture=mixture,
            swept=best.swept,
            calibration=calibration,
            tree=best.frontier.evidence() if best.frontier and best.swept else None,
            matched=matched,
            nearly_matched=nearly,
        )


def negligible_fall(
    test: PartitionTest, values: PartitionValues, least: float, tol: float
) -> float:
    """About the fall of f(M) below `least` that costs the witness's bound a tenth of `tol`."""
    return 0.1 * tol / test.sensitivity(values.witness.real, least)


def tree_slack(
    test: PartitionTest,
    values: PartitionValues,
    least: float,
    tol: float,
    family: Family | None = None,
) -> float:
    """What a tree may give away: a negligible amount, or less if that would cost a verdict."""
    if not plan().may_branch(family or test.family):
        return 0.0
    shows = partial(test.shows_entangled, values.witness.real)
    slacks = negligible_fall(test, values, least, tol) * 0.1 ** np.arange(8)
    enough = (slack for slack in slacks if shows(least - slack))
    return float(next(enough, slacks[0]) if shows(least) else slacks[0])
