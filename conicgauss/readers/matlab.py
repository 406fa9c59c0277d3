"""MATLAB files of versions 4 to 7. Version 7.3 is HDF5."""

import io
import math
import re
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from conicgauss.readers.limits import (
    MAX_STRING_BYTES,
    MAX_UNPACKED_BYTES,
    check_side,
    check_unpacked,
)
from conicgauss.readers.variable import BOOLEANS, Content, Variable, is_numeric

_HEADER_BYTES = 128
_MARKS = (b"\x00\x01IM", b"\x01\x00MI")  # the end of the header, in either byte order
_PREVIEW_BYTES = 4096  # enough to unpack a variable's flags
_COMPRESSED = 15
_OPAQUE_CLASS = 17
_OBJECT = "a MATLAB object, which cannot be read; save plain arrays, and text in single quotes"


def is_matlab(start: bytes) -> bool:
    """Version 4 has no mark, but begins with a type, two sizes, a flag and a name."""
    for endian, machine in (("<", 0), (">", 1000)):
        kind, _, _, imaginary, length = struct.unpack(endian + "5I", start[:20].ljust(20, b"\xff"))
        typed = 0 <= kind - machine <= 52 and kind % 10 <= 2 and imaginary <= 1
        if typed and re.fullmatch(rb"\w+\0", start[20 : 20 + length]):
            return True
    return start[124:_HEADER_BYTES] in _MARKS


def read_matlab(stream: BinaryIO) -> Content:
    from scipy.io import whosmat

    header = stream.read(_HEADER_BYTES)
    if header[124:] not in _MARKS:  # version 4
        stream.seek(0)
        return [one for listed in whosmat(stream) for one in _variables(stream, listed, 0)]
    endian = "<" if header.endswith(b"IM") else ">"
    content: Content = []
    for preview, unpacked, opaque in list(_previews(stream, endian)):
        if opaque:
            content.append(Variable.unusable(_opaque_name(preview, endian), (), _OBJECT))
        else:
            content += _variables(stream, whosmat(io.BytesIO(header + preview))[0], unpacked)
    return content


def _variables(stream: BinaryIO, listed: Any, unpacked: int) -> Iterator[Variable]:
    name, shape, kind = listed
    size = max(unpacked, 8 * math.prod(shape))
    fetch = partial(_load, stream, name, size)
    if kind in ("struct", "cell", "char"):
        limit = MAX_STRING_BYTES if kind == "char" else MAX_UNPACKED_BYTES
        if size > limit:
            yield Variable.unusable(name, shape, f"a {kind} too large to unpack")
        else:
            yield from _members(name, fetch())
    elif kind not in ("object", "function", "unknown") and not name.startswith("__"):
        fault = BOOLEANS if kind == "logical" else None
        yield Variable(name, shape, fetch, fault=fault, stacks_last=True)


def _opaque_name(preview: bytes, endian: str) -> str:
    """The name follows the flags. One of up to four letters shares eight bytes with its tag."""
    tag, length = struct.unpack_from(endian + "II", preview, 24)
    name = preview[28 : 28 + (tag >> 16)] if tag >> 16 else preview[32 : 32 + length]
    return name.decode("ascii", "replace")


def _previews(stream: BinaryIO, endian: str) -> Iterator[tuple[bytes, int, bool]]:
    """Each variable's unpacked start and size, and whether it is a string, table or the like."""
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
        yield start, unpacked, flags & 0xFF == _OPAQUE_CLASS


def _load(stream: BinaryIO, name: str, size: int) -> Any:
    from scipy.io import loadmat

    check_unpacked(size, repr(name))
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
    elif type(value).__name__ == "MatlabOpaque":
        yield Variable.unusable(name, (), _OBJECT)
    elif value.dtype.kind == "U":
        yield Variable.of_text(name, value)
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
        elif all(isinstance(cell, np.ndarray) and cell.dtype.kind == "U" for cell in cells):
            yield Variable.of_text(name, np.concatenate([cell.ravel() for cell in cells]))
        elif plain and len({cell.shape for cell in cells}) == 1:
            yield Variable.of_array(name, np.stack(cells))
        else:
            for number, cell in enumerate(cells):
                yield from _members(f"{name}/{number}", cell)
