"""A test solved on a working set of partitions, by Newton's method or a conic back end."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from conicgauss.checking.bracket import Bracket, tree_slack
from conicgauss.conic.assembly import Blocks
from conicgauss.conic.data import PrimalDual
from conicgauss.cuts.values import PartitionValues
from conicgauss.errors import SolverError, TooLargeError
from conicgauss.evidence.kinds import PartitionEvidence, SolverK
from conicgauss.methods.balancing import Balanced
from conicgauss.methods.job import Job
from conicgauss.methods.newton.iteration import Iteration
from conicgauss.methods.newton.model import Breakdown
from conicgauss.methods.polish import polished
from conicgauss.methods.programs import compile_partitions, program_bytes
from conicgauss.methods.routes import conic_remedy, newton_for, require_memory_for_blocks
from conicgauss.plan import plan
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.threads import one_blas_thread
from conicgauss.solvers.interface import backend
from conicgauss.theorems.partition_test import PartitionTest

_MOST_STEPS = 80  # a guard: a solve that converges takes a fraction of these
_PATIENCE = 5  # checks in a row that fail to halve the gap before Newton's method is given up
_SETTLED_GAP = 1e-7  # a gap this small is not worth a second attempt
_NEARLY, _FALLBACK_SECONDS = 1e-4, 1.0  # for a gap this small, a fallback gets only a short try
# A check takes about two steps, and after a stop there is no time for two so slow. So the iterate
# is checked ahead of a time limit, and for Ctrl-C now and then.
_SLOW_STEP_SECONDS, _MOST_UNCHECKED_STEPS = 0.7, 30


@dataclass(frozen=True, eq=False)
class Candidate:
    """A witness with its least value on the working set, and its bound if no other is lower."""

    values: PartitionValues
    least: float
    bound: float
    solver_K: SolverK | None
    estimate: float
    solver: str
    status: str


class Restricted:
    """Solves on `labels`. Mixtures go to the bracket; witnesses are only candidates."""

    def __init__(
        self,
        test: PartitionTest,
        labels: Array,
        bracket: Bracket,
        job: Job,
        tick: Callable[[], None],
    ) -> None:
        self.labels, self._test, self._bracket = labels, test, bracket
        self._job, self._tick = job, tick
        self.candidate: Candidate | None = None
        self._newton: Iteration | None = None
        self._unchecked_steps = 0

    @property
    def solved(self) -> bool:
        return self.candidate is not None and self._bracket.meets(self.candidate.bound)

    def add(self, labels: Array, violation: float) -> None:
        self.labels, self.candidate = np.concatenate([self.labels, labels]), None
        if self._newton is not None:
            require_memory_for_blocks(self._test, labels)
            try:
                self._newton.add(labels, violation)
            except Breakdown:
                self._newton = None

    def solve_if_obvious(self) -> bool:
        evidence = self._test.data.obvious(self.labels)
        return evidence is not None and self._offer(evidence, math.nan, "closed form", "")

    def rough_witness(self, accuracy: float) -> Array | None:
        """Newton's witness once its gap is down to `accuracy`, if it gets there."""
        with self._job.timing("solve"), suppress(Breakdown):
            newton = self._started()
            if self._test.data.obvious(self.labels) is not None:
                return None
            for _ in range(_MOST_STEPS):
                if self._job.stop.due() or newton.maybe_separable:
                    break
                if newton.gap <= accuracy:
                    return newton.witness
                self._step(newton, accuracy)
        return None

    def solve_by_newton(self) -> None:
        with self._job.timing("solve"), suppress(Breakdown):
            newton = self._started()
            while True:
                with suppress(Breakdown):
                    if self._iterate(newton):
                        return
                self._offer_iterate(newton)
                if self._meets(_SETTLED_GAP) or self._job.stop.due() or not newton.retreat():
                    return

    def _iterate(self, newton: Iteration) -> bool:
        """Step until the gap closes, which is returned, or until that looks hopeless."""
        best, misses = math.inf, 0
        for _ in range(_MOST_STEPS):
            if self._job.stop.due() or misses == _PATIENCE:
                break
            if newton.gap <= self._job.tol or newton.maybe_separable:
                if self._offer_iterate(newton):
                    return True
                assert self.candidate is not None
                gap = abs(self.candidate.bound - self._bracket.mixture.bound)
                stalled = gap > best / 2 and newton.gap <= self._job.tol
                best, misses = min(best, gap), misses + 1 if stalled else 0
            self._step(newton, self._job.tol)
        return False

    def try_first(self, solver: str, seconds: float) -> bool:
        """Whether a back end solves it within about so many seconds."""
        if not seconds:
            return False
        with suppress(SolverError, TooLargeError):
            self.solve_by_backend(solver, seconds)
        return self.solved

    def fall_back(self, solver: str) -> None:
        """Give a back end a try if that is cheap. Its failure costs no candidate."""
        if program_bytes(self._test, len(self.labels)) > plan().fallback_program_up_to:
            return
        seconds = math.inf
        if self._meets(_NEARLY):
            seconds = max(_FALLBACK_SECONDS, 3 * self._job.stop.elapsed)
        try:
            self.solve_by_backend(solver, seconds, plan().fallback_up_to)
        except (SolverError, TooLargeError):
            if self.candidate is None:
                raise

    def solve_by_backend(
        self, solver: str, seconds: float = math.inf, most_bytes: float | None = None
    ) -> None:
        """Does nothing if the back end would need more than `most_bytes`."""
        test = (balanced := Balanced(self._test)).test
        with self._job.timing("compile"):
            program, blocks = compile_partitions(self._job.problem, test, self.labels)
        if most_bytes is not None and backend(solver).memory(program) > most_bytes:
            return
        stop = self._job.stop.within(seconds)

        def offer(solved: PrimalDual, blocks: Blocks, status: str) -> bool:
            with self._job.timing("check"):
                evidence = balanced.back(test.decode(solved, blocks))
                return self._offer(evidence, solved.value, solver, status)

        def accept(solved: PrimalDual, status: str) -> bool:
            if offer(solved, blocks, status):
                return True
            with self._job.timing("solve"), one_blas_thread:
                points = polished(test, solved, blocks, stop)
                return any(offer(*point, f"{status}, polished") for point in points)

        remedy = conic_remedy(test, solver, len(self.labels))
        self._job.run_backend(solver, program, accept, remedy, seconds)

    def _meets(self, tol: float) -> bool:
        """Whether the gap on the working set is within `tol`, or within the job's if wider."""
        widest = max(tol, self._job.tol)
        return self.candidate is not None and self._bracket.meets(self.candidate.bound, widest)

    def _started(self) -> Iteration:
        if self._newton is None:
            require_memory_for_blocks(self._test, self.labels)
            self._newton = newton_for(self._test, self.labels, self._job.stop)
        return self._newton

    def _step(self, newton: Iteration, goal: float) -> None:
        stop = self._job.stop
        began = stop.elapsed
        with stop.cutting_short(at_once=True):
            newton.step(self._job.tol, goal)
        if (seconds := stop.elapsed - began) > _SLOW_STEP_SECONDS and not stop.due():
            self._unchecked_steps += 1
            if self._unchecked_steps >= _MOST_UNCHECKED_STEPS or stop.remaining < 4 * seconds:
                self._offer_iterate(newton)
        self._tick()

    def _offer_iterate(self, newton: Iteration) -> bool:
        evidence, self._unchecked_steps = newton.evidence(), 0
        with self._job.timing("check"):
            return self._offer(evidence, math.nan, "newton", f"{newton.steps} steps")

    def _offer(
        self, evidence: PartitionEvidence, estimate: float, solver: str, status: str
    ) -> bool:
        self._bracket.offer_mixture(evidence)
        test, rank, K = self._test, self._bracket.rank, evidence.solver_K
        values = test.data.values(evidence.witness)
        least = float(values(self.labels).min())
        provable = least - tree_slack(test, values, least, self._job.tol)
        bound = test.witness_bound(values.witness.real, provable)
        if self.candidate is None or rank(bound) <= rank(self.candidate.bound):
            self.candidate = Candidate(values, least, bound, K, estimate, solver, status)
        self._tick()
        return self.solved
