"""A MATLAB 5 file for `sedumi(At, b, c, K)`, whose dual is the program.

SeDuMi maximises bᵀy subject to c − At·y in K. So its y is the program's x, its b is the
program's −c, and the objective changes sign.
"""

import struct
from collections.abc import Iterable
from typing import BinaryIO

import numpy as np
import scipy.io
import scipy.sparse

from conicgauss.conic.data import ConicData
from conicgauss.conic.export import value_scale
from conicgauss.conic.export.terms import Piece, Terms, nonzeros
from conicgauss.errors import TooLargeError
from conicgauss.runtime.arrays import Array

_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX = 1, 5, 6, 9, 14  # MATLAB's codes of types
_SPARSE_CLASS = 5
# The format's limit on the bytes of a variable, and on an index.
_LIMIT = 2**31 - 1

# The number of entries in some consecutive columns, and their rows and values in order.
Columns = tuple[Array, Array, Array]


def write(program: ConicData, stream: BinaryIO) -> None:
    terms = Terms(program)
    cones, width = terms.cones, len(terms.c)
    starts = cones.vector_rows + np.concatenate([[0], np.cumsum(cones.psd**2)])
    height = int(starts[-1])

    def columns(piece: Piece, sign: float) -> Columns:
        """Both triangles of each matrix, by columns."""
        scalars, (block, variable, i, j, value) = piece.scalars, piece.entries
        start, order, off = starts[block], cones.psd[block], i != j
        lower, upper = start + j * order + i, start + i * order + j
        row = np.concatenate([scalars.row, lower, upper[off]])
        value = np.concatenate([scalars.value, value, value[off]])
        column = np.concatenate([scalars.variable, variable, variable[off]])
        column -= piece.variables.start
        ordered = np.argsort(column * height + row, kind="stable")
        counts = np.bincount(column, minlength=len(piece.variables))
        return counts, row[ordered], sign * value[ordered]

    count = sum(
        len(p.scalars.row) + len(p.entries.i) + int(np.count_nonzero(p.entries.i != p.entries.j))
        for p in terms.coefficients()
    )
    if max(12 * count + 4 * width + 100, height) > _LIMIT:
        raise TooLargeError(
            f"{program!r} has {count:,} entries in {height:,} rows in SeDuMi's form, and a "
            "MATLAB 5 variable holds at most 2 GB. Use the format 'cbf', 'sdpa' or 'npz'."
        )
    listed = cones.zero, cones.nonnegative, cones.second_order, cones.psd
    sizes = {name: np.asarray(size, float) for name, size in zip("flqs", listed, strict=True)}
    remarks = terms.remarks("sedumi", "b'*y")
    remarks.append("The variables are y in [x, y] = sedumi(At, b, c, K), which maximises b'*y.")
    small = {
        "K": {name: size for name, size in sizes.items() if size.size},
        "b": _column(((rows, -values) for rows, values in nonzeros(terms.c)), width),
        "c": _column((columns(piece, 1.0)[1:] for piece in terms.constants()), height),
        "value_scale": value_scale(program, "sedumi"),
        "comment": "\n".join(remarks),
    }
    scipy.io.savemat(stream, small)
    pieces = (columns(piece, -1.0) for piece in terms.coefficients())
    _append_sparse(stream, b"At", (height, width), count, pieces)


def _column(pieces: Iterable[tuple[Array, Array]], height: int) -> scipy.sparse.csc_matrix:
    rows, values = (np.concatenate(part) for part in zip(*pieces, strict=True))
    return scipy.sparse.csc_matrix((values, (rows, np.zeros_like(rows))), (height, 1))


def _append_sparse(
    stream: BinaryIO, name: bytes, shape: tuple[int, int], count: int, pieces: Iterable[Columns]
) -> None:
    """What `savemat` would write, without holding the matrix. `name` has at most four bytes."""
    head = struct.pack("=4I", _UINT32, 8, _SPARSE_CLASS, max(count, 1))
    head += struct.pack("=2I2i", _INT32, 8, *shape)
    head += struct.pack("=I4s", len(name) << 16 | _INT8, name)
    arrays = (_INT32, 4 * count), (_INT32, 4 * (shape[1] + 1)), (_DOUBLE, 8 * count)
    padded = [length + -length % 8 for _, length in arrays]
    stream.write(struct.pack("=2I", _MATRIX, len(head) + sum(padded) + 8 * len(arrays)) + head)
    cursors = []
    for (kind, length), room in zip(arrays, padded, strict=True):
        stream.write(struct.pack("=2I", kind, length))
        cursors.append(stream.tell())
        stream.seek(cursors[-1] + room)

    def extend(array: int, values: Array) -> None:
        stream.seek(cursors[array])
        cursors[array] += stream.write(values.tobytes())

    extend(1, np.zeros(1, np.int32))
    written = 0
    for counts, rows, values in pieces:
        extend(0, rows.astype(np.int32))
        extend(1, (written + np.cumsum(counts)).astype(np.int32))
        extend(2, values)
        written += len(rows)
