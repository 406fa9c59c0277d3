"""The container of saved files: an .npz of plain arrays, a JSON header and a checksum."""

import hashlib
import json
import math
import zipfile
import zlib

import numpy as np

from conicgauss.errors import CertificateError, InputError
from conicgauss.exact.checker import Refusal, unique
from conicgauss.runtime.arrays import Array, Json
from conicgauss.runtime.atomic import PathLike, atomic_write, checked_path
from conicgauss.runtime.memory import require_memory

VERSIONS = {"certificate": 6, "checkpoint": 4}  # the newest
_WITH_A_ROOT = {"certificate": 6, "checkpoint": 4}  # the first in which a mixture can have one
# The allowances for rounding hold in double precision only.
_PLAIN_TYPES = tuple(map(np.dtype, ("i2", "i4", "i8", "f8", "c16")))
_LARGEST_ENTRY = 1e120  # above all that a repair leaves, and its square is still finite
Arrays = dict[str, Array]


def digest(header: Json, arrays: Arrays) -> str:
    """A SHA-256 of the content that does not depend on the machine."""
    summary = hashlib.sha256(json.dumps(header, sort_keys=True).encode())
    for name, array in sorted(arrays.items()):
        portable = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
        summary.update(f"{name}{portable.dtype.str}{portable.shape}".encode())
        summary.update(portable.tobytes())
    return summary.hexdigest()


def write_archive(
    path: PathLike, kind: str, header: Json, arrays: Arrays, version: int = 2
) -> None:
    """`version` is the oldest that has this content, so that earlier releases can read the rest."""
    if any(name.rpartition(".")[2] == "root" for name in arrays):
        version = max(version, _WITH_A_ROOT[kind])
    header = header | {"format": f"conicgauss {kind}", "version": version}
    members: Json = {"header": json.dumps(header | {"sha256": digest(header, arrays)}), **arrays}
    with atomic_write(path) as stream:
        np.savez_compressed(stream, **members)


def read_archive(path: PathLike, kind: str) -> tuple[Json, Arrays]:
    """Raise `CertificateError` for a file that is truncated, altered, foreign or too new."""
    try:
        with open(checked_path(path), "rb") as stream:
            try:
                arrays = _members(zipfile.ZipFile(stream))
                header = json.loads(str(arrays.pop("header", "{}")), object_pairs_hook=unique)
            except InputError:
                raise
            except (
                zipfile.BadZipFile,
                zlib.error,
                OSError,
                EOFError,
                ValueError,
                Refusal,
                RuntimeError,
            ) as error:
                raise CertificateError(
                    f"{path} is truncated, damaged or no {kind}: {error}"
                ) from error
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    if not isinstance(header, dict) or header.get("format") != f"conicgauss {kind}":
        raise CertificateError(f"{path} is no conicgauss {kind}: its header does not say so")
    version = header.get("version")
    if type(version) is not int or version < 1:
        raise CertificateError(f"{path} is damaged: its format version is {version!r:.80}")
    if version > VERSIONS[kind]:
        raise CertificateError(
            f"{path} has format version {version!r}, and this release reads up to version "
            f"{VERSIONS[kind]}; a newer conicgauss is needed"
        )
    if header.pop("sha256", None) != digest(header, arrays):
        raise CertificateError(f"{path} was altered after it was saved: its checksum differs")
    for name, array in arrays.items():
        if array.dtype not in _PLAIN_TYPES or not (np.abs(array) < _LARGEST_ENTRY).all():
            raise CertificateError(
                f"the array {name!r} in {path} must hold integers or finite doubles below "
                f"{_LARGEST_ENTRY:g}; its type is {array.dtype}"
            )
    return header, arrays


def is_certificate(path: PathLike) -> bool:
    """Whether the file looks like one, valid or not."""
    try:
        with zipfile.ZipFile(checked_path(path)) as archive:
            names = archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False
    return "header.npy" in names and any(name.startswith("evidence.") for name in names)


def _members(archive: zipfile.ZipFile) -> Arrays:
    unpacked = sum(member.file_size for member in archive.infolist())
    require_memory(4 * unpacked, f"reading {archive.filename}", "Use a larger machine.")
    arrays = []
    for member in archive.infolist():
        with archive.open(member) as stream:
            if np.lib.format.read_magic(stream) != (1, 0):
                raise ValueError(f"{member.filename} is no plain array")
            shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
            if math.prod(shape) * dtype.itemsize > member.file_size:
                raise ValueError(f"{member.filename} is shorter than its shape {shape}")
            stream.seek(0)
            array = np.lib.format.read_array(stream, allow_pickle=False)
        arrays.append((member.filename.removesuffix(".npy"), array))
    return unique(arrays)


def prefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def with_prefix(prefix: str, arrays: Arrays) -> Arrays:
    """The arrays that `prefixed` named, under their own names."""
    start = f"{prefix}."
    return {name.removeprefix(start): a for name, a in arrays.items() if name.startswith(start)}
