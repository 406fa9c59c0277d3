"""Partition generation: solve on a few partitions, search for violated ones, and repeat.

A mixture over some partitions bounds the optimum at every round. A witness does so only after a
sweep of all. The direct route is the case in which the working set is the whole family.
"""

import math
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from conicgauss.checking.bracket import Bracket, negligible_fall, tree_slack
from conicgauss.cuts.descent import descend, is_modelled, orbit_mates
from conicgauss.cuts.proof import Limits, Proof, announce
from conicgauss.cuts.provers import is_quick, prove
from conicgauss.cuts.symmetry import interchangeable, symmetrised
from conicgauss.cuts.values import PartitionValues
from conicgauss.evidence.kinds import SolverK
from conicgauss.methods.checkpoint import Checkpoint, Place
from conicgauss.methods.job import Job
from conicgauss.methods.restricted import Candidate, Restricted
from conicgauss.methods.routes import Choice, chosen_route
from conicgauss.methods.starts import first_partitions
from conicgauss.partitions.families import Bipartitions, Producible, is_all_cuts
from conicgauss.partitions.partition import LABEL, distinct
from conicgauss.plan import plan
from conicgauss.reports.history import Route
from conicgauss.reports.notes import NOT_COMPLETED, SWEEP_NOT_NEEDED, SWEEP_TOO_FULL
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.memory import keep_temporaries_mapped
from conicgauss.runtime.progress import Reporter
from conicgauss.runtime.stopping import Stop
from conicgauss.runtime.threads import cores
from conicgauss.theorems.partition_test import CheckedTest, PartitionTest

# Newton's method pauses at these gaps to take in partitions while that is still cheap.
_ROUGH_GAPS = (3e-2, 1e-3)
# With likely cuts in the start, it can pause later; a state near the boundary shows its cuts late.
_GAPS_AFTER_LIKELY_CUTS = (1e-2, 1e-4)
_QUICK_SWEEP_SECONDS = 1.0  # a rough witness only suggests cuts, and is not worth more
_HOPELESS_FROM, _SECONDS_A_PARTITION = 2**44, 1e-7  # weeks, even at the fastest pace
# Once the verdict is "separable", a longer sweep is not worth the bound that it tightens.
_SWEEP_SECONDS_WHEN_SEPARABLE = 120.0
_ALWAYS_SWEPT_UP_TO = 2**20  # partitions; so few never take long
# A descent on a symmetric state also starts from so many shuffles of each of a few low cuts.
_SHUFFLED_CUTS, _SHUFFLES = 4, 16
_KEPT_FOR_A_MODE = 4  # low cuts, of which one joins the working set in a round


def solve_test(test: PartitionTest, solver: str, method: str, job: Job) -> CheckedTest:
    choice = chosen_route(job.problem, test, solver, method)
    job.history.route = Route(choice.solver, "direct" if choice.direct else "generate")
    keep_temporaries_mapped()
    # Overflow in a lost iterate is harmless: every result is checked.
    with np.errstate(all="ignore"):
        if not test.data.physical:  # it was time to stop before they were completed
            job.history.notes.append(NOT_COMPLETED)
            return Bracket(test, job.tol).checked(claims=job.claims)
        return _Generation(test, choice, job).run()


@dataclass(frozen=True)
class _SideProblem:
    theorem: PartitionTest


def solve_quietly(
    test: PartitionTest, tol: float, stop: Stop, executor: Executor | None = None
) -> CheckedTest:
    """For a test that is one step of another problem."""
    job = Job(_SideProblem(test), tol, stop, Reporter(False, stop), executor, None)
    return solve_test(test, "auto", "auto", job)


