"""Weak and strong duality, checked on any solver's answer."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.api.problem import Problem
from conicgauss.api.solve import solve
from conicgauss.checking.result import Result
from conicgauss.conic.data import PrimalDual
from conicgauss.conic.program import ConicProgram, own_solution
from conicgauss.runtime.arrays import Array


def check_duality(
    problem: Problem,
    solver: Callable[[ConicProgram], tuple[ArrayLike, ArrayLike]],
    layout: str = "scs",
    tol: float = 1e-5,
    strong: bool = True,
) -> Result:
    """Compile `problem`, let `solver` return (x, y) in `layout`, and return the checked result.

    Raises `AssertionError` if weak duality fails: the bounds from (x, y) must be ordered and
    overlap those of the library's own solve. With `strong`, (x, y) must also be optimal to `tol`:
    the bounds meet, both objectives agree with them, and Px + Aᵀy + c vanishes.
    """
    program = problem.compile()
    x, y = solver(program)
    result = program.decode(x, y, layout, tol)
    reference = solve(problem, progress=False)
    found, known = (f"[{one.lower:.10g}, {one.upper:.10g}]" for one in (result, reference))
    if not max(result.lower, reference.lower) <= min(result.upper, reference.upper):
        raise AssertionError(f"weak duality fails: the bounds are {found}, and ours {known}")
    if strong:
        residuals = {"the gap of the bounds": result.gap}
        residuals |= _residuals(program, *own_solution(program, x, y, layout), reference.value)
        if misses := [
            f"{name} is {size:.3g}" for name, size in residuals.items() if not size <= tol
        ]:
            raise AssertionError(
                f"strong duality fails at tol = {tol:g}: {'; '.join(misses)}. "
                f"The bounds are {found}, and ours {known}"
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
