"""Lower confidence bounds on the negativity and on steering.

Each measure lies above every tangent c − tr Mγ. So a tangent is taken where the early data put γ,
and tr Mγ is bounded from later ones, as for the p-value in `checking.p_values`.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from conicgauss.checking.tolerance import ROBUST
from conicgauss.errors import InputError
from conicgauss.evidence import tails
from conicgauss.evidence.calibration import sigmas_for
from conicgauss.gaussian import measures
from conicgauss.gaussian.covariance import Covariance, ModesLike, known_blocks, two_sides
from conicgauss.gaussian.shots import Shots
from conicgauss.gaussian.symplectic import is_definite
from conicgauss.methods.preparation import Preparation
from conicgauss.observations.allowance import given_state
from conicgauss.observations.base import Observations
from conicgauss.observations.kinds import as_state, prepared
from conicgauss.observations.sampling import Sampling
from conicgauss.partitions.partition import format_part
from conicgauss.reports.measures import Basis, ConfidenceBounds
from conicgauss.runtime.arrays import Array, share
from conicgauss.runtime.stopping import Stop
from conicgauss.runtime.threads import quiet_blas
from conicgauss.spelling import option

_MEASURES = measures.transposed, measures.steered_by_first, measures.steered_by_rest
_TIMES = np.arange(1, 10) / 10  # the shares of the replayed run after which a tangent is taken
Tangent = tuple[float, Array]


def confidence_bounds(
    state: Covariance | Shots | ArrayLike,
    a: ModesLike,
    b: ModesLike | None = None,
    *,
    confidence: float = 0.95,
) -> ConfidenceBounds:
    """Bound the logarithmic negativity, and steering in both directions, from below.

    The bounds allow for the noise, for having found the best combinations in the same data, and
    for any declared systematics. They assume of the errors what a p-value does.

    Parameters
    ----------
    state : Covariance or Shots
        With error bars or a number of shots. It needs no reconstruction. The xx and pp blocks are
        enough, and the bounds then hold whatever the x-p correlations are.
    a, b : int or sequence of int
        The modes of the two sides, counted from 0. By default b is all the others.
    confidence : float, default 0.95
        The least chance that a bound holds, above ½. The usual 3σ are 0.99865.

    Returns
    -------
    ~conicgauss.reports.measures.ConfidenceBounds

    Raises
    ------
    UnphysicalError
        If no state has these data, within their errors.

    Examples
    --------
    >>> pair = cg.states.symmetric(2, np.exp(1.2), np.exp(-1.2))
    >>> bounds = cg.confidence_bounds(cg.Covariance(pair.matrix, 0.002, convention="paper"), 0, 1)
    >>> 1.15 < bounds.log_negativity < 1.2, 0.55 < bounds.steerability < pair.steerability(0, 1)
    (True, True)
    """
    whole, level = as_state(state), math.log1p(-share(confidence, "confidence", above=0.5))
    one, other = two_sides(a, b, whole.modes)
    pair = known_blocks(whole.marginal(one + other))
    if whole.sigma is None:
        raise InputError(
            f"confidence bounds need error bars in {option('sigma=')}, or shots. Of an exact "
            "matrix, take log_negativity and steerability"
        )
    with quiet_blas(whole.modes):
        # A misread matrix would pass for an entangled one, and all modes show that best.
        prepared(whole).plausible(Preparation(Stop()))
        observed = (data := prepared(pair)).observed
        bounds = wider = _bounds(observed, len(one), level)
        if observed.is_replayed and bounds.any():
            wider = _bounds(observed.widened(ROBUST), len(one), level)
        given, estimates = given_state(pair).matrix, np.full(len(bounds), math.inf)
        if is_definite(given):
            estimates = np.array([measure(given, len(one)).measure for measure in _MEASURES])
    bounds = np.minimum(bounds, estimates)
    names = format_part(tuple(one), whole.modes), format_part(tuple(other), whole.modes)
    basis = Basis(data, names, estimates.tolist(), ((bounds > 0) & (wider == 0)).tolist())
    negativity, forward, backward = bounds.tolist()
    return ConfidenceBounds(negativity, forward, backward, float(confidence), basis)


def _bounds(observed: Observations, first: int, level: float) -> Array:
    """On each measure. `level` is the log of the chance that one fails."""
    sigmas = sigmas_for(tails.for_repeats(level, observed.conditions.repeats))
    shots = observed.sampling
    early = [shots.first.physical()] if shots else [one.gamma for one in observed.seen_by(_TIMES)]
    bounds = []
    for measure in _MEASURES:
        tangents = [measure(gamma, first).tangent() for gamma in early]
        tangents = [(c, observed.project(M)) for c, M in tangents]
        if shots is None:
            bounds.append(_from_stages(observed, tangents, sigmas))
        else:
            bounds.append(_from_later_shots(shots, *tangents[0], sigmas))
    return np.maximum(bounds, 0.0)


def _from_stages(observed: Observations, tangents: list[Tangent], sigmas: float) -> float:
    """Each tangent meets the next stretch of the run. Divided by its own standard deviation, its
    noise is normal with the stretch's length as variance, whatever came before.
    """
    errors, values, lengths = observed.errors, observed.values, np.diff(_TIMES, append=1.0)
    steps = np.outer(lengths, values) + np.diff(errors.bridge(values, _TIMES), axis=0, append=0.0)
    total = weight = 0.0
    for (c, M), step, length in zip(tangents, steps, lengths, strict=True):
        deviation = errors.deviation(weights := observed.weights(M))
        total += (length * c - weights @ step) / deviation
        weight += length / deviation
    return float((total - sigmas * math.sqrt(lengths.sum())) / weight)


def _from_later_shots(shots: Sampling, c: float, M: Array, sigmas: float) -> float:
    """Their error grows with the true tr Mγ, so the bound on that is a root."""
    room = c - float(np.vdot(M, shots.rest.gamma))

    def excess(rise: float) -> float:
        return rise - sigmas * shots.rest.deviation(M, rise)

    return room - brentq(excess, 0, room) if room > 0 and excess(room) > 0 else 0.0
