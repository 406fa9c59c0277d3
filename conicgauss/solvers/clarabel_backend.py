"""Clarabel: an interior-point method, accurate but with memory growing as a block's order⁴."""

from contextlib import suppress

import clarabel

from conicgauss.conic.layouts import real_cones
from conicgauss.conic.program import ConicProgram, own_solution
from conicgauss.conic.svec import packed_size
from conicgauss.errors import SolverError
from conicgauss.runtime.stopping import Stop
from conicgauss.runtime.threads import cores
from conicgauss.solvers.interface import Accept, Solution, interior_point_accuracy

_STALLED = ("InsufficientProgress", "NumericalError")


def memory(program: ConicProgram) -> float:
    lengths = packed_size(real_cones(program.cones).psd, False).astype(float)
    return float(70 * (lengths**2).sum() + 300 * program.A.nnz)


def solve(program: ConicProgram, tol: float, stop: Stop, accept: Accept) -> None:
    """A stalled run is repeated once, unscaled and with shorter steps, which often gets further."""
    solution = _run(program, tol, stop)
    if not accept(solution) and solution.status in _STALLED and not stop.due():
        with suppress(SolverError):
            accept(_run(program, tol, stop, equilibrate_enable=False, max_step_fraction=0.8))


def _run(program: ConicProgram, tol: float, stop: Stop, **changes: float) -> Solution:
    settings = clarabel.DefaultSettings()
    for name, value in changes.items():
        setattr(settings, name, value)
    settings.verbose = False
    settings.max_threads = cores()
    # Chordal decomposition costs four digits of the duals on embedded Hermitian blocks.
    settings.chordal_decomposition_enable = False
    accuracy = interior_point_accuracy(tol)
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = accuracy
    data = program.to_clarabel()
    try:
        solver = clarabel.DefaultSolver(*data, settings)
        del data  # Clarabel has made its own copy.
        solver.set_termination_callback(lambda _: stop.due())
        answer = solver.solve()
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # A Rust panic is no Exception.
        raise SolverError(f"Clarabel failed: {type(error).__name__}: {error}") from error
    return Solution(*own_solution(program, answer.x, answer.z, "clarabel"), str(answer.status))
