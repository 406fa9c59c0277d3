"""The array type, and the checks that every numeric input passes."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from conicgauss.errors import InputError

Array = NDArray[Any]
Json = dict[str, Any]  # what `json` reads and writes
EPS = float(np.finfo(float).eps)
LARGEST_USEFUL = 1e100  # larger numbers in a solution are garbage, and their products overflow


def number_array(values: ArrayLike, name: str, finite: bool = True) -> Array:
    """Return a float or complex copy of `values`."""
    if finite and (masked := np.count_nonzero(np.ma.getmask(values))):
        raise InputError(f"{name} has {masked} masked entries, but every entry is needed")
    if hasattr(values, "nnz"):
        raise InputError(
            f"{name} is sparse; make it dense, or pass a long covariance matrix to SparseCovariance"
        )
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "iufcO":
            raise TypeError(f"its entries have type {array.dtype}")
        array = array.astype(complex if array.dtype.kind in "cO" else float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} is not a rectangular array of numbers: {error}") from error
    if finite and not np.isfinite(array).all():
        raise InputError(f"{name} is not finite: {first_entry(array, ~np.isfinite(array))}")
    return np.where(np.ma.getmask(values), np.nan, array) if np.ma.is_masked(values) else array


def real_array(values: ArrayLike, name: str) -> Array:
    """Return a float copy of `values`, which must be real and finite."""
    array = number_array(values, name)
    if array.dtype.kind == "c":
        imaginary = np.abs(array.imag) > 100 * EPS * np.abs(array).max(initial=0)
        if imaginary.any():
            raise InputError(
                f"{name} is complex, but must be real: {first_entry(array, imaginary)}"
            )
        return array.real.copy()
    return array


def first_entry(array: Array, faulty: Array) -> str:
    """Describe the first entry where `faulty` holds, counting from 1."""
    index = tuple(np.argwhere(faulty)[0])
    place = ", ".join(str(i + 1) for i in index)
    return f"entry ({place}) is {array[index]}" if index else f"it is {array[index]}"


def positive_number(value: object, name: str) -> float:
    """Return `value` as a float, which must be positive and finite."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive, finite number, not {value!r}")
    return float(value)


def share(value: object, name: str, above: float = 0.0) -> float:
    if not above < (number := positive_number(value, name)) < 1:
        raise InputError(f"{name} must lie between {above:g} and 1, such as 0.9, not {value!r}")
    return number


def whole_number(value: object, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be an integer from {least} up, not {value!r}")
    return int(value)


def truth_value(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def one_of(value: object, choices: Collection[str], name: str) -> str:
    """Return `value`, which must be among the names in `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def frozen(array: Array) -> Array:
    """Make `array` read-only and return it."""
    array.flags.writeable = False
    return array


def useful(array: Array) -> Array:
    """Replace what is huge or not finite by zero."""
    return np.where(np.abs(array) < LARGEST_USEFUL, array, 0.0)
