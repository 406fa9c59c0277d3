"""From raw shots to a verdict: a witness is fitted on some, and judged on the rest."""

import math

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.api.entanglement import ScalingTest, SignificanceTest
from conicgauss.api.solve import solve, uninterrupted
from conicgauss.cuts.proof import Limits
from conicgauss.errors import InputError
from conicgauss.evidence.calibration import DEFAULT_THRESHOLD, checked_standard
from conicgauss.gaussian.conventions import VacuumLike, declared
from conicgauss.gaussian.covariance import Covariance
from conicgauss.gaussian.samples import checked_samples, estimate_covariance
from conicgauss.methods.preparation import Preparation
from conicgauss.observations.kinds import prepared
from conicgauss.partitions.families import Family
from conicgauss.partitions.parsing import FamilyLike, parse_family
from conicgauss.partitions.partition import PartitionLike
from conicgauss.reports.evaluations import assumed_of_shots
from conicgauss.runtime.arrays import Array, positive_number
from conicgauss.studies.evaluation import Evaluation, judged
from conicgauss.studies.fixed_witness import FixedWitness, WitnessLike, fixed_witness
from conicgauss.studies.reconstruction import reconstruct

_FEWEST_JUDGED = 100  # the mean of fewer shots is too far from normal for a tail
_FIT_TOL = 1e-3  # a finer witness gains nothing on other shots


def evaluate_samples(
    samples: ArrayLike,
    order: str | None = None,
    vacuum: VacuumLike | None = None,
    partitions: FamilyLike = "genuine",
    *,
    heterodyne: bool = False,
    convention: str | None = None,
    witness: WitnessLike | None = None,
    weights: ArrayLike | None = None,
    fit_share: float = 0.5,
    parties: PartitionLike | None = None,
    threshold: float = DEFAULT_THRESHOLD,
    claims: int = 1,
) -> Evaluation:
    """Test raw shots: fit a witness on the first of them, and judge it on the others.

    The error is the shots' own spread of rᵀMr, so they need not be Gaussian, and the errors of
    the entries may be correlated. The shots must be independent of each other. The p-value takes
    their mean as normal: at least 100 must be judged, and heavy tails need more.

    Parameters
    ----------
    samples, order, vacuum, heterodyne, convention
        As in `estimate_covariance`, which says how heterodyne shots must be scaled.
    partitions, parties
        As in `ScalingTest`.
    witness : list of str, array, Witness, Measurement or path, optional
        One that was chosen without these shots, as in `evaluate`. All shots then judge it.
    weights, threshold, claims
        As in `evaluate`.
    fit_share : float, default 0.5
        The share of the shots that the witness is fitted on, if none is given.

    Returns
    -------
    ~conicgauss.studies.evaluation.Evaluation
        The witness, its bound, its value on the shots that were judged, and the verdict.

    Raises
    ------
    InputError
        If fewer than 100 shots would be judged, or no more than 2n would fit the witness.
    UnphysicalError
        If no physical matrix lies within 3σ of the shots' covariance matrix.

    Examples
    --------
    >>> gamma = cg.states.ghz().matrix
    >>> shots = np.random.default_rng(0).multivariate_normal(np.zeros(6), gamma, size=5000)
    >>> cg.evaluate_samples(shots, order="xxpp", vacuum=0.5).verdict
    'entangled'
    """
    shots = checked_samples(samples, declared(order, vacuum, convention)[0])
    family = parse_family(partitions, shots.shape[1] // 2, parties)
    standard = checked_standard(threshold, claims)
    if witness is None and weights is not None:
        raise InputError("weights go with a witness given as combinations")
    share = min(1.0, positive_number(fit_share, "fit_share"))
    count = round(share * len(shots)) if witness is None else 0
    first, rest = shots[:count], shots[count:]
    if len(rest) < _FEWEST_JUDGED or (witness is None and count <= shots.shape[1]):
        raise InputError(
            f"of {len(shots)} shots, {len(first)} would fit the witness and {len(rest)} judge it; "
            f"a fit needs more than {shots.shape[1]}, and a verdict at least {_FEWEST_JUDGED}"
        )

    def estimated(part: Array) -> Covariance:
        return estimate_covariance(
            part, order, vacuum, heterodyne=heterodyne, convention=convention
        )

    limits, state = Limits(), estimated(rest)
    data = prepared(state).plausible(Preparation(limits.stop))
    if witness is None:
        fixed = FixedWitness(
            *data.fixed_values(_fitted(first, estimated(first), family, heterodyne))
        )
    else:
        fixed = fixed_witness(witness, weights, data)
    spread = _Spread(rest, state, fixed.M, heterodyne)
    assumed = assumed_of_shots(data, len(rest), count, not count and not fixed.fitted_to)
    return judged(fixed, data, family, limits, standard, spread.at, assumed)


class _Spread:
    """The standard error of the mean of rᵀMr."""

    def __init__(self, shots: Array, state: Covariance, M: Array, heterodyne: bool) -> None:
        centred = shots - shots.mean(axis=0)
        each = ((centred @ state.convention.witness_to_user(M)) * centred).sum(axis=1)
        self._mean, self._added = float(each.mean()), float(M.trace()) / 2 * heterodyne
        # Two-valued shots have no spread to first order; the second-order term remains.
        least = self._mean * math.sqrt(2 / len(each))
        self._error = max(float(each.std(ddof=1)), least) / math.sqrt(len(each))

    def at(self, bound: float) -> float:
        """Shots that are low by chance also spread less, so they are scaled up to the bound."""
        return self._error * max(1.0, (bound + self._added) / self._mean)


def _fitted(shots: Array, data: Covariance, family: Family, heterodyne: bool) -> Array:
    """The better of two witnesses, since neither test knows how the errors are correlated."""
    state = reconstruct(data, math.inf, tol=_FIT_TOL, progress=False).state
    assert state is not None
    scores: list[tuple[float, Array]] = []
    for test in (
        ScalingTest(state, family, calibrate=False),
        SignificanceTest(state, family, error_model="symmetric", calibrate=False),
    ):
        witness = uninterrupted(solve(test, tol=_FIT_TOL, progress=False)).witness
        assert witness is not None
        spread = _Spread(shots, data, witness.M, heterodyne).at(witness.bound)
        scores.append(
            ((witness.bound - float(np.vdot(witness.M, data.matrix))) / spread, witness.M)
        )
    return max(scores, key=lambda score: score[0])[1]
