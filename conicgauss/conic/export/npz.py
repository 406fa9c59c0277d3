"""The program unchanged, as plain arrays. `scipy.sparse.load_npz` reads A from the same file."""

from typing import BinaryIO

import numpy as np

from conicgauss.conic.data import ConicData
from conicgauss.runtime.arrays import Json

VERSION = 1
_COMMENT = (
    "Minimise x'Px/2 + c'x subject to Ax + s = b, with s in the cones. "
    "The problem's value is value_scale times the optimal objective, with no constant."
)


def write(program: ConicData, stream: BinaryIO) -> None:
    matrix = program.A
    members: Json = {
        "content": "conicgauss program",
        "version": VERSION,
        "comment": _COMMENT,
        "value_scale": float(program.value_scale),
        "format": b"csc",
        "shape": matrix.shape,
        "data": matrix.data,
        "indices": matrix.indices,
        "indptr": matrix.indptr,
        "b": program.b,
        "c": program.c,
    }
    if program.P is not None:
        members["P_diagonal"] = program.P.diagonal()
    members |= vars(program.cones)
    for axis, named in (("row", program.rows), ("column", program.columns)):
        members[f"{axis}_names"] = list(named)
        members[f"{axis}_ranges"] = [(span.start, span.stop) for span in named.values()]
    # NumPy copies each array into the archive through a buffer of fixed size.
    np.savez(stream, **members)
