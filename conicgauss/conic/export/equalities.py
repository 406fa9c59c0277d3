"""Equalities as inequalities that leave an interior, with the same variables, objective and optima.

Let r = b₀ − Ex be the residuals of the equalities, and R a matrix with ER = 1 and cᵀR = −wᵀ for
some w > 0. Then x′ = x + Rr meets the equalities for every x, and cᵀx = cᵀx′ + wᵀr. So the other
constraints are put on x′, and r ≥ 0 stands for r = 0: the objective takes care of the rest.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg
import scipy.sparse

from conicgauss.conic.data import ConicData
from conicgauss.errors import InputError
from conicgauss.runtime.memory import require_memory

_BYTES_PER_ENTRY = 50  # the peak of the product and the difference


def without_equalities(program: ConicData) -> ConicData:
    """For a program with a linear objective."""
    cones, count = program.cones, program.cones.zero
    if not count:
        return program
    E = program.A[:count]
    inverse = _right_inverse(program, E)
    # AR, without the rows of the equalities themselves.
    others = scipy.sparse.diags((np.arange(len(program.b)) >= count).astype(float), format="csc")
    change = others @ (program.A @ inverse)
    entries = program.A.nnz + int(np.diff(change.indptr) @ E.getnnz(axis=1))
    job = f"rewriting the equalities of {program!r}"
    require_memory(_BYTES_PER_ENTRY * entries, job, "The formats 'cbf' and 'npz' keep them.")
    matrix = (program.A - change @ E).tocsc()
    matrix.sort_indices()
    return replace(
        program,
        A=matrix,
        b=program.b - change @ program.b[:count],
        cones=replace(cones, zero=0, nonnegative=count + cones.nonnegative),
    )


def _right_inverse(program: ConicData, E: scipy.sparse.csc_matrix) -> scipy.sparse.csc_matrix:
    """R, on as few variables as possible."""
    count = E.shape[0]
    used = np.flatnonzero((np.diff(E.indptr) > 0) | (program.c != 0))
    rows = np.vstack([E[:, used].toarray(), program.c[used]])
    sizes = np.abs(rows).max(axis=1, initial=np.finfo(float).tiny)
    rows /= sizes[:, None]
    pivots = scipy.linalg.qr(rows, mode="r", pivoting=True)[1][: count + 1]
    if np.linalg.matrix_rank(rows[:, pivots]) <= count:
        raise InputError(
            f"the objective and the {count} equalities of {program!r} are linearly dependent, "
            "so it has no SDPA file with an interior; use the format 'cbf'"
        )
    wanted = np.vstack([np.eye(count), -np.ones(count)]) / sizes[:count]
    inverse = scipy.sparse.coo_matrix(np.linalg.solve(rows[:, pivots], wanted))
    places = used[pivots][inverse.row], inverse.col
    return scipy.sparse.csc_matrix((inverse.data, places), (len(program.c), count))
