"""A covariance matrix and its error bars, estimated from quadrature samples."""

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.errors import InputError
from conicgauss.gaussian.bases import is_complex
from conicgauss.gaussian.conventions import Convention, Vacuum, VacuumLike, declared
from conicgauss.gaussian.covariance import Covariance, annotated
from conicgauss.runtime.arrays import Array, frozen, number_array, real_array


def estimate_covariance(
    samples: ArrayLike,
    order: str | None = None,
    vacuum: VacuumLike | None = None,
    *,
    heterodyne: bool = False,
    convention: str | None = None,
) -> Covariance:
    """Estimate a covariance matrix, and the standard error of each entry, from independent shots.

    The errors come from the fourth moments, so the shots need not be Gaussian. Those of different
    entries are correlated, which the tests' p-value does not allow for; `evaluate_samples` does.

    Parameters
    ----------
    samples : array_like
        N × 2n, with a shot in each row and a quadrature in each column; or N × n complex numbers
        I + iQ. N must exceed 2n. The mean is removed.
    order : {"xxpp", "xpxp"}, optional
        The order of the columns; by default xxpp.
    vacuum : float or sequence of float, optional
        The variance of a vacuum quadrature, or one for each mode; by default ½.
    heterodyne : bool, default False
        Whether x and p of a mode were measured at once. That adds one unit of vacuum noise, and
        `vacuum` is subtracted from the diagonal. With the signal blocked, each column must have
        the variance 2·vacuum; if it has v, multiply the samples by √(2·vacuum/v) first.
        Subtracting too much can feign entanglement. Loss and electronic noise are not corrected.
    convention : str, optional
        A name in place of `order` and `vacuum`, as in `Covariance`.

    Returns
    -------
    Covariance
        With the standard errors as ``sigma``. It need not be physical.

    Examples
    --------
    >>> shots = np.random.default_rng(0).normal(size=(20_000, 4))
    >>> state = cg.estimate_covariance(shots, order="xpxp", vacuum=1)
    >>> state.to_user().diagonal().round(1).tolist()
    [1.0, 1.0, 1.0, 1.0]
    """
    order, vacuum = declared(order, vacuum, convention)
    shots = checked_samples(samples, order)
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
    state = Covariance(gamma, np.sqrt(spread / count) * units, order, vacuum)
    return annotated(state, f"{count:,} shots")


def with_covering_errors(
    samples: Array, order: str | None, vacuum: Vacuum | None, heterodyne: bool
) -> Covariance:
    """The estimate, with σ so widened that independent errors cover the correlated ones.

    The factor is the root of the largest eigenvalue of the errors' correlation matrix.
    """
    from scipy.sparse.linalg import LinearOperator, eigsh

    state = estimate_covariance(samples, order, vacuum, heterodyne=heterodyne)
    assert state.sigma is not None
    sigma, shots = state.convention.state_to_user(state.sigma), samples - samples.mean(axis=0)
    upper = np.triu_indices(len(sigma))

    def correlated(vector: Array) -> Array:
        form = np.zeros(sigma.shape)
        form[upper] = vector / sigma[upper]
        each = ((shots @ form) * shots).sum(axis=1)
        return np.asarray((shots.T * (each - each.mean()) @ shots / sigma)[upper] / len(shots) ** 2)

    operator = LinearOperator((len(upper[0]),) * 2, correlated, dtype=float)
    start = np.cos(np.arange(operator.shape[0]))
    factor = max(1.0, float(np.sqrt(eigsh(operator, 1, v0=start, tol=1e-4)[0][0])))
    source = f"{len(shots):,} shots, times {factor:.3g} for the correlations between entries"
    state.sigma = frozen(state.sigma * factor)
    return annotated(state, source)


def checked_samples(samples: ArrayLike, order: str | None) -> Array:
    """A real copy. Complex shots I + iQ become two columns each, in `order`."""
    if np.ma.is_masked(samples):
        raise InputError("samples has masked entries: remove those shots first")
    shots = number_array(samples, "samples")
    if shots.ndim == 2 and shots.size and np.iscomplexobj(shots) and is_complex(shots):
        shots = np.hstack([shots.real, shots.imag])[
            :, Convention(order or "xxpp").rows(shots.shape[1])
        ]
    shots = real_array(shots, "samples")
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
