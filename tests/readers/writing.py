"""A state, and the ways to write it to a file."""

import json

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io

from tests.support import DATA

INPUTS = DATA / "inputs"
PAPER = {"convention": "paper"}
# With this mark, a file that is understood must load without a word.
strict = pytest.mark.filterwarnings("error::UserWarning")
GAMMA = np.array(
    [[1.5, 0.25, 0.125, -0.5], [0.25, 2, 0.75, 0], [0.125, 0.75, 2.5, -0.375], [-0.5, 0, -0.375, 3]]
)
SIGMA = 0.01 + np.add.outer(np.arange(4), np.arange(4)) ** 2 / 1000 + np.diag([0, 0, 0.5, 0])
XXPP = ["x1", "x2", "p1", "p2"]
XPXP = [0, 2, 1, 3]


def table(matrix=GAMMA, separator=" ", labels=None, rows=None, columns=None, spell="{:g}".format):
    rows = rows or range(len(matrix))
    columns = columns or rows
    lines = [[spell(matrix[i, j]) for j in columns] for i in rows]
    if labels:
        lines = [[labels[i], *line] for i, line in zip(rows, lines, strict=True)]
        lines.insert(0, ["", *(labels[j] for j in columns)])
    return "".join(separator.join(line) + "\n" for line in lines)


def save_json(path, variables):
    path.write_text(json.dumps(variables, default=np.ndarray.tolist))


def save_npz(path, variables):
    with open(path, "wb") as stream:
        np.savez_compressed(stream, **variables)


def save_matlab(path, variables):
    scipy.io.savemat(path, variables, appendmat=False, do_compression=True)


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            texts = np.asarray(value).dtype.kind == "U"
            file[name] = np.array(value, h5py.string_dtype()) if texts else value


def save_matlab_73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            if np.asarray(value).dtype.kind == "U":
                texts = np.atleast_1d(value)
                rows = [[*map(ord, text.ljust(max(map(len, texts))))] for text in texts]
                file[name] = np.array(rows, np.uint16).T
                file[name].attrs["MATLAB_class"] = np.bytes_("char")
            else:
                file[name] = np.atleast_2d(value).T
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_xlsx(path, variables):
    book = openpyxl.Workbook()
    for name, rows in variables.items():
        sheet = book.create_sheet(name)
        for row in (
            rows
            if isinstance(rows, list) and isinstance(rows[0], list)
            else np.atleast_2d(rows).tolist()
        ):
            sheet.append(row)
    book.save(path)


STACKING = [save_json, save_npz, save_matlab, save_hdf5, save_matlab_73]
every_format = pytest.mark.parametrize("save", [*STACKING, save_xlsx])
