"""Many problems, solved in input order."""

from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from functools import partial
from operator import length_hint
from typing import Any, Literal, overload

from conicgauss.certificates.result import Result
from conicgauss.conic.program import DEFAULT_TOL
from conicgauss.engine.chunks import in_order
from conicgauss.engine.progress import on_terminal
from conicgauss.engine.solve import as_executor, check_options, solve
from conicgauss.errors import ConicGaussError, InputError, SolverError
from conicgauss.problems.base import Problem

Entry = Problem | Callable[[], Problem]
Outcome = Result | ConicGaussError


@overload
def solve_many(
    problems: Iterable[Entry],
    executor: Executor | None = None,
    *,
    stream: Literal[False] = False,
    **options: Any,
) -> list[Outcome]: ...


@overload
def solve_many(
    problems: Iterable[Entry],
    executor: Executor | None = None,
    *,
    stream: Literal[True],
    **options: Any,
) -> Generator[Outcome, None, None]: ...


def solve_many(  # type: ignore[misc]
    problems: Iterable[Entry],
    executor: Executor | None = None,
    *,
    solver: str = "auto",
    method: str = "auto",
    tol: float = DEFAULT_TOL,
    time_limit: float | None = None,
    progress: Callable[[int], object] | bool | None = None,
    stream: bool = False,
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
    """
    check_options(solver, method, tol, time_limit)
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise InputError(f"progress must be a function, True, False or None, not {progress!r}")
    try:
        entries = iter(problems)
    except TypeError:
        raise InputError(f"solve_many takes an iterable of problems, not {problems!r}") from None
    answer = partial(outcome_of, solver=solver, method=method, tol=tol, time_limit=time_limit)
    answers = in_order(answer, entries, as_executor(executor), lambda _, error: error)
    outcomes = _reported(answers, length_hint(problems) or None, progress)
    return outcomes if stream else list(outcomes)


def outcome_of(entry: Entry, **options: Any) -> Outcome:
    """The result, or else the error. Only Ctrl-C is raised."""
    try:
        result = solve(entry() if callable(entry) else entry, progress=False, **options)
    except ConicGaussError as error:
        return error
    except Exception as error:
        failure = SolverError(f"{type(error).__name__}: {error}")
        failure.__cause__ = error
        return failure
    if result.stopped == "interrupted":
        raise KeyboardInterrupt
    return result


@contextmanager
def counting_bar(total: int | None, done: int = 0) -> Iterator[Any]:
    """A bar on standard error, which appears once the work proves slow."""
    from tqdm import tqdm

    with tqdm(total=total, initial=done, unit=" problems", delay=1, leave=False) as bar:
        yield bar


def _reported(
    outcomes: Generator[Outcome, None, None], total: int | None, progress: Any
) -> Generator[Outcome, None, None]:
    if progress is True or (progress is None and on_terminal()):
        with counting_bar(total) as bar:
            yield from _reported(outcomes, total, lambda _: bar.update())
        return
    with closing(outcomes):
        for done, outcome in enumerate(outcomes, 1):
            if callable(progress):
                progress(done)
            yield outcome
