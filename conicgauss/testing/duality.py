"""Weak and strong duality, checked on any solver's answer."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.api.problem import Problem
from conicgauss.api.solve import solve
from conicgauss.conic.data import PrimalDual
from conicgauss.conic.program import ConicProgram, own_solution
from conicgauss.reports.result import Result
from conicgauss.runtime.arrays import Array


def check_duality(
    problem: Problem,
    solver: Callable[[ConicProgram], tuple[ArrayLike, ArrayLike]],
    layout: str = "scs",
    tol: float = 1e-5,
    strong: bool = True,
) -> Result:
    """Check weak and strong duality on the answer of your own solver.

    Parameters
    ----------
    problem : problem
        Such as ``ScalingTest(state)``.
    solver : callable
        Takes the compiled `~conicgauss.ConicProgram`, and returns its solution (x, y).
    layout : {"scs", "scs-real", "clarabel", "mosek"}, default "scs"
        That of x and y, as in `~conicgauss.ConicProgram.decode`.
    tol : float, default 1e-5
        The relative error that strong duality allows.
    strong : bool, default True
        Whether (x, y) must be optimal: the bounds meet, both objectives equal the optimum, and
        Px + Aᵀy + c = 0. Weak duality is always checked, and any (x, y) should pass it: the
        bounds are ordered, and overlap those of the library's own solve.

    Returns
    -------
    `~conicgauss.Result`
        The checked result of (x, y).

    Raises
    ------
    AssertionError
        If a check fails. The message has the figures.

    Examples
    --------
    >>> import scs
    >>> def solver(program):
    ...     answer = scs.solve(*program.to_scs(), eps_abs=1e-9, eps_rel=1e-9, verbose=False)
    ...     return answer["x"], answer["y"]
    >>> cg.testing.check_duality(cg.ScalingTest(cg.states.ghz()), solver).verdict
    'entangled'
    """
    program = problem.compile()
    x, y = solver(program)
    result = program.decode(x, y, layout, tol)
    reference = solve(problem, progress=False)
    bounds, our_bounds = (f"[{one.lower:.10g}, {one.upper:.10g}]" for one in (result, reference))
    if not max(result.lower, reference.lower) <= min(result.upper, reference.upper):
        raise AssertionError(f"weak duality fails: the bounds are {bounds}, and ours {our_bounds}")
    if strong:
        residuals = {"the gap of the bounds": result.gap}
        residuals |= _residuals(program, *own_solution(program, x, y, layout), reference.value)
        if misses := [
            f"{name} is {size:.3g}" for name, size in residuals.items() if not size <= tol
        ]:
            raise AssertionError(
                f"strong duality fails at tol = {tol:g}: {'; '.join(misses)}. "
                f"The bounds are {bounds}, and ours {our_bounds}"
            )
    return result


def _residuals(program: ConicProgram, x: Array, y: Array, optimum: float) -> dict[str, float]:
    curvature = np.zeros(len(x)) if program.P is None else program.P @ x
    dual = -program.value_scale * float(program.b @ y + x @ curvature / 2)
    size = max(1.0, abs(optimum))
    terms = np.array([curvature, program.A.T @ y, program.c])
    return {
        "the error of the primal objective": abs(PrimalDual(program, x, y).value - optimum) / size,
        "the error of the dual objective": abs(dual - optimum) / size,
        "Px + Aᵀy + c": float(np.abs(terms.sum(axis=0)).max() / max(1.0, np.abs(terms).max())),
    }
