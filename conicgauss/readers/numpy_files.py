""".npy and .npz files. Pickled objects are never loaded."""

import io
import math
import zipfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import IO, BinaryIO, Literal

import numpy as np

from conicgauss.readers.limits import MAX_TEXT_BYTES, check_unpacked
from conicgauss.readers.record import split_record
from conicgauss.readers.variable import (
    Content,
    Sliceable,
    Variable,
    field_variables,
    typed_variable,
)
from conicgauss.runtime.arrays import Array


class _Remapped:
    """A stack that is mapped anew for each slice, so that pages once read do not stay resident."""

    def __init__(self, mapped: Callable[[], Array]) -> None:
        self._mapped = mapped
        mapped()  # a file that is cut short fails here, and not at some later slice

    def __getitem__(self, where: tuple[slice, ...]) -> Array:
        return np.array(self._mapped()[where])


def read_npy(stream: BinaryIO, on_disk: bool) -> Content:
    shape, fortran, dtype = _header(stream)
    start = stream.tell()

    def fetch() -> Sliceable:
        layout: Literal["F", "C"] = "F" if fortran else "C"
        if on_disk:
            mapped = partial(np.memmap, stream, dtype, "r", start, shape, layout)
            return _Remapped(mapped) if len(shape) > 2 else np.asarray(mapped())
        stream.seek(start)
        return np.frombuffer(stream.read(), dtype, math.prod(shape)).reshape(shape, order=layout)

    record, end = None, start + math.prod(shape) * dtype.itemsize
    if 0 < stream.seek(0, io.SEEK_END) - end <= MAX_TEXT_BYTES and end > 0:
        stream.seek(end)
        record = split_record(stream.read().decode("ascii", "replace"))[1]
    variables = _variables("matrix", shape, dtype, fetch)
    return [replace(one, record=record, mapped=on_disk and len(shape) == 2) for one in variables]


def read_npz(archive: zipfile.ZipFile) -> Content:
    variables: Content = []
    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as stream:
                shape, _, dtype = _header(stream)
            fetch = partial(_unpack, archive, member, math.prod(shape) * dtype.itemsize)
            variables += _variables(member.removesuffix(".npy"), shape, dtype, fetch)
    return variables


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if np.lib.format.read_magic(stream) == (1, 0):
        return np.lib.format.read_array_header_1_0(stream)
    return np.lib.format.read_array_header_2_0(stream)


def _variables(
    name: str, shape: tuple[int, ...], dtype: np.dtype, fetch: Callable[[], Sliceable]
) -> list[Variable]:
    if dtype.hasobject:
        fault = "pickled objects, which are never loaded; save plain arrays"
        return [Variable.unusable(name, shape, fault)]
    if dtype.names:
        return field_variables(name, shape, dtype, fetch)
    return [typed_variable(name, shape, dtype, fetch)]


def _unpack(archive: zipfile.ZipFile, member: str, size: int) -> Array:
    check_unpacked(size, "the unpacked array")
    with archive.open(member) as stream:
        return np.lib.format.read_array(stream, allow_pickle=False)
