"""Before an experiment: the loss and the noise that a claim bears, and the shots that it needs."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from conicgauss.api.entanglement import ScalingTest
from conicgauss.api.inseparability import inseparability
from conicgauss.api.solve import check_time_limit, solve, uninterrupted
from conicgauss.errors import InputError, UnphysicalError, warn
from conicgauss.evidence.calibration import DEFAULT_THRESHOLD, checked_standard
from conicgauss.gaussian.conditions import FEWEST_JUDGED, refuse_subtracted
from conicgauss.gaussian.covariance import (
    Covariance,
    ModesLike,
    checked_modes,
    known_blocks,
    physical,
)
from conicgauss.gaussian.models import degraded, measured_like, simulated_run
from conicgauss.observations.kinds import as_state
from conicgauss.partitions.parsing import FamilyLike
from conicgauss.partitions.partition import PartitionLike
from conicgauss.reports.evaluations import Evaluation
from conicgauss.reports.inseparability import Inseparability
from conicgauss.reports.result import Result
from conicgauss.runtime.arrays import Array, Json, one_of, share, whole_number
from conicgauss.runtime.stopping import Stop
from conicgauss.studies.shots import evaluate_samples

Outcome = Result | Evaluation | Inseparability
EVERY_CUT = "fully-inseparable"
_PRECISION, _LEAST_STEP = 1e-3, 1e-6  # of a threshold: relative, and absolute
_GAPS = 1e-4, 1e-6  # the second only where the first leaves the verdict open
_MOST_SHOTS = 1e13
# How fast the significance may grow with √N, in σ at the wanted N; and the chance of a freak draw.
_STEEPNESSES, _FREAK = np.geomspace(3, 30, 12), 1e-3


def loss_threshold(
    state: Covariance | ArrayLike,
    claim: FamilyLike = "genuine",
    *,
    modes: ModesLike | None = None,
    parties: PartitionLike | None = None,
    time_limit: float | None = None,
) -> float:
    """Find the further loss at which a model state stops showing a claim.

    The matrix is taken as exact, so an experiment has to stay below this: see `shots_needed`.

    Parameters
    ----------
    state : Covariance or array
        The model. Its ``measured``, ``heterodyne`` and ``systematics`` say how it will be measured.
    claim : str or sequence, default "genuine"
        ``"fully-inseparable"``, or the partitions to rule out, as in `ScalingTest`. A depth of 4
        is ``"3-producible"``, and one cut is like ``"12|34"``.
    modes : int or sequence of int, optional
        Those that suffer it, counted from 0. By default all do.
    parties : str or sequence, optional
        As in `ScalingTest`.
    time_limit : float, optional
        Seconds after which the most that was proved so far is returned, with a warning.

    Returns
    -------
    float
        The largest share of the power at which the claim was proved, to three digits. It is 0 if
        the claim fails already, and 0.999 if no loss short of all destroys it.

    Examples
    --------
    >>> [round(cg.loss_threshold(cg.states.ghz(), claim), 3) for claim in ("genuine", "1|23")]
    [0.671, 0.999]
    """
    model, hit = _model_and_modes(state, modes)
    return _largest(lambda x: degraded(model, x * hit, 0.0), claim, parties, time_limit)


def noise_threshold(
    state: Covariance | ArrayLike,
    claim: FamilyLike = "genuine",
    *,
    modes: ModesLike | None = None,
    parties: PartitionLike | None = None,
    time_limit: float | None = None,
) -> float:
    """Find the added noise at which a model state stops showing a claim.

    Parameters
    ----------
    state, claim, modes, parties, time_limit
        As in `loss_threshold`.

    Returns
    -------
    float
        The largest variance, added to x and to p, at which the claim was proved. Its unit is the
        vacuum's variance, so 1 is half a photon. It is about 1,000 if no noise on these modes
        destroys the claim.

    Examples
    --------
    >>> round(cg.noise_threshold(cg.states.symmetric(2)), 2)  # 3 dB of two-mode squeezing
    0.5
    """
    model, hit = _model_and_modes(state, modes)
    x = _largest(lambda x: degraded(model, 0.0, x / (1 - x) * hit), claim, parties, time_limit)
    return x / (1 - x)


def shots_needed(
    state: Covariance | ArrayLike,
    claim: FamilyLike = "genuine",
    *,
    power: float = 0.9,
    parties: PartitionLike | None = None,
    threshold: float = DEFAULT_THRESHOLD,
    claims: int = 1,
    draws: int = 300,
    seed: int = 0,
) -> int:
    """Find how many independent shots of a model state show a claim with a given chance.

    Runs are simulated, and judged by `evaluate_samples` or `inseparability`. Each is as long as the
    earlier ones suggest, and costs one test however long it is.

    Parameters
    ----------
    state, claim, parties
        As in `loss_threshold`. With ``measured="xx,pp"``, there is a run of x and one of p.
    power : float, default 0.9
        The chance that the verdict is "entangled".
    threshold, claims
        As in `evaluate_samples`.
    draws : int, default 300
        The number of runs. The true power is off by about √(power·(1 − power)/draws).
    seed : int, default 0
        That of the simulation.

    Returns
    -------
    int
        For each run, to three digits.

    Raises
    ------
    InputError
        If the model does not show the claim even without noise.

    Examples
    --------
    >>> model = cg.Covariance(cg.states.ghz().matrix, convention="paper", heterodyne=True)
    >>> 1000 < cg.shots_needed(model, draws=50) < 2000
    True
    """
    model = known_blocks(_model_and_modes(state, None)[0])
    refuse_subtracted(model.origin.conditions.systematics)
    power, draws = share(power, "power"), whole_number(draws, "draws", 20)
    random = np.random.default_rng(whole_number(seed, "seed", 0))
    standard = checked_standard(threshold, claims)
    if not _is_shown(model, claim, parties, None, standard):
        raise InputError(f"no number of shots will do: the exact model does not show {claim!r}")
    # The posterior of the wanted N and of the steepness there, if the significance is normal.
    fewest = 2 * max(FEWEST_JUDGED, 2 * model.modes + 1)
    counts = np.geomspace(fewest, _MOST_SHOTS, 4000)[:, None]
    belief = np.ones((len(counts), len(_STEEPNESSES)))

    def best_guess() -> int:
        return round(math.exp((belief * np.log(counts)).sum() / belief.sum()))

    for _ in range(draws):
        count, shown = best_guess(), False
        with suppress(UnphysicalError):
            shown = _is_shown(simulated_run(model, count, random), claim, parties, None, standard)
        chance = ndtr(ndtri(power) + _STEEPNESSES * (np.sqrt(count / counts) - 1))
        belief *= _FREAK + (chance if shown else 1 - chance)
        belief /= belief.max()
    return max(fewest, int(float(f"{best_guess():.3g}")))


def _model_and_modes(state: object, modes: ModesLike | None) -> tuple[Covariance, Array]:
    model = as_model(state)
    hit = range(model.modes) if modes is None else checked_modes(modes, model.modes)
    return model, np.isin(range(model.modes), hit).astype(float)


def as_model(state: object) -> Covariance:
    """Without any error bars or raw data."""
    given = as_state(state)
    if given.origin.conditions.applied and given.origin.conditions.has_bounds:
        raise InputError(
            "this state already has the noise that covers its systematics, so it is no model. "
            "Reconstruct the data without them, and declare them on that matrix"
        )
    given = physical(given) if given.measured is None else given
    return measured_like(given, given.matrix)


def _largest(
    worsened: Callable[[float], Covariance],
    claim: FamilyLike,
    parties: PartitionLike | None,
    time_limit: float | None,
) -> float:
    """By bisection from 0 to 1, since more of a local channel never brings a claim back."""
    check_time_limit(time_limit)
    stop, low, high = Stop(time_limit), 0.0, 1.0

    def holds(x: float) -> bool:
        return _is_shown(worsened(x), claim, parties, time_limit and stop.remaining)

    if not holds(0.0):
        high = 0.0
    while high - low > max(_PRECISION * high, _LEAST_STEP) and not stop.due():
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    if stop.due():
        warn("the time ran out, so the threshold may lie above the value that was proved")
    return low


def _is_shown(
    state: Covariance,
    claim: FamilyLike,
    parties: PartitionLike | None,
    seconds: float | None,
    standard: tuple[float, int] = (DEFAULT_THRESHOLD, 1),
) -> bool:
    threshold, claims = standard
    if isinstance(claim, str) and "insep" in claim.lower():
        one_of(claim, [EVERY_CUT], "the claim that every cut is entangled")
        how: Json = {"threshold": threshold, "claims": claims, "time_limit": seconds}
        outcome: Outcome = inseparability(state, parties, progress=False, **how)
    elif state.sigma is None:
        test = ScalingTest(state, claim, parties=parties)
        for tol in _GAPS:
            outcome = solve(test, tol=tol, time_limit=seconds, progress=False)
            if outcome.stopped or not outcome.lower < 1 <= outcome.upper:
                break
    else:
        how = {"parties": parties, "threshold": threshold, "claims": claims}
        outcome = evaluate_samples(state, partitions=claim, **how)
    return uninterrupted(outcome).verdict == "entangled"
