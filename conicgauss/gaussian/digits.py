"""How finely numbers were written down or stored, as far as they show that themselves."""

import numpy as np

from conicgauss.runtime.arrays import EPS, Array

# With fewer digits the entries are round by design; with more, doubles cannot show the last one.
_FEWEST, _MOST = 3, 12
_SINGLE = float(np.finfo(np.float32).eps)
_IN_SINGLE, _PRINTED = 5, (8, 9)  # the digits that a single shows, and those that it is given
# The bits of each short type, and how many numbers must need most of them to rule out design.
_SHORT_TYPES = ((11, 2), (24, 1))


def rounding_error(numbers: Array) -> Array | None:
    """What their last digits and a short type can have done to real or complex numbers."""
    parts, stored = _parts(numbers), precision_error(numbers)
    places = _last_place(parts, 2e-15, _MOST)
    if places is None and stored is not None:
        places = _last_place(parts, _SINGLE, _IN_SINGLE)
    if places is None:
        return stored
    return np.asarray(np.maximum(places.max(axis=0) / 2, 0.0 if stored is None else stored))


def precision_error(numbers: Array) -> Array | None:
    """What single or half precision can have done to each, if they were once of such a type.

    That is a unit in the last bit. An entry of a matrix is a sum, whose terms can be as large as
    its two variances allow, and gets two units of that size.
    """
    if (bits := _stored_bits(_sizes(_parts(numbers)))) is None:
        return None
    sizes = np.abs(numbers)
    if sizes.ndim > 1 and sizes.shape[-1] == sizes.shape[-2]:
        roots = np.sqrt(sizes.diagonal(axis1=-2, axis2=-1))
        sizes = 2 * np.maximum(sizes, roots[..., None] * roots[..., None, :]) * (sizes > 0)
    return np.asarray(sizes * 2.0 ** (1 - bits))


def _parts(numbers: Array) -> Array:
    return np.array([numbers.real, numbers.imag]) if numbers.dtype.kind == "c" else numbers[None]


def _sizes(numbers: Array) -> Array:
    sizes = np.abs(numbers)
    return np.asarray(sizes[sizes > 1e-250], float)


def _stored_bits(sizes: Array) -> int | None:
    if not sizes.size or not (_fit(sizes[0], 24) or _is_written(sizes[0], _PRINTED[-1], 1e-14)):
        return None
    if not _fit(sizes, 24).all():
        counts = _digit_counts(sizes, 2e-15, _PRINTED[-1])
        if counts is None or counts.max() not in _PRINTED or sizes.max() > 1e38:
            return None
        units = 10 ** (_leading(sizes) - counts + 1)
        return 24 if (np.abs(sizes - sizes.astype(np.float32)) <= 0.501 * units).all() else None
    for bits, fewest in _SHORT_TYPES:
        if _fit(sizes, bits).all():
            long = np.unique(sizes[~_fit(sizes, 2 * bits // 3)])
            is_decimal = _digit_counts(long, 2e-15, _PRINTED[0] - 1) is not None
            return bits if len(long) >= fewest and not is_decimal else None
    return None


def _fit(sizes: Array, bits: int) -> Array:
    """Whether each has no more bits, but for a change of units and back."""
    shifted = np.frexp(sizes)[0] * 2.0**bits
    return np.asarray(np.abs(shifted - np.rint(shifted)) <= 4 * EPS * shifted)


def _is_written(size: float, digits: int, tolerance: float) -> bool:
    return bool(abs(float(f"{size:.{digits}g}") / size - 1) <= tolerance)


def _leading(sizes: Array) -> Array:
    return np.asarray(np.floor(np.log10(sizes) + 1e-13))


def _digit_counts(sizes: Array, tolerance: float, most: int) -> Array | None:
    """The significant digits of each, or None if one has more than `most`."""
    scaled, counts = sizes / 10 ** _leading(sizes), np.zeros(sizes.shape, int)
    for count in range(most, 0, -1):
        shifted = scaled * 10.0 ** (count - 1)
        counts[np.abs(shifted - np.rint(shifted)) <= tolerance * shifted] = count
        if not counts.all():
            return None
    return counts


def _last_place(numbers: Array, tolerance: float, most: int) -> Array | None:
    """A unit in the last place of each, or None if they do not look rounded.

    It is the coarser of the two that fit: so many decimals, and so many significant digits.
    """
    sizes = _sizes(numbers)
    if not sizes.size or not _is_written(sizes[0], most, 5 * tolerance):
        return None
    if (counts := _digit_counts(sizes, tolerance, most)) is None:
        return None
    leading = _leading(sizes)
    finest = (leading - counts + 1).min()
    if max(counts.max(), -finest) < _FEWEST:
        return None
    places = np.full(numbers.shape, finest)
    places[np.abs(numbers) > 1e-250] = np.maximum(finest, leading - max(counts.max(), _FEWEST) + 1)
    return np.asarray(10**places)
