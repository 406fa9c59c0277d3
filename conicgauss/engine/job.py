"""The settings and the clock of one call of `solve`."""

import math
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, field

from conicgauss.certificates.result import Times
from conicgauss.conic.program import ConicProgram
from conicgauss.engine.progress import Reporter
from conicgauss.runtime.atomic import PathLike
from conicgauss.runtime.memory import require_memory
from conicgauss.runtime.stopping import Stop
from conicgauss.solvers.interface import Accept, Solution, backend


@dataclass
class Job:
    tol: float
    stop: Stop
    report: Reporter
    executor: Executor | None
    checkpoint: PathLike | None
    times: Times = field(default_factory=Times)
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
            setattr(self.times, stage, getattr(self.times, stage) + spent - self._inner_seconds)
            self._inner_seconds = outer + spent

    def run_backend(
        self,
        solver: str,
        program: ConicProgram,
        accept: Accept,
        remedy: str,
        seconds: float = math.inf,
    ) -> None:
        """Solve `program` if it fits; `accept` checks each solution."""

        def timed_accept(solution: Solution) -> bool:
            with self.timing("check"):
                return accept(solution)

        driver = backend(solver)
        require_memory(driver.memory(program), f"solving {program!r} with {solver}", remedy)
        with self.timing("solve"):
            driver.solve(program, self.tol, self.stop.within(seconds), timed_accept)
