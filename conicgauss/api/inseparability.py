"""Full inseparability: is every cut entangled?"""

from concurrent.futures import Executor
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from conicgauss.api.solve import checked_limits
from conicgauss.checking import templates
from conicgauss.checking.leaves import Judge
from conicgauss.checking.long_noise import Standard
from conicgauss.checking.structure import Offer, Structure, require_plausible_noise, structure_of
from conicgauss.cuts.proof import Limits
from conicgauss.errors import InputError
from conicgauss.evidence.calibration import DEFAULT_THRESHOLD, checked_standard
from conicgauss.evidence.links import LinkProof
from conicgauss.gaussian.combinations import MOST_DENSE_MODES
from conicgauss.gaussian.masks import MaskLike
from conicgauss.methods.links.search import Search
from conicgauss.methods.preparation import Preparation
from conicgauss.methods.templates.physical import require_physical
from conicgauss.methods.templates.search import TemplateSearch, checked_reach, usual_reach
from conicgauss.observations.base import Prepared
from conicgauss.observations.kinds import DataLike, is_long, long_data, prepared
from conicgauss.observations.series.table import Series
from conicgauss.partitions.families import Named
from conicgauss.partitions.pairs import PairsLike
from conicgauss.partitions.parsing import parse_family
from conicgauss.partitions.partition import PartitionLike
from conicgauss.reports.blocks import Grounds
from conicgauss.reports.inseparability import Inseparability
from conicgauss.reports.long_blocks import LongFindings
from conicgauss.reports.long_inseparability import LongInseparability
from conicgauss.reports.notes import NOT_COMPLETED
from conicgauss.runtime.arrays import Array, whole_number
from conicgauss.runtime.progress import ProgressOption, Reporter
from conicgauss.runtime.stopping import Stop
from conicgauss.runtime.threads import one_blas_thread, quiet_blas
from conicgauss.spelling import option


def inseparability(
    data: DataLike,
    parties: PartitionLike | None = None,
    reach: int | None = None,
    *,
    pairs: PairsLike | None = None,
    measured: MaskLike | None = None,
    threshold: float = DEFAULT_THRESHOLD,
    claims: int = 1,
    time_limit: float | None = None,
    progress: ProgressOption = None,
    executor: Executor | None = None,
) -> Inseparability:
    """Prove that every cut is entangled, or find the blocks of modes that no separable cut splits.

    This is the claim that large experiments make. It is weaker than genuine entanglement, and
    survives far more loss. The proof has n − 1 links in place of 2ⁿ⁻¹ − 1 cuts.

    Long data go by templates, in a time that is linear in the modes: any data with a `reach`, a
    sparse matrix, and variances of a design, of 100 modes or more that repeat, or `uncorrelated`.

    Parameters
    ----------
    data : Covariance, array, Variances, Shots or SparseCovariance
        An array is a covariance matrix in xxpp order with vacuum ½. Error bars are always used. A
        measured matrix needs no reconstruction, and a reconstructed one is judged on its raw data.
    parties : str or sequence, optional
        Modes that no cut may split, such as ``"12|3|4"``. By default each mode is a party.
    reach : int, optional
        The largest distance, in modes, that a witness may span. Shots of more than 1,000 modes need
        it, up to 256; take twice the span of a nullifier. Other long data choose their own.
    pairs, measured
        As in `ScalingTest`, for a matrix.
    threshold : float, default 3
        With error bars, the number of σ that the blocks must reach.
    claims, progress
        As in `solve`.
    time_limit : float, optional
        Seconds after which, as after Ctrl-C, the blocks proved so far are returned. By default
        there is no limit. The work grows exponentially where many cuts are near their threshold.
    executor : concurrent.futures.Executor, optional
        Solves the stretches of long data, as in `solve`. By default all cores do.

    Returns
    -------
    ~conicgauss.reports.inseparability.Inseparability

    Raises
    ------
    UnphysicalError
        If no state has these data, within their rounding or their error bars.

    Examples
    --------
    >>> found = cg.inseparability(cg.states.squeezed_pair_mixture(0.5))
    >>> found.fully_inseparable, found.blocks
    (True, ((0, 1, 2),))
    >>> pair = cg.Variances(["x1 - x2", "p1 + p2", "x3"], [-3, -3, 0], 0.1, db=True)
    >>> found = cg.inseparability(pair)
    >>> found.verdict, found.blocks, found.cut
    ('inconclusive', ((0, 1), (2,)), (2,))
    """
    limits, standard = checked_limits(time_limit, executor), checked_standard(threshold, claims)
    stop = limits.stop
    if reach is not None or is_long(data):
        reach = None if reach is None else whole_number(reach, option("reach="), 1)
        report = Reporter(progress, stop)
        with closing(report), one_blas_thread, np.errstate(all="ignore"):
            series = long_data(data, reach, partial(report.of_share, 0), pairs, measured)
            return _by_templates(series, parties, reach, standard, limits, report)
    given = prepared(data, pairs, measured)
    owner, report = owner_of(parties, given.space.modes), Reporter(progress, stop)
    with closing(report), stop.catching_interrupt(), quiet_blas(len(owner)):
        judge = judge_of(given.plausible(Preparation(stop)), *standard)
        offer, notes = Offer(LinkProof()), [NOT_COMPLETED]
        with np.errstate(all="ignore"):
            if judge.data.physical:
                search = Search(judge, owner, stop, report)
                offer, notes = search.run(), [*dict.fromkeys(search.notes)]
            structure = structure_of(judge, owner, offer, Stop())
    notes = [] if structure.verdict == "entangled" else notes
    grounds = Grounds(judge, owner, offer, succeeds=WiderSearch(judge, owner, stop.unused))
    return Inseparability(grounds, structure, stop.reason, notes)