class _Generation:
    def __init__(self, test: PartitionTest, choice: Choice, job: Job) -> None:
        self._test, self._choice, self._job, self._family = test, choice, job, test.family
        self._bracket = Bracket(test, job.tol)
        self._route = job.history.route
        self._checkpoint = None if job.checkpoint is None else Checkpoint(job.checkpoint, test)
        self._low = np.empty((0, test.modes), LABEL)  # violated once, but not taken in
        self._estimate, self._abandoned, self._cannot_sweep = math.nan, 0, False

    def run(self) -> CheckedTest:
        self._announce_early()
        with self._job.stop.cutting_short():
            self._rounds()
        with self._job.timing("check"):
            self._tick()
            return self._bracket.checked(self._estimate, self._job.claims)

    def _rounds(self) -> None:
        place = None if self._checkpoint is None else self._checkpoint.load()
        with self._job.timing("compile"):
            labels = self._family.labels() if self._choice.direct else self._first_partitions()
        self._restricted = Restricted(self._test, labels, self._bracket, self._job, self._tick)
        finished = place is not None and self._resume(place)
        while not finished and self._route.rounds < plan().most_rounds and not self._job.stop.due():
            finished = not self._round()

    def _first_partitions(self) -> Array:
        with self._job.timing("check"):
            return first_partitions(self._test, self._job.tol, self._job.stop)

    def _announce_early(self) -> None:
        """Say before a long solve that the enumeration after it looks hopeless."""
        family = self._family
        if family.count > _HOPELESS_FROM and not plan().may_branch(family):
            seconds = min(family.count, 10**300) * _SECONDS_A_PARTITION / cores()
            announce(family, seconds, "unless the matrix proves separable, ")

    def _round(self) -> bool:
        """Solve on the working set and examine the witness. Returns whether the set grew."""
        restricted, choice = self._restricted, self._choice
        with self._job.stop.cutting_short():  # an earlier candidate outlasts that
            self._solve()
        candidate = restricted.candidate
        if candidate is None:
            return False
        self._route.solver, self._route.status = candidate.solver, candidate.status
        self._estimate = candidate.estimate
        with self._job.timing("check"):
            if choice.direct:
                self._bracket.offer_witness(candidate.values, candidate.least, candidate.solver_K)
                return False
            return self._examine(candidate)

    def _solve(self) -> None:
        restricted, choice = self._restricted, self._choice
        if choice.solver == "newton" and not choice.direct:
            self._grow_early()
        if not restricted.solve_if_obvious() and not restricted.try_first(
            "scs", choice.scs_seconds
        ):
            if choice.solver == "newton":
                restricted.solve_by_newton()
            else:
                restricted.solve_by_backend(choice.solver)
        if choice.fallback and not restricted.solved and not self._job.stop.due():
            restricted.fall_back(choice.fallback)

    def _grow_early(self) -> None:
        for accuracy in _GAPS_AFTER_LIKELY_CUTS if is_modelled(self._family) else _ROUGH_GAPS:
            while (witness := self._restricted.rough_witness(accuracy)) is not None:
                with self._job.timing("check"):
                    values = self._test.data.values(witness)
                    if not self._grow(values, self._quick_search(values)):
                        break

    def _quick_search(self, values: PartitionValues) -> Proof:
        family, scores = self._family, values(self._restricted.labels)
        ceiling = float(scores.min())
        proof = self._descend(values, self._restricted.labels, ceiling, scores)
        if is_quick(family) and not is_modelled(family) and not len(proof.values):
            return self._short_sweep(values, ceiling)
        if (
            isinstance(family, Producible)
            and plan().may_branch(family)
            and not self._bracket.entangled
        ):
            # The rounds are many, and the prices of the parts often give the verdict long before.
            self._bracket.offer_witness(values, self._short_sweep(values, proof.least).bound)
        return proof

    def _short_sweep(self, values: PartitionValues, ceiling: float) -> Proof:
        proof = self._proof_below(values, ceiling)
        stop = self._job.stop.within(_QUICK_SWEEP_SECONDS)
        limits = Limits(stop, None, self._family.modes, self._restricted.labels)
        limits = replace(limits, affordable=_QUICK_SWEEP_SECONDS)
        with prove(values, self._family, proof, limits) as sweep:
            list(sweep)
        return proof

    def _examine(self, candidate: Candidate) -> bool:
        """Prove the candidate for the whole family, or add partitions on which it fails."""
        bracket, values, ceiling = self._bracket, candidate.values, candidate.least
        bracket.offer_witness(values, None, candidate.solver_K)
        if bracket.closed and bracket.separable:
            return False
        starts = self._restricted.labels
        if (classes := self._classes()) is not None:
            averaged = self._test.data.values(symmetrised(values.witness, classes))
            proof = self._proof_below(averaged, float(averaged(starts).min()))
            self._prove(averaged, proof)
            if bracket.closed or self._job.stop.due() or self._cannot_sweep:
                return False
            low = np.concatenate([proof.labels[:_SHUFFLED_CUTS], starts[-_SHUFFLED_CUTS:]])
            starts = np.concatenate([orbit_mates(low, classes, _SHUFFLES), starts])
        proof = Proof.below(ceiling, self._family.modes)
        # For all cuts, the proof itself begins with the same search.
        if classes is not None or not is_modelled(self._family):
            proof = self._descend(values, starts, ceiling)
        if proof.least >= self._negligible_down_to(values, ceiling):
            proof = self._proof_below(values, ceiling)
            self._prove(values, proof, candidate.solver_K)
            family, stop = self._family, self._job.stop
            # A sweep that gave up, or went by parts, has met only a few of the violations.
            met_all = proof.complete and (is_all_cuts(family) or not plan().may_branch(family))
            if len(proof.values) and not met_all and not bracket.closed:
                starts = np.concatenate([proof.labels, distinct(self._low, proof.labels)])
                proof = descend(values, family, starts, ceiling, family.modes, stop)
        return not bracket.closed and self._grow(values, proof)

    def _proof_below(self, values: PartitionValues, ceiling: float) -> Proof:
        slack = tree_slack(self._test, values, ceiling, self._job.tol)
        return Proof.below(ceiling, self._family.modes, slack)

    def _prove(
        self, values: PartitionValues, proof: Proof, solver_K: SolverK | None = None
    ) -> None:
        """Run the complete sweep, unless it meets a violation that makes another round certain."""
        job, family, offered = self._job, self._family, None
        give_up_below, affordable = -math.inf, math.inf
        if self._abandoned < plan().most_abandoned_sweeps:
            give_up_below = self._negligible_down_to(values, proof.ceiling)
        if family.count > _ALWAYS_SWEPT_UP_TO and self._bracket.separable:
            affordable = _SWEEP_SECONDS_WHEN_SEPARABLE
        suspects = self._restricted.labels
        limits = Limits(job.stop, job.executor, family.modes, suspects, give_up_below, affordable)
        with job.stop.cutting_short(), prove(values, family, proof, limits) as sweep:
            for progress in sweep:
                if self._checkpoint is not None and self._checkpoint.due():
                    self._save(values, proof)
                if proof.bound != offered:
                    offered = proof.bound
                    self._bracket.offer_witness(values, offered, solver_K, proof.frontier)
                self._tick(*progress)
        self._save(values, proof)
        if proof.bound != offered:
            self._bracket.offer_witness(values, proof.bound, solver_K, proof.frontier)
        if proof.complete or job.stop.due():
            return
        if proof.least < give_up_below:
            self._abandoned += 1
            return
        self._cannot_sweep = True
        job.history.notes.append(SWEEP_NOT_NEEDED if self._bracket.separable else SWEEP_TOO_FULL)

    def _negligible_down_to(self, values: PartitionValues, ceiling: float) -> float:
        return ceiling - negligible_fall(self._test, values, ceiling, self._job.tol)

    def _grow(self, values: PartitionValues, proof: Proof) -> bool:
        fresh = distinct(proof.labels, self._restricted.labels)
        if not len(fresh) or proof.least >= self._negligible_down_to(values, proof.ceiling):
            return False
        sensitivity = self._test.sensitivity(values.witness.real, proof.ceiling)
        fresh, others = np.split(fresh, [self._family.modes])
        self._low = distinct(np.concatenate([others, self._low]), fresh)
        self._low = self._low[: _KEPT_FOR_A_MODE * self._family.modes]
        self._restricted.add(fresh, (proof.ceiling - proof.least) * sensitivity)
        self._route.rounds += 1
        return True

    def _descend(
        self, values: PartitionValues, starts: Array, ceiling: float, scores: Array | None = None
    ) -> Proof:
        family = self._family
        if not plan().descent_pays(family):
            return Proof.below(ceiling, family.modes)
        if scores is not None and len(self._low):
            starts = np.concatenate([starts, self._low])
            scores = np.append(scores, values(self._low))
        keep = family.modes * (_KEPT_FOR_A_MODE if is_modelled(family) else 1)
        return descend(values, family, starts, ceiling, keep, self._job.stop, scores)

    def _classes(self) -> Array | None:
        """Classes of single-mode parties that the whole problem cannot tell apart, if any."""
        family = self._family
        if not isinstance(family, Bipartitions) or family.count < plan().symmetry_from:
            return None
        single = np.bincount(family.owner)[family.owner] == 1
        identities = np.diag(np.tile(np.where(single, 1.0, 2.0 + np.arange(family.modes)), 2))
        invariants = self._test.data.invariants(self._test.uses_error_bars)
        classes = interchangeable([*invariants, identities], tolerance=1e-12)
        return classes if (classes != np.arange(family.modes)).any() else None

    def _save(self, values: PartitionValues, proof: Proof) -> None:
        if self._checkpoint is not None:
            evidence, working = self._bracket.evidence(values.witness), self._restricted.labels
            self._checkpoint.save(Place(evidence, working, proof, self._route.solver))

    def _resume(self, place: Place) -> bool:
        """Finish the sweep of a checkpoint. Returns whether that settles the test."""
        self._route.solver, self._route.status = place.solver, "resumed"
        if not self._choice.direct:
            self._restricted.labels = place.working
        with self._job.timing("check"):
            self._bracket.offer_mixture(place.evidence)
            values = self._test.data.values(place.evidence.witness)
            if (proof := place.proof).frontier is None:
                proof.slack = tree_slack(self._test, values, proof.ceiling, self._job.tol)
            self._prove(values, proof)
            if not self._bracket.closed:
                self._grow(values, proof)
        return self._bracket.closed

    def _tick(self, swept: float = 0.0, seconds_left: float | None = None) -> None:
        if self._job.report.active:
            self._job.report(self._route.rounds, self._bracket.bounds, swept, seconds_left)
