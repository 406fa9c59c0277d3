"""A physical matrix that agrees with the measured entries of an incomplete one."""

from dataclasses import dataclass

from conicgauss.conic.builder import Builder
from conicgauss.conic.data import PrimalDual
from conicgauss.conic.program import Source, with_source
from conicgauss.conic.svec import Packing, packing
from conicgauss.errors import UnphysicalError
from conicgauss.evidence.space import WitnessSpace
from conicgauss.gaussian.covariance import Covariance, with_matrix
from conicgauss.gaussian.diagnosis import holds_vacuum, refusal
from conicgauss.methods import sizes
from conicgauss.runtime.memory import require_memory
from conicgauss.runtime.stopping import Stop
from conicgauss.solvers.interface import Solution, backend
from conicgauss.theorems.physical import physical_cone

_SOLVER_ACCURACY = 1e-5  # the shortfall left to a solver; `is_complete` says why


@dataclass(frozen=True)
class _Filling(Source[Covariance]):
    state: Covariance
    entries: Packing

    def decode(self, solved: PrimalDual, tol: float) -> Covariance:
        filled = self.entries.unpack(solved.primal("entries"))
        return with_matrix(self.state, self.state.matrix + filled)


def is_complete(state: Covariance, reduced: bool) -> bool:
    """Whether the matrix is physical to a solver's accuracy; a verdict pays for the rest.

    For a pure state there is often just one completion, which no solver hits exactly.
    """
    return state.is_reduced >= reduced and (
        state.is_physical or holds_vacuum(state.matrix, 1 - _SOLVER_ACCURACY)
    )


def completed(state: Covariance, space: WitnessSpace) -> Covariance:
    """Fill the unmeasured entries, which are zero, so as to maximise 𝒫(γ)'s least eigenvalue.

    A witness can only be trusted on data that some state could have produced.
    """
    entries, reduced, known, builder = space.unmeasured, space.reduced, state.matrix, Builder()
    unknowns = builder.variables("entries", entries.size)
    least = builder.variables("least", 1, cost=-1.0)
    rows = physical_cone(builder, "physical", known, entries, unknowns, 1.0, reduced)
    builder.add(rows[packing(len(known), not reduced).position.diagonal()], least, -1.0)
    program, found = with_source(builder.build(), _Filling(state, entries)), [state]

    def accept(solution: Solution) -> bool:
        found.append(program.decode(solution.x, solution.y))
        return is_complete(found[-1], reduced)

    solver = backend(sizes.conic_solver(state.modes))
    require_memory(solver.memory(program), "completing the matrix", "Pass a physical matrix.")
    solver.solve(program, 1e-9, Stop(), accept)
    if not is_complete(found[-1], reduced):
        raise UnphysicalError(
            "no physical matrix has these measured pairs. With the best choice of the rest, "
            + refusal(found[-1].matrix, state.convention)
            + ", and with the same pairs"
        )
    return found[-1]
