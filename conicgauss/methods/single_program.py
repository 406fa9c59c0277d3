"""The route of problems without partitions: a closed form, a dedicated method or a solver."""

from functools import partial

import numpy as np

from conicgauss.conic.data import PrimalDual
from conicgauss.errors import InputError, SolverError, TooLargeError
from conicgauss.methods.fitting.route import fitted
from conicgauss.methods.job import Job
from conicgauss.methods.programs import compile_single
from conicgauss.methods.routes import smaller_solver_remedy
from conicgauss.plan import plan
from conicgauss.reports.history import Route
from conicgauss.spelling import option
from conicgauss.theorems.base import SingleProgram
from conicgauss.theorems.checked import Checked
from conicgauss.theorems.fit import Fit
from conicgauss.theorems.symplectic_trace import Theorem3


class _Best:
    """Keeps the narrowest bounds, and has the job's history name their route."""

    def __init__(self, theorem: SingleProgram, job: Job) -> None:
        self._theorem, self._job = theorem, job
        self.checked: Checked | None = None

    def offer(self, checked: Checked, route: Route) -> bool:
        """Say whether the work is done."""
        if proved := self._theorem.infeasibility(checked):
            raise InputError(proved)
        if self.checked is None or _width(checked) <= _width(self.checked):
            self.checked, self._job.history.route = checked, route
        self._job.report(1, (self.checked.lower, self.checked.upper))
        return self.done

    def offer_solution(self, solver: str, solved: PrimalDual, status: str) -> bool:
        checked = self._theorem.bounds(self._theorem.decode(solved), solved.value)
        return self.offer(checked, Route(solver, status=status))

    @property
    def done(self) -> bool:
        job = self._job
        return self.checked is not None and (self.checked.gap <= job.tol or job.stop.due())


def _width(checked: Checked) -> tuple[float, float]:
    return checked.upper - checked.lower, -checked.lower


def solve_single(theorem: SingleProgram, solver: str, method: str, job: Job) -> Checked:
    if solver == "newton" or method == "generate":
        asked = option("solver='newton'" if solver == "newton" else "method='generate'")
        raise InputError(f"{asked} is for entanglement tests, not for {job.problem!r}")
    # A physical matrix is its own best fit, whichever solver was asked for.
    if solver == "auto" or isinstance(theorem, Fit):
        with job.timing("check"):
            if (known := theorem.closed_form(job.tol)) is not None:
                job.history.route = Route("closed form")
                return known
    best = _Best(theorem, job)
    if solver == "auto" and isinstance(theorem, Fit):
        # The dedicated methods are faster and more accurate than a back end at every size.
        with job.timing("solve"), job.stop.cutting_short():
            any(best.offer(*step) for step in fitted(theorem, job))
    else:
        _run_backends(theorem, _solvers_for(theorem) if solver == "auto" else [solver], best, job)
    if best.checked is None and job.stop.reason == "interrupted":
        raise KeyboardInterrupt
    if best.checked is None:
        raise SolverError(
            f"no solution of {job.problem!r} was found that could be checked; try another solver"
        )
    return best.checked


def _solvers_for(theorem: SingleProgram) -> list[str]:
    first = plan().conic_solver(theorem.modes)
    if isinstance(theorem, Theorem3) and first != "scs":
        least, *_, largest = np.linalg.eigvalsh(theorem.M)
        return [first, "scs"] if largest < plan().scs_worst_condition * least else [first]
    return [first]


def _run_backends(theorem: SingleProgram, names: list[str], best: _Best, job: Job) -> None:
    with job.timing("compile"):
        program = compile_single(job.problem, theorem)
    for name in names:
        accept = partial(best.offer_solution, name)
        try:
            with job.stop.cutting_short():
                job.run_backend(name, program, accept, smaller_solver_remedy(name))
        except (SolverError, TooLargeError):
            if best.checked is None:
                raise
        if best.checked is None and job.stop.due() and job.stop.reason == "time limit":
            # The solver was left behind, and any numbers give bounds.
            y, x = map(np.zeros, program.A.shape)
            accept(PrimalDual(program, x, y), "left behind")
        if best.done:
            return
