"""The choice of solver and method. The sizes here come from `python -m bench routes`."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

from conicgauss.errors import InputError
from conicgauss.problems.base import form_entries
from conicgauss.problems.partition_test import LARGE_FAMILY_REMEDY, PartitionTest
from conicgauss.problems.refined import RefinedTest
from conicgauss.runtime.memory import fits, require_memory
from conicgauss.runtime.threads import one_blas_thread

# The largest families that are faster whole than generated.
_DIRECT_UP_TO = {"newton": 31, "conic": 15}
_FALLBACKS = {"newton": "clarabel", "clarabel": "scs"}
# Newton's method has a dense system in this many unknowns; beyond it, SCS is the only hope.
_MOST_NEWTON_UNKNOWNS = 9000
_MOST_NEWTON_PARTITIONS = 5000
_MOST_CLARABEL_MODES = 12
# Between these numbers of unknowns, BLAS starts threads that cost more than they gain.
_SERIAL_BLAS_UNKNOWNS = range(60, 1000)


@dataclass(frozen=True)
class Plan:
    solver: str
    direct: bool
    fallback: str | None = None
    serial_blas: bool = False

    def blas_threads(self) -> AbstractContextManager[None]:
        return one_blas_thread if self.serial_blas else nullcontext()


def plan_for(test: PartitionTest, solver: str, method: str) -> Plan:
    """Decide the route, and refuse at once what cannot fit in memory."""
    count, unknowns = test._family.count, form_entries(test.modes, test.reduced).size
    automatic, refined = solver == "auto", isinstance(test, RefinedTest)
    if solver == "newton" and refined:
        raise InputError(
            "solver='newton' does not cover the refined test; use 'auto' or 'clarabel'"
        )
    if automatic:
        solver = "clarabel" if test.modes <= _MOST_CLARABEL_MODES else "scs"
        small = unknowns <= _MOST_NEWTON_UNKNOWNS and fits(_newton_bytes(test, 4 * test.modes))
        if small and not refined and (method != "direct" or count <= _MOST_NEWTON_PARTITIONS):
            solver = "newton"
    limit = _DIRECT_UP_TO["newton" if solver == "newton" else "conic"]
    direct = method == "direct" or (method == "auto" and count <= limit)
    fallback = _FALLBACKS.get(solver) if automatic else None
    if solver != "newton":
        if direct:
            test._require_memory_to_compile()
        return Plan(solver, direct, fallback)
    needed = _newton_bytes(test, count if direct else 4 * test.modes)
    remedy = (
        LARGE_FAMILY_REMEDY if direct and count > limit else "Use solver='scs', or fewer modes."
    )
    require_memory(needed, f"Newton's method on {test!r}", remedy)
    return Plan(solver, direct, fallback, unknowns in _SERIAL_BLAS_UNKNOWNS)


def _newton_bytes(test: PartitionTest, partitions: int) -> int:
    unknowns = form_entries(test.modes, test.reduced).size
    return 8 * (7 * unknowns**2 + 3 * partitions**2 + 60 * partitions * test.modes**2)
