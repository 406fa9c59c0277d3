"""A witness that was fixed before the data: its separable bound, and its plain significance."""

from concurrent.futures import Executor

from numpy.typing import ArrayLike

from conicgauss.api.solve import checked_limits
from conicgauss.evidence.calibration import DEFAULT_THRESHOLD, checked_standard
from conicgauss.gaussian.masks import MaskLike
from conicgauss.methods.fixed_bound import judged
from conicgauss.methods.preparation import Preparation
from conicgauss.observations.kinds import DataLike, prepared
from conicgauss.partitions.pairs import PairsLike
from conicgauss.partitions.parsing import FamilyLike, parse_family
from conicgauss.partitions.partition import PartitionLike
from conicgauss.reports.evaluations import Evaluation
from conicgauss.runtime.threads import quiet_blas
from conicgauss.studies.fixed_witness import WitnessLike, fixed_witness


def evaluate(
    M: WitnessLike,
    state: DataLike,
    partitions: FamilyLike = "genuine",
    *,
    weights: ArrayLike | None = None,
    parties: PartitionLike | None = None,
    pairs: PairsLike | None = None,
    measured: MaskLike | None = None,
    threshold: float = DEFAULT_THRESHOLD,
    claims: int = 1,
    time_limit: float | None = None,
    executor: Executor | None = None,
) -> Evaluation:
    """Judge data by a witness that was chosen without them.

    A witness is a matrix M ⪰ 0, such as that of a sum of variances. Its least tr Mγ on separable
    states is proved, and the data are entangled if they fall below that. Since nothing is fitted,
    the significance is a plain number of standard deviations.

    An earlier test's witness gets a p-value that allows for its fit, if the data are too close
    to its own to be independent of them. That catches a repeat, but not every overlap, and a bare
    matrix does not say where it came from.

    Parameters
    ----------
    M : list of str, array, Witness, Measurement or path
        The witness, as one of these:

        - combinations such as ``["x1 - x2", "p1 + p2"]``, whose variances are added, in the units
          of `state`. With `weights`, each may also be a row of 2n numbers in the order of `state`;
        - a 2n × 2n matrix, in xxpp order with vacuum ½;
        - ``result.witness`` of an earlier test, its ``measurement()``, or its certificate's path.
    state : Covariance, array, Variances or Shots
        The data. With error bars they need no reconstruction; without, they are taken as exact.
        For `Variances`, the witness must be a weighted sum of the measured ones.
    partitions : str or sequence, default "genuine"
        The family of partitions, as in `ScalingTest`. That of a certificate is not taken over.
    weights : array, optional
        A factor, not negative, for the variance of each combination. By default all are 1.
    parties, pairs, measured
        As in `ScalingTest`.
    threshold : float, default 3
        "Entangled" needs a p-value at or below the one-sided normal tail at so many σ.
    claims : int, default 1
        The number of tests, this among them, that share that error rate. It multiplies the p-value.
    time_limit : float, optional
        Seconds after which the bound proved so far is used, which is a weaker one.
    executor : concurrent.futures.Executor or Dask client, optional
        Runs the pieces of the proof, as in `solve`.

    Returns
    -------
    ~conicgauss.reports.evaluations.Evaluation
        The bound, the data's value and the verdict.

    Raises
    ------
    InputError
        If the witness is not positive semidefinite, or uses an entry that was not measured.
    UnphysicalError
        If no physical matrix lies within 3σ of the data, or data without error bars are unphysical.

    Examples
    --------
    Duan's criterion, on a two-mode squeezed state:

    >>> xx, pp = [[0.625, 0.375], [0.375, 0.625]], [[0.625, -0.375], [-0.375, 0.625]]
    >>> state = cg.Covariance.from_blocks(xx, pp, sigma=0.02, vacuum=0.5)
    >>> duan = cg.evaluate(["x1 - x2", "p1 + p2"], state)
    >>> duan.verdict, round(duan.expectation, 3), round(duan.bound, 3), round(duan.significance, 1)
    ('entangled', 1.0, 2.0, 14.4)
    """
    data = prepared(state, pairs, measured)
    family = parse_family(partitions, data.space.modes, parties)
    limits, standard = checked_limits(time_limit, executor), checked_standard(threshold, claims)
    with quiet_blas(family.modes):
        fixed = fixed_witness(M, weights, data)
        if data.observed.has_errors:
            data.observed.deviation(fixed.M)  # refuses missing error bars before any solve
        return judged(fixed, data.plausible(Preparation(limits.stop)), family, limits, standard)
