"""The automatic route of Theorems 1 and 2.

Splitting is cheap and usually enough. It gets about the time that the interior-point method
would take, which then finishes what is left.
"""

import math
from collections.abc import Iterator

import numpy as np

from conicgauss.certificates.result import Result, Route
from conicgauss.engine.fitting import interior, splitting
from conicgauss.engine.fitting.model import Iterate, Model
from conicgauss.engine.job import Job
from conicgauss.problems.closest import ClosestPhysical
from conicgauss.problems.fit import Fit
from conicgauss.runtime.arrays import EPS
from conicgauss.runtime.memory import fits, require_memory

_MOST_INTERIOR_UNKNOWNS = 12_000
_MOST_SPLITTINGS = 50_000
# Splitting seldom solves Theorem 1 in fewer iterations, nor can its stalling be told sooner.
_FEW_SPLITTINGS = 200
# The KKT residuals fall as the root of the gap, so small problems are taken beyond `tol`.
_MOST_POLISHED_UNKNOWNS, _POLISH = 500, 1e-3


def fitted(problem: Fit, job: Job) -> Iterator[Result]:
    """Checked results, until the methods have no more to offer."""
    order, unknowns = 2 * problem.modes, problem._entries.size
    require_memory(splitting.memory(order), f"solving {problem!r}", "Use fewer modes.")
    model = _model(problem)
    dense = unknowns <= _MOST_INTERIOR_UNKNOWNS and fits(interior.memory(unknowns))
    budget = 60 + unknowns**2 // (45 * order) if dense else _MOST_SPLITTINGS
    if budget >= _FEW_SPLITTINGS or not model.minimax:
        yield from _by_splitting(problem, model, budget, job)
    if dense:
        yield from _by_interior_points(problem, model, job)


def _model(problem: Fit) -> Model:
    measured = problem._measured
    # Aiming past the checker's margin, and short of s0 by the rounding of γ, spares a repair.
    lowered = measured.gamma - np.diag(1.5 * measured.margin * np.abs(measured.gamma.diagonal()))
    minimax = isinstance(problem, ClosestPhysical)
    blur = 4 * EPS * np.abs(measured.deviations(np.zeros_like(lowered))).max()
    limit = max(measured.s0 - float(blur), measured.s0 / 2)
    return Model(measured.physicality(lowered), measured.sigma, minimax, limit)


def _by_splitting(problem: Fit, model: Model, budget: int, job: Job) -> Iterator[Result]:
    due, narrowest, progressed = 10, math.inf, _FEW_SPLITTINGS
    for count, iterate in enumerate(splitting.iterates(model), 1):
        if count < due and not job.stop.due():
            continue
        result = _checked(problem, iterate, Route("splitting", rounds=count), job)
        yield result
        if result.gap < 0.9 * narrowest:
            narrowest, progressed = result.gap, max(count, progressed)
        if count >= min(budget, 3 * progressed):
            return
        due += min(max(count // 8, 10), 50)


def _by_interior_points(problem: Fit, model: Model, job: Job) -> Iterator[Result]:
    aim = job.tol * (_POLISH if problem._entries.size <= _MOST_POLISHED_UNKNOWNS else 1)
    held = None
    for count, iterate in enumerate(interior.iterates(model), 1):
        result = _checked(problem, iterate, Route("interior point", rounds=count), job)
        if held is not None and not result.gap < held.gap / 2:
            yield result if result.gap < held.gap else held
            return
        if aim < result.gap <= job.tol and not job.stop.due():
            held = result
        else:
            yield result
    if held is not None:
        yield held


def _checked(problem: Fit, iterate: Iterate, route: Route, job: Job) -> Result:
    with job.timing("check"):
        evidence = {"state": problem._measured.gamma + iterate[0], "multiplier": iterate[1]}
        result = problem._check(evidence, job.tol)
    result.route = route
    return result
