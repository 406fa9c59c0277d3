"""The solves with which data learn whether some state has them."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from conicgauss.conic.data import ConicData
from conicgauss.conic.program import without_source
from conicgauss.gaussian.covariance import Covariance
from conicgauss.methods.job import Job
from conicgauss.methods.newton.model import Breakdown
from conicgauss.methods.newton.weights import WeightNewton
from conicgauss.methods.routes import newton_fits, newton_for
from conicgauss.methods.single_program import solve_single
from conicgauss.observations.base import Prepared
from conicgauss.observations.kinds import prepared_matrix
from conicgauss.observations.span import Span
from conicgauss.partitions.families import Listed
from conicgauss.partitions.partition import LABEL
from conicgauss.plan import plan
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.memory import require_memory
from conicgauss.runtime.progress import Reporter
from conicgauss.runtime.stopping import Stop
from conicgauss.runtime.threads import quiet_blas
from conicgauss.solvers.interface import backend
from conicgauss.theorems.closest import Theorem1
from conicgauss.theorems.scaling import Theorem7

_GAP, _MOST_STEPS = 1e-9, 60
_ROUGH_TOL = 1e-2  # enough to tell noise from a misread matrix


@dataclass(frozen=True)
class _Closest:
    theorem: Theorem1

    def __repr__(self) -> str:
        return f"for the closest physical matrix of {self.theorem.modes} modes"


@dataclass(frozen=True)
class Preparation:
    """The `Solvers` that `observations` asks for."""

    stop: Stop

    def solve(self, program: ConicData, modes: int, accept: Callable[[Array], bool]) -> None:
        solver, whole = backend(plan().conic_solver(modes)), without_source(program)
        require_memory(solver.memory(whole), "completing the matrix", "Pass a physical matrix.")
        with self.stop.cutting_short(at_once=True):
            solver.solve(whole, _GAP, self.stop, lambda one: accept(whole.decode(one.x, one.y).x))

    def best_shift(self, data: Prepared) -> Array | None:
        """It is the scaling test's, for the partition that splits nothing."""
        whole = np.zeros((1, data.space.modes), LABEL)
        test, shift, best = Theorem7(data, Listed(whole), False), None, 0.0
        if not newton_fits(test):
            return None
        with self.stop.cutting_short(at_once=True), suppress(Breakdown), np.errstate(all="ignore"):
            newton = newton_for(test, whole, self.stop)
            while newton.gap > _GAP and newton.steps < _MOST_STEPS and not self.stop.due():
                newton.step(_GAP, _GAP)
                evidence = newton.evidence()
                t, change = test.mixture_bound(data.mixture(evidence).matrix, evidence.shift)
                best, shift = (t, change) if t > best else (best, shift)
        return shift

    def worst_weights(self, span: Span) -> Array | None:
        scaled = span if span.sigma is not None else span.with_values(span.values, span.values)
        weights = span.uniform / span.sizes
        with self.stop.cutting_short(at_once=True), suppress(Breakdown), np.errstate(all="ignore"):
            newton = WeightNewton(scaled, np.zeros((1, span.modes), LABEL))
            while newton.gap > _GAP and newton.steps < _MOST_STEPS:
                if self.stop.due():
                    return None
                newton.step(_GAP, _GAP)
                weights = span.weights_of(newton.witness)
        return None if self.stop.reason else weights

    def distance_to_physical(self, state: Covariance) -> float:
        problem = _Closest(Theorem1(prepared_matrix(state)))
        job = Job(problem, _ROUGH_TOL, self.stop, Reporter(False, self.stop), None, None)
        with quiet_blas(state.modes):
            return solve_single(problem.theorem, "auto", "auto", job).lower
