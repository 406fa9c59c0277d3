"""Partition generation: solve on a few partitions, search for violated ones, and repeat.

A mixture over some partitions bounds the optimum at every round. A witness does so only after a
sweep of all. The direct route is the case in which the working set is the whole family.
"""

import math

import numpy as np

from conicgauss.certificates.findings import Control, Findings, announce
from conicgauss.certificates.result import Result, Route
from conicgauss.certificates.sweep import SCREEN_FROM, sweep
from conicgauss.certificates.symmetry import interchangeable, symmetrised
from conicgauss.certificates.values import PartitionValues
from conicgauss.certificates.witness import SolverTwists
from conicgauss.engine.checkpoint import Checkpoint, Place
from conicgauss.engine.descent import descend, is_modelled, orbit_mates
from conicgauss.engine.job import Job
from conicgauss.engine.ledger import Ledger
from conicgauss.engine.restricted import Candidate, Restricted
from conicgauss.engine.routes import Plan, plan_for
from conicgauss.partitions.families import Bipartitions
from conicgauss.partitions.partition import distinct
from conicgauss.problems.partition_test import PartitionTest
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.memory import keep_temporaries_mapped
from conicgauss.runtime.threads import cores

# Newton's method pauses at these gaps to take in partitions while that is still cheap.
_ROUGH_GAPS = (3e-2, 1e-3)
# With likely cuts in the start, it can pause later; a state near the boundary shows its cuts late.
_GAPS_AFTER_LIKELY_CUTS = (1e-2, 1e-4)
# Sizes of families, for bipartitions and for others: from which a descent is quicker than a sweep,
# and up to which a sweep is quick enough for a rough witness.
_DESCENT_FROM = {True: 2**12, False: 2**10}
_QUICK_SWEEP_UP_TO = {True: 2**20, False: 2**14}
_QUICK_SWEEP_SECONDS = 1.0
_HOPELESS_FROM, _SECONDS_A_PARTITION = 2**44, 1e-7
_MOST_ROUNDS = 500
# Where so many sweeps have ended at a violation, cuts come singly, and whole sweeps find more.
_MOST_ABANDONED_SWEEPS = 2
# Once the verdict is "separable", a longer sweep is not worth the bound that it tightens.
_SWEEP_SECONDS_WHEN_SEPARABLE = 120.0


def solve_test(test: PartitionTest, solver: str, method: str, job: Job) -> Result:
    plan = plan_for(test, solver, method)
    keep_temporaries_mapped()
    # Overflow in a lost iterate is harmless: every result is checked.
    with plan.blas_threads(), np.errstate(all="ignore"):
        return _Generation(test, plan, job).run()


