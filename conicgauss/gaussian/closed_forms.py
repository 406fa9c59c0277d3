"""The paper's analytical results. Measures are ℰ = −λ* and 𝒯 = 1 − t*, without truncation."""

import math

import numpy as np
import scipy.linalg

from conicgauss.gaussian.states import collective
from conicgauss.runtime.arrays import Array, one_of, positive_number

THREE_MODE_FAMILIES = ("1|2|3", "1|23", "1|23;2|13", "genuine")


def symmetric_witness(modes: int, lam: float = 2.0, mu: float = 0.5) -> Array:
    """The witness of Theorem 5, which shows `symmetric` genuinely entangled if λ ≠ μ.

    Its xx and pp blocks are exchanged relative to the paper's text, to match the paper's own γˢ.

    Parameters
    ----------
    modes, lam, mu
        As in `symmetric`.

    Returns
    -------
    ndarray, 2n × 2n
        M, in xxpp order with vacuum ½.
    """
    lam, mu = positive_number(lam, "lam"), positive_number(mu, "mu")
    P = collective(modes, lam**2 / mu, mu)
    return np.asarray(scipy.linalg.block_diag(np.eye(modes) / mu, P))


def four_mode_eigenvalue_measure(alpha: float, beta: float) -> float:
    """The genuine eigenvalue test of `four_mode`, in closed form.

    Parameters
    ----------
    alpha, beta : float
        As in `four_mode`.

    Returns
    -------
    float
        ℰ = −λ*, which is positive where the state is genuinely entangled.

    Examples
    --------
    >>> result = cg.solve(cg.EigenvalueTest(cg.states.four_mode(0.9, 0.5)))
    >>> round(cg.states.four_mode_eigenvalue_measure(0.9, 0.5), 5), round(result.measure, 5)
    (0.1, 0.1)
    """
    return (1 - 4 * alpha + math.sqrt(1 + 32 * beta**2)) / 4


def four_mode_scaling_measure(alpha: float, beta: float) -> float:
    """The genuine scaling test of `four_mode`, in closed form.

    Parameters
    ----------
    alpha, beta : float
        As in `four_mode`.

    Returns
    -------
    float
        𝒯 = 1 − t*, which is positive where the state is genuinely entangled.
    """
    return 1 - 2 * alpha + 4 * beta**2 / alpha


def four_mode_boundaries(beta: float) -> dict[str, float]:
    """The boundaries of the regions of `four_mode`, at one β.

    Parameters
    ----------
    beta : float
        As in `four_mode`.

    Returns
    -------
    dict of str to float
        The least α at which the matrix is ``"positive"``, is ``"physical"``, escapes the
        ``"refined"`` test over the four one-mode cuts, and is separable for ``"genuine"``,
        ``"12|34"`` and ``"1|2|3|4"``. The widest region comes first.
    """
    size = abs(beta)
    return {
        "positive": math.sqrt(2) * size,
        "physical": math.sqrt(1 + 8 * size**2) / 2,
        "refined": (1 + math.sqrt(9 + 128 * size**2)) / 8,
        "genuine": four_mode_eigenvalue_measure(0, size),
        "12|34": math.sqrt((1 + (1 + 4 * size) ** 2) / 8),
        "1|2|3|4": math.sqrt(2) * size + 0.5,
    }


def three_mode_boundaries(beta: float) -> dict[str, float]:
    """The boundaries of the regions of `three_mode`, at one β.

    Parameters
    ----------
    beta : float
        As in `three_mode`.

    Returns
    -------
    dict of str to float
        The least α at which the matrix is ``"positive"``, is ``"physical"``, and is separable for
        ``"genuine"``, ``"1|23;2|13"``, ``"1|23"`` and ``"1|2|3"``. The widest region comes first.
    """
    b = abs(beta)
    spread = math.sqrt(28 * b**2 + 3)
    angle = math.acos((18 * b - 80 * b**3) / spread**3)
    return {
        "positive": 2 * b,
        "physical": math.sqrt(1 + 16 * b**2) / 2,
        "genuine": _biseparable_alpha(b),
        "1|23;2|13": (2 * b + spread * math.cos(angle / 3)) / 3,
        "1|23": math.sqrt(10 * b**2 + 2 * b * math.sqrt(9 * b**2 + 8) + 1) / 2,
        "1|2|3": (3 * b + math.sqrt(b**2 + 1)) / 2,
    }


def three_mode_eigenvalue_measure(alpha: float, beta: float, partitions: str = "genuine") -> float:
    """The eigenvalue test of `three_mode`, in closed form.

    Parameters
    ----------
    alpha, beta : float
        As in `three_mode`.
    partitions : str, default "genuine"
        That, ``"1|23;2|13"``, ``"1|23"`` or ``"1|2|3"``.

    Returns
    -------
    float
        ℰ = −λ*, which is positive where the state is entangled for that family.
    """
    return (
        three_mode_boundaries(beta)[one_of(partitions, THREE_MODE_FAMILIES, "partitions")] - alpha
    )


def _biseparable_alpha(b: float) -> float:
    if b <= 1 / (6 * math.sqrt(3)):
        return math.sqrt(36 * b**2 + 1) / 3 + 1 / 6
    s = b * b
    coefficients = [
        186624 * s,
        -b * (373248 * s + 5184),
        -1119744 * s**2 - 57024 * s + 144,
        b * (2985984 * s**2 + 139968 * s + 1584),
        186624 * s**3 + 98496 * s**2 + 1584 * s - 40,
        -b * (5598720 * s**3 + 487296 * s**2 + 6768 * s + 76),
        5225472 * s**4 + 435456 * s**3 + 1728 * s**2 + 76 * s + 1,
        b * (-1492992 * s**4 - 124416 * s**3 + 1728 * s**2 + 40 * s + 1),
    ]
    return _largest_real_root(coefficients)


def _largest_real_root(coefficients: list[float]) -> float:
    roots = np.roots(coefficients)
    return float(roots.real[np.abs(roots.imag) < 1e-9].max())


def squeezed_pair_thresholds() -> dict[str, float]:
    """The squeezing below which the matrix of `squeezed_pair_mixture` shows entanglement.

    Returns
    -------
    dict of str to float
        That r for each of the families ``"1|2|3"``, ``"1|23"`` and ``"1|23;2|13"``.
    """
    root = math.sqrt(31)
    exponentials = {
        "1|2|3": (13 + math.sqrt(193)) / 2,
        "1|23": (7 + 2 * root + 2 * math.sqrt(41 + 7 * root)) / 3,
        "1|23;2|13": _largest_real_root([3, -19, -25, -25, -6]),
    }
    return {family: math.log(value) / 2 for family, value in exponentials.items()}
