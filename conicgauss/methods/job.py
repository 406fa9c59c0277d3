"""The settings, the clock and the history of one call of `solve`."""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, field

from conicgauss.conic.data import PrimalDual
from conicgauss.conic.program import ConicProgram
from conicgauss.reports.history import History
from conicgauss.reports.result import HasTheorem
from conicgauss.runtime.atomic import PathLike
from conicgauss.runtime.memory import require_memory
from conicgauss.runtime.progress import Reporter
from conicgauss.runtime.stopping import Stop
from conicgauss.solvers.interface import Solution, backend


@dataclass
class Job:
    problem: HasTheorem
    tol: float
    stop: Stop
    report: Reporter
    executor: Executor | None
    checkpoint: PathLike | None
    claims: int = 1
    history: History = field(default_factory=History)
    _inner_seconds: float = 0.0

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        """Add the time spent inside to `stage`, less that of stages nested in it."""
        began, outer = time.perf_counter(), self._inner_seconds
        self._inner_seconds = 0.0
        try:
            yield
        finally:
            spent = time.perf_counter() - began
            vars(self.history.times)[stage] += spent - self._inner_seconds
            self._inner_seconds = outer + spent

    def run_backend(
        self,
        solver: str,
        program: ConicProgram,
        accept: Callable[[PrimalDual, str], bool],
        remedy: str,
        seconds: float = math.inf,
    ) -> None:
        """Solve `program` if it fits; `accept` checks each solution, and gets its status."""

        def timed_accept(solution: Solution) -> bool:
            with self.timing("check"):
                return accept(PrimalDual(program, solution.x, solution.y), solution.status)

        driver = backend(solver)
        require_memory(driver.memory(program), f"solving {program!r} with {solver}", remedy)
        with self.timing("solve"):
            driver.solve(program, self.tol, self.stop.within(seconds), timed_accept)
