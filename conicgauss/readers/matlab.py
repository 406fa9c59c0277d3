"""MATLAB files of versions 5 to 7. Version 7.3 is HDF5."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from conicgauss.readers.limits import MAX_UNPACKED_BYTES, check_amount, check_side
from conicgauss.readers.variable import Variable, held, is_numeric, unusable

_HEADER_BYTES = 128
_PREVIEW_BYTES = 4096  # enough to unpack a variable's flags
_COMPRESSED = 15
_OPAQUE_CLASS = 17
_NOT_NUMBERS = ("char", "logical", "object", "function", "unknown")


def read_matlab(stream: BinaryIO) -> list[Variable]:
    from scipy.io import whosmat

    header = stream.read(_HEADER_BYTES)
    variables: list[Variable] = []
    for preview, unpacked in list(_previews(stream, "<" if header.endswith(b"IM") else ">")):
        name, shape, kind = whosmat(io.BytesIO(header + preview))[0]
        fetch = partial(_load, stream, name, shape, unpacked)
        if kind in ("struct", "cell"):
            if max(unpacked, 8 * math.prod(shape)) > MAX_UNPACKED_BYTES:
                variables.append(unusable(name, shape, f"a {kind} too large to unpack"))
            else:
                variables += _members(name, fetch())
        elif kind not in _NOT_NUMBERS and not name.startswith("__"):
            variables.append(Variable(name, shape, fetch, stacks_last=True))
    return variables


def _previews(stream: BinaryIO, endian: str) -> Iterator[tuple[bytes, int]]:
    """The unpacked start of each variable, and its unpacked size, which SciPy does not tell."""
    end = stream.seek(0, io.SEEK_END)
    position = _HEADER_BYTES
    while position < end:
        stream.seek(position)
        start = stream.read(_PREVIEW_BYTES)
        kind, size = struct.unpack_from(endian + "II", start)
        position += 8 + size
        if position > end:
            raise EOFError(f"{position - end} bytes are missing")
        if kind == _COMPRESSED:
            start = zlib.decompressobj().decompress(start[8 : 8 + size], _PREVIEW_BYTES)
        unpacked, flags = struct.unpack_from(endian + "4xI8xI", start)
        if flags & 0xFF != _OPAQUE_CLASS:  # strings, tables and other objects
            yield start, unpacked


def _load(stream: BinaryIO, name: str, shape: tuple[int, ...], unpacked: int) -> Any:
    from scipy.io import loadmat

    check_amount(max(unpacked, 8 * math.prod(shape)), MAX_UNPACKED_BYTES, "bytes", repr(name))
    stream.seek(0)
    return _dense(loadmat(stream, variable_names=[name])[name], name)


def _dense(value: Any, name: str) -> Any:
    if not hasattr(value, "toarray"):
        return value
    check_side(max(value.shape), repr(name))
    return value.toarray()


def _members(name: str, value: Any) -> Iterator[Variable]:
    """The arrays in a struct or cell array. Cells of one shape make a stack."""
    if hasattr(value, "toarray"):
        yield Variable(name, value.shape, partial(_dense, value, name))
    elif not isinstance(value, np.ndarray) or not value.size:
        return
    elif value.dtype.names:
        for field in value.dtype.names:
            yield from _members(f"{name}/{field}", value[field])
    elif is_numeric(value.dtype):
        yield Variable(name, value.shape, lambda: value, stacks_last=True)
    elif value.dtype.hasobject:
        cells = list(value.ravel(order="F"))
        plain = all(isinstance(cell, np.ndarray) and is_numeric(cell.dtype) for cell in cells)
        if len(cells) == 1:
            yield from _members(name, cells[0])
        elif plain and len({cell.shape for cell in cells}) == 1:
            yield held(name, np.stack(cells))
        else:
            for number, cell in enumerate(cells):
                yield from _members(f"{name}/{number}", cell)
