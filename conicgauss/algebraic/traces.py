"""The symplectic trace inside a statement, and the problems of Theorem 3.

    str M = max ½·tr KᵀΩ   over antisymmetric K with M + iK ⪰ 0

If M is bound to a subspace, so is K, and the cone has no interior. On independent rows it has one:
with M = RᵀXR, the cone is X + iK ⪰ 0 and Ω becomes RΩRᵀ.
"""

import numpy as np

from conicgauss.algebraic.inequalities import Inequalities, Scalar
from conicgauss.algebraic.matrices import echelon, flint_matrix, is_semidefinite
from conicgauss.algebraic.rationals import Rationals
from conicgauss.errors import InputError
from conicgauss.runtime.arrays import Array
from conicgauss.theorems.symplectic_trace import Theorem3


def symplectic_form(commutators: Array) -> Array:
    corner = np.diag(commutators)
    return np.block([[0 * corner, corner], [-corner, 0 * corner]])


def add_trace(program: Inequalities, X: Array, form: Array, is_p: Array | None) -> Scalar:
    """Add X + iK ⪰ 0, and return ½·tr Kᵀ·form.

    `is_p` marks the momenta if X has no x-p entries. Then K has no others, and the cone is real.
    """
    if is_p is None:
        K = program.matrix(~np.eye(len(X), dtype=bool), mirror=-1)
        program.semidefinite(X, K)
    else:
        K = program.matrix(np.not_equal.outer(is_p, is_p))
        program.semidefinite(X + K)
    return np.triu(K * form).sum()


def best_state(theorem: Theorem3, rationals: Rationals) -> Inequalities:
    """max Σ str T_k M_k T_k over M_k ⪰ 0 with Σ M_k = M. With no `ppt`, that is str M."""
    program, mask, modes = Inequalities(), theorem.space.form.mask, theorem.modes
    if theorem.fractions is not None:
        rationals.neglect(np.nan_to_num(theorem.fractions.astype(float)), theorem.fractions, ~mask)
    M = rationals.array(theorem.M, theorem.fractions, mask)
    if not is_semidefinite(flint_matrix(M)):
        raise InputError(
            "M is positive semidefinite to rounding, but not exactly: its least eigenvalue is "
            f"about {np.linalg.eigvalsh(theorem.M)[0]:.1g}. Give a singular M as fractions"
        )
    rows, R = echelon(M)
    if not rows:
        return program
    at, is_p = np.ix_(rows, rows), np.array(rows) >= modes if theorem.reduced else None
    shares = [program.matrix(mask[at]) for _ in theorem.ppt]
    total: Scalar = 0
    for share, part in zip([M[at] - sum(shares), *shares], [(), *theorem.ppt], strict=True):
        signs = np.array([-1 if mode in part else 1 for mode in range(modes)], object)
        total += add_trace(program, share, R @ symplectic_form(signs) @ R.T, is_p)
    return program.maximise(total)
