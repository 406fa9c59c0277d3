"""A physical matrix that agrees with the measured entries of an incomplete one."""

from dataclasses import dataclass

import numpy as np

from conicgauss.conic.builder import Builder
from conicgauss.conic.data import PrimalDual
from conicgauss.conic.program import Source, with_source
from conicgauss.conic.svec import Packing, packing
from conicgauss.evidence.space import WitnessSpace
from conicgauss.gaussian.covariance import Covariance, changed, physical, repaired
from conicgauss.gaussian.diagnosis import holds_vacuum, refusal
from conicgauss.gaussian.masks import widened
from conicgauss.gaussian.symplectic import diagonal_scale
from conicgauss.methods import sizes
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.memory import require_memory
from conicgauss.runtime.stopping import Stop
from conicgauss.solvers.interface import Solution, backend
from conicgauss.theorems.physical import physical_cone

_SOLVER_ACCURACY = 1e-5  # the shortfall left to a solver; `is_complete` says why


@dataclass(frozen=True)
class _Filling(Source[Covariance]):
    state: Covariance
    entries: Packing
    units: Array

    def decode(self, solved: PrimalDual, tol: float) -> Covariance:
        filled = self.entries.unpack(solved.primal("entries") * self.units)
        return changed(self.state, matrix=self.state.matrix + filled)


def is_complete(state: Covariance, reduced: bool) -> bool:
    """Whether the matrix is physical to a solver's accuracy; a verdict pays for the rest.

    For a pure state there is often just one completion, which no solver hits exactly.
    """
    if reduced and not state.is_reduced:
        return False
    return state.is_physical or holds_vacuum(state.matrix, 1 - _SOLVER_ACCURACY)


def completed(state: Covariance, space: WitnessSpace) -> Covariance:
    """A physical state with the measured entries of this one, or its repair.

    A witness can only be trusted on data that some state could have produced.
    """
    if space.known is not None:
        state = changed(state, measured=space.known)
        if space.reduced and not state.is_reduced:
            state = changed(state, matrix=state.matrix * space.form.mask)
    if space.complete:
        return physical(state)
    if space.unbounded.any():
        state = changed(state, matrix=widened(state.matrix, space.measured.mask))
    # Equal rows give the matrix that released checkpoints know; scaled ones suit strong squeezing.
    for scale in (np.ones(len(state.matrix)), diagonal_scale(state.matrix)):
        if not is_complete(state, space.reduced):
            state = _best_filling(state, space, ~space.unbounded / scale)
    found = state if is_complete(state, space.reduced) else repaired(state)
    if found is None:
        lead = "no physical matrix has these measured entries. With the best choice of the rest, "
        raise refusal(state.matrix, state.convention, lead)
    return found


def _best_filling(state: Covariance, space: WitnessSpace, rows_by: Array) -> Covariance:
    """Choose the unmeasured entries so as to maximise the scaled 𝒫(γ)'s least eigenvalue."""
    measured, reduced, builder = space.measured.mask, space.reduced, Builder()
    known = widened(state.matrix * measured, measured)
    entries = Packing(space.unmeasured.mask & np.outer(~space.unbounded, ~space.unbounded))
    found = [changed(state, matrix=known)]
    if not entries.size:
        return found[-1]
    units = 1 / entries.entries(np.outer(rows_by, rows_by))
    unknowns = builder.variables("entries", entries.size)
    least = builder.variables("least", 1, cost=-1.0)
    arguments = known, entries, unknowns, 1.0, reduced
    rows = physical_cone(builder, "physical", *arguments, rows_by=rows_by)
    builder.add(rows[packing(len(known), not reduced).position.diagonal()], least, -1.0)
    program = with_source(builder.build(), _Filling(found[0], entries, units))

    def accept(solution: Solution) -> bool:
        found.append(program.decode(solution.x, solution.y))
        return is_complete(found[-1], reduced)

    solver = backend(sizes.conic_solver(state.modes))
    require_memory(solver.memory(program), "completing the matrix", "Pass a physical matrix.")
    solver.solve(program, 1e-9, Stop(), accept)
    return found[-1]
