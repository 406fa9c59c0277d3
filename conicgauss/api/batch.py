"""Many problems, solved in input order."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sized
from concurrent.futures import Executor
from contextlib import closing, nullcontext
from functools import partial
from itertools import count, repeat
from operator import length_hint
from typing import Literal, overload

from conicgauss.api.problem import Problem
from conicgauss.api.solve import as_executor, check_options, solve, uninterrupted
from conicgauss.checking.result import Result
from conicgauss.conic.program import DEFAULT_TOL
from conicgauss.errors import ConicGaussError, InputError, SolverError
from conicgauss.runtime.arrays import whole_number
from conicgauss.runtime.progress import counting_bar, shows_bar
from conicgauss.runtime.tasks import in_order

Deferrable = Problem | Callable[[], Problem]
Outcome = Result | ConicGaussError


@overload
def solve_many(
    problems: Iterable[Deferrable],
    executor: Executor | None = None,
    *,
    stream: Literal[False] = False,
    **options: object,
) -> list[Outcome]: ...


@overload
def solve_many(
    problems: Iterable[Deferrable],
    executor: Executor | None = None,
    *,
    stream: Literal[True],
    **options: object,
) -> Generator[Outcome, None, None]: ...


def solve_many(  # type: ignore[misc]
    problems: Iterable[Deferrable],
    executor: Executor | None = None,
    *,
    solver: str = "auto",
    method: str = "auto",
    tol: float = DEFAULT_TOL,
    time_limit: float | None = None,
    progress: Callable[[int], object] | bool | None = None,
    stream: bool = False,
    claims: int | None = None,
) -> list[Outcome] | Generator[Outcome, None, None]:
    """Solve each problem. One that fails has its `ConicGaussError` in place of a result.

    Parameters
    ----------
    problems : any iterable, read as the work goes on. An entry may also be a function that builds
        the problem, such as `functools.partial(ScalingTest, matrix)`; it is called in the worker,
        and a matrix that it refuses does not end the batch
    executor : a `concurrent.futures.Executor` or a Dask client; by default one after the other
    solver, method, tol, time_limit : as for `solve`, and for each problem on its own
    progress : a function of the number done; None draws a bar on a terminal, False never
    stream : return an iterator, which holds a bounded number of results, instead of a list
    claims : as for `solve`. By default the problems share one error rate: it is their number, or
        k·(k + 1) for the k-th if they have no length. With 1, each is judged on its own
    """
    check_options(solver, method, tol, time_limit)
    bar = shows_bar(progress)
    try:
        entries = iter(problems)
    except TypeError:
        raise InputError(f"solve_many takes an iterable of problems, not {problems!r}") from None
    shares: Iterator[int] = (k * (k + 1) for k in count(1))
    if claims is not None:
        shares = repeat(whole_number(claims, "claims", 1))
    elif isinstance(problems, Sized):
        shares = repeat(len(problems))
    answer = partial(_answer, solver=solver, method=method, tol=tol, time_limit=time_limit)
    claimed = zip(entries, shares, strict=False)
    answers = in_order(answer, claimed, as_executor(executor), lambda _, error: error)
    outcomes = _reported(answers, length_hint(problems) or None, bar, progress)
    return outcomes if stream else list(outcomes)


def _answer(
    claimed: tuple[Deferrable, int], solver: str, method: str, tol: float, time_limit: float | None
) -> Outcome:
    return outcome_of(claimed[0], solver, method, tol, time_limit, claimed[1])


def outcome_of(
    entry: Deferrable, solver: str, method: str, tol: float, time_limit: float | None, claims: int
) -> Outcome:
    """The result, or else the error. Only Ctrl-C is raised."""
    try:
        problem = entry() if callable(entry) else entry
        result = solve(problem, solver, method, tol, time_limit, progress=False, claims=claims)
    except ConicGaussError as error:
        return error
    except Exception as error:
        failure = SolverError(f"{type(error).__name__}: {error}")
        failure.__cause__ = error
        return failure
    return uninterrupted(result)


def _reported(
    outcomes: Generator[Outcome, None, None], total: int | None, bar: bool, progress: object
) -> Generator[Outcome, None, None]:
    with closing(outcomes), counting_bar(total) if bar else nullcontext() as drawn:
        for done, outcome in enumerate(outcomes, 1):
            if drawn is not None:
                drawn.update()
            if callable(progress):
                progress(done)
            yield outcome
