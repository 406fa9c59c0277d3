"""From raw shots to a verdict: a witness is fitted on some, and judged on the rest."""

from concurrent.futures import Executor

from numpy.typing import ArrayLike

from conicgauss.api.held_out import held_out_test
from conicgauss.api.solve import checked_limits
from conicgauss.errors import InputError
from conicgauss.evidence.calibration import DEFAULT_THRESHOLD, checked_standard
from conicgauss.gaussian.conventions import VacuumLike
from conicgauss.gaussian.covariance import Covariance
from conicgauss.gaussian.shots import Shots
from conicgauss.gaussian.systematics import Systematics
from conicgauss.methods.fixed_bound import judged
from conicgauss.methods.preparation import Preparation
from conicgauss.observations.kinds import prepared
from conicgauss.partitions.parsing import FamilyLike, parse_family
from conicgauss.partitions.partition import PartitionLike
from conicgauss.reports.evaluations import Evaluation
from conicgauss.runtime.arrays import Json, positive_number
from conicgauss.runtime.threads import quiet_blas
from conicgauss.studies.fixed_witness import WitnessLike, fixed_witness

_OF_SHOTS: Json = dict.fromkeys(("order", "vacuum", "convention", "systematics"))
_OF_SHOTS |= {"heterodyne": False, "fit_share": 0.5}


def evaluate_samples(
    samples: ArrayLike | Shots | Covariance,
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
    systematics: Systematics | None = None,
    time_limit: float | None = None,
    executor: Executor | None = None,
) -> Evaluation:
    """Test raw shots: fit a witness on the first of them, and judge it on the others.

    The error is the larger of that of Gaussian shots and the scatter of rᵀMr between blocks of the
    run. So the shots may be non-Gaussian, correlated in time or drifting. The p-value takes a
    block's mean as normal: at least 100 shots must be judged, and heavy tails need more.

    Parameters
    ----------
    samples : Shots or array_like
        The shots or their ``covariance``, or an array as `Shots` takes it.
    order, vacuum, heterodyne, convention, systematics, fit_share
        As in `Shots`, for an array.
    partitions, parties
        As in `ScalingTest`.
    witness : list of str, array, Witness, Measurement or path, optional
        One that was chosen without these shots, as in `evaluate`. All shots then judge it.
    weights, threshold, claims, executor
        As in `evaluate`.
    time_limit : float, optional
        Seconds for the fit and the proof of its bound, after which the best so far is judged.

    Returns
    -------
    ~conicgauss.reports.evaluations.Evaluation
        The witness, its bound, its value on the shots that were judged, and the verdict. Its
        ``save`` writes a certificate.

    Raises
    ------
    InputError
        If fewer than 100 shots would be judged, or no more than 2n would fit the witness.
    UnphysicalError
        If the shots lie further from every state than their number explains.

    Examples
    --------
    >>> gamma = cg.states.ghz().matrix
    >>> shots = np.random.default_rng(0).multivariate_normal(np.zeros(6), gamma, size=5000)
    >>> cg.evaluate_samples(shots, order="xxpp", vacuum=0.5).verdict
    'entangled'
    """
    reading = {name: value for name, value in locals().items() if name in _OF_SHOTS}
    limits, standard = checked_limits(time_limit, executor), checked_standard(threshold, claims)
    if witness is None and weights is not None:
        raise InputError("weights go with a witness given as combinations")
    if not isinstance(samples, Shots | Covariance):
        share = positive_number(fit_share, "fit_share") * (witness is None)
        reading["fit_share"] = share
        samples = Shots(samples, **reading)
    elif given := [n for n, usual in _OF_SHOTS.items() if repr(reading[n]) != repr(usual)]:
        raise InputError(f"shots that were already read take no {' or '.join(given)}")
    family = parse_family(partitions, samples.modes, parties)
    if (data := prepared(samples)).observed.is_replayed:
        raise InputError("a matrix has no samples; test it, or judge it with evaluate")
    data = data.plausible(Preparation(limits.stop))
    with limits.stop.catching_interrupt(), quiet_blas(samples.modes):
        if witness is None:
            return held_out_test(data, family, limits, standard)
        return judged(fixed_witness(witness, weights, data), data, family, limits, standard)
