"""A quick guess at the state behind very noisy data. No bound rests on it."""

import math

import numpy as np

from conicgauss.evidence.space import WitnessSpace
from conicgauss.gaussian.masks import widened
from conicgauss.gaussian.symplectic import physicality_matrix
from conicgauss.runtime.arrays import Array

_PROJECTIONS = {True: 8, False: 40}  # for a whole matrix, and for one with entries to fill
_LIFT = 0.3  # in σ: a matrix a little inside the cone hides the weakest false directions
_LEAST_SIGNAL = 0.02  # keeps the ratio of two shares finite


def denoised(gammas: Array, sigma: Array, widths: Array, space: WitnessSpace) -> Array:
    """Nearly physical matrices, by a few steps of ADMM on Theorem 2 for the whole stack.

    Each has the error bars `sigma` times its width.
    Noise spreads the eigenvalues of 𝒫(γ) by about σ√(2n). Taking that off the diagonal first is a
    soft threshold: it keeps the witness from chasing directions that only noise has made special.
    """
    sigmas, order = sigma * widths[:, None, None], len(sigma)
    eye, huge = np.eye(order), widened(sigma * 0, space.measured.mask)
    bars = (sigma + huge).diagonal()
    target = _with_shrunk_xp(gammas, sigmas, space) - math.sqrt(order) * sigmas * eye + huge
    metric = np.sqrt(np.outer(bars, bars))
    weights = np.divide(metric**2, sigma**2 * (2 - eye), out=0 * eye, where=sigma > 0)
    penalty = 2 * np.median(weights[space.measured.mask])
    gamma, dual = target, 0.0
    for _ in range(_PROJECTIONS[space.complete]):
        shifted = physicality_matrix(gamma, space.reduced) / metric + dual
        values, vectors = np.linalg.eigh(shifted)
        dual = (vectors * np.minimum(values, 0)[:, None]) @ vectors.conj().mT
        wanted = (shifted - 2 * dual).real * metric
        gamma = (weights * target + penalty * wanted) / (weights + penalty) * space.form.mask
    least = np.linalg.eigvalsh(physicality_matrix(gamma, space.reduced) / metric)[:, 0]
    lift = np.maximum(-least, 0)[:, None, None] * sigma + _LIFT * sigmas
    return np.asarray((gamma + gamma.mT) / 2 + lift * eye)


def _with_shrunk_xp(gammas: Array, sigmas: Array, space: WitnessSpace) -> Array:
    """Many states have no x-p correlations between modes: James and Stein's estimate of those.

    They are shrunk only by as much as their share of signal is below that of the other blocks.
    """
    modes = space.modes
    between = space.measured.mask & ~np.tile(np.eye(modes, dtype=bool), (2, 2))
    is_p = np.arange(2 * modes) >= modes
    xp = between & np.not_equal.outer(is_p, is_p)
    if not xp.any():
        return gammas

    def signal(entries: Array) -> Array:
        power = ((gammas[:, entries] / sigmas[:, entries]) ** 2).mean(axis=1)
        return np.asarray(np.maximum(1 - 1 / np.maximum(power, 1), _LEAST_SIGNAL))

    factors = np.minimum(1, signal(xp) / signal(between & ~xp))
    return np.where(xp, gammas * factors[:, None, None], gammas)
