"""The route of problems without partitions: a closed form, a dedicated method or a solver."""

from conicgauss.certificates.result import Result, Route
from conicgauss.engine.fitting.route import fitted
from conicgauss.engine.job import Job
from conicgauss.errors import InputError, SolverError
from conicgauss.problems.base import SingleProgram
from conicgauss.problems.fit import Fit
from conicgauss.problems.most_probable import MostProbable
from conicgauss.solvers.interface import Solution


class _Best:
    """Keeps the result with the narrowest bounds."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self.result: Result | None = None

    def offer(self, result: Result) -> bool:
        """Say whether the work is done."""
        problem = result.problem
        if isinstance(problem, MostProbable) and (proved := problem._infeasibility(result)):
            raise InputError(proved)
        if self.result is None or _width(result) <= _width(self.result):
            self.result = result
        self._job.report(1, (self.result.lower, self.result.upper))
        return self.done

    @property
    def done(self) -> bool:
        return self.result is not None and (self.result.converged or self._job.stop.due())


def _width(result: Result) -> tuple[float, float]:
    return result.upper - result.lower, -result.lower


def solve_single(problem: SingleProgram, solver: str, method: str, job: Job) -> Result:
    if solver == "newton" or method == "generate":
        raise InputError(
            f"solver='newton' and method='generate' are for entanglement tests, not for {problem!r}"
        )
    # A physical matrix is its own best fit, whichever solver was asked for.
    if solver == "auto" or isinstance(problem, Fit):
        with job.timing("check"):
            if (known := problem._closed_form(job.tol)) is not None:
                known.route = Route("closed form")
                return known
    best = _Best(job)
    if solver == "auto" and isinstance(problem, Fit):
        with job.timing("solve"):
            for result in fitted(problem, job):
                if best.offer(result):
                    break
    names = problem._automatic_solvers() if solver == "auto" else [solver]
    if names and not best.done:
        _run_backends(problem, names, best, job)
    if best.result is None and job.stop.reason == "interrupted":
        raise KeyboardInterrupt
    if best.result is None:
        raise SolverError(f"no solution of {problem!r} was found that could be checked")
    return best.result


def _run_backends(problem: SingleProgram, names: list[str], best: _Best, job: Job) -> None:
    with job.timing("compile"):
        program = problem.compile()
    for name in names:

        def accept(solution: Solution, name: str = name) -> bool:
            result = problem._decode(program, solution.x, solution.y, job.tol)
            result.route = Route(name, status=solution.status)
            return best.offer(result)

        try:
            job.run_backend(name, program, accept, "SCS needs the least memory: solver='scs'.")
        except SolverError:
            if best.result is None:
                raise
        if best.done:
            return
