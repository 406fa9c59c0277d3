"""The entry point: from a problem to a checked result."""

import math
from concurrent.futures import Executor
from contextlib import closing
from numbers import Real
from typing import Protocol, TypeVar

from conicgauss.api.problem import EntanglementTest, Problem, completed_test
from conicgauss.conic.program import DEFAULT_TOL
from conicgauss.cuts.proof import Limits
from conicgauss.errors import InputError
from conicgauss.methods.generation import solve_test
from conicgauss.methods.job import Job
from conicgauss.methods.single_program import solve_single
from conicgauss.methods.splitting import WiderSplit, with_noise_split
from conicgauss.reports.result import ProblemT, Result, result_of
from conicgauss.runtime.arrays import one_of, positive_number, whole_number
from conicgauss.runtime.atomic import PathLike
from conicgauss.runtime.cluster import in_place_of_dask
from conicgauss.runtime.progress import ProgressOption, Reporter
from conicgauss.runtime.stopping import Stop
from conicgauss.runtime.threads import quiet_blas
from conicgauss.solvers.interface import BACKENDS

METHODS = ("auto", "direct", "generate")


def solvers() -> tuple[str, ...]:
    return "auto", "newton", *BACKENDS


def solve(
    problem: ProblemT,
    solver: str = "auto",
    method: str = "auto",
    tol: float = DEFAULT_TOL,
    time_limit: float | None = None,
    executor: Executor | None = None,
    progress: ProgressOption = None,
    *,
    checkpoint: PathLike | None = None,
    claims: int = 1,
) -> Result[ProblemT]:
    """Solve a problem, and check the answer.

    The bounds and the verdict are recomputed from the matrices that the solver returns. A poor
    solution gives wide bounds, never false ones.

    Parameters
    ----------
    problem : problem
        Such as ``ScalingTest(state)`` or ``ClosestPhysical(state)``.
    solver : {"auto", "newton", "clarabel", "scs", "mosek"}, default "auto"
        "newton" is the library's own method for the entanglement tests, which "auto" prefers.
        The others are conic solvers. MOSEK needs a licence, and "auto" never chooses it.
    method : {"auto", "direct", "generate"}, default "auto"
        Whether a test puts every partition into one program, or solves on a few at a time and
        checks the rest. "auto" goes by the size of the family.
    tol : float, default 1e-7
        The wanted `Result.gap`. `Result.converged` says whether it was met.
    time_limit : float, optional
        Seconds after which, as after Ctrl-C, the bounds proved so far are returned, with
        ``result.stopped`` set. That takes up to two seconds more. By default there is no limit.
    executor : concurrent.futures.Executor or Dask client, optional
        Shares the pass over a large family's partitions. By default, threads on all cores do that.
    progress : callable or bool, optional
        A function that takes a `Progress`, or whether to draw a bar. By default, a solve that
        takes over a second draws one on a terminal.
    checkpoint : path, optional
        A file in which a long proof keeps its place, and from which the same call resumes.
    claims : int, default 1
        The number of tests, this among them, that share the threshold's error rate. The p-value
        is multiplied by it. If you report the best of several tries, count them all.

    Returns
    -------
    Result

    Raises
    ------
    UnphysicalError
        If no state has a test's partial data, and it took a solver to find that out.
    TooLargeError
        If the job cannot fit in memory. The message has the estimate.
    SolverError
        If the solver gives nothing that could be checked.
    MissingDependencyError
        If the solver that was asked for, or its licence, is absent.

    Examples
    --------
    >>> result = cg.solve(cg.ScalingTest(cg.states.ghz()))
    >>> result.lower <= 0.694390534846 <= result.upper, result.converged
    (True, True)
    """
    if not isinstance(problem, Problem):
        raise InputError(
            f"solve takes a problem such as ScalingTest(state), not a {type(problem).__name__}"
        )
    check_options(solver, method, tol, time_limit)
    stop, executor = Stop(time_limit), as_executor(executor)
    claims = whole_number(claims, "claims", 1)
    job = Job(problem, float(tol), stop, Reporter(progress, stop), executor, checkpoint, claims)
    with closing(job.report), stop.catching_interrupt(), quiet_blas(problem.modes):
        if isinstance(problem, EntanglementTest):
            with job.timing("solve"):
                test = completed_test(problem, stop)
            checked = with_noise_split(test, solve_test(test, solver, method, job), job)
            job.history.retry = WiderSplit(test, checked, stop.unused)
        else:
            checked = solve_single(problem.theorem, solver, method, job)
    job.history.stopped = stop.reason
    return result_of(problem, checked, job.tol, job.history)


class Stoppable(Protocol):
    @property
    def stopped(self) -> str | None: ...


StoppableT = TypeVar("StoppableT", bound=Stoppable)


def uninterrupted(outcome: StoppableT) -> StoppableT:
    """For a solve that is one step of many: pass on the Ctrl-C that it caught."""
    if outcome.stopped == "interrupted":
        raise KeyboardInterrupt
    return outcome


def check_options(solver: str, method: str, tol: float, time_limit: float | None) -> None:
    one_of(solver, solvers(), "solver")
    one_of(method, METHODS, "method")
    positive_number(tol, "tol")
    check_time_limit(time_limit)


def check_time_limit(time_limit: float | None) -> None:
    if time_limit is not None and not (
        isinstance(time_limit, Real) and 0 <= time_limit <= math.inf
    ):
        raise InputError(f"time_limit must be None or seconds from 0 up, not {time_limit!r}")


def checked_limits(time_limit: float | None, executor: Executor | None) -> Limits:
    """Their clock starts now."""
    check_time_limit(time_limit)
    return Limits(Stop(time_limit), as_executor(executor))


def as_executor(executor: object) -> Executor | None:
    """Accept a `concurrent.futures.Executor`, or a Dask client."""
    executor = in_place_of_dask(executor)
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
    return executor
