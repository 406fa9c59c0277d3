"""A second-order cone in place of a quadratic objective, for solvers and files that have none.

One more variable t, the last, replaces ½xᵀPx. The cone (t + ½, t − ½, √P·x), which says
2t ≥ xᵀPx, follows the other second-order cones. The optimal value does not change.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse

from conicgauss.conic.data import ConicData


def epigraph_rows(program: ConicData) -> slice:
    """The rows of the new cone; none if the objective is linear."""
    start = program.cones.vector_rows
    length = 0 if program.P is None else 2 + int(np.count_nonzero(program.P.diagonal()))
    return slice(start, start + length)


def rows_after_insertion(rows: slice, added: slice) -> slice:
    """Where `rows` lie once the rows `added` are inserted."""
    shift = added.stop - added.start if rows.start >= added.start else 0
    return slice(rows.start + shift, rows.stop + shift)


def with_linear_objective(program: ConicData) -> ConicData:
    if program.P is None:
        return program
    added, diagonal = epigraph_rows(program), program.P.diagonal()
    height, width = program.A.shape
    length, squared = added.stop - added.start, np.flatnonzero(diagonal)
    values = -np.concatenate([[1.0, 1.0], np.sqrt(diagonal[squared])])
    places = np.arange(length), np.concatenate([[width, width], squared])
    cone = scipy.sparse.csr_matrix((values, places), (length, width + 1))
    wide = scipy.sparse.hstack([program.A, scipy.sparse.csc_matrix((height, 1))], "csr")
    constant = np.concatenate([[0.5, -0.5], np.zeros(len(squared))])
    cones = program.cones
    return replace(
        program,
        A=scipy.sparse.vstack([wide[: added.start], cone, wide[added.start :]], "csr").tocsc(),
        b=np.insert(program.b, added.start, constant),
        c=np.append(program.c, 1.0),
        P=None,
        cones=replace(cones, second_order=np.append(cones.second_order, length)),
        rows={name: rows_after_insertion(rows, added) for name, rows in program.rows.items()}
        | {"epigraph": added},
        columns=program.columns | {"epigraph": slice(width, width + 1)},
    )
