"""The states of Shchukin and van Loock's paper, and random ones, as `Covariance` objects."""

import math
from collections.abc import Callable
from numbers import Real

import numpy as np

from conicgauss.errors import InputError
from conicgauss.gaussian.covariance import Covariance
from conicgauss.runtime.arrays import Array, positive_number, whole_number


def _reduced(xx: Array, pp: Array) -> Covariance:
    return Covariance.from_blocks(xx, pp, vacuum=0.5)


def collective(modes: int, along: float, across: float) -> Array:
    """The paper's C(λ, μ): eigenvalue `along` on (1, …, 1), and `across` on the rest."""
    return np.asarray(across * np.eye(whole_number(modes, "modes", 1)) + (along - across) / modes)


def symmetric(modes: int, lam: float = 2.0, mu: float = 0.5) -> Covariance:
    """The pure state γˢ(λ, μ) that no exchange of modes changes (Theorem 4).

    It is genuinely entangled unless λ = μ. On two modes with λ = 1/μ = exp(2r), it is the two-mode
    squeezed vacuum.

    Parameters
    ----------
    modes : int
        The number of modes.
    lam : float, default 2
        λ, the variance of the collective position (x₁ + … + xₙ)/√n, as a multiple of the vacuum's.
    mu : float, default 0.5
        μ, the same for the relative positions. The momenta have 1/λ and 1/μ.

    Returns
    -------
    `~conicgauss.Covariance`
    """
    lam, mu = positive_number(lam, "lam"), positive_number(mu, "mu")
    return _reduced(collective(modes, lam, mu) / 2, collective(modes, 1 / lam, 1 / mu) / 2)


def ghz() -> Covariance:
    """The three-mode GHZ-like state γˢ(2, ½), which is ``symmetric(3)``.

    Returns
    -------
    `~conicgauss.Covariance`
    """
    return symmetric(3)


def bound_entangled() -> Covariance:
    """Werner and Wolf's four-mode state, entangled across ``12|34`` with a positive transpose.

    Returns
    -------
    `~conicgauss.Covariance`
    """
    xx = np.array([[2, 0, 1, 0], [0, 2, 0, -1], [1, 0, 2, 0], [0, -1, 0, 2]])
    pp = np.array([[1, 0, 0, -1], [0, 1, -1, 0], [0, -1, 4, 0], [-1, 0, 0, 4]])
    return _reduced(xx / 2, pp / 2)


def four_mode(alpha: float, beta: float) -> Covariance:
    """A member of the four-mode family, which is physical where 8β² ≤ 4α² − 1.

    Parameters
    ----------
    alpha : float
        α, the variance of every quadrature, with vacuum ½.
    beta : float
        β, the covariance of the positions of modes 1 and 2, 1 and 3, and 2 and 4. That of 3 and 4
        is −β, and the momenta have the opposite signs.

    Returns
    -------
    `~conicgauss.Covariance`
    """
    coupling = beta * np.array([[0, 1, 1, 0], [1, 0, 0, 1], [1, 0, 0, -1], [0, 1, -1, 0]])
    return _reduced(alpha * np.eye(4) + coupling, alpha * np.eye(4) - coupling)


def swapping() -> Covariance:
    """The member of `four_mode` that arises in entanglement swapping.

    Returns
    -------
    `~conicgauss.Covariance`
    """
    squeezed, stretched = 1 / (2 * math.cbrt(2)), 10 * math.cbrt(2)
    return four_mode((squeezed + stretched) / 4, (squeezed - stretched) / (4 * math.sqrt(2)))


def three_mode(alpha: float, beta: float) -> Covariance:
    """A member of the symmetric three-mode family, which is physical where 16β² ≤ 4α² − 1.

    Parameters
    ----------
    alpha : float
        α, the variance of every quadrature, with vacuum ½.
    beta : float
        β, the covariance of any two positions. Any two momenta have −β.

    Returns
    -------
    `~conicgauss.Covariance`
    """
    coupling = beta * (1 - np.eye(3))
    return _reduced(alpha * np.eye(3) + coupling, alpha * np.eye(3) - coupling)


def squeezed_pair_mixture(r: float) -> Covariance:
    """The matrix of three modes of which a random two are a squeezed pair, and the third is vacuum.

    This mixture is not Gaussian, and by construction not genuinely entangled.

    Parameters
    ----------
    r : float
        The squeezing parameter of the pair.

    Returns
    -------
    `~conicgauss.Covariance`
    """
    return three_mode((math.cosh(2 * r) + 0.5) / 3, math.sinh(2 * r) / 6)


def random_passive(modes: int, random: np.random.Generator, reduced: bool) -> Array:
    """The symplectic matrix of a Haar-random interferometer, a real one if `reduced`."""
    normal = random.normal(size=(2, modes, modes))
    unitary, triangle = np.linalg.qr(normal[0] if reduced else normal[0] + 1j * normal[1])
    unitary = unitary * np.sign(triangle.diagonal())
    return np.block([[unitary.real, -unitary.imag], [unitary.imag, unitary.real]])


def random_state(
    modes: int, seed: int | np.random.Generator, reduced: bool = False, loss: float = 0.02
) -> Covariance:
    """Squeezed modes, mixed by a Haar-random interferometer.

    The squeezing parameters r are uniform from 0.3 to 1.2, and alternate in sign.

    Parameters
    ----------
    modes : int
        The number of modes.
    seed : int or numpy.random.Generator
        The source of the random numbers.
    reduced : bool, default False
        Whether the interferometer is real, which leaves no x-p correlations.
    loss : float, default 0.02
        The share of each mode that is replaced by vacuum. With 0 the state is pure.

    Returns
    -------
    `~conicgauss.Covariance`
    """
    is_number = isinstance(loss, Real | np.ndarray) and np.size(loss) == 1
    if not (is_number and 0 <= loss <= 1):
        raise InputError(f"loss must be from 0 to 1, not {loss!r}")
    modes = whole_number(modes, "modes", 1)
    try:
        random = np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"seed must be an integer from 0 up or a Generator, not {seed!r}"
        ) from error
    passive = random_passive(modes, random, reduced)
    squeezing = random.uniform(0.3, 1.2, modes) * (-1.0) ** np.arange(modes)
    pure = passive * np.exp(2 * np.concatenate([squeezing, -squeezing])) @ passive.T
    return Covariance(
        (1 - loss) * pure / 2 + loss * np.eye(2 * modes) / 2, order="xxpp", vacuum=0.5
    )


EXAMPLES: dict[str, Callable[[], Covariance]] = {
    "ghz": ghz,
    "werner-wolf": bound_entangled,
    "swapping": swapping,
    "tripartite": lambda: three_mode(3 / 2, 2 / 3),
}
