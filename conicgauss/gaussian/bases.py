"""Complex ways to write a covariance matrix: in the (a, a†) basis, and as γ + iΩ."""

import numpy as np

from conicgauss.errors import InputError
from conicgauss.gaussian.conventions import ORDERS, Convention, Vacuum, declared
from conicgauss.gaussian.digits import precision_error, rounding_error
from conicgauss.gaussian.symplectic import omega
from conicgauss.runtime.arrays import EPS, Array, first_entry
from conicgauss.spelling import option

BASES = ("quadratures", "ladder")
_COMPUTED = 1e-9  # of the largest entry: what products of matrices leave


def from_ladder(matrix: Array, order: str) -> Array:
    """The real matrix behind ½⟨{ξ_i, ξ_j†}⟩, where ξ has a for x and a† for p, in `order`."""
    layout, modes = Convention(order), len(matrix) // 2
    change = np.kron([[1, 1], [-1j, 1j]], np.eye(modes))
    gamma = layout.state_to_user(change @ layout.state_from_user(matrix) @ change.conj().T / 2)
    if np.abs(gamma.imag).max() > _allowance(matrix):
        rows = "a1, a2, …, a1†, a2†, …" if order == "xxpp" else "a1, a1†, a2, a2†, …"
        raise InputError(
            f"the matrix is not ½⟨{{ξi, ξj†}}⟩ for ξ = ({rows}): its quadratures' covariances "
            f"would have imaginary parts of up to {np.abs(gamma.imag).max():.3g}. Check the "
            "order, and that it is symmetrised"
        )
    return np.asarray(gamma.real)


def is_complex(matrix: Array) -> bool:
    stored = precision_error(matrix.real)
    allowed = 100 * EPS * np.abs(matrix).max() if stored is None else 2 * stored.max()
    return bool(np.abs(matrix.imag).max() > allowed)


def commutator_convention(
    matrix: Array, order: str | None, vacuum: Vacuum | None
) -> tuple[str, Vacuum]:
    """The order and the vacuum that the imaginary part of γ ± i·vacuum·Ω states."""
    modes, allowance = len(matrix) // 2, _allowance(matrix)
    for candidate in sorted(ORDERS, key=lambda other: other != order):
        imaginary = Convention(candidate).state_from_user(matrix.imag)
        levels = imaginary.diagonal(modes)
        unexplained = np.abs(imaginary - np.tile(levels, 2) * omega(modes)).max()
        if unexplained > allowance or levels.min() * levels.max() <= allowance**2:
            continue
        stated = declared(None, [float(f"{abs(level):.12g}") for level in levels], None)[1]
        assert stated is not None
        given = Convention(order or candidate, vacuum or stated)
        if (
            given.order != candidate
            or np.abs(given.levels(modes) - np.abs(levels)).max() > allowance
        ):
            raise InputError(
                f"the matrix is γ + iΩ in {Convention(candidate, stated)}, but {given} was declared"
            )
        return candidate, given.vacuum
    raise InputError(
        "the covariance matrix is complex, but must be real: "
        f"{first_entry(matrix, np.abs(matrix.imag) == np.abs(matrix.imag).max())}. "
        "If it is in the (a, a†) basis, declare " + option('basis="ladder"')
    )


def _allowance(matrix: Array) -> float:
    rounding = rounding_error(matrix)
    return max(_COMPUTED * np.abs(matrix).max(), 0.0 if rounding is None else 4 * rounding.max())
