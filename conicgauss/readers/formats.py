"""Opening a file, and telling its format from its content rather than its name."""

import io
import os
import stat
import sys
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import BinaryIO, NamedTuple

from conicgauss.errors import InputError
from conicgauss.readers.cells import Line
from conicgauss.readers.column_files import read_netcdf, read_parquet, read_tdms
from conicgauss.readers.decoding import decode
from conicgauss.readers.grid import read_grid
from conicgauss.readers.hdf5 import read_hdf5
from conicgauss.readers.json_files import RowReader, is_json, matrix_rows, read_json
from conicgauss.readers.labview import without_headers
from conicgauss.readers.limits import (
    MAX_CELLS,
    MAX_LINES,
    MAX_TEXT_BYTES,
    MAX_UNPACKED_BYTES,
    check_amount,
)
from conicgauss.readers.matlab import is_matlab, read_matlab
from conicgauss.readers.messages import about, reading
from conicgauss.readers.numpy_files import read_npy, read_npz
from conicgauss.readers.record import split_record
from conicgauss.readers.scope import attach_statements
from conicgauss.readers.text import read_text
from conicgauss.readers.variable import Content, Variable
from conicgauss.readers.xlsx import read_xlsx
from conicgauss.runtime.atomic import PathLike

_STANDARD_INPUT = "-"
_HDF5 = b"\x89HDF\r\n\x1a\n"
_BY_LIBRARIES = {
    (b"PAR1",): ("the Parquet file", read_parquet),
    (b"TDSm",): ("the TDMS file", read_tdms),
    (b"CDF\x01", b"CDF\x02"): ("the netCDF file", read_netcdf),
}
_REFUSED = {
    (b"CDF\x05",): "netCDF with 64-bit data; convert it, as `nccopy -k nc4` does",
    (b"ARROW1",): "an Arrow or Feather file; save it as Parquet",
    (b"\xd0\xcf\x11\xe0",): "an old or encrypted Excel file; save it as .xlsx or CSV",
    (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ"): "compressed; unpack it first",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): (
        "a pickle, which is never loaded; save the matrix with numpy.save"
    ),
    (b"%PDF",): "a PDF; paste the matrix into a text file",
    (b"version https://git-lfs",): "a Git LFS pointer; fetch the file that it stands for",
}


class Parsers(NamedTuple):
    """How to find variables in the formats that do not store arrays."""

    text: Callable[[str], Content]
    sheet: Callable[[Iterator[Line], str], Content]
    rows: RowReader  # of JSON
    is_long: bool = False  # its text has many lines, and the parser watches their size itself


_MATRICES = Parsers(read_text, read_grid, matrix_rows)


def title_of(path: PathLike) -> str:
    name = os.fspath(path)
    return "standard input" if name == _STANDARD_INPUT else name[:300]


def check_path(value: object, name: str) -> None:
    if not isinstance(value, str | os.PathLike):
        raise InputError(
            f"{name} must be the path of a file, not {type(value).__name__}; "
            "pass arrays to Covariance"
        )


@contextmanager
def open_file(path: PathLike, name: str, parsers: Parsers) -> Iterator[list[Variable]]:
    """The variables of the file in the argument `name`. Errors inside the block name that file."""
    check_path(path, name)
    with ExitStack() as resources, about(title_of(path)):
        yield open_variables(path, resources, parsers)


def open_variables(
    path: PathLike, resources: ExitStack, parsers: Parsers = _MATRICES
) -> list[Variable]:
    """List the variables of a file. They can be read for as long as `resources` is open."""
    try:
        stream, on_disk = _open(os.path.expanduser(path), resources)
        variables = attach_statements(_read(stream, on_disk, resources, parsers))
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror or error}") from error
    seen: Counter[str] = Counter()
    for position, variable in enumerate(variables):
        seen[variable.name] += 1
        if seen[variable.name] > 1:
            variables[position] = replace(variable, name=f"{variable.name} {seen[variable.name]}")
    return variables


def _open(path: str, resources: ExitStack) -> tuple[BinaryIO, bool]:
    if path == _STANDARD_INPUT:
        source = getattr(sys.stdin, "buffer", sys.stdin)
        if source is None:
            raise InputError("it is closed; give the name of a file")
    elif "\0" in path or "\n" in path:
        raise InputError("this is not the name of a file; save the text, and give its path")
    else:
        source = resources.enter_context(open(path, "rb"))  # noqa: SIM115
        if stat.S_ISREG(os.fstat(source.fileno()).st_mode):
            return source, True
    data = source.read(MAX_TEXT_BYTES + 1)
    check_amount(len(data), MAX_TEXT_BYTES, "bytes", "it")
    return io.BytesIO(data.encode() if isinstance(data, str) else data), False


def _read(stream: BinaryIO, on_disk: bool, resources: ExitStack, parsers: Parsers) -> Content:
    start = stream.read(520)
    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    if start.startswith(b"\x93NUMPY"):
        with reading("the .npy file"):
            return read_npy(stream, on_disk)
    if _is_hdf5(stream, size):
        with reading("the HDF5 file"):
            return read_hdf5(stream, start.startswith(b"MATLAB"), resources)
    if is_matlab(start):
        with reading("the MATLAB file"):
            return read_matlab(stream)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with reading("the .npz or .xlsx file"):
            return _read_archive(stream, resources, parsers)
    for signs, (what, read) in _BY_LIBRARIES.items():
        if start.startswith(signs) and b"\0" in start:
            with reading(what):
                return read(stream, resources)
    for marks, reason in _REFUSED.items():
        if start.startswith(marks):
            raise InputError(f"it is {reason}")
    check_amount(
        size, MAX_UNPACKED_BYTES if parsers.is_long else MAX_TEXT_BYTES, "bytes", "the text"
    )
    text, record = split_record(decode(stream.read()))
    if not parsers.is_long or is_json(text):
        check_amount(size, MAX_TEXT_BYTES, "bytes", "the text")
        check_amount(text.count(","), MAX_CELLS, "entries", "the text")
    content = read_json(text, parsers.rows)
    if content is None:
        most = MAX_CELLS if parsers.is_long else MAX_LINES
        check_amount(text.count("\n"), most, "lines", "the text")
        content = parsers.text(without_headers(text))
    return [replace(one, record=record) if isinstance(one, Variable) else one for one in content]


def _is_hdf5(stream: BinaryIO, size: int) -> bool:
    """Its mark may follow a user block of 512 bytes, or of any larger power of two."""
    marks = set()
    for start in (0, *(2**power for power in range(9, size.bit_length()))):
        stream.seek(start)
        marks.add(stream.read(len(_HDF5)))
    stream.seek(0)
    return _HDF5 in marks


def _read_archive(stream: BinaryIO, resources: ExitStack, parsers: Parsers) -> Content:
    archive = resources.enter_context(zipfile.ZipFile(stream))
    members = archive.namelist()
    if "xl/workbook.xml" in members:
        return read_xlsx(stream, archive, parsers.sheet)
    if any(member.endswith(".npy") for member in members):
        return read_npz(archive)
    raise InputError("it is a zip archive, but no .npz or .xlsx file; unpack it, or save it as CSV")
