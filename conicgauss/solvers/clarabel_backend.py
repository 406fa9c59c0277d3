"""Clarabel: an interior-point method, accurate but with memory growing as a block's order⁴.

It gets a test's program or its dual, whichever has the smaller real blocks. On Hermitian blocks
embedded at twice their order it is slower, and stalls sooner.
"""

import threading
from contextlib import suppress

from conicgauss.conic.duality import Dual
from conicgauss.conic.layouts import real_cones
from conicgauss.conic.narrowing import Narrowed
from conicgauss.conic.program import ConicProgram
from conicgauss.conic.svec import packed_size
from conicgauss.errors import SolverError
from conicgauss.runtime.arrays import Json, useful
from conicgauss.runtime.stopping import Stop, aside
from conicgauss.runtime.threads import cores, is_forked
from conicgauss.solvers.clarabel_call import Answer, Call, solve_elsewhere, solve_here
from conicgauss.solvers.interface import Accept, Solution, interior_point_accuracy

# Clarabel gives a stall the last name if its reduced tolerances hold.
_STALLED = ("InsufficientProgress", "NumericalError", "AlmostSolved")
_MOST_DENSE_ENTRIES, _MOST_SPARSE_ENTRIES = 8e6, 50_000  # with either, the set-up nears a second


def memory(program: ConicProgram) -> float:
    lengths = packed_size(real_cones(program.cones).psd, False).astype(float)
    return float(70 * (lengths**2).sum() + 300 * program.A.nnz)


def solve(program: ConicProgram, tol: float, stop: Stop, accept: Accept) -> None:
    """A stalled run is repeated once, unscaled and with shorter steps, which often gets further."""
    data, dual = _smaller_side(program)

    def run(**changes: float) -> Solution:
        call = Call(data.P, data.c, data.A, data.b, data.cones, _settings(tol) | changes)
        answer = solve_elsewhere(call, stop) if _is_slow_to_set_up(data) else None
        answer = answer or _solve_on_thread(call, stop)
        x, y = data.back(useful(answer.x), useful(answer.z))
        x, y = (x, y) if dual is None else dual.back(x, y)
        return Solution(useful(x), useful(y), _status(answer.status, dual is not None))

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


def _settings(tol: float) -> Json:
    tolerances = "tol_gap_abs", "tol_gap_rel", "tol_feas"
    return dict.fromkeys(tolerances, interior_point_accuracy(tol)) | {
        "verbose": False,
        # After a fork, Clarabel would wait for ever on the threads of the parent.
        "max_threads": 1 if is_forked() else cores(),
        # Chordal decomposition costs four digits of the duals on embedded Hermitian blocks.
        "chordal_decomposition_enable": False,
    }


def _is_slow_to_set_up(data: Narrowed) -> bool:
    lengths = packed_size(data.cones.psd, False).astype(float)
    return bool((lengths**2).sum() > _MOST_DENSE_ENTRIES or data.A.nnz > _MOST_SPARSE_ENTRIES)


def _solve_on_thread(call: Call, stop: Stop) -> Answer:
    """Solve on another thread, since Clarabel prints and drops what its callback raises.

    Signal handlers run on the main thread alone. What they raise then comes out of the wait here,
    and the solve ends at its next iteration.
    """
    abandoned, raised = threading.Event(), list[BaseException]()

    def ends(_: object) -> bool:
        try:
            return abandoned.is_set() or stop.due()
        except BaseException as error:
            raised.append(error)
            return True

    # A small program has short iterations, so its end is awaited.
    answer = aside(lambda: solve_here(call, ends), on_leaving=abandoned.set, patience=None)
    if raised:
        raise raised[0]
    return answer
