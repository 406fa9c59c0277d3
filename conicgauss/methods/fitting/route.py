"""The automatic route of Theorems 1 and 2.

Splitting is cheap and usually enough. It gets about the time that the interior-point method
would take, which then finishes what is left.
"""

import math
from collections.abc import Iterator

import numpy as np

from conicgauss.evidence.kinds import FitEvidence
from conicgauss.methods.fitting import interior, splitting
from conicgauss.methods.fitting.model import FitIterate, FitModel
from conicgauss.methods.job import Job
from conicgauss.plan import plan
from conicgauss.reports.history import Route
from conicgauss.runtime.arrays import EPS
from conicgauss.runtime.memory import fits, require_memory
from conicgauss.theorems.closest import Theorem1
from conicgauss.theorems.fit import CheckedFit, Fit

Step = tuple[CheckedFit, Route]
_MOST_SPLITTINGS = 50_000  # a guard; a stall ends the iteration long before
# Splitting seldom solves Theorem 1 in fewer iterations, nor can its stalling be told sooner.
_FEW_SPLITTINGS = 200
# The KKT residuals fall as the root of the gap, so small problems are taken beyond `tol`.
_MOST_POLISHED_UNKNOWNS, _POLISH = 500, 1e-3


def fitted(fit: Fit, job: Job) -> Iterator[Step]:
    """Checked iterates, until the methods have no more to offer."""
    order, unknowns = 2 * fit.modes, fit.space.form.size
    require_memory(splitting.memory(order), f"solving {job.problem!r}", "Use fewer modes.")
    model = _model(fit)
    small = unknowns <= plan().interior_up_to and fits(interior.memory(unknowns))
    dense = small and plan().fit != "splitting"
    # So many iterations take as long as the interior-point method.
    budget = 60 + unknowns**2 // (45 * order) if dense else _MOST_SPLITTINGS
    if plan().fit != "interior point" and (budget >= _FEW_SPLITTINGS or not model.minimax):
        yield from _by_splitting(fit, model, budget, job)
    if dense:
        yield from _by_interior_points(fit, model, job)


def _model(fit: Fit) -> FitModel:
    measured = fit.measured
    # Aiming past the checker's margin, and short of s0 by the rounding of γ, spares a repair.
    lowered = measured.gamma - np.diag(1.5 * measured.margin * np.abs(measured.gamma.diagonal()))
    minimax = isinstance(fit, Theorem1)
    rounding = 4 * EPS * np.abs(measured.deviations(np.zeros_like(lowered))).max()
    limit = max(measured.s0 - float(rounding), measured.s0 / 2)
    return FitModel(measured.physicality(lowered), measured.sigma, minimax, limit)


def _by_splitting(fit: Fit, model: FitModel, budget: int, job: Job) -> Iterator[Step]:
    due, narrowest, progressed = 10, math.inf, _FEW_SPLITTINGS
    for count, iterate in enumerate(splitting.iterates(model), 1):
        if count < due and not job.stop.due():
            continue
        checked = _checked(fit, iterate, job)
        yield checked, Route("splitting", rounds=count)
        if checked.gap < 0.9 * narrowest:
            narrowest, progressed = checked.gap, max(count, progressed)
        if count >= min(budget, 3 * progressed):
            return
        due += min(max(count // 8, 10), 50)


def _by_interior_points(fit: Fit, model: FitModel, job: Job) -> Iterator[Step]:
    aim = job.tol * (_POLISH if fit.space.form.size <= _MOST_POLISHED_UNKNOWNS else 1)
    held: Step | None = None
    for count, iterate in enumerate(interior.iterates(model), 1):
        step = _checked(fit, iterate, job), Route("interior point", rounds=count)
        gap = step[0].gap
        if held is not None and not gap < held[0].gap / 2:
            yield step if gap < held[0].gap else held
            return
        if aim < gap <= job.tol and not job.stop.due():
            held = step
        else:
            yield step
    if held is not None:
        yield held


def _checked(fit: Fit, iterate: FitIterate, job: Job) -> CheckedFit:
    with job.timing("check"):
        return fit.bounds(FitEvidence(fit.measured.gamma + iterate[0], iterate[1]))
