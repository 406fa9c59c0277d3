"""Real conic data as a task of MOSEK's Optimizer API."""

from typing import Any

import numpy as np
import scipy.sparse

from conicgauss.conic.data import Cones
from conicgauss.conic.svec import packed_size
from conicgauss.errors import InputError
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.optional import require


def require_empty(task: Any) -> None:
    mosek = require("mosek", "mosek", "to_mosek")
    if not isinstance(task, mosek.Task):
        raise InputError(f"to_mosek takes a mosek.Task, not a {type(task).__name__}")
    if task.getnumvar() or task.getnumbarvar() or task.getnumcon() or task.getnumafe():
        raise InputError(
            "to_mosek needs an empty task: add further variables and constraints afterwards"
        )


def fill(task: Any, matrix: scipy.sparse.csc_matrix, b: Array, c: Array, cones: Cones) -> None:
    """Minimise cᵀx over free x, with one affine conic constraint on b − Ax for each cone."""
    import mosek

    height, width = matrix.shape
    task.putobjsense(mosek.objsense.minimize)
    task.appendvars(width)
    task.putvarboundsliceconst(0, width, mosek.boundkey.fr, -np.inf, np.inf)
    task.putcslice(0, width, c)
    task.appendafes(height)
    columns = np.repeat(np.arange(width, dtype=np.int32), np.diff(matrix.indptr))
    task.putafefentrylist(matrix.indices.astype(np.int64), columns, -matrix.data)
    task.putafegslice(0, height, b)
    domains = []
    for append, lengths in (
        (task.appendrzerodomain, np.array([cones.zero])),
        (task.appendrplusdomain, np.array([cones.nonnegative])),
        (task.appendquadraticconedomain, cones.second_order),
        (task.appendsvecpsdconedomain, packed_size(cones.psd, False)),
    ):
        distinct, which = np.unique(lengths[lengths > 0], return_inverse=True)
        domains.append(np.array([append(length) for length in distinct.tolist()], np.int64)[which])
    task.appendaccsseq(np.concatenate(domains), height, 0, None)
