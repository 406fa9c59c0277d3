"""The cone of physical matrices, 𝒫(γ) ⪰ 0, for programs without partitions."""

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.conic.builder import Builder
from conicgauss.conic.program import ConicProgram
from conicgauss.conic.svec import Packing, packing
from conicgauss.errors import InputError
from conicgauss.gaussian.symplectic import physicality_matrix
from conicgauss.problems.base import Problem
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.memory import require_memory


def physical_cone(
    builder: Builder,
    name: str,
    constant: Array,
    entries: Packing,
    columns: Array,
    factors: ArrayLike,
    reduced: bool,
    weight: float = 1.0,
) -> Array:
    """Add weight·𝒫(γ) ⪰ 0, where svec γ = svec `constant` + factors·x[columns] on `entries`.

    Returns the rows of the cone.
    """
    cone = packing(len(constant), not reduced)
    matrix = physicality_matrix(constant, reduced)
    kind = "psd" if reduced else "hermitian"
    rows = builder.cone(name, kind, cone.order, constant=weight * cone.pack(matrix))
    builder.add(rows[entries.entries(cone.position)], columns, weight * np.asarray(factors))
    return rows


def physical_dual(program: ConicProgram, y: Array, name: str, modes: int, reduced: bool) -> Array:
    """The multiplier of a `physical_cone`: M + iK, or [[X, −Z], [−Zᵀ, P]] when reduced."""
    return packing(2 * modes, not reduced).unpack(y[program.rows[name]])


def require_memory_to_compile(problem: Problem, cones: int) -> None:
    """Refuse a program with so many physical cones if it cannot fit."""
    needed = (500 + 250 * cones) * problem.modes**2 * (1 if problem.reduced else 2)
    require_memory(needed, f"compiling {problem!r}", "Use fewer modes or constraints.")


def sharing_structure(
    program: ConicProgram, reuse: ConicProgram | None, problem: Problem
) -> ConicProgram:
    """Let the new `program` of `problem` share the index arrays of an earlier one."""
    if reuse is None:
        return program
    earlier = getattr(getattr(reuse, "_source", None), "problem", None)
    if not (
        type(earlier) is type(problem)
        and (reuse.rows, reuse.columns) == (program.rows, program.columns)
        and np.array_equal(reuse.A.indices, program.A.indices)
    ):
        raise InputError(
            f"{reuse!r} cannot be reused for {problem!r}: only the numbers may differ, and not "
            "the problem, the size, the form or the set of constraints"
        )
    program.A.indices, program.A.indptr = reuse.A.indices, reuse.A.indptr
    return program
