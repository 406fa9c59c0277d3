"""A physical matrix that agrees with the measured entries of an incomplete one."""

from collections.abc import Iterator

import numpy as np

from conicgauss.conic.builder import Builder
from conicgauss.conic.svec import Packing, packing
from conicgauss.evidence.physical_cone import physical_cone
from conicgauss.evidence.space import WitnessSpace
from conicgauss.gaussian import diagnosis
from conicgauss.gaussian.covariance import Covariance, deficit_of, repaired, with_matrix
from conicgauss.gaussian.masks import widened
from conicgauss.gaussian.symplectic import diagonal_scale
from conicgauss.observations.base import Prepared, Solvers
from conicgauss.runtime.arrays import Array

_SOLVER_ACCURACY = 1e-5  # the shortfall left to a solver; `is_complete` says why
_NO_STATE = "no physical matrix has these measured entries."


def is_complete(state: Covariance) -> bool:
    """Whether the matrix is physical to a solver's accuracy; a verdict pays for the rest.

    For a pure state there is often just one completion, which no solver hits exactly.
    """
    return state.is_physical or diagnosis.holds_vacuum(state.matrix, 1 - _SOLVER_ACCURACY)


def refuse_unphysical_groups(state: Covariance, space: WitnessSpace) -> None:
    """No completion can mend a group of modes that was measured whole, and is far from physical."""
    lacking = space.unmeasured.mask.reshape(2, state.modes, 2, -1).any(axis=(0, 2))
    waiting, groups = ~np.diag(lacking), np.arange(state.modes)
    linked = ~lacking & waiting & ~np.eye(state.modes, dtype=bool)
    faults = []
    while waiting.any():
        group = [int(waiting.argmax())]
        for mode in np.flatnonzero(linked[group[0]]).tolist():
            group += [mode] * bool(linked[mode, group].all())
        waiting[group], groups[group] = False, group[0]
        part = state.marginal(sorted(group))
        if diagnosis.advised_shortfall(part.matrix) is None and not _may_be_rounding(part, state):
            faults.append((deficit_of(part), sorted(group)))
    if faults:
        worst = max(faults)[1]
        groups[worst], modes = -1, ", ".join(str(mode + 1) for mode in worst)
        # Another convention is worth naming only if it mends the other groups too.
        within = state.matrix * np.tile(groups[:, None] == groups, (2, 2))
        lead = f"{_NO_STATE} Those of the modes {modes} alone show that "
        raise diagnosis.refusal(within, state.convention, lead)


def _may_be_rounding(part: Covariance, whole: Covariance) -> bool:
    """Whether `repaired` might accept a completion of the `whole`."""
    scale, rounding = diagonal_scale(whole.matrix), whole.origin.rounding
    most = 0.0 if rounding is None else (rounding / np.outer(scale, scale)).sum(axis=1).max()
    return repaired(part) is not None or deficit_of(part) <= most


def completed(data: Prepared, given: Covariance, solvers: Solvers) -> Covariance | None:
    """A physical state with the `given` measured entries, or its repair; None if stopped."""
    if solvers.stop.due():
        return None
    for state in _fillings(data, given, solvers):
        # An early iterate may be physical too, but a checkpoint knows its problem by the matrix.
        if solvers.stop.due():
            return None
        if is_complete(state):
            return state
    if (accepted := repaired(state)) is None:
        lead = f"{_NO_STATE} With the best choice of the rest, "
        raise diagnosis.refusal(state.matrix, state.convention, lead)
    return accepted


def _fillings(data: Prepared, state: Covariance, solvers: Solvers) -> Iterator[Covariance]:
    """Equal rows give the matrix that released checkpoints know. Under strong squeezing, only
    Newton's method stays accurate, and where that fails, scaled rows come closest.
    """
    bounded = ~data.space.unbounded
    yield _best_filling(state, data.space, 1.0 * bounded, solvers)
    if (shift := solvers.best_shift(data)) is not None:
        yield with_matrix(state, state.matrix + shift)
    yield _best_filling(state, data.space, bounded / diagonal_scale(state.matrix), solvers)


def _best_filling(
    state: Covariance, space: WitnessSpace, rows_by: Array, solvers: Solvers
) -> Covariance:
    """Choose the unmeasured entries so as to maximise the scaled 𝒫(γ)'s least eigenvalue."""
    measured, reduced, builder = space.measured.mask, space.reduced, Builder()
    known = widened(state.matrix * measured, measured)
    entries = Packing(space.unmeasured.mask & np.outer(~space.unbounded, ~space.unbounded))
    filled = with_matrix(state, known)
    if not entries.size:
        return filled
    units = 1 / entries.entries(np.outer(rows_by, rows_by))
    unknowns = builder.variables("entries", entries.size)
    least = builder.variables("least", 1, cost=-1.0)
    arguments = known, entries, unknowns, 1.0, reduced
    rows = physical_cone(builder, "physical", *arguments, rows_by=rows_by)
    builder.add(rows[packing(len(known), not reduced).position.diagonal()], least, -1.0)

    def accept(x: Array) -> bool:
        nonlocal filled
        filled = with_matrix(state, known + entries.unpack(x[unknowns] * units))
        return is_complete(filled)

    solvers.solve(builder.build(), state.modes, accept)
    return filled
