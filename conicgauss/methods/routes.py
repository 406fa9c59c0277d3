"""The choice of solver and method for an entanglement test."""

import math
from dataclasses import dataclass

import numpy as np

from conicgauss.methods.newton.by_resolvent import ByResolvent, without_hessian
from conicgauss.methods.newton.dense import Dense
from conicgauss.methods.newton.hermitian import HermitianNewton
from conicgauss.methods.newton.iteration import Iteration
from conicgauss.methods.newton.low_rank import LowRank, curved_directions
from conicgauss.methods.newton.matrix_free import MatrixFree
from conicgauss.methods.newton.method import Newton
from conicgauss.methods.newton.model import Derivatives
from conicgauss.methods.newton.weights import WeightNewton
from conicgauss.methods.programs import compile_partitions, program_bytes, require_memory_to_compile
from conicgauss.partitions.families import Bipartitions
from conicgauss.partitions.partition import lone_modes, part_sizes
from conicgauss.plan import plan
from conicgauss.reports.result import HasTheorem
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.memory import fits, require_memory
from conicgauss.runtime.stopping import Stop
from conicgauss.solvers.interface import backend
from conicgauss.spelling import option
from conicgauss.theorems.over_weights import OverWeights
from conicgauss.theorems.partition_test import Normalisation, PartitionTest

_FALLBACKS = {"newton": "clarabel", "clarabel": "scs"}
_STEPS: dict[str, type[Derivatives]] = {
    "dense": Dense,
    "matrix-free": MatrixFree,
    "low-rank": LowRank,
    "resolvent": ByResolvent,
}
_WORKING_SET_FOR_A_MODE = 2  # about so many partitions make up an optimal mixture
_SAMPLED_FROM_BYTES = 1e7  # a smaller program is simply compiled, and then measured
_COPIES = 7  # a dense or low-rank step holds about so many arrays of the size of its system
_BLOCKS_CHECKED_FROM = 60  # modes; below, the blocks of a working set take some megabytes
_RESOLVENT_COPIES = 450  # and a solve by the resolvent so many of the size of the witness


@dataclass(frozen=True)
class Choice:
    """SCS gets `scs_seconds` ahead of the `solver`, and `fallback` a try after it."""

    solver: str
    direct: bool
    fallback: str | None = None
    scs_seconds: float = 0.0


def chosen_route(problem: HasTheorem, test: PartitionTest, solver: str, method: str) -> Choice:
    """Decide the route, and refuse at once what cannot fit in memory."""
    count, automatic = test.family.count, solver == "auto"
    if automatic:
        few = method != "direct" or count <= plan().newton_up_to
        solver = "newton" if newton_fits(test) and few else plan().conic_solver(test.modes)
    limit = plan().direct_newton_up_to if solver == "newton" else plan().direct_conic_up_to
    direct = method == "direct" or (method == "auto" and count <= limit)
    fallback = _FALLBACKS.get(solver) if automatic else None
    if solver != "newton":
        if direct:
            require_memory_to_compile(test, _generate_remedy())
        _require_memory_to_solve(problem, test, solver, direct)
        return Choice(solver, direct, fallback)
    needed = _newton_bytes(test, count if direct else _working_set(test))
    remedy = _generate_remedy() if direct and count > limit else "Use fewer modes."
    require_memory(needed, f"Newton's method on {problem!r}", remedy)
    return Choice(solver, direct, fallback, _seconds_for_scs(test) if automatic else 0.0)


def _seconds_for_scs(test: PartitionTest) -> float:
    """On one partition SCS is often many times faster than dense steps, and sometimes stalls."""
    unknowns, family = test.space.form.size, test.family
    if family.count > 1 or isinstance(test, OverWeights) or unknowns < plan().scs_first_from:
        return 0.0
    most = plan().scs_largest_part[unknowns >= plan().matrix_free_from[1]]
    largest = part_sizes(family.labels()).max() / test.modes
    suits = test.normalisation is Normalisation.DEVIATION and largest <= most
    return plan().scs_seconds * unknowns**2 if suits or test.space.hermitian else 0.0


def _require_memory_to_solve(
    problem: HasTheorem, test: PartitionTest, solver: str, direct: bool
) -> None:
    """Judge the first program by what a second partition adds to one."""
    count = test.family.count if direct else len(test.family.seeds())
    if program_bytes(test, count) < _SAMPLED_FROM_BYTES:
        return
    seed = test.family.seeds()[:1]
    programs = (compile_partitions(problem, test, seed.repeat(n, axis=0))[0] for n in (1, 2))
    one, two = map(backend(solver).memory, programs)
    # A direct solve has average partitions, which can be half as dear as a seed.
    needed = one + (count - 1) * (two - one) / (2 if direct else 1)
    job = f"solving {problem!r} with {solver}"
    require_memory(needed, job, conic_remedy(test, solver, count))


