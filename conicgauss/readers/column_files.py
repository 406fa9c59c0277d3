"""Parquet, TDMS and classic netCDF files, which their own libraries decode."""

import json
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from conicgauss.gaussian.labelled.objects import axes_of, named_axes
from conicgauss.gaussian.labelled.statements import attribute
from conicgauss.readers.variable import Content, attribute_content, typed_variable
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.optional import require

UNWRITTEN = 9.969209968386869e36  # what netCDF fills a float with unless told otherwise


def read_parquet(stream: BinaryIO, _: ExitStack) -> Content:
    file = require("pyarrow.parquet", "parquet", "reading a Parquet file").ParquetFile(stream)
    empty = file.schema_arrow.empty_table()
    said = {key.decode(errors="replace"): one for key, one in (empty.schema.metadata or {}).items()}
    said |= json.loads(said.pop("PANDAS_ATTRS", "{}"))
    said.pop("pandas", None)
    content = _attributes(said)

    def fetch(name: str) -> Array:
        return np.asarray(file.read([name])[name])

    for name in empty.column_names:
        about = (file.metadata.num_rows,), np.asarray(empty[name]).dtype, partial(fetch, name)
        content.append(replace(typed_variable(name.replace("/", " "), *about), is_column=True))
    return content


def read_tdms(stream: BinaryIO, resources: ExitStack) -> Content:
    tdms = require("nptdms", "tdms", "reading a TDMS file", "npTDMS")
    file = resources.enter_context(tdms.TdmsFile.open(stream))
    content = _attributes(file.properties)
    for group in file.groups():
        content += _attributes(group.properties, folder := group.name.replace("/", " "))
        for channel in filter(len, group.channels()):
            name = f"{folder}/{channel.name.replace('/', ' ')}"
            variable = typed_variable(name, (len(channel),), channel.dtype, channel.read_data)
            said = (attribute(*one) for one in channel.properties.items())
            content.append(replace(variable, is_column=True).with_statements(*said))
    return content


def read_netcdf(stream: BinaryIO, resources: ExitStack) -> Content:
    xarray = require("xarray", "netcdf", "reading a classic netCDF file")
    file = resources.enter_context(xarray.open_dataset(stream, engine="scipy", decode_times=False))
    content = _attributes(file.attrs)

    def fetch(array: Any) -> Array:
        return np.asarray(array.where(array != UNWRITTEN) if array.dtype.kind == "f" else array)

    for name in file.variables:
        array = file[name]
        content.append(typed_variable(name, array.shape, array.dtype, partial(fetch, array)))
        content += _attributes(array.attrs, name)
        axes = named_axes(axes_of(array)) if array.ndim > 1 else []
        content += [one._replace(folder=name) for one in axes]
    return content


def _attributes(attributes: Mapping[str, Any], folder: str = "") -> Content:
    return [attribute_content(*pair, folder) for pair in attributes.items()]