def _by_templates(
    series: Series,
    parties: PartitionLike | None,
    reach: int | None,
    asked: tuple[float, int],
    limits: Limits,
    report: Reporter,
) -> LongInseparability:
    stop, owner, standard = (
        limits.stop,
        long_owner(parties, series.modes),
        Standard.of(series, *asked),
    )
    reach = usual_reach(series) if reach is None or series.frames else checked_reach(series, reach)
    with stop.catching_interrupt():
        require_physical(series, standard)
        search = TemplateSearch(series, standard, owner, reach, stop, report, limits.executor)
        search.templates()
        judge, proof = search.proof()
        structure = templates.structure_of(judge, owner, proof)
    findings = LongFindings(structure, proof, owner, [], stop.reason, search.untried)
    return LongInseparability(findings)


def long_owner(parties: PartitionLike | None, modes: int) -> Array:
    """The first mode of each mode's party."""
    if parties is None and modes > 1:
        return np.arange(modes)
    if modes > MOST_DENSE_MODES:
        raise InputError(f"parties are for up to {MOST_DENSE_MODES:,} modes, not for {modes:,}")
    _, firsts, own = np.unique(owner_of(parties, modes), return_index=True, return_inverse=True)
    return np.asarray(firsts[own])


def searched_anew(
    judge: Judge, owner: Array, stop: Stop, thorough: bool
) -> tuple[Offer, Structure]:
    offer = Search(judge, owner, stop, Reporter(False, stop)).run(thorough)
    return offer, structure_of(judge, owner, offer, Stop())


@dataclass(eq=False)
class WiderSearch:
    """Whether one block is found with error bars so many times as large.

    Its tries share the `seconds` that the search left of its limit.
    """

    judge: Judge
    owner: Array
    seconds: float

    def __call__(self, factor: float) -> bool:
        stop, judge = Stop(self.seconds), self.judge
        # Wider error bars are fewer shots, and those may be too few.
        with suppress(InputError), stop.catching_interrupt():
            wider = Judge(judge.data.varied(factor), judge.threshold, judge.claims)
            structure = searched_anew(wider, self.owner, stop, False)[1]
            self.seconds = stop.unused
            return structure.verdict == "entangled"
        return False


def owner_of(parties: PartitionLike | None, modes: int) -> Array:
    """The party of each mode."""
    cuts = parse_family("genuine", modes, parties)
    assert isinstance(cuts, Named)
    return cuts.owner


def judge_of(data: Prepared, threshold: float, claims: int) -> Judge:
    judge = Judge(data, threshold, claims)
    require_plausible_noise(judge)
    return judge
