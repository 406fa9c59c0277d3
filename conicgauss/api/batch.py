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
from conicgauss.conic.program import DEFAULT_TOL
from conicgauss.errors import ConicGaussError, InputError, SolverError
from conicgauss.reports.result import Result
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
    """Solve many problems, and give their results in the same order.

    A problem that fails does not end the batch. Ctrl-C does, and so does an error that the
    iterable itself raises.

    Parameters
    ----------
    problems : iterable
        Problems, or functions that build one, read as the work goes on. A test refuses an
        unphysical matrix when it is built, so pass ``functools.partial(ScalingTest, state)`` if
        that may happen.
    executor : concurrent.futures.Executor or Dask client, optional
        Solves them side by side; small problems gain from processes, not from threads. By default
        they are solved one after the other.
    solver, method, tol, time_limit
        As in `solve`, for each problem on its own.
    progress : callable or bool, optional
        A function of the number done, or whether to draw a bar. By default a terminal gets one.
    stream : bool, default False
        Return an iterator. The input is read a bounded way ahead, so it can be of any length.
    claims : int, optional
        As in `solve`; 1 judges each problem on its own. By default the problems share one error
        rate: it is their number, or k·(k + 1) for the k-th if they have no length.

    Returns
    -------
    list or iterator
        For each problem its `Result`, or in its place the `ConicGaussError` with which it failed.

    Examples
    --------
    >>> from functools import partial
    >>> states = [cg.states.four_mode(alpha, 0.5) for alpha in (0.9, 0.8)]
    >>> first, second = cg.solve_many(partial(cg.ScalingTest, state) for state in states)
    >>> first.verdict, type(second).__name__
    ('entangled', 'UnphysicalError')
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
