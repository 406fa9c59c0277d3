"""What every reader returns: the named arrays of a file, not yet read."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from conicgauss.errors import ConicGaussError, InputError
from conicgauss.readers.labels import Labels
from conicgauss.runtime.arrays import Array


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
    order: str | None = None
    vacuum: float | None = None
    unread: str | None = None  # text that may state a convention, and was not understood
    stacks_last: bool = False  # the habit of the format, for a cube that fits both ways
    record: str | None = None  # of the reconstruction that wrote it

    @property
    def is_number(self) -> bool:
        return self.fault is None and all(size == 1 for size in self.shape)

    @property
    def is_square(self) -> bool:
        """Whether it has the shape of a matrix, or of a stack of them."""
        shape = self.shape
        return len(shape) in (2, 3) and shape[1] > 1 and shape[1] in (shape[0], *shape[2:])

    def __str__(self) -> str:
        size = "×".join(map(str, self.shape)) or "a number"
        return f"{self.name!r} ({self.fault or size})"


def held(name: str, array: Array, errors: Array | None = None) -> Variable:
    """A variable that is in memory already."""
    return Variable(name, array.shape, lambda: array, errors=errors)


def unusable(name: str, shape: tuple[int, ...], fault: str) -> Variable:
    return Variable(name, shape, lambda: np.empty(0), fault=fault)


def is_numeric(dtype: np.dtype) -> bool:
    return dtype.kind in "iufc"


@contextmanager
def reading(what: str) -> Iterator[None]:
    """Report as bad input whatever another package's reader raises on a damaged file."""
    try:
        yield
    except ConicGaussError:
        raise
    except Exception as error:
        raise InputError(
            f"{what} is damaged or cut short ({type(error).__name__}: {error})"
        ) from error


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Begin the message of any input error with `subject`."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{subject}: {error}") from error.__cause__
