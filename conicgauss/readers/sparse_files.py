"""The .npz files of `scipy.sparse.save_npz`."""

import os
import zipfile
from contextlib import suppress

import scipy.sparse

from conicgauss.readers.formats import title_of
from conicgauss.readers.limits import check_unpacked
from conicgauss.readers.messages import about, reading
from conicgauss.runtime.atomic import PathLike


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
        matrix = scipy.sparse.load_npz(path)
        if hasattr(matrix, "check_format"):  # its indices are trusted from here on
            matrix.check_format(full_check=True)
        return matrix
