"""From what a user hands in to a real, symmetric matrix with its σ, its mask and its convention."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.errors import InputError
from conicgauss.gaussian import bases
from conicgauss.gaussian.conventions import Convention, Vacuum
from conicgauss.gaussian.digits import rounding_error
from conicgauss.gaussian.error_bars import optional_deviations
from conicgauss.gaussian.masks import MaskLike, checked_mask, same_quadrature
from conicgauss.gaussian.validation import (
    asymmetry,
    error_bars,
    mode_matrix,
    square_matrix,
    symmetric_matrix,
)
from conicgauss.runtime.arrays import Array, number_array, one_of, real_array, truth_value

_NAME = "the covariance matrix"
_AGREEING = 3 * np.sqrt(2)  # in σ: three standard deviations of a difference of two entries


class Intake(NamedTuple):
    """All in the user's order and units. `order` and `vacuum` are None where nothing tells them.

    `rounding` is what that can have done to each entry, if the numbers look rounded.
    """

    matrix: Array
    rounding: Array | None
    sigma: Array | None
    measured: Array | None
    order: str | None
    vacuum: Vacuum | None
    notes: tuple[str, ...]


def read_matrix(
    given: ArrayLike,
    sigma: ArrayLike | None,
    order: str | None,
    vacuum: Vacuum | None,
    sigma_kind: str | None,
    measured: MaskLike | None,
    basis: str | None,
    symmetrise: bool,
) -> Intake:
    mask, notes = None, []
    if measured is not None:
        side = len(square_matrix(number_array(given, _NAME, finite=False), _NAME, even=True))
        mask = checked_mask(measured, side // 2, order or "xxpp")
        given, sigma = _blanked(given, mask), None if sigma is None else _blanked(sigma, mask)
        if order is None and side > 2 and np.array_equal(mask, same_quadrature(side // 2, "xpxp")):
            order = "xpxp"
            notes.append("The entries that were left out are the x-p block in xpxp order.")
    matrix = square_matrix(number_array(given, _NAME), _NAME, even=True)
    rounding = rounding_error(matrix)
    if basis is not None and one_of(basis, bases.BASES, "basis") == "ladder":
        if sigma is not None or mask is not None:
            raise InputError(
                "error bars and unmeasured entries do not carry over from the (a, a†) basis; "
                "give the matrix of the quadratures"
            )
        matrix = bases.from_ladder(matrix, order or "xxpp")
        # An entry is half the sum of four.
        rounding = None if rounding is None else np.full(rounding.shape, 2 * rounding.max())
        notes.append("The matrix was converted from the (a, a†) basis.")
    elif matrix.dtype.kind == "c" and bases.is_complex(matrix):
        order, vacuum = bases.commutator_convention(matrix, order, vacuum)
        notes.append("The matrix was read as γ + iΩ, and its real part taken.")
    matrix = matrix.real
    bars = optional_deviations(sigma, matrix, sigma_kind)
    if truth_value(symmetrise, "symmetrise") or asymmetry(matrix).any():
        matrix, bars = _averaged(matrix, bars, rounding, symmetrise, notes)
    matrix = mode_matrix(matrix, _NAME)
    if bars is not None:
        bars = error_bars(bars, matrix)
        bars = bars if mask is None else bars * mask
    if isinstance(vacuum, tuple):
        Convention(vacuum=vacuum).levels(len(matrix) // 2)
    mask = None if mask is None or mask.all() else mask
    rounding = None if rounding is None else np.maximum(rounding, rounding.T)
    return Intake(matrix, rounding, bars, mask, order, vacuum, tuple(notes))


def repeated_matrices(
    given: ArrayLike, measured: MaskLike | None, order: str | None
) -> Array | None:
    """A stack of them, each symmetric and zero where nothing was measured; None for one matrix."""
    if isinstance(given, np.ndarray) and given.ndim != 3:
        return None
    if (stack := number_array(given, _NAME, finite=False)).ndim != 3 or not stack.size:
        return None
    side = len(square_matrix(stack[0], _NAME, even=True))
    if measured is not None:
        stack = np.where(checked_mask(measured, side // 2, order or "xxpp"), stack, 0.0)
    stack = real_array(stack, _NAME)
    return np.array([symmetric_matrix(one, f"repeat {at}") for at, one in enumerate(stack, 1)])


def _blanked(given: ArrayLike, mask: Array) -> ArrayLike:
    """Zero where nothing was measured, whatever stood there."""
    values = number_array(given, "sigma", finite=False)
    return np.where(mask, values, 0.0) if values.shape == mask.shape else given


def _averaged(
    matrix: Array, sigma: Array | None, rounding: Array | None, asked: bool, notes: list[str]
) -> tuple[Array, Array | None]:
    """The mean of the two triangles, if that was asked for or they agree. σ is not narrowed."""
    wider = None if sigma is None else np.maximum(sigma, sigma.T)
    apart = asymmetry(matrix)
    allowed = 0.0 if rounding is None else 3 * np.maximum(rounding, rounding.T)
    if not asked and (apart > allowed + (0.0 if wider is None else _AGREEING * wider)).any():
        return matrix, sigma
    if apart.any():
        notes.append(f"The two triangles differed by up to {apart.max():.3g}, and were averaged.")
    return (matrix + matrix.T) / 2, wider
