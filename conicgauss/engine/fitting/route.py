"""The automatic route of Theorems 1 and 2."""

from collections.abc import Iterator

import numpy as np

from conicgauss.certificates.result import Result, Route
from conicgauss.engine.fitting import interior
from conicgauss.engine.fitting.model import Iterate, Model
from conicgauss.engine.job import Job
from conicgauss.problems.closest import ClosestPhysical
from conicgauss.problems.fit import Fit


def fitted(problem: Fit, job: Job) -> Iterator[Result]:
    """Checked results, until the methods have no more to offer."""
    measured = problem._measured
    # Aiming past the checker's margin spares the iterates a repair.
    lowered = measured.gamma - np.diag(1.5 * measured.margin * np.abs(measured.gamma.diagonal()))
    minimax = isinstance(problem, ClosestPhysical)
    model = Model(measured.physicality(lowered), measured.sigma, minimax, measured.s0)
    yield from _checked(problem, interior.iterates(model), "interior point", job)


def _checked(problem: Fit, iterates: Iterator[Iterate], name: str, job: Job) -> Iterator[Result]:
    for count, (moves, multiplier) in enumerate(iterates, 1):
        with job.timing("check"):
            evidence = {"state": problem._measured.gamma + moves, "multiplier": multiplier}
            result = problem._check(evidence, job.tol)
        result.route = Route(name, rounds=count)
        yield result
