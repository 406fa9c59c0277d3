"""HDF5 files, and MATLAB 7.3 files, which are HDF5 with the axes reversed."""

import math
from contextlib import ExitStack
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from conicgauss.readers.limits import MAX_UNPACKED_BYTES, check_amount
from conicgauss.readers.variable import Variable, is_numeric, unusable
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.optional import require


class _Slices:
    """A dataset that is read slice by slice, with its axes as its author saw them."""

    def __init__(self, dataset: Any, reverse: bool) -> None:
        chunk = math.prod(dataset.chunks or ()) * dataset.dtype.itemsize
        check_amount(chunk, MAX_UNPACKED_BYTES, "bytes", "one chunk of the dataset")
        self._dataset, self._reverse = dataset, reverse

    def __getitem__(self, slices: tuple[slice, ...]) -> Array:
        values = np.asarray(self._dataset[slices[::-1] if self._reverse else slices])
        if values.dtype.names:
            values = values["real"] + 1j * values["imag"]
        return values.T if self._reverse else values


def read_hdf5(stream: BinaryIO, from_matlab: bool, resources: ExitStack) -> list[Variable]:
    h5py = require("h5py", "hdf5", "reading an HDF5 or MATLAB 7.3 file")
    variables = []

    def visit(name: str, node: Any) -> None:
        # MATLAB keeps its own records under names that begin with "#".
        if isinstance(node, h5py.Dataset) and node.size and not name.startswith("#"):
            variables.append(_variable(name, node, from_matlab))

    resources.enter_context(h5py.File(stream, "r")).visititems(visit)
    return variables


def _variable(name: str, dataset: Any, from_matlab: bool) -> Variable:
    shape = dataset.shape[::-1] if from_matlab else dataset.shape
    if dataset.external or dataset.is_virtual:
        return unusable(name, shape, "its entries are kept in another file")
    numeric = is_numeric(dataset.dtype) or dataset.dtype.names == ("real", "imag")
    matlab_object = {"MATLAB_object_decode", "MATLAB_int_decode", "MATLAB_empty"} & {*dataset.attrs}
    if not numeric or matlab_object:
        return unusable(name, shape, "not a plain array of numbers")
    return Variable(name, shape, partial(_Slices, dataset, from_matlab), stacks_last=from_matlab)
