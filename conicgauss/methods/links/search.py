"""The routes to a proof by links.

With error bars, the free bounds come first. Where they leave several blocks, the noise is split in
one of two ways, which the size alone decides. On few cuts, each that is left gets the stages of the
ordinary test. On many, a whole proof is fitted to half of the run and judged on the other half.
"""

from dataclasses import replace

import numpy as np

from conicgauss.checking.leaves import Judge
from conicgauss.checking.structure import Offer, splits_a_block
from conicgauss.evidence.calibration import DEFAULT_THRESHOLD
from conicgauss.evidence.links import LinkProof, Node
from conicgauss.methods.links.growing import Grower, Links
from conicgauss.methods.links.leaves import LeafFinder
from conicgauss.plan import plan
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.progress import Reporter
from conicgauss.runtime.stopping import Stop

_FITTED_SHARE = 0.5
# A leaf that is fitted to half of the run has to clear this share of the free bounds there. With
# less it would follow the noise, and with more the trees would grow for nothing.
_CAUTION = 0.35


class Search:
    def __init__(self, judge: Judge, owner: Array, stop: Stop, report: Reporter) -> None:
        self._judge, self._owner, self._stop, self._report = judge, owner, stop, report
        self._finder = LeafFinder(judge, stop)
        self.notes = self._finder.notes

    def run(self) -> Offer:
        finder, sure, attempt, weakest = self._finder, Links(self._owner), None, None
        noisy, modes = self._judge.noise is not None, len(self._owner)
        by_stages = 2**sure.missing * modes**3 <= plan().stages_up_to
        if noisy and not by_stages:
            # Near their limit, the free bounds need huge trees where the split needs none.
            self._grow(finder, sure, plan().branches_before_split)
            if sure.missing:
                attempt, weakest = self._by_halves()
        if attempt is None or weakest is not None:
            self._grow(finder, sure)
            count = plan().polished(modes, noisy)
            is_cheap = not noisy and self._judge.moments.complete and count >= len(sure.found)
            _polish(finder, sure, count, is_cheap)
        if noisy and by_stages and sure.cuts:
            attempt, weakest = self._by_stages(sure)
        if attempt is not None and weakest is None:
            return Offer(attempt)
        if not sure.missing:
            return Offer(sure.proof())
        # Only a cut that splits none of the blocks is of interest.
        cuts = [cut for cut in (weakest, *sure.cuts) if cut is not None]
        cut = next((one for one in cuts if not splits_a_block(one, sure.blocks)), None)
        return Offer(sure.proof(), attempt, None if cut is None else finder.open_cut(cut))

    def _grow(self, finder: LeafFinder, links: Links, branches: int | None = None) -> Links:
        return Grower(finder, links, finder.by_full_test, self._stop, branches).run(self._report)

    def _by_stages(self, sure: Links) -> tuple[LinkProof | None, Array | None]:
        """Any proof that has all links, and the weakest cut unless that reaches the threshold."""
        for cut in sure.cuts:
            if not self._finder.by_stages(Node(sure.blocks, np.where(cut, 1, -1))):
                return None, cut
        links = Links(sure.blocks, [*sure.links], [*sure.nodes], [*sure.found])
        Grower(self._finder, links, self._finder.by_stages, self._stop, 2**sure.missing).run(
            self._report
        )
        return (None, next(iter(links.cuts), None)) if links.missing else self._judged(links, None)

    def _by_halves(self) -> tuple[LinkProof | None, Array | None]:
        """Likewise. Nothing that leads to the proof may have seen the whole data, or the clock."""
        early = next(self._judge.data.observed.seen_by(np.array([_FITTED_SHARE])))
        moments = early.moments()
        assert moments.sigma is not None
        lenient = Judge(
            early, DEFAULT_THRESHOLD, 1, replace(moments, sigma=_CAUTION * moments.sigma)
        )
        finder = LeafFinder(lenient, self._stop)
        links = self._grow(finder, Links(self._owner), plan().branches_in_split)
        if links.missing:
            return None, next(iter(links.cuts), None)
        _polish(finder, links, plan().polished(len(self._owner), True, 10), True)
        if self._stop.due():
            return None, None
        links.found = [
            found._replace(leaf=self._judge(found.witness, found.node, _FITTED_SHARE))
            for found in links.found
        ]
        return self._judged(links, _FITTED_SHARE)

    def _judged(self, links: Links, share: float | None) -> tuple[LinkProof | None, Array | None]:
        _, node, leaf = links.weakest
        if leaf.log_p <= self._judge.level:
            return links.proof(share), None
        # An open block goes to the side to which it is tied more.
        ties = np.bincount(node.blocks, self._finder.windows.coupling @ node.sides)[node.blocks]
        cut = np.where(node.sides, node.sides, ties) > 0
        return links.proof(share) if leaf.log_p < 0 else None, cut


def _polish(finder: LeafFinder, links: Links, count: int, everything: bool) -> None:
    """A quick witness understates its link, and the weakest is the one that gets quoted."""
    leaves, rough = links.found, set(range(len(links.found)))
    for _ in range(min(len(leaves), count)):
        among = rough if everything else range(len(leaves))
        weakest = max(among, key=lambda at: leaves[at].leaf.weakness)
        if weakest not in rough:
            break
        rough.remove(weakest)
        leaves[weakest] = finder.improved(leaves[weakest])
