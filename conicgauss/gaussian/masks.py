"""Which entries of a covariance matrix were measured."""

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.errors import InputError
from conicgauss.gaussian.conventions import Convention
from conicgauss.gaussian.labelled.arguments import in_order
from conicgauss.runtime.arrays import Array

MaskLike = ArrayLike | str
BLOCKS = "xx,pp"
_HUGE = 1e7  # times the inverse of the conjugate variance; a bound loosens by about its inverse


def checked_mask(given: MaskLike, modes: int, order: str) -> Array:
    """Symmetric booleans in `order`, from those or from the name of the xx and pp blocks."""
    if isinstance(given, str):
        if not names_blocks(given):
            raise InputError(f"measured must be {BLOCKS!r} or a matrix of booleans, not {given!r}")
        return same_quadrature(modes, order)
    given = in_order(given, order)
    try:
        mask = np.array(given)
    except ValueError as error:
        raise InputError(f"measured is not a rectangular array: {error}") from error
    if mask.shape != (2 * modes, 2 * modes):
        raise InputError(
            f"measured must have the matrix's shape {(2 * modes, 2 * modes)}, not {mask.shape}"
        )
    if mask.dtype.kind not in "biuf" or not np.isin(mask, (0, 1)).all():
        held = ", ".join(list(dict.fromkeys(map(str, mask.ravel())))[:5])
        raise InputError(f"measured must hold True and False, or 1 and 0, but holds {held}")
    mask = mask != 0
    if (mask != mask.T).any():
        row, column = np.argwhere(mask > mask.T)[0] + 1
        raise InputError(
            f"measured must be symmetric, but has entry ({row}, {column}) and not ({column}, {row})"
        )
    if not mask.diagonal().any():
        raise InputError("measured has no variance on its diagonal; True marks what was measured")
    return np.asarray(mask)


def names_blocks(text: str) -> bool:
    return sorted(text.lower().replace("+", ",").replace(" ", "").split(",")) == ["pp", "xx"]


def same_quadrature(modes: int, order: str = "xxpp") -> Array:
    """The xx and pp blocks."""
    is_p = np.arange(2 * modes) >= modes
    return Convention(order).reordered(np.equal.outer(is_p, is_p), inward=False)


def of_pairs(adjacent: Array) -> Array:
    """The entries of these pairs of modes, in xxpp order."""
    return np.tile(adjacent, (2, 2))


def coupled_modes(mask: Array) -> Array:
    """The pairs of modes that have some entry in `mask`; each mode is paired with itself."""
    modes = len(mask) // 2
    return np.asarray(mask.reshape(2, modes, 2, modes).any(axis=(0, 2)) | np.eye(modes, dtype=bool))


def usable(mask: Array) -> Array:
    """Without its variance, a quadrature's covariances limit nothing, and no witness has them."""
    return np.asarray(mask & np.outer(mask.diagonal(), mask.diagonal()))


def widened(gamma: Array, mask: Array) -> Array:
    """γ with a huge variance, and no correlations, for each quadrature that was not measured.

    That stands for an unlimited one. No witness uses it, so it can only loosen a bound.
    """
    known = mask.diagonal()
    if known.all():
        return gamma
    conjugates = np.roll(np.abs(gamma.diagonal()) * known, len(gamma) // 2)
    huge = _HUGE / np.where(conjugates > 0, conjugates, 1.0)
    return np.asarray(gamma * np.outer(known, known) + np.diag(huge * ~known))


def entry_name(chosen: Array) -> str:
    """The first of these entries of an xxpp matrix, such as "(x1, p2)"."""
    names = Convention().quadrature_names(len(chosen) // 2)
    return f"({', '.join(names[index] for index in np.argwhere(chosen)[0])})"
