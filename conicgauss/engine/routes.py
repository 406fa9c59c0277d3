"""The choice of solver and method. The sizes here come from `python -m bench routes sweeps`."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

from conicgauss.engine.newton.dense import Dense
from conicgauss.engine.newton.matrix_free import MatrixFree
from conicgauss.engine.newton.model import Blocks
from conicgauss.errors import InputError
from conicgauss.partitions.families import Bipartitions
from conicgauss.problems.base import form_entries
from conicgauss.problems.distance import DistanceTest
from conicgauss.problems.partition_test import LARGE_FAMILY_REMEDY, PartitionTest
from conicgauss.problems.refined import RefinedTest
from conicgauss.runtime.memory import fits, require_memory
from conicgauss.runtime.threads import one_blas_thread

# The largest families that are faster whole than generated.
_DIRECT_UP_TO = {"newton": 31, "conic": 15}
_FALLBACKS = {"newton": "clarabel", "clarabel": "scs"}
# Numbers of unknowns from which matrix-free steps are faster: for all cuts of a whole matrix, and
# for the rest, where they need more products. Up to the last, dense steps can take over.
MATRIX_FREE_FROM = {True: 400, False: 1400}
_DENSE_RESCUE_UP_TO = 5500
_MOST_NEWTON_PARTITIONS = 5000
_MOST_CLARABEL_MODES = 12
# From this number of unknowns on, BLAS starts threads that cost more than they gain.
_SERIAL_BLAS_FROM = 60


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
        small = fits(_newton_bytes(test, min(count, 2 * test.modes)))
        if small and not refined and (method != "direct" or count <= _MOST_NEWTON_PARTITIONS):
            solver = "newton"
    limit = _DIRECT_UP_TO["newton" if solver == "newton" else "conic"]
    direct = method == "direct" or (method == "auto" and count <= limit)
    fallback = _FALLBACKS.get(solver) if automatic else None
    if solver != "newton":
        if direct:
            test._require_memory_to_compile()
        return Plan(solver, direct, fallback)
    needed = _newton_bytes(test, count if direct else min(count, 2 * test.modes))
    remedy = (
        LARGE_FAMILY_REMEDY if direct and count > limit else "Use solver='scs', or fewer modes."
    )
    require_memory(needed, f"Newton's method on {test!r}", remedy)
    return Plan(solver, direct, fallback, unknowns >= _SERIAL_BLAS_FROM)


def newton_steps(test: PartitionTest) -> list[type[Blocks]]:
    """The kind of step to take, and then any other to take after a stall or a costly step."""
    unknowns = form_entries(test.modes, test.reduced).size
    all_cuts = isinstance(test._family, Bipartitions) and not test._free.any()
    if unknowns < MATRIX_FREE_FROM[all_cuts]:
        return [Dense]
    rescue = unknowns <= _DENSE_RESCUE_UP_TO and fits(56 * unknowns**2)
    return [MatrixFree, Dense] if rescue else [MatrixFree]


def _held_entries(test: PartitionTest) -> int:
    """How many entries of the witness can have an equation of their own."""
    form = form_entries(test.modes, test.reduced)
    return form.size if isinstance(test, DistanceTest) else form.size - test._entries.size


def _newton_bytes(test: PartitionTest, partitions: int) -> int:
    dense = 7 * form_entries(test.modes, test.reduced).size ** 2
    square = dense if newton_steps(test) == [Dense] else _held_entries(test) ** 2
    return 8 * (square + 3 * partitions**2 + 30 * partitions * test.modes**2)
