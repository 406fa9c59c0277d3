"""A witness that was fixed before the data: its separable bound, and its plain significance."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace

from numpy.typing import ArrayLike

from conicgauss.api.solve import checked_limits
from conicgauss.checking.p_values import verdict_of
from conicgauss.cuts.proof import Limits
from conicgauss.errors import InputError
from conicgauss.evidence.calibration import DEFAULT_THRESHOLD, Calibration, checked_standard
from conicgauss.gaussian.masks import MaskLike
from conicgauss.methods.fixed_bound import Proved, proved_bound
from conicgauss.methods.preparation import Preparation
from conicgauss.observations.base import Prepared
from conicgauss.observations.kinds import DataLike, prepared
from conicgauss.partitions.families import Family
from conicgauss.partitions.pairs import PairsLike, decisive_cuts
from conicgauss.partitions.parsing import FamilyLike, parse_family
from conicgauss.partitions.partition import PartitionLike
from conicgauss.reports import layout
from conicgauss.reports.data import assumed_noise
from conicgauss.reports.evaluations import UNSEEN, Report
from conicgauss.reports.layout import Rows
from conicgauss.runtime.arrays import Array, Json
from conicgauss.spelling import legible
from conicgauss.studies.fixed_witness import FixedWitness, WitnessLike, fixed_witness
from conicgauss.theorems.checked import Verdict

_TREE_SLACK = 1e-7  # relative, as in a solve


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """The outcome of `~conicgauss.evaluate` or `~conicgauss.evaluate_samples`.

    Printing it gives a report.

    Attributes
    ----------
    M : ndarray
        The witness, in xxpp order with vacuum ½.
    bound : float
        Proved to be at most tr Mγ for every state that is separable in the family. For a singular
        M, as in most published inequalities, rounding leaves it about 10⁻⁶ too low.
    expectation : float
        tr Mγ of the data; for a reconstructed state, of its raw data.
    significance : float or None
        `bound` − `expectation`, in standard deviations. None without error bars.
    p_value : float or None
        A bound on the chance that noise on a separable state gives this much, times ``claims``.
        None without error bars.
    verdict : {"entangled", "inconclusive"}
        Data that lie significantly below what any state gives are inconclusive too.
    """

    M: Array
    bound: float
    expectation: float
    significance: float | None
    p_value: float | None
    verdict: Verdict
    _headline: str
    _rows: Rows

    def to_dict(self) -> Json:
        """Summarise the outcome for `json.dumps`.

        Returns
        -------
        dict
            ``verdict``, ``bound``, ``expectation``, ``significance``, ``p_value`` and ``notes``.
        """
        names = "verdict", "bound", "expectation", "significance", "p_value"
        notes = [text for name, text in self._rows if name == "note"]
        return {name: getattr(self, name) for name in names} | {"notes": notes}

    def __repr__(self) -> str:
        return legible(f"<Evaluation: {self._headline}>")

    def __str__(self) -> str:
        return layout.as_text(self._headline, self._rows)

    def _repr_html_(self) -> str:
        return layout.as_html(self._headline, self._rows)


def with_notes(evaluation: Evaluation, notes: list[str]) -> Evaluation:
    return replace(evaluation, _rows=[*evaluation._rows, *(("note", note) for note in notes)])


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
    state : Covariance, array or Variances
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
    ~conicgauss.studies.evaluation.Evaluation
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
    fixed, observed = fixed_witness(M, weights, data), data.observed
    deviation = observed.deviation(fixed.M) if observed.has_errors else None
    data = data.plausible(Preparation(limits.stop))
    if deviation is None:
        return _judged_exactly(fixed, data, family, limits)
    if not deviation > 0:
        raise InputError(f"a witness of size {fixed.M.max():.3g} has no error bar; scale it up")
    assumed = assumed_noise(data, fixed.M != 0, UNSEEN * (not fixed.fitted_to))
    return judged(fixed, data, family, limits, standard, lambda _: deviation, assumed)


def _judged_exactly(
    fixed: FixedWitness, data: Prepared, family: Family, limits: Limits
) -> Evaluation:
    bound, expectation = _proved(fixed, data, family, limits).least, data.expectation(fixed.M)
    verdict = verdict_of(data.violate(fixed.values.witness, bound), None)
    report = Report(data, family, verdict, expectation, bound, fixed.notes, limits.stop.reason)
    return Evaluation(fixed.M, bound, expectation, None, None, verdict, *report.exact(fixed.M))


def judged(
    fixed: FixedWitness,
    data: Prepared,
    family: Family,
    limits: Limits,
    standard: tuple[float, int],
    deviation_at: Callable[[float], float],
    assumed: Rows,
) -> Evaluation:
    """`deviation_at` gives the standard deviation of tr Mγ° for a state at the given bound."""
    bound, floor = _proved(fixed, data, family, limits)
    expectation, deviation = data.observed.expectation(fixed.M), deviation_at(bound)
    # Data that lie significantly below what any state gives show only that something is wrong.
    below_all = Calibration(
        True, (floor - expectation) / deviation, fixed.fitted_to, 1.0, *standard
    )
    z = (bound - expectation) / deviation
    calibration = replace(below_all, passes_rule=not below_all.significant, plain=z)
    verdict = verdict_of(data.physical and calibration.passes_rule, calibration)
    report = Report(data, family, verdict, expectation, bound, fixed.notes, limits.stop.reason)
    words = report.noisy(calibration, deviation, assumed)
    return Evaluation(fixed.M, bound, expectation, z, calibration.p_value, verdict, *words)


def _proved(fixed: FixedWitness, data: Prepared, family: Family, limits: Limits) -> Proved:
    known = data.space.known
    family = family if known is None else decisive_cuts(family, known)
    return proved_bound(fixed.M, fixed.values, family, limits, _TREE_SLACK)
