"""A theorem's program, tied to the way back from anyone's solution to a `Result`."""

from dataclasses import dataclass
from typing import Generic

import numpy as np

from conicgauss.checking.check import check_test
from conicgauss.conic.assembly import Blocks
from conicgauss.conic.builder import Builder
from conicgauss.conic.data import ConicData, PrimalDual
from conicgauss.conic.program import ConicProgram, Source, source_of, with_source
from conicgauss.cuts.proof import Limits
from conicgauss.errors import InputError
from conicgauss.reports.result import ProblemT, Result, result_of
from conicgauss.runtime.arrays import Array, Json
from conicgauss.runtime.memory import require_memory
from conicgauss.spelling import option
from conicgauss.theorems.base import SingleProgram
from conicgauss.theorems.blocks import find_block
from conicgauss.theorems.partition_test import PartitionTest

_NO_PART_OF_STRUCTURE = dict.fromkeys(
    ("order", "vacuum", "lift", "threshold", "error_model", "calibrate")
)


@dataclass(frozen=True, eq=False)
class _Single(Source[Result[ProblemT]]):
    problem: ProblemT
    theorem: SingleProgram

    def decode(self, solved: PrimalDual, tol: float) -> Result[ProblemT]:
        checked = self.theorem.bounds(self.theorem.decode(solved), solved.value)
        return result_of(self.problem, checked, tol)


@dataclass(frozen=True, eq=False)
class _WithBlocks(Generic[ProblemT]):
    problem: ProblemT
    test: PartitionTest
    blocks: Blocks

    def decode(self, solved: PrimalDual, tol: float) -> Result[ProblemT]:
        evidence = self.test.decode(solved, self.blocks)
        checked = check_test(self.test, evidence, tol, solved.value, Limits())
        return result_of(self.problem, checked, tol)

    def find_block(self, data: ConicData, partition: object, part: object) -> tuple[slice, slice]:
        return find_block(data, self.blocks, partition, part)


def compile_single(
    problem: ProblemT, theorem: SingleProgram, reuse: ConicProgram | None = None
) -> ConicProgram[Result[ProblemT]]:
    needed = (500 + 250 * theorem.cones) * theorem.modes**2 * (1 if theorem.reduced else 2)
    require_memory(needed, f"compiling {problem!r}", "Use fewer modes or constraints.")
    theorem.program(builder := Builder())
    data = builder.build(theorem.value_scale)
    if reuse is not None:
        if not (
            isinstance(source := source_of(reuse), _Single)
            and type(source.problem) is type(problem)
            and (reuse.rows, reuse.columns) == (data.rows, data.columns)
            and np.array_equal(reuse.A.indices, data.A.indices)
        ):
            raise InputError(
                f"{reuse!r} cannot be reused for {problem!r}: only the numbers may differ, and not "
                "the problem, the size, the form or the set of constraints"
            )
        data.A.indices, data.A.indptr = reuse.A.indices, reuse.A.indptr
    return with_source(data, _Single(problem, theorem))


def compile_test(
    problem: ProblemT, test: PartitionTest, reuse: ConicProgram | None = None
) -> ConicProgram[Result[ProblemT]]:
    fewer = f"Choose fewer partitions with {option('partitions=')} or {option('parties=')}"
    require_memory_to_compile(
        test, f"{fewer}. A solve needs less: it can generate a few at a time."
    )
    if reuse is None:
        return compile_partitions(problem, test, test.family.labels())[0]
    source = source_of(reuse)
    if not isinstance(source, _WithBlocks) or _structure(source.test) != _structure(test):
        raise InputError(
            f"{reuse!r} cannot be reused for {problem!r}: only γ and σ may differ, and not the "
            "test, the form, the partitions or the measured entries"
        )
    return compile_partitions(problem, test, source.blocks.labels, reuse)[0]


def compile_partitions(
    problem: ProblemT, test: PartitionTest, labels: Array, like: ConicData | None = None
) -> tuple[ConicProgram[Result[ProblemT]], Blocks]:
    blocks = test.program(builder := Builder(), labels)
    data = builder.build(test.value_scale, like)
    return with_source(data, _WithBlocks(problem, test, blocks)), blocks


def program_bytes(test: PartitionTest, partitions: int) -> int:
    """About the peak memory of compiling so many partitions of the family."""
    entry = (60 if test.reduced else 100) * test.entry_cost
    return partitions * round(test.family.mean_square_size * entry + 500)


def require_memory_to_compile(test: PartitionTest, remedy: str) -> None:
    count = test.family.count
    job = f"compiling all {count:,} partitions" if count < 10**15 else "compiling this family"
    require_memory(program_bytes(test, count), job, remedy)


def _structure(test: PartitionTest) -> Json:
    used = {"name": test.name, "entries": test.space.measured.mask.tobytes()}
    return test.summary() | _NO_PART_OF_STRUCTURE | used
