"""A test solved on a working set of partitions, by Newton's method or a conic back end."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from conicgauss.certificates.archive import Arrays
from conicgauss.certificates.values import PartitionValues
from conicgauss.certificates.witness import SolverTwists
from conicgauss.engine.job import Job
from conicgauss.engine.ledger import Ledger
from conicgauss.engine.newton.method import Newton
from conicgauss.engine.newton.model import Breakdown
from conicgauss.engine.routes import newton_steps
from conicgauss.errors import SolverError
from conicgauss.problems.base import form_entries, primal_value
from conicgauss.problems.partition_test import LARGE_FAMILY_REMEDY, PartitionTest
from conicgauss.runtime.arrays import Array
from conicgauss.solvers.interface import Solution, backend

_MOST_STEPS = 80
# Checks in a row that fail to halve the gap before Newton's method is given up.
_PATIENCE = 5
# A gap this small is not worth a second attempt.
_ROUNDING_GAP = 1e-7
# Beyond this much memory, Clarabel takes too long to be a fallback.
_FALLBACK_BYTES = 1e9
# For a gap this small, a fallback gets only a short try.
_NEARLY, _FALLBACK_SECONDS = 1e-4, 1.0
_SOLVER_REMEDY = f'{LARGE_FAMILY_REMEDY} The solvers "newton" and "scs" need less memory.'


@dataclass(frozen=True, eq=False)
class Candidate:
    """A witness with its least value on the working set, and the bound that would follow."""

    values: PartitionValues
    in_use: float
    hoped: float
    twists: SolverTwists | None
    estimate: float
    solver: str
    status: str


class Restricted:
    """Solves on `labels`. Mixtures go to the ledger; witnesses are only candidates."""

    def __init__(
        self, test: PartitionTest, labels: Array, ledger: Ledger, job: Job, tick: Callable[[], None]
    ) -> None:
        self.labels, self._test, self._ledger, self._job, self._tick = (
            labels,
            test,
            ledger,
            job,
            tick,
        )
        self.candidate: Candidate | None = None
        self._newton: Newton | None = None

    @property
    def solved(self) -> bool:
        return self.candidate is not None and self._ledger.meets(self.candidate.hoped)

    def add(self, labels: Array, violation: float) -> None:
        self.labels, self.candidate = np.concatenate([self.labels, labels]), None
        if self._newton is not None:
            try:
                self._newton.add(labels, violation)
            except Breakdown:
                self._newton = None

    def rough_witness(self, accuracy: float) -> Array | None:
        """Newton's witness once its gap is down to `accuracy`, if it gets there."""
        with self._job.timing("solve"), suppress(Breakdown):
            newton = self._started()
            for _ in range(_MOST_STEPS):
                if self._job.stop.due() or newton.maybe_separable:
                    break
                if newton.gap <= accuracy:
                    return newton.witness
                self._step(newton)
        return None

    def solve_by_newton(self) -> None:
        with self._job.timing("solve"), suppress(Breakdown):
            newton = self._started()
            while True:
                with suppress(Breakdown):
                    if self._iterate(newton):
                        return
                self._offer_iterate(newton)
                if self._meets(_ROUNDING_GAP) or self._job.stop.due() or not newton.retreat():
                    return

    def _iterate(self, newton: Newton) -> bool:
        """Step until the gap closes, which is returned, or until that looks hopeless."""
        best, misses = math.inf, 0
        for _ in range(_MOST_STEPS):
            if self._job.stop.due() or misses == _PATIENCE:
                break
            if newton.gap <= self._job.tol or newton.maybe_separable:
                if self._offer_iterate(newton):
                    return True
                assert self.candidate is not None
                gap = abs(self.candidate.hoped - self._ledger.mixture.bound)
                stalled = gap > best / 2 and newton.gap <= self._job.tol
                best, misses = min(best, gap), misses + 1 if stalled else 0
            self._step(newton)
        return False

    def solve_by_backend(self, solver: str, as_fallback: bool = False) -> None:
        test, seconds = self._test, math.inf
        if as_fallback and self._meets(_NEARLY):
            seconds = max(_FALLBACK_SECONDS, 3 * self._job.stop.elapsed)
        if as_fallback and test._program_bytes(len(self.labels)) > _FALLBACK_BYTES / 100:
            return
        with self._job.timing("compile"):
            program = test._compile(self.labels)
        if as_fallback and backend(solver).memory(program) > _FALLBACK_BYTES:
            return

        def accept(solution: Solution) -> bool:
            evidence, twists = test._side.read(test, program, solution.x, solution.y)
            estimate = primal_value(program, solution.x)
            return self._offer(evidence, twists, estimate, solver, solution.status)

        try:
            self._job.run_backend(solver, program, accept, _SOLVER_REMEDY, seconds)
        except SolverError:
            if not as_fallback or self.candidate is None:
                raise

    def _meets(self, tol: float) -> bool:
        """Whether the gap on the working set is within `tol`, or within the job's if wider."""
        widest = max(tol, self._job.tol)
        return self.candidate is not None and self._ledger.meets(self.candidate.hoped, widest)

    def _started(self) -> Newton:
        if self._newton is None:
            test = self._test
            form = form_entries(test.modes, test.reduced)
            self._newton = Newton(
                test._criterion, form, self.labels, newton_steps(test), self._job.stop
            )
        return self._newton

    def _step(self, newton: Newton) -> None:
        newton.step(self._job.tol)
        self._tick()

    def _offer_iterate(self, newton: Newton) -> bool:
        evidence = newton.evidence()
        with self._job.timing("check"):
            return self._offer(evidence, None, math.nan, "newton", f"{newton.steps} steps")

    def _offer(
        self,
        evidence: Arrays,
        twists: SolverTwists | None,
        estimate: float,
        solver: str,
        status: str,
    ) -> bool:
        self._ledger.offer_mixture(evidence)
        values = self._test._values(evidence["witness"])
        in_use = float(values(self.labels).min())
        provable = in_use - self._test._slack(values, in_use, self._job.tol)
        hoped = self._test._criterion.witness_bound(values.witness.real, provable)
        rank = self._ledger.rank
        if self.candidate is None or rank(hoped) <= rank(self.candidate.hoped):
            self.candidate = Candidate(values, in_use, hoped, twists, estimate, solver, status)
        self._tick()
        return self.solved
