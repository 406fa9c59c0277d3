"""Clarabel: an interior-point method, accurate but with memory growing as a block's order⁴.

It gets a test's program or its dual, whichever has the smaller real blocks. On Hermitian blocks
embedded at twice their order it is slower, and stalls sooner.
"""

import threading
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

import clarabel
import numpy as np

from conicgauss.conic.duality import Dual
from conicgauss.conic.layouts import real_cones
from conicgauss.conic.narrowing import Narrowed
from conicgauss.conic.program import ConicProgram, clarabel_arguments
from conicgauss.conic.svec import packed_size
from conicgauss.errors import SolverError
from conicgauss.runtime.arrays import useful
from conicgauss.runtime.stopping import Stop, aside
from conicgauss.runtime.threads import cores, is_forked, one_blas_thread
from conicgauss.solvers.interface import Accept, Solution, interior_point_accuracy
from conicgauss.spelling import option

# Clarabel gives a stall the last name if its reduced tolerances hold.
_STALLED = ("InsufficientProgress", "NumericalError", "AlmostSolved")


def memory(program: ConicProgram) -> float:
    lengths = packed_size(real_cones(program.cones).psd, False).astype(float)
    return float(70 * (lengths**2).sum() + 300 * program.A.nnz)


def solve(program: ConicProgram, tol: float, stop: Stop, accept: Accept) -> None:
    """A stalled run is repeated once, unscaled and with shorter steps, which often gets further."""
    data, dual = _smaller_side(program)

    def run(**changes: float) -> Solution:
        answer = _solve_on_thread(data, _settings(tol, changes), stop)
        x, y = data.back(useful(np.array(answer.x)), useful(np.array(answer.z)))
        x, y = (x, y) if dual is None else dual.back(x, y)
        return Solution(useful(x), useful(y), _status(str(answer.status), dual is not None))

    solution = run()
    if not accept(solution) and solution.status in _STALLED and not stop.due():
        with suppress(SolverError):
            accept(run(equilibrate_enable=False, max_step_fraction=0.8))


def _smaller_side(program: ConicProgram) -> tuple[Narrowed, Dual | None]:
    """Only a program of partitions is dualised: the dual of the others may have no interior."""
    primal = Narrowed(program)
    if "blocks" in program.rows and len(program.cones.hermitian):
        dual = Dual(program)
        if (narrowed := Narrowed(dual.program)).cones.psd.sum() < primal.cones.psd.sum():
            return narrowed, dual
    return primal, None


def _status(status: str, of_dual: bool) -> str:
    """As it applies to the program."""
    old, new = ("Primal", "Dual") if "Primal" in status else ("Dual", "Primal")
    return status.replace(old, new) if of_dual else status


def _settings(tol: float, changes: dict[str, float]) -> Any:
    settings = clarabel.DefaultSettings()
    for name, value in changes.items():
        setattr(settings, name, value)
    settings.verbose = False
    # After a fork, Clarabel would wait for ever on the threads of the parent.
    settings.max_threads = 1 if is_forked() else cores()
    # Chordal decomposition costs four digits of the duals on embedded Hermitian blocks.
    settings.chordal_decomposition_enable = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = interior_point_accuracy(tol)
    return settings


def _solve_on_thread(data: Narrowed, settings: Any, stop: Stop) -> Any:
    """Solve on another thread, since Clarabel prints and drops what its callback raises.

    Signal handlers run on the main thread alone. What they raise then comes out of the wait here,
    and the solve ends at its next iteration.
    """
    abandoned, outcomes = threading.Event(), SimpleQueue[Any]()

    def ends(_: object) -> bool:
        try:
            return abandoned.is_set() or stop.due()
        except BaseException as error:
            outcomes.put(error)
            return True

    def work() -> None:
        try:
            with one_blas_thread:
                outcomes.put(_call_solver(data, settings, ends))
        except BaseException as error:
            outcomes.put(error)

    aside(work, on_leaving=abandoned.set)
    outcome = outcomes.get()
    if isinstance(outcome, BaseException):
        raise outcome
    return outcome


def _call_solver(data: Narrowed, settings: Any, ends: Callable[[object], bool]) -> Any:
    arguments = clarabel_arguments(data.P, data.c, data.A, data.b, data.cones)
    try:
        solver = clarabel.DefaultSolver(*arguments, settings)
        solver.set_termination_callback(ends)
        return solver.solve()
    except MemoryError:
        raise
    except BaseException as error:  # A Rust panic is no Exception.
        raise SolverError(
            f"Clarabel failed: {type(error).__name__}: {error}; try another {option('solver=')}"
        ) from error
