"""What every reader returns: the named arrays of a file, not yet read, and what it says of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Protocol, Self

import numpy as np

from conicgauss.errors import InputError, warn
from conicgauss.gaussian.labelled import captions, names
from conicgauss.gaussian.labelled.labels import Labels
from conicgauss.gaussian.labelled.statements import Statement, attribute, strings_of
from conicgauss.gaussian.labelled.units import Unit
from conicgauss.readers.limits import MAX_STRING_BYTES, MAX_UNPACKED_BYTES, check_unpacked
from conicgauss.readers.messages import reading
from conicgauss.runtime.arrays import Array

BOOLEANS = "truth values, not numbers"


class Sliceable(Protocol):
    def __getitem__(self, where: tuple[slice, ...], /) -> Array: ...


@dataclass(frozen=True)
class Variable:
    """An array or table of a file. `fetch` returns it, or something that slices like it."""

    name: str
    shape: tuple[int, ...]
    fetch: Callable[[], Sliceable]
    labels: Labels | None = None
    errors: Array | None = None  # from entries such as 1.23 ± 0.02
    fault: str | None = None  # why it cannot be used; an error only if it is wanted
    statements: tuple[Statement, ...] = ()
    strings: tuple[str, ...] | None = None  # what it holds, if that is text
    inline: bool = False  # error bars that stood beside the entries
    percent: bool = False  # its entries were written as 5%, and are held as 0.05
    stacks_last: bool = False  # the habit of the format, for a cube that fits both ways
    from_rows: bool = False  # a stack that was cut from one tall table
    mapped: bool = False  # it stays on the disk when it is fetched
    record: str | None = None  # of the reconstruction that wrote it
    is_column: bool = False  # of a table, whose other columns come beside it in their order
    identity: object = None  # the same for the names that link to one array

    @classmethod
    def of_array(cls, name: str, array: Array, errors: Array | None = None) -> Self:
        return cls(name, array.shape, lambda: array, errors=errors)

    @classmethod
    def of_text(cls, name: str, array: Array) -> Self:
        """A string, or a list of them."""
        strings = strings_of(array)
        fault = f"the text {strings[0][:40]!r}" if len(strings) == 1 else "text, not numbers"
        return replace(cls.unusable(name, array.shape, fault), strings=strings)

    @classmethod
    def unusable(cls, name: str, shape: tuple[int, ...], fault: str) -> Self:
        return cls(name, shape, lambda: np.empty(0), fault=fault)

    def with_entries(self, values: Array, errors: Array | None = None) -> Self:
        return replace(self, shape=values.shape, fetch=lambda: values, errors=errors)

    def with_statements(self, *statements: Statement) -> Self:
        return replace(self, statements=(*self.statements, *statements))

    @property
    def leaf(self) -> str:
        """Its name without the folders."""
        return self.name.rpartition("/")[2]

    @property
    def is_number(self) -> bool:
        return self.fault is None and all(size == 1 for size in self.shape)

    @property
    def is_list(self) -> bool:
        return math.prod(self.shape) == max(self.shape, default=1)

    @property
    def sides(self) -> set[int]:
        """The sizes of the matrices that its first or its last two axes may span."""
        ends = (self.shape[:2], self.shape[-2:]) if len(self.shape) > 1 else ()
        return {rows for rows, columns in ends if rows == columns > 1}

    def whole(self) -> Array:
        """All its entries at once."""
        if self.fault:
            raise InputError(f"{self.name!r}: {self.fault}")
        check_unpacked(8 * math.prod(self.shape) * (not self.mapped), repr(self.name))
        with reading(repr(self.name)):
            return np.asarray(self.fetch()[(slice(None),) * len(self.shape)])

    def checked_unit(self, basis: str | None, if_db: str = captions.IN_DECIBELS) -> Unit:
        """Refuse, or warn of, all that says the numbers are not what they will be taken for."""
        unit = captions.checked_unit(self, basis, if_db)
        leaf = self.leaf
        if names.says_errors(leaf) and not names.says_matrix(leaf) and self.errors is None:
            warn(
                f"{self.name!r} is named like error bars, but was read as the data; "
                "rename it if that is right"
            )
        if self.percent:
            warn(f"{self.name!r} is written in percent; 100% was read as 1")
        return unit

    def __str__(self) -> str:
        size = "×".join(map(str, self.shape)) or "a number"
        return f"{self.name!r} ({self.fault or size})"


# What a reader finds in a file.
Content = list[Variable | Statement]


def is_numeric(dtype: np.dtype) -> bool:
    return dtype.kind in "iufc"


def attribute_content(name: str, value: object, folder: str) -> Variable | Statement:
    """An attribute that may be error bars is a variable."""
    if names.says_sigma(name) and is_numeric((array := np.asarray(value)).dtype):
        return Variable.of_array(f"{folder}/{name}".lstrip("/"), array)
    return attribute(name, value, folder)


def typed_variable(
    name: str, shape: tuple[int, ...], dtype: np.dtype, fetch: Callable[[], Sliceable]
) -> Variable:
    if is_numeric(dtype) or dtype.kind == "b":
        return Variable(name, shape, fetch, fault=None if is_numeric(dtype) else BOOLEANS)
    if dtype.kind in "SUO" and 0 < math.prod(shape) * max(4, dtype.itemsize) <= MAX_STRING_BYTES:
        return Variable.of_text(name, Variable(name, shape, fetch).whole())
    return Variable.unusable(name, shape, f"entries of type {dtype}, not numbers")


def field_variables(
    name: str, shape: tuple[int, ...], dtype: np.dtype, fetch: Callable[[], Sliceable]
) -> list[Variable]:
    """Those of a structured array."""
    if math.prod(shape) * dtype.itemsize > MAX_UNPACKED_BYTES:
        return [Variable.unusable(name, shape, "a table too large to unpack")]
    whole = cache(Variable(name, shape, fetch).whole)
    fields = (
        typed_variable(
            f"{name}/{field.replace('/', ' ')}",
            shape + dtype[field].shape,
            dtype[field].base,
            partial(lambda field: whole()[field], field),
        )
        for field in dtype.names or ()
    )
    return [replace(one, is_column=True) for one in fields]