def conic_remedy(test: PartitionTest, solver: str, partitions: int) -> str:
    """What to do if a back end has no memory for so many partitions."""
    if partitions == test.family.count > _working_set(test):
        return _generate_remedy()
    if newton_fits(test):
        return "Use " + option("solver='newton'") + ", which needs less."
    return smaller_solver_remedy(solver)


def smaller_solver_remedy(solver: str) -> str:
    return "Use fewer modes" + (", or " + option("solver='scs'")) * (solver != "scs") + "."


def _generate_remedy() -> str:
    return "Use " + option('method="generate"') + ", which holds few partitions at a time."


def newton_fits(test: PartitionTest) -> bool:
    """Whether there is memory for Newton's method on a working set."""
    return fits(_newton_bytes(test, _working_set(test)))


def _working_set(test: PartitionTest) -> int:
    return min(test.family.count, _WORKING_SET_FOR_A_MODE * test.modes)


def require_memory_for_blocks(test: PartitionTest, labels: Array) -> None:
    """The route has counted on one-mode cuts, which need no eigenproblems of their own."""
    if test.modes >= _BLOCKS_CHECKED_FROM and newton_steps(test)[0] is ByResolvent:
        others = int(np.count_nonzero(lone_modes(labels) < 0))
        job = f"Newton's method on {others:,} cuts of {test.modes} modes with several on each side"
        require_memory(
            _bytes_of_blocks(test, others), job, "Use fewer modes, or group them in parties."
        )


def newton_for(test: PartitionTest, labels: Array, stop: Stop) -> Iteration:
    if isinstance(test, OverWeights):
        return WeightNewton(test.span, labels)
    if test.space.hermitian:
        return HermitianNewton(test, labels)
    return Newton(test, labels, newton_steps(test), stop)


def newton_steps(test: PartitionTest) -> list[type[Derivatives]]:
    """The kind of step to take, and then any other to take after a stall or a costly step."""
    if (chosen := plan().steps) is not None:
        return [_STEPS[chosen]]
    unknowns = test.space.form.size
    all_cuts = isinstance(test.family, Bipartitions) and test.space.complete
    rank = _low_rank(test) if unknowns >= plan().low_rank_from else math.inf
    is_low = rank <= plan().low_rank_share * unknowns
    if is_low and rank <= plan().low_rank_for_a_mode * test.modes:
        return [LowRank]
    if test.space.hermitian or unknowns < plan().matrix_free_from[not all_cuts]:
        return [Dense]
    numbers = rank * unknowns
    if is_low and numbers <= plan().low_rank_rescue_up_to and fits(8 * _COPIES * numbers):
        return [MatrixFree, LowRank]
    rescue = unknowns <= plan().dense_rescue_up_to and fits(8 * _COPIES * unknowns**2)
    is_generated = test.family.count > plan().direct_newton_up_to
    first = without_hessian(test.family.seeds()) if is_generated else MatrixFree
    if rescue:
        return [first, Dense]
    may_store = first is ByResolvent and fits(_bytes_of_blocks(test, _working_set(test)))
    return [first, MatrixFree] if may_store else [first]


def _low_rank(test: PartitionTest) -> float:
    """That of the Hessian less its barrier, or infinity where `LowRank` does not apply."""
    plain = test.space.complete and not (test.uses_error_bars or test.space.hermitian)
    if not plain or test.family.count > plan().direct_newton_up_to:
        return math.inf
    return curved_directions(test.family.labels(), test.reduced)


def _newton_bytes(test: PartitionTest, partitions: int) -> int:
    if isinstance(test, OverWeights):
        count = len(test.span.combinations)
        blocks = partitions * test.modes * (20 * test.modes + 6 * count)
        return 8 * (8 * (count + partitions) ** 2 + blocks)
    # These entries of the witness can have an equation of their own.
    held = test.space.form if test.normalisation is Normalisation.SPREAD else test.space.unmeasured
    first, unknowns = newton_steps(test)[0], test.space.form.size
    square = _COPIES * unknowns**2 if first is Dense else held.size**2
    if first is LowRank:
        square = _COPIES * unknowns * int(_low_rank(test))
    blocks = _bytes_of_blocks(test, partitions)
    if first is ByResolvent and partitions <= _working_set(test):
        blocks = 8 * _RESOLVENT_COPIES * unknowns + 16 * test.modes * unknowns * bool(held.size)
    return 8 * (square + 3 * partitions**2) + blocks


def _bytes_of_blocks(test: PartitionTest, partitions: int) -> int:
    """If each partition has its eigenproblems."""
    return 8 * 30 * partitions * test.modes**2
