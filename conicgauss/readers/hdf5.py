"""HDF5 files, which include netCDF-4, and MATLAB 7.3 with its axes reversed."""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from conicgauss.gaussian.labelled.objects import named_axes
from conicgauss.gaussian.labelled.statements import Statement, attribute, strings_of
from conicgauss.readers.column_files import UNWRITTEN
from conicgauss.readers.limits import MAX_SIDE, MAX_STRING_BYTES, check_amount, check_unpacked
from conicgauss.readers.variable import (
    BOOLEANS,
    Content,
    Variable,
    attribute_content,
    field_variables,
    is_numeric,
)
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.optional import require

_PACKING = {"scale_factor": 1.0, "add_offset": 0.0}
_MOST_NAMES = 1_000_000  # links to groups can multiply them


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
        return values.T if self._reverse else _unpacked(values, self._dataset.attrs)


def _unpacked(values: Array, attributes: Any) -> Array:
    """By netCDF's rules. A fill value is an entry that was not measured."""
    if not _is_packed(attributes):
        return values
    fills = [np.ravel(attributes.get(name, ())) for name in ("_FillValue", "missing_value")]
    missing = np.isin(values, np.concatenate([*fills, [UNWRITTEN]]))
    if values.dtype.kind == "i" and attribute("", attributes.get("_Unsigned")).text == "true":
        values = values.view(values.dtype.str.replace("i", "u"))
    (scale,), (offset,) = (attribute("", attributes.get(*one)).values for one in _PACKING.items())
    if (scale, offset) == (1, 0) and not missing.any():
        return values
    return np.where(missing, np.nan, values.astype(np.result_type(values, float)) * scale + offset)


def _is_packed(attributes: Any) -> bool:
    """Outside netCDF, the offset may come before the factor."""
    marks = {"_FillValue", "missing_value", "DIMENSION_LIST", "_Netcdf4Coordinates"}
    return not marks.isdisjoint(attributes)


def read_hdf5(stream: BinaryIO, from_matlab: bool, resources: ExitStack) -> Content:
    h5py = require("h5py", "hdf5", "reading an HDF5 or MATLAB 7.3 file")
    content: Content = []
    for name, node in _nodes(resources.enter_context(h5py.File(stream, "r")), h5py):
        if node is None:
            content.append(Variable.unusable(name, (), "a link to another file, or to nothing"))
            continue
        if isinstance(node, h5py.Dataset) and node.size:
            if node.dtype.names not in (None, ("real", "imag")) and _is_inside(node):
                content += field_variables(name, node.shape, node.dtype, partial(_whole, node))
            else:
                content.append(replace(_variable(name, node, from_matlab, h5py), identity=node.id))
            content += _axes(name, node, h5py)
        if not from_matlab:
            content += _attributes(name, node)
    return content


def _whole(dataset: Any) -> Array:
    return np.asarray(dataset[()])


def _nodes(file: Any, h5py: Any) -> Iterator[tuple[str, Any]]:
    """Each under every name that it has, and soft links last. No other file is opened."""
    waiting: deque[tuple[str, Any, tuple[object, ...]]] = deque([("", file, ())])
    count = 0
    while waiting:
        path, node, above = waiting.popleft()
        check_amount(count := count + 1, _MOST_NAMES, "names", "it")
        yield path, node
        if not isinstance(node, h5py.Group):
            continue
        hard: deque[tuple[str, Any, tuple[object, ...]]] = deque()
        # Releases of h5py differ in their order. MATLAB keeps its own records under "#".
        links = sorted(name if isinstance(name, bytes) else name.encode() for name in node)
        for link in (link for link in links if path or not link.startswith(b"#")):
            target = _followed(node, link, h5py)
            if not isinstance(target, h5py.Group) or target.id not in (*above, node.id):
                queue = hard if node.id.links.get_info(link).type == h5py.h5l.TYPE_HARD else waiting
                queue.append((f"{path}/{_text(link)}".lstrip("/"), target, (*above, node.id)))
        waiting.extendleft(reversed(hard))


def _followed(node: Any, name: bytes, h5py: Any, steps: int = 4) -> Any:
    """What a name leads to within the file, or None."""
    if not isinstance(node, h5py.Group) or not node.id.links.exists(name) or not steps:
        return None
    if (kind := node.id.links.get_info(name).type) != h5py.h5l.TYPE_SOFT:
        return node[name] if kind == h5py.h5l.TYPE_HARD else None
    path = node.id.links.get_val(name)
    node = node.file if path.startswith(b"/") else node
    for part in (part for part in path.split(b"/") if part not in (b"", b".")):
        node = _followed(node, part, h5py, steps - 1)
    return node


def _text(name: str | bytes) -> str:
    try:
        return name if isinstance(name, str) else name.decode()
    except UnicodeDecodeError as error:
        return error.object.decode("cp1252", "replace")


def _axes(path: str, dataset: Any, h5py: Any) -> Iterator[Statement]:
    """The dimension scales that hold text, which are netCDF's coordinates."""
    if "DIMENSION_LIST" not in dataset.attrs or dataset.ndim < 2:
        return
    texts = [_strings(axis[0], h5py) if len(axis) else None for axis in dataset.dims]
    axes = [() if one is None else strings_of(one) for one in texts]
    yield from (one._replace(folder=path) for one in named_axes(axes))


def _attributes(path: str, node: Any) -> Iterator[Variable | Statement]:
    for key in (key for key in node.attrs if key not in _PACKING or not _is_packed(node.attrs)):
        try:
            value = node.attrs[key]
        except (OSError, TypeError):  # a type that h5py cannot read
            value = None
        yield attribute_content(_text(key), value, path)


def _is_inside(dataset: Any) -> bool:
    return not dataset.external and not dataset.is_virtual


def _variable(name: str, dataset: Any, from_matlab: bool, h5py: Any) -> Variable:
    shape = dataset.shape[::-1] if from_matlab else dataset.shape
    if not _is_inside(dataset):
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
    if dataset.size * max(8, dataset.dtype.itemsize) > MAX_STRING_BYTES or not _is_inside(dataset):
        return None
    if h5py.check_string_dtype(dataset.dtype):
        return np.asarray(dataset[()])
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
