"""A physical matrix that agrees with the measured entries of an incomplete one."""

from typing import Any

from conicgauss.conic.builder import Builder
from conicgauss.conic.svec import Packing, packing
from conicgauss.errors import UnphysicalError
from conicgauss.gaussian.covariance import Covariance, with_matrix
from conicgauss.gaussian.diagnosis import holds_vacuum, refusal
from conicgauss.problems.physical import physical_cone
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.memory import require_memory
from conicgauss.runtime.stopping import Stop
from conicgauss.solvers.interface import Solution, backend

_LARGEST_FOR_CLARABEL = 12
_SOLVER_ACCURACY = 1e-5


def is_complete(state: Covariance, reduced: bool) -> bool:
    """Whether the matrix is physical to a solver's accuracy; a verdict pays for the rest.

    For a pure state there is often just one completion, which no solver hits exactly.
    """
    return state.is_reduced >= reduced and (
        state.is_physical or holds_vacuum(state.matrix, 1 - _SOLVER_ACCURACY)
    )


def completed(state: Covariance, free: Array, reduced: bool) -> Covariance:
    """Fill the zeros of `state` on `free` so as to maximise the least eigenvalue of 𝒫(γ).

    A witness can only be trusted on data that some state could have produced.
    """
    entries, builder = Packing(free), Builder()
    unknowns = builder.variables("entries", entries.size)
    least = builder.variables("least", 1, cost=-1.0)
    known = state.matrix
    rows = physical_cone(builder, "physical", known, entries, unknowns, 1.0, reduced)
    builder.add(rows[packing(len(known), not reduced).position.diagonal()], least, -1.0)
    no_source: Any = None
    program, found = builder.build(no_source), [state]

    def accept(solution: Solution) -> bool:
        found.append(with_matrix(state, known + entries.unpack(solution.x[unknowns])))
        return is_complete(found[-1], reduced)

    solver = backend("clarabel" if state.modes <= _LARGEST_FOR_CLARABEL else "scs")
    require_memory(solver.memory(program), "completing the matrix", "Pass a physical matrix.")
    solver.solve(program, 1e-9, Stop(), accept)
    if not is_complete(found[-1], reduced):
        raise UnphysicalError(
            "no physical matrix has these measured pairs. With the best choice of the rest, "
            + refusal(found[-1].matrix, state.convention)
        )
    return found[-1]
