"""A covariance matrix and its error bars, estimated from quadrature samples."""

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.errors import InputError
from conicgauss.gaussian.conventions import Convention, VacuumLike, declared
from conicgauss.gaussian.covariance import Covariance
from conicgauss.runtime.arrays import Array, real_array


def estimate_covariance(
    samples: ArrayLike,
    order: str | None = None,
    vacuum: VacuumLike | None = None,
    *,
    heterodyne: bool = False,
    convention: str | None = None,
) -> Covariance:
    """Estimate γ, and the standard error σ of each entry, from independent shots.

    Parameters
    ----------
    samples : array, N × 2n
        One shot per row and one quadrature per column. The mean is removed.
    order, vacuum, convention
        As for `Covariance`: the order of the columns, and the vacuum variance of the state.
    heterodyne : bool
        Whether x and p of a mode were measured at once, which adds one unit of vacuum noise.
        The samples must be scaled so that their covariance is γ + vacuum·E: with the signal
        blocked, each column has the variance 2·vacuum. Multiply samples whose blocked variance
        is `vacuum` by √2 first. Loss and electronic noise are not corrected.

    Notes
    -----
    σ comes from the fourth moments, so the samples need not be Gaussian. The errors of different
    entries are correlated, which the tests' p-value does not allow for: `evaluate_samples` does.
    """
    order, vacuum = declared(order, vacuum, convention)
    shots = checked_samples(samples)
    count, width = shots.shape
    shots -= shots.mean(axis=0)
    # Unit columns keep the fourth powers in range, whatever the detector's units.
    scale = np.abs(shots).max(axis=0)
    shots /= scale
    second = shots.T @ shots / (count - 1)
    shots **= 2
    fourth = shots.T @ shots / count
    # The variance of the unbiased sample covariance, with the sample's own moments put in.
    variances = second.diagonal()
    spread = fourth + (np.outer(variances, variances) - (count - 2) * second**2) / (count - 1)
    # Two-valued samples have no spread to first order; the second-order term remains.
    spread = np.maximum(spread, np.outer(variances, variances) / (count - 1))
    units = np.outer(scale, scale)
    gamma = second * units
    if heterodyne:
        gamma -= Convention(order or "xxpp", vacuum or 0.5).state_to_user(np.eye(width) / 2)
    return Covariance(gamma, np.sqrt(spread / count) * units, order, vacuum)


def checked_samples(samples: ArrayLike) -> Array:
    if np.ma.is_masked(samples):
        raise InputError("samples has masked entries: remove those shots first")
    shots = real_array(samples, "samples")
    if shots.ndim != 2 or not shots.size:
        raise InputError(f"samples must have the shape (shots, 2n), but has shape {shots.shape}")
    count, width = shots.shape
    if count <= width:
        raise InputError(
            f"samples has {count} shots of {width} quadratures, and needs more shots than "
            "quadratures. If each column is a shot, pass the transpose"
        )
    if width % 2:
        raise InputError(f"samples has {width} columns, but n modes need an even number, 2n")
    constant = np.flatnonzero(np.ptp(shots, axis=0) == 0)
    if constant.size:
        raise InputError(f"column {constant[0] + 1} of samples is constant, so it was not measured")
    return shots
