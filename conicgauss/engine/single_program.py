"""The route of problems without partitions: a closed form, or one conic program."""

import math

from conicgauss.certificates.result import Result, Route
from conicgauss.engine.job import Job
from conicgauss.errors import InputError, SolverError
from conicgauss.problems.base import SingleProgram
from conicgauss.solvers.interface import Solution


def solve_single(problem: SingleProgram, solver: str, method: str, job: Job) -> Result:
    if solver == "newton" or method == "generate":
        raise InputError(
            f"solver='newton' and method='generate' are for entanglement tests, not for {problem!r}"
        )
    results: list[Result] = []

    def best() -> Result:
        return min(results, key=lambda result: result.gap if result.gap < math.inf else math.inf)

    if solver == "auto":
        with job.timing("check"):
            if (known := problem._closed_form(job.tol)) is not None:
                known.route = Route("closed form")
                return known
    with job.timing("compile"):
        program = problem.compile()
    for name in problem._automatic_solvers() if solver == "auto" else [solver]:

        def accept(solution: Solution, name: str = name) -> bool:
            results.append(problem._decode(program, solution.x, solution.y, job.tol))
            results[-1].route = Route(name, status=solution.status)
            results[:] = [best()]
            job.report(1, (best().lower, best().upper))
            return best().converged

        try:
            job.run_backend(name, program, accept, "SCS needs the least memory: solver='scs'.")
        except SolverError:
            if not results:
                raise
        if best().converged or job.stop.due():
            break
    return best()
