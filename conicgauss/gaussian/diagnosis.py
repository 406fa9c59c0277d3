"""Physicality, and the search for the convention that a matrix was really written in."""

import math

import numpy as np

from conicgauss.errors import UnphysicalError
from conicgauss.gaussian.conventions import ORDERS, Convention, vacuum_text
from conicgauss.gaussian.symplectic import (
    diagonal_scale,
    is_definite,
    physicality_matrix,
    scaled_least_eigenvalue,
    symplectic_eigenvalues,
)
from conicgauss.runtime.arrays import EPS, Array
from conicgauss.spelling import option

# A relative shortfall of the least symplectic eigenvalue up to this counts as rounding.
ROUNDING_VIOLATION = 1e-8
# Noise or few decimals leave a matrix this close to physical in its true convention.
_NEARLY = 0.95
_COMMON_VACUA = (2.0, 1.0, 0.5, 0.25)
_ALIKE = 1e-3  # symplectic eigenvalues this close together are those of a pure state
_LARGEST_ADVISED_SHORTFALL = 0.02  # no computation or rounding is likely to leave more
_FACTORED_FROM = 100  # rows, from which it pays to try a Cholesky factor before the spectrum
_FAINT = 0.1  # x-p correlations that are so much weaker in one order speak for it


def deficit(gamma: Array) -> float:
    """The least δ ≥ 0 for which γ + δ·diag(γ) is physical."""
    if len(gamma) >= _FACTORED_FROM:
        lowered, modes = gamma - ROUNDING_VIOLATION * np.diag(gamma.diagonal()), len(gamma) // 2
        if is_definite(physicality_matrix(lowered, not gamma[:modes, modes:].any())):
            return 0.0
    least = scaled_least_eigenvalue(physicality_matrix(gamma), diagonal_scale(gamma))
    return max(0.0, -float(least))


def is_physical(gamma: Array, delta: float) -> bool:
    """Whether γ, whose `deficit` is `delta`, is physical to rounding."""
    if delta <= 20 * len(gamma) * EPS:
        return is_definite(gamma)
    return delta <= ROUNDING_VIOLATION and holds_vacuum(gamma, 1 - ROUNDING_VIOLATION)


def holds_vacuum(gamma: Array, share: float) -> bool:
    """Whether every symplectic eigenvalue exceeds share/2."""
    return is_definite(physicality_matrix(gamma / share))


def advised_shortfall(gamma: Array) -> float | None:
    """A round `shortfall` with which γ is accepted, if rounding could have left so much."""
    if not holds_vacuum(gamma, 1 - _LARGEST_ADVISED_SHORTFALL):
        return None
    lacking = max(1.01 * (1 - 2 * symplectic_eigenvalues(gamma)[0]), ROUNDING_VIOLATION)
    unit = 10.0 ** math.floor(math.log10(lacking))
    return float(f"{math.ceil(lacking / unit) * unit:.1g}")


def _largest_vacuum(raw: Array, order: str) -> float | None:
    """The largest common vacuum variance with which `raw` is nearly physical."""
    gamma = Convention(order).state_from_user(raw)
    fitting = None
    for vacuum in reversed(_COMMON_VACUA):
        if not holds_vacuum(gamma, 2 * vacuum * _NEARLY):
            break
        fitting = vacuum
    return fitting


def _vacuum_if_pure(raw: Array, order: str) -> float | None:
    """The symplectic eigenvalue of several modes, if they have only one, and it is uncommon."""
    gamma = Convention(order).state_from_user(raw)
    if len(raw) < 4 or not is_definite(gamma):
        return None
    least, *_, largest = symplectic_eigenvalues(gamma)
    common = any(abs(least / vacuum - 1) < _LARGEST_ADVISED_SHORTFALL for vacuum in _COMMON_VACUA)
    return None if common or largest > least * (1 + _ALIKE) else float(vacuum_text(least))


def _keywords(convention: Convention) -> str:
    order, vacuum = convention.order, vacuum_text(convention.vacuum)
    keyword = f"[{vacuum}]" if isinstance(convention.vacuum, tuple) else vacuum
    return f'order="{order}", vacuum={keyword}'


def _spelled(convention: Convention) -> str:
    return option(_keywords(convention))


def _looks_xpxp(raw: Array, read: Convention) -> bool:
    """Whether x-p correlations nearly vanish in xpxp order, but not as read."""
    scale, modes = diagonal_scale(raw), len(raw) // 2
    correlations = np.abs(raw) / np.outer(scale, scale)
    as_read, other = correlations[:modes, modes:].max(), correlations[::2, 1::2].max()
    if as_read <= 1e-13 or other > _FAINT * as_read:
        return False
    return other <= 1e-13 or holds_vacuum(
        Convention("xpxp", read.vacuum).state_from_user(raw), _NEARLY
    )


