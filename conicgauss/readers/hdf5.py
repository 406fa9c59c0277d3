"""HDF5 files, and MATLAB 7.3 files, which are HDF5 with the axes reversed."""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from conicgauss.gaussian.labelled import names
from conicgauss.gaussian.labelled.statements import OWN, Statement
from conicgauss.readers.limits import MAX_SIDE, MAX_STRING_BYTES, check_unpacked
from conicgauss.readers.variable import BOOLEANS, Content, Variable, is_numeric
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.optional import require


class _Slices:
    """A dataset that is read slice by slice, with its axes as its author saw them."""

    def __init__(self, dataset: Any, reverse: bool) -> None:
        chunk = math.prod(dataset.chunks or ()) * dataset.dtype.itemsize
        check_unpacked(chunk, "one chunk of the dataset")
        self._dataset, self._reverse = dataset, reverse

    def __getitem__(self, slices: tuple[slice, ...]) -> Array:
        values = np.asarray(self._dataset[slices[::-1] if self._reverse else slices])
        if values.dtype.names:
            values = values["real"] + 1j * values["imag"]
        return values.T if self._reverse else values


def read_hdf5(stream: BinaryIO, from_matlab: bool, resources: ExitStack) -> Content:
    h5py = require("h5py", "hdf5", "reading an HDF5 or MATLAB 7.3 file")
    content: Content = []

    def visit(name: str, node: Any) -> None:
        # MATLAB keeps its own records under names that begin with "#".
        if name.startswith("#"):
            return
        if isinstance(node, h5py.Dataset) and node.size:
            content.append(_variable(name, node, from_matlab, h5py))
        if not from_matlab:
            content.extend(_attributes(name, node))

    file = resources.enter_context(h5py.File(stream, "r"))
    visit("", file)
    file.visititems(visit)
    return content


def _attributes(path: str, node: Any) -> Iterator[Variable | Statement]:
    """Each attribute as a statement. One that may be error bars is a variable."""
    for name in node.attrs:
        try:
            array = np.asarray(node.attrs[name])
        except (OSError, TypeError):  # a type that h5py cannot read
            array = np.asarray(None)
        full = f"{path}/{name}".lstrip("/")
        if is_numeric(array.dtype) and names.says_sigma(name):
            yield Variable.of_array(full, array)
            continue
        values: tuple[str | float, ...] = ()
        if array.dtype.kind in "biuf":
            values = tuple(array.ravel()[:MAX_SIDE].tolist())
        elif all(isinstance(one, str | bytes) for one in array.flat):
            values = Variable.of_text(full, array).strings or ()
        yield Statement("the attribute", name, values, path, OWN)


def _variable(name: str, dataset: Any, from_matlab: bool, h5py: Any) -> Variable:
    shape = dataset.shape[::-1] if from_matlab else dataset.shape
    if dataset.external or dataset.is_virtual:
        return Variable.unusable(name, shape, "its entries are kept in another file")
    if {"MATLAB_object_decode", "MATLAB_empty"} & {*dataset.attrs}:
        return Variable.unusable(name, shape, "a MATLAB object, not a plain array")
    if (strings := _strings(dataset, h5py)) is not None:
        return Variable.of_text(name, strings)
    variable = Variable(
        name, shape, partial(_Slices, dataset, from_matlab), stacks_last=from_matlab
    )
    if dataset.dtype.kind == "b" or _matlab_class(dataset) == b"logical":
        return replace(variable, fault=BOOLEANS)
    numeric = is_numeric(dataset.dtype) or dataset.dtype.names == ("real", "imag")
    if not numeric or "MATLAB_int_decode" in dataset.attrs:
        return Variable.unusable(name, shape, "not a plain array of numbers")
    return variable


def _matlab_class(node: Any) -> bytes:
    return bytes(np.bytes_(node.attrs.get("MATLAB_class", b"")))


def _strings(dataset: Any, h5py: Any) -> Array | None:
    """The strings of a dataset, or of MATLAB's character array or cell array of them."""
    if dataset.size * max(8, dataset.dtype.itemsize) > MAX_STRING_BYTES:
        return None
    if h5py.check_string_dtype(dataset.dtype):
        return np.asarray(dataset[()], object)
    if _matlab_class(dataset) == b"char":
        return np.array(["".join(map(chr, row)) for row in np.atleast_2d(dataset[()].T)])
    if _matlab_class(dataset) == b"cell" and dataset.size <= MAX_SIDE:
        cells = [dataset.file[reference] for reference in dataset[()].flat]
        decoded = [
            _strings(cell, h5py) if _matlab_class(cell) == b"char" else None for cell in cells
        ]
        texts = [text for text in decoded if text is not None]
        return np.concatenate(texts) if len(texts) == len(cells) else None
    return None
