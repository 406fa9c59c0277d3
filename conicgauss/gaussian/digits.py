"""How finely a matrix was written down, as far as its entries show that."""

import numpy as np

from conicgauss.runtime.arrays import Array

# With fewer digits the entries are round by design; with more, doubles cannot show the last one.
_FEWEST, _MOST = 3, 12


def rounding_error(numbers: Array) -> Array | None:
    """Half a unit in the last place of each real or complex number, if they look rounded."""
    parts = np.array([numbers.real, numbers.imag]) if numbers.dtype.kind == "c" else numbers[None]
    places = last_place(parts)
    return None if places is None else np.asarray(places.max(axis=0) / 2)


def last_place(matrix: Array) -> Array | None:
    """A unit in the last place of each entry, or None if they do not look rounded.

    It is the coarser of the two that fit: so many decimals, and so many significant digits.
    """
    filled = np.abs(matrix) > 1e-250
    sizes = np.abs(matrix[filled])
    if not sizes.size or abs(float(f"{sizes[0]:.{_MOST}g}") / sizes[0] - 1) > 1e-14:
        return None
    leading = np.floor(np.log10(sizes) + 1e-13)
    shifted = sizes / 10**leading * 10.0 ** np.arange(_MOST)[:, None]
    whole = np.abs(shifted - np.rint(shifted)) <= 2e-15 * shifted
    if not whole.any(axis=0).all():
        return None
    counts = whole.argmax(axis=0) + 1
    finest = (leading - counts + 1).min()
    if max(counts.max(), -finest) < _FEWEST:
        return None
    places = np.full(matrix.shape, finest)
    places[filled] = np.maximum(finest, leading - max(counts.max(), _FEWEST) + 1)
    return np.asarray(10**places)