def other_readings(raw: Array, read: Convention, open_order: bool, open_vacuum: bool) -> str | None:
    """Name the other conventions that the data fit, as far as the user left them open."""
    reasons, others, orders = [], [], sorted(ORDERS, key=lambda other: other != read.order)
    if open_order and _looks_xpxp(raw, read):
        orders.reverse()
        others = [Convention("xpxp", read.vacuum)]
        reasons.append("it has the zero pattern of an xpxp matrix without x-p correlations")
    # Too small a vacuum can hide a wrong order as well, so both orders are tried.
    fitting = [
        order
        for order in (orders if open_vacuum else [])
        if holds_vacuum(Convention(order).state_from_user(raw), 2 * _NEARLY)
    ]
    piquasso = ""
    if fitting:
        fitting = fitting if open_order and len(raw) > 2 else fitting[:1]
        others = [Convention(order, 1.0) for order in fitting]
        reasons.append(
            f"it also fits vacuum 1 in {' and in '.join(fitting)} order, where it may be entangled"
        )
        if _largest_vacuum(raw, fitting[0]) == 2:
            piquasso = f", or for Piquasso's vacuum {_spelled(Convention(fitting[0], 2.0))}"
    if not reasons:
        return None
    return (
        f"the matrix was read in {read}, but {', and '.join(reasons)}. If that is how it was "
        f"written, pass {' or '.join(map(_spelled, others))}{piquasso}; otherwise declare "
        f"{_spelled(read)} to silence this"
    )


def refusal(gamma: Array, read: Convention, lead: str = "") -> UnphysicalError:
    """Says why γ is unphysical as read, and what to do about it."""
    call = f"conicgauss.reconstruct(Covariance(matrix, sigma=..., {_keywords(read)})).state"
    error = UnphysicalError(
        f"{lead}{violation(gamma, read)} {if_computed(gamma)}If it was measured, reconstruct it "
        f"with the experiment's error bars: {option(call)}"
    )
    error.shortfall = advised_shortfall(gamma)
    return error


def if_computed(gamma: Array) -> str:
    """A sentence and a space, or nothing."""
    if (shortfall := advised_shortfall(gamma)) is None:
        return ""
    return f"If it was computed or rounded, accept it with {option(f'shortfall={shortfall:g}')}. "


def violation(gamma: Array, read: Convention) -> str:
    """Say why γ is unphysical as read, and name the conventions that fit it better."""
    raw, message, least = read.state_to_user(gamma), f"the matrix is unphysical in {read}: ", 0.0
    if not is_definite(gamma):
        message += (
            f"it is not positive definite (eigenvalue {np.linalg.eigvalsh(raw)[0]:.6g}), "
            "so it has no smallest symplectic eigenvalue. "
        )
    else:
        least = 2 * symplectic_eigenvalues(gamma)[0]
        smallest = f"{least:.10g} of the vacuum's"
        if not isinstance(read.vacuum, tuple):
            smallest = f"{least * read.vacuum:.10g}, below {read.vacuum:g}"
        message += f"its smallest symplectic eigenvalue is {smallest}. "
    others = _better_conventions(raw, read, least)
    for other in others:
        converted = other.state_from_user(raw)
        fit = "physical" if holds_vacuum(converted, 1 - 1e-6) else "nearly physical"
        fit = fit if other.vacuum in (*_COMMON_VACUA, read.vacuum) else "pure"
        message += f"It would be {fit} in {other}. "
    if others:
        message += (
            f"Look up how it was written, and declare that with {option('order=')} and "
            f"{option('vacuum=')}: a convention that merely fits can feign entanglement."
        )
    return message.strip()


def _better_conventions(raw: Array, read: Convention, least: float) -> list[Convention]:
    """The best fit in each order. A slight violation suggests no smaller common vacuum."""
    orders = sorted(ORDERS, key=lambda order: order != read.order)[: len(raw) // 2]
    if isinstance(read.vacuum, tuple):
        others = (Convention(order, read.vacuum) for order in orders[1:])
        return [other for other in others if holds_vacuum(other.state_from_user(raw), _NEARLY)]
    fits = []
    for order in orders:
        pure, common = _vacuum_if_pure(raw, order), _largest_vacuum(raw, order)
        if pure and (order != read.order or least < 1 - _LARGEST_ADVISED_SHORTFALL):
            fits.append((pure, order))
        elif common and (least <= 0.75 or common >= read.vacuum):
            fits.append((common, order))
    best = max((vacuum for vacuum, _ in fits), default=0.0)
    fitting = [Convention(order, vacuum) for vacuum, order in fits if vacuum == best]
    return [other for other in fitting if other.order != read.order or best < read.vacuum]
