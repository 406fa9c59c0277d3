"""Error bars as people give them, made into standard deviations."""

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.errors import InputError
from conicgauss.runtime.arrays import Array, first_entry, one_of, real_array

# How a report speaks of each kind.
SIGMA_KINDS = {
    "std": "",
    "variance": "as variances",
    "relative": "as relative errors",
    "percent": "in percent",
}


def optional_deviations(given: ArrayLike | None, values: Array, kind: str | None) -> Array | None:
    """`standard_deviations`, or None if neither error bars nor their kind were given."""
    if given is None and kind is not None:
        raise InputError(f"sigma_kind is {kind!r}, but there are no error bars")
    return None if given is None else standard_deviations(given, values, kind)


def standard_deviations(given: ArrayLike, values: Array, kind: str | None) -> Array:
    """σ of `values`, from one number or from an array of their shape."""
    kind = one_of("std" if kind is None else kind, SIGMA_KINDS, "sigma_kind")
    bars = real_array(given, "sigma")
    if bars.shape not in ((), values.shape):
        raise InputError(
            f"sigma must be one number or have the data's shape {values.shape}, "
            f"but has shape {bars.shape}"
        )
    if (bars < 0).any():
        raise InputError(f"sigma must be positive, but is negative: {first_entry(bars, bars < 0)}")
    if kind == "std":
        return bars
    if kind == "variance":
        return np.asarray(np.sqrt(bars))
    return np.asarray(bars * np.abs(values) / (100 if kind == "percent" else 1))
