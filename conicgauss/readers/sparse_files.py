"""The .npz files of `scipy.sparse.save_npz`."""

import os
import zipfile
from contextlib import suppress

import scipy.sparse

from conicgauss.errors import InputError
from conicgauss.readers.formats import title_of
from conicgauss.readers.limits import check_unpacked
from conicgauss.readers.messages import about, reading
from conicgauss.runtime.atomic import PathLike
from conicgauss.spelling import listing

_OWN = {
    "format",
    "shape",
    "data",
    "indices",
    "indptr",
    "offsets",
    "row",
    "col",
    "coords",
    "_is_array",
}


def is_sparse_file(path: PathLike) -> bool:
    with suppress(OSError, ValueError, zipfile.BadZipFile):
        if os.path.isfile(path):
            with zipfile.ZipFile(path) as archive:
                return {"format.npy", "shape.npy", "data.npy"} <= set(archive.namelist())
    return False


def load_sparse(path: PathLike) -> scipy.sparse.sparray:
    with about(title_of(path)), reading("the sparse matrix"):
        with zipfile.ZipFile(path) as archive:
            check_unpacked(sum(one.file_size for one in archive.infolist()), "the sparse matrix")
            if others := sorted({name.removesuffix(".npy") for name in archive.namelist()} - _OWN):
                raise InputError(f"it also holds {listing(others)}; give such things as flags")
        matrix = scipy.sparse.load_npz(path)
        if hasattr(matrix, "check_format"):  # its indices are trusted from here on
            matrix.check_format(full_check=True)
        return matrix
