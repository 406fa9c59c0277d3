"""Physicality, and the search for the convention that a matrix was really written in."""

import numpy as np

from conicgauss.gaussian.conventions import ORDERS, Convention
from conicgauss.gaussian.symplectic import (
    diagonal_scale,
    is_reduced,
    physicality_matrix,
    scaled_least_eigenvalue,
    symplectic_eigenvalues,
)
from conicgauss.runtime.arrays import EPS, Array

# A relative shortfall of the least symplectic eigenvalue up to this counts as rounding.
ROUNDING_VIOLATION = 1e-8
# Noise or few decimals leave a matrix this close to physical in its true convention.
_NEARLY = 0.95
_COMMON_VACUA = (2.0, 1.0, 0.5, 0.25)
IF_COMPUTED = "If it was computed, save it with all its digits."


def deficit(gamma: Array) -> float:
    """The least δ ≥ 0 for which γ + δ·diag(γ) is physical."""
    least = scaled_least_eigenvalue(physicality_matrix(gamma), diagonal_scale(gamma))
    return max(0.0, -float(least))


def is_physical(gamma: Array, shortfall: float) -> bool:
    """Whether γ, whose `deficit` is `shortfall`, is physical to rounding."""
    if shortfall <= 20 * len(gamma) * EPS:
        return is_definite(gamma)
    return shortfall <= ROUNDING_VIOLATION and holds_vacuum(gamma, 1 - ROUNDING_VIOLATION)


def is_definite(matrix: Array) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True


def holds_vacuum(gamma: Array, share: float) -> bool:
    """Whether every symplectic eigenvalue exceeds share/2."""
    return is_definite(physicality_matrix(gamma / share))


def _largest_vacuum(raw: Array, order: str) -> float | None:
    """The largest common vacuum variance with which `raw` is nearly physical."""
    gamma = Convention(order).state_from_user(raw)
    fitting = None
    for vacuum in reversed(_COMMON_VACUA):
        if not holds_vacuum(gamma, 2 * vacuum * _NEARLY):
            break
        fitting = vacuum
    return fitting


def _spelled(convention: Convention) -> str:
    order, vacuum = convention.order, f"{convention.vacuum:g}"
    return f'order="{order}", vacuum={vacuum} (--order {order} --vacuum {vacuum})'


def doubt(raw: Array, read: Convention, open_order: bool, open_vacuum: bool) -> str | None:
    """Name another convention that the data fit, as far as the user left it open."""
    reasons, order, vacuum = [], read.order, read.vacuum
    if open_order and not is_reduced(raw) and is_reduced(Convention("xpxp").state_from_user(raw)):
        order = "xpxp"
        reasons.append("it has the zero pattern of an xpxp matrix without x-p correlations")
    piquasso = ""
    # Too small a vacuum can hide a wrong order as well, so both orders are tried.
    orders = [order] if reasons else sorted(ORDERS, key=lambda other: other != order)
    for other in orders if open_vacuum else []:
        if holds_vacuum(Convention(other).state_from_user(raw), 2 * _NEARLY):
            order, vacuum = other, 1.0
            reasons.append(f"it also fits vacuum 1 in {order} order, where it may be entangled")
            if _largest_vacuum(raw, order) == 2:
                piquasso = f", or for Piquasso's vacuum {_spelled(Convention(order, 2.0))}"
            break
    if not reasons:
        return None
    return (
        f"the matrix was read in {read}, but {', and '.join(reasons)}. If that is how it was "
        f"written, pass {_spelled(Convention(order, vacuum))}{piquasso}; "
        "otherwise declare "
        f"{_spelled(read)} to silence this"
    )


def refusal(gamma: Array, read: Convention) -> str:
    """Say why γ is unphysical as read, and what to do about it."""
    return (
        f"{violation(gamma, read)[0]} {IF_COMPUTED} If it was measured, reconstruct it with the "
        "experiment's error bars: conicgauss.reconstruct(Covariance(matrix, sigma=..., "
        f'order="{read.order}", vacuum={read.vacuum:g})).state'
    )


def violation(gamma: Array, read: Convention) -> tuple[str, Convention | None]:
    """Say why γ is unphysical as read, and return a convention that fits it better."""
    raw = read.state_to_user(gamma)
    message = f"the matrix is unphysical in {read}: "
    least = 0.0
    if is_definite(gamma):
        least = 2 * read.vacuum * symplectic_eigenvalues(gamma)[0]
        message += f"its smallest symplectic eigenvalue is {least:.10g}, below {read.vacuum:g}. "
    else:
        message += (
            f"it is not positive definite (eigenvalue {np.linalg.eigvalsh(raw)[0]:.6g}), "
            "so it has no smallest symplectic eigenvalue. "
        )
    other = _better_convention(raw, read, slight=least > 0.75 * read.vacuum)
    if other is not None:
        converted = other.state_from_user(raw)
        fit = "physical" if is_physical(converted, deficit(converted)) else "nearly physical"
        message += f"It is {fit} with {_spelled(other)}. "
    return message.strip(), other


def _better_convention(raw: Array, read: Convention, slight: bool) -> Convention | None:
    """The best-fitting other convention. A slight violation never suggests a smaller vacuum."""
    fits = [
        Convention(order, vacuum)
        for order in sorted(ORDERS, key=lambda order: order != read.order)
        if (vacuum := _largest_vacuum(raw, order))
    ]
    best = max(fits, key=lambda fit: fit.vacuum, default=None)
    if best is None or (slight and best.vacuum < read.vacuum):
        return None
    return None if best.order == read.order and best.vacuum >= read.vacuum else best
