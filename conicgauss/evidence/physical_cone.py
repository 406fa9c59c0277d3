"""The cone of physical matrices, 𝒫(γ) ⪰ 0, for programs without partitions."""

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.conic.builder import Builder
from conicgauss.conic.data import PrimalDual
from conicgauss.conic.svec import Packing, packing
from conicgauss.evidence.space import WitnessSpace
from conicgauss.gaussian.symplectic import physicality_matrix
from conicgauss.runtime.arrays import Array


def physical_cone(
    builder: Builder,
    name: str,
    constant: Array,
    entries: Packing,
    columns: Array,
    factors: ArrayLike,
    reduced: bool,
    weight: float = 1.0,
    rows_by: Array | None = None,
) -> Array:
    """Add weight·𝒫(γ) ⪰ 0, where svec γ = svec `constant` + factors·x[columns] on `entries`.

    Returns the rows of the cone. The constant 𝒫 is scaled on both sides by `rows_by`; where that
    is zero, it has a row of the identity.
    """
    cone = packing(len(constant), not reduced)
    matrix = physicality_matrix(constant, reduced)
    if rows_by is not None:
        matrix = matrix * np.outer(rows_by, rows_by) + np.diag(rows_by == 0)
    kind = "psd" if reduced else "hermitian"
    rows = builder.cone(name, kind, cone.order, constant=weight * cone.pack(matrix))
    builder.add(rows[entries.entries(cone.position)], columns, weight * np.asarray(factors))
    return rows


def physical_dual(solved: PrimalDual, name: str, space: WitnessSpace) -> Array:
    """The multiplier of a `physical_cone`: M + iK, or [[X, −Z], [−Zᵀ, P]] when reduced."""
    return packing(2 * space.modes, not space.reduced).unpack(solved.dual(name))
