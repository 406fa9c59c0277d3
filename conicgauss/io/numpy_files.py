""".npy and .npz files. Pickled objects are never loaded."""

import math
import zipfile
from functools import partial
from typing import IO, Any, BinaryIO

import numpy as np

from conicgauss.io.limits import MAX_UNPACKED_BYTES, check_amount
from conicgauss.io.variable import Variable, is_numeric, unusable
from conicgauss.runtime.arrays import Array


def read_npy(stream: BinaryIO, on_disk: bool) -> list[Variable]:
    shape, fortran, dtype = _header(stream)
    start = stream.tell()

    def fetch() -> Array:
        layout: Any = "F" if fortran else "C"
        if on_disk:
            return np.asarray(np.memmap(stream, dtype, "r", start, shape, layout))
        stream.seek(start)
        return np.frombuffer(stream.read(), dtype, math.prod(shape)).reshape(shape, order=layout)

    return [_variable("matrix", shape, dtype, fetch)]


def read_npz(archive: zipfile.ZipFile) -> list[Variable]:
    variables = []
    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as stream:
                shape, _, dtype = _header(stream)
            fetch = partial(_unpack, archive, member, math.prod(shape) * dtype.itemsize)
            variables.append(_variable(member.removesuffix(".npy"), shape, dtype, fetch))
    return variables


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, Any]:
    if np.lib.format.read_magic(stream) == (1, 0):
        return np.lib.format.read_array_header_1_0(stream)
    return np.lib.format.read_array_header_2_0(stream)


def _variable(name: str, shape: tuple[int, ...], dtype: Any, fetch: Any) -> Variable:
    if is_numeric(dtype):
        return Variable(name, shape, fetch)
    if dtype.hasobject:
        return unusable(name, shape, "pickled objects, which are never loaded; save plain arrays")
    return unusable(name, shape, f"entries of type {dtype}, not numbers")


def _unpack(archive: zipfile.ZipFile, member: str, size: int) -> Array:
    check_amount(size, MAX_UNPACKED_BYTES, "bytes", "the unpacked array")
    with archive.open(member) as stream:
        return np.lib.format.read_array(stream, allow_pickle=False)
