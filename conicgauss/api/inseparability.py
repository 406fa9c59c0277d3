"""Full inseparability: is every cut entangled?"""

from contextlib import closing, suppress
from dataclasses import dataclass

import numpy as np

from conicgauss.api.solve import check_time_limit
from conicgauss.checking.leaves import Judge
from conicgauss.checking.structure import Offer, Structure, require_plausible_noise, structure_of
from conicgauss.errors import InputError
from conicgauss.evidence.calibration import DEFAULT_THRESHOLD, checked_standard
from conicgauss.evidence.links import LinkProof
from conicgauss.gaussian.masks import MaskLike
from conicgauss.methods.links.search import Search
from conicgauss.methods.preparation import Preparation
from conicgauss.observations.base import Prepared
from conicgauss.observations.kinds import DataLike, prepared
from conicgauss.partitions.families import Named
from conicgauss.partitions.pairs import PairsLike
from conicgauss.partitions.parsing import parse_family
from conicgauss.partitions.partition import PartitionLike
from conicgauss.reports.blocks import Grounds
from conicgauss.reports.inseparability import Inseparability
from conicgauss.reports.notes import NOT_COMPLETED
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.progress import ProgressOption, Reporter
from conicgauss.runtime.stopping import Stop
from conicgauss.runtime.threads import quiet_blas


def inseparability(
    data: DataLike,
    parties: PartitionLike | None = None,
    *,
    pairs: PairsLike | None = None,
    measured: MaskLike | None = None,
    threshold: float = DEFAULT_THRESHOLD,
    claims: int = 1,
    time_limit: float | None = None,
    progress: ProgressOption = None,
) -> Inseparability:
    """Prove that every cut is entangled, or find the blocks of modes that no separable cut splits.

    This is the claim that large experiments make. It is weaker than genuine entanglement, and
    survives far more loss. The proof has n − 1 links in place of 2ⁿ⁻¹ − 1 cuts.

    Parameters
    ----------
    data : Covariance, array, Variances or Shots
        An array is a covariance matrix in xxpp order with vacuum ½. Error bars are always used. A
        measured matrix needs no reconstruction, and a reconstructed one is judged on its raw data.
    parties : str or sequence, optional
        Modes that no cut may split, such as ``"12|3|4"``. By default each mode is a party.
    pairs, measured
        As in `ScalingTest`, for a matrix.
    threshold : float, default 3
        With error bars, the number of σ that the blocks must reach.
    claims, progress
        As in `solve`.
    time_limit : float, optional
        Seconds after which, as after Ctrl-C, the blocks proved so far are returned. By default
        there is no limit. The work grows exponentially where many cuts are near their threshold.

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
    check_time_limit(time_limit)
    stop, given = Stop(time_limit), prepared(data, pairs, measured)
    owner = owner_of(parties, given.space.modes)
    standard = checked_standard(threshold, claims)
    report = Reporter(progress, stop)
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
