"""MOSEK: a commercial interior-point method, through its Optimizer API. Needs a licence."""

import math
from typing import Any

import numpy as np

from conicgauss.conic.layouts import real_cones
from conicgauss.conic.program import ConicProgram, own_solution
from conicgauss.conic.svec import packed_size
from conicgauss.errors import ConicGaussError, MissingDependencyError, SolverError
from conicgauss.runtime.optional import require
from conicgauss.runtime.stopping import Stop
from conicgauss.runtime.threads import cores
from conicgauss.solvers.interface import Accept, Solution, interior_point_accuracy
from conicgauss.spelling import option

mosek = require("mosek", "mosek", "solving with MOSEK")


def memory(program: ConicProgram) -> float:
    """A few dense matrices over the entries of each block; reasoned, not measured."""
    lengths = packed_size(real_cones(program.cones).psd, False).astype(float)
    return float(24 * (lengths**2).sum() + 300 * program.A.nnz)


def solve(program: ConicProgram, tol: float, stop: Stop, accept: Accept) -> None:
    try:
        with mosek.Task() as task:
            program.to_mosek(task)
            _configure(task, tol, stop)
            solution = _solution(program, task, task.optimize())
    except mosek.Error as error:
        raise _translate_error(error) from error
    accept(solution)


def _configure(task: Any, tol: float, stop: Stop) -> None:
    names = mosek.dparam
    for name in (names.intpnt_co_tol_rel_gap, names.intpnt_co_tol_pfeas, names.intpnt_co_tol_dfeas):
        task.putdouparam(name, interior_point_accuracy(tol))
    if stop.remaining < math.inf:
        task.putdouparam(names.optimizer_max_time, stop.remaining)
    task.putintparam(mosek.iparam.num_threads, cores())
    task.set_Progress(lambda _: int(stop.due()))


def _solution(program: ConicProgram, task: Any, ending: Any) -> Solution:
    """The interior-point solution, or zeros if MOSEK was stopped before it had one."""
    which = mosek.soltype.itr
    if task.solutiondef(which):
        x, y, status = task.getxx(which), task.getaccdotys(which), _name(task.getsolsta(which))
    else:
        x, y, status = np.zeros(task.getnumvar()), np.zeros(task.getaccntot()), "no solution"
    if ending != mosek.rescode.ok:
        status += f" ({_name(ending)})"
    return Solution(*own_solution(program, x, y, "mosek"), status)


def _translate_error(error: Any) -> ConicGaussError:
    code = _name(error.errno)
    if "licens" in code or "flexlm" in code:
        chosen, other = option("solver='mosek'"), option("solver='auto'")
        return MissingDependencyError(
            f"{chosen} needs a valid licence ({code}): save one as ~/mosek/mosek.lic or "
            f"name it in MOSEKLM_LICENSE_FILE, or use {other}"
        )
    reason = " ".join(str(error.msg).split())
    return SolverError(f"MOSEK failed: {code}: {reason}; try another {option('solver=')}")


def _name(member: Any) -> str:
    return str(member).rpartition(".")[2]