class _Generation:
    def __init__(self, test: PartitionTest, plan: Plan, job: Job) -> None:
        self._test, self._plan, self._job, self._family = test, plan, job, test._family
        self._ledger = Ledger(test, job.tol)
        self._route = Route(plan.solver, "direct" if plan.direct else "generate")
        self._checkpoint = None if job.checkpoint is None else Checkpoint(job.checkpoint, test)
        self._notes: list[str] = []
        self._estimate, self._abandoned = math.nan, 0

    def run(self) -> Result:
        place = None if self._checkpoint is None else self._checkpoint.load()
        self._announce_early()
        with self._job.timing("compile"):
            labels = self._family.labels() if self._plan.direct else self._first_partitions()
        self._restricted = Restricted(self._test, labels, self._ledger, self._job, self._tick)
        finished = place is not None and self._resume(place)
        while not finished and self._route.rounds < _MOST_ROUNDS and not self._job.stop.due():
            finished = not self._round()
        with self._job.timing("check"):
            self._tick()
            result = self._ledger.result(self._estimate)
        result.route, result.notes = self._route, self._notes
        return result

    def _first_partitions(self) -> Array:
        """The seeds, and the cuts that are weaker than most of them for the witness γ⁻¹."""
        seeds = self._family.seeds()
        if not is_modelled(self._family):
            return seeds
        with self._job.timing("check"):
            values = self._test._values(np.linalg.inv(self._test.state.matrix))
            ceiling = self._harmless_down_to(values, float(np.median(values(seeds))))
            keep, stop = 3 * len(seeds) // 2, self._job.stop
            found = descend(values, self._family, seeds, ceiling, keep, stop)
        return np.concatenate([seeds, distinct(found.labels, seeds)])

    def _announce_early(self) -> None:
        """Say before a long solve that the enumeration after it looks hopeless."""
        family = self._family
        if family.count > _HOPELESS_FROM and not isinstance(family, Bipartitions):
            seconds = min(family.count, 10**300) * _SECONDS_A_PARTITION / cores()
            announce(family, seconds, "unless the matrix proves separable, ")

    def _round(self) -> bool:
        """Solve on the working set and examine the witness. Returns whether the set grew."""
        restricted, plan = self._restricted, self._plan
        if plan.solver != "newton":
            restricted.solve_by_backend(plan.solver)
        else:
            if not plan.direct:
                self._grow_early()
            restricted.solve_by_newton()
        if plan.fallback and not restricted.solved and not self._job.stop.due():
            restricted.solve_by_backend(plan.fallback, as_fallback=True)
        candidate = restricted.candidate
        if candidate is None:
            return False
        self._route.solver, self._route.status = candidate.solver, candidate.status
        self._estimate = candidate.estimate
        with self._job.timing("check"):
            if plan.direct:
                self._ledger.offer_witness(candidate.values, candidate.in_use, candidate.twists)
                return False
            return self._examine(candidate)

    def _grow_early(self) -> None:
        for accuracy in _GAPS_AFTER_LIKELY_CUTS if is_modelled(self._family) else _ROUGH_GAPS:
            while (witness := self._restricted.rough_witness(accuracy)) is not None:
                with self._job.timing("check"):
                    values = self._test._values(witness)
                    in_use = float(values(self._restricted.labels).min())
                    if not self._grow(values, self._quick_search(values, in_use)):
                        break

    def _quick_search(self, values: PartitionValues, ceiling: float) -> Findings:
        family = self._family
        findings = self._descend(values, self._restricted.labels, ceiling)
        cheap = family.count <= _QUICK_SWEEP_UP_TO[isinstance(family, Bipartitions)]
        if cheap and not len(findings.values):
            findings = self._findings_below(values, ceiling)
            control = Control(self._job.stop.within(_QUICK_SWEEP_SECONDS), keep=family.modes)
            control.suspects = self._restricted.labels
            sweep(values, family, findings, control)
        return findings

    def _examine(self, candidate: Candidate) -> bool:
        """Prove the candidate for the whole family, or add partitions on which it fails."""
        ledger, values, in_use = self._ledger, candidate.values, candidate.in_use
        ledger.offer_witness(values, None, candidate.twists)
        if ledger.closed and ledger.separable:
            return False
        starts = self._restricted.labels
        if (classes := self._classes()) is not None:
            averaged = self._test._values(symmetrised(values.witness, classes))
            findings = self._findings_below(averaged, float(averaged(starts).min()))
            self._prove(averaged, findings)
            if ledger.closed or self._job.stop.due() or self._notes:
                return False
            mates = orbit_mates(np.concatenate([findings.labels[:4], starts[-4:]]), classes, 16)
            starts = np.concatenate([mates, starts])
        findings = self._descend(values, starts, in_use)
        if findings.least >= self._harmless_down_to(values, in_use):
            findings = self._findings_below(values, in_use)
            self._prove(values, findings, candidate.twists)
            if len(findings.values) and not findings.complete and not ledger.closed:
                # A sweep that gave up has only met the first violations, not the worst.
                family, stop = self._family, self._job.stop
                findings = descend(values, family, findings.labels, in_use, family.modes, stop)
        return not ledger.closed and self._grow(values, findings)

    def _findings_below(self, values: PartitionValues, ceiling: float) -> Findings:
        slack = self._test._slack(values, ceiling, self._job.tol)
        return Findings.below(ceiling, self._family.modes, slack)

    def _prove(
        self, values: PartitionValues, findings: Findings, twists: SolverTwists | None = None
    ) -> None:
        """Run the complete sweep, unless it meets a violation that makes another round certain."""
        job, ledger, offered = self._job, self._ledger, None

        def offer() -> None:
            nonlocal offered
            if findings.bound != offered:
                ledger.offer_witness(values, offered := findings.bound, twists)

        def watch(swept: float, seconds_left: float) -> None:
            if self._checkpoint is not None and self._checkpoint.due():
                self._save(values, findings)
            offer()
            self._tick(swept, seconds_left)

        control = Control(job.stop, job.executor, watch, self._family.modes)
        control.suspects = self._restricted.labels
        if self._abandoned < _MOST_ABANDONED_SWEEPS:
            control.give_up_below = self._harmless_down_to(values, findings.ceiling)
        if self._family.count > 2**20 and ledger.separable:
            control.affordable = _SWEEP_SECONDS_WHEN_SEPARABLE
        sweep(values, self._family, findings, control)
        self._save(values, findings)
        offer()
        if findings.complete or job.stop.due():
            return
        if findings.least < control.give_up_below:
            self._abandoned += 1
        else:
            self._notes.append("The verdict needs no sweep, so a long one was left out.")

    def _harmless_down_to(self, values: PartitionValues, in_use: float) -> float:
        return in_use - self._test._harmless(values, in_use, self._job.tol)

    def _grow(self, values: PartitionValues, findings: Findings) -> bool:
        fresh = distinct(findings.labels, self._restricted.labels)
        if not len(fresh) or findings.least >= self._harmless_down_to(values, findings.ceiling):
            return False
        sensitivity = self._test._criterion.sensitivity(values.witness.real, findings.ceiling)
        self._restricted.add(fresh, (findings.ceiling - findings.least) * sensitivity)
        self._route.rounds += 1
        return True

    def _descend(self, values: PartitionValues, starts: Array, ceiling: float) -> Findings:
        family = self._family
        if family.count < _DESCENT_FROM[isinstance(family, Bipartitions)]:
            return Findings.below(ceiling, family.modes)
        return descend(values, family, starts, ceiling, family.modes, self._job.stop)

    def _classes(self) -> Array | None:
        """Classes of single-mode parties that the whole problem cannot tell apart, if any."""
        family, criterion = self._family, self._test._criterion
        if not isinstance(family, Bipartitions) or family.count < SCREEN_FROM:
            return None
        single = np.bincount(family.owner)[family.owner] == 1
        identities = np.diag(np.tile(np.where(single, 1.0, 2.0 + np.arange(family.modes)), 2))
        classes = interchangeable([*criterion.inputs, identities], tolerance=1e-12)
        return classes if (classes != np.arange(family.modes)).any() else None

    def _save(self, values: PartitionValues, findings: Findings) -> None:
        if self._checkpoint is not None:
            working, solver = self._restricted.labels, self._route.solver
            self._checkpoint.save(values.witness, self._ledger.mixture, working, findings, solver)

    def _resume(self, place: Place) -> bool:
        """Finish the sweep of a checkpoint. Returns whether that settles the test."""
        self._route.solver, self._route.status = place.solver, "resumed"
        if not self._plan.direct:
            self._restricted.labels = place.working
        with self._job.timing("check"):
            self._ledger.offer_mixture(place.evidence)
            values = self._test._values(place.evidence["witness"])
            findings = place.findings
            if findings.frontier is None:
                findings.slack = self._test._slack(values, findings.ceiling, self._job.tol)
            self._prove(values, findings)
            if not self._ledger.closed:
                self._grow(values, findings)
        return self._ledger.closed

    def _tick(self, swept: float = 0.0, seconds_left: float | None = None) -> None:
        if self._job.report.active:
            self._job.report(self._route.rounds, self._ledger.bounds, swept, seconds_left)
