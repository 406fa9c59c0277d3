"""The routes to a proof by links.

With error bars, the free bounds come first. Where they leave several blocks, the noise is split in
one of two ways, which the size alone decides. On few cuts, each that is left gets the stages of the
ordinary test. On many, a whole proof is fitted to half of the run and judged on the other half.

Shots have both of their proofs fitted to the first half. The free bounds are then those of a
fixed list of leaves, and a link that misses them is dropped.
"""

from dataclasses import replace

import numpy as np

from conicgauss.checking.leaves import LEAVES_FOR_A_MODE, Judge
from conicgauss.checking.structure import Offer, OpenCut, splits_a_block
from conicgauss.evidence.calibration import DEFAULT_THRESHOLD
from conicgauss.evidence.links import LinkProof, Node
from conicgauss.exact.checker import leaves_of
from conicgauss.methods.links.finding import Found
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
        self._sampling = judge.data.observed.sampling
        early = self._sampling and self._early(1.0, judge.threshold, judge.claims)
        self._finder = LeafFinder(early or judge, stop)
        self.notes = self._finder.notes

    def run(self, thorough: bool = True) -> Offer:
        """Unless it is `thorough`, it only tries for one block, and leaves the figures rough."""
        finder, sure, attempt, weakest = self._finder, Links(self._owner), None, None
        noisy, modes = self._judge.noise is not None, len(self._owner)
        by_stages = 2**sure.missing * modes**3 <= plan().stages_up_to and not self._sampling
        if noisy and not by_stages:
            # Near their limit, the free bounds need huge trees where the split needs none.
            self._grow(finder, sure, plan().branches_before_split)
            if self._confirmed(sure).missing:
                attempt, weakest = self._by_halves()
        if attempt is None or weakest is not None:
            if thorough or by_stages:
                self._grow(finder, sure)
            count = plan().polished(modes, noisy) * thorough
            is_cheap = not noisy and self._judge.moments.complete and count >= len(sure.found)
            # The first shots do not show which leaf the rest will find weakest.
            _polish(finder, sure, count, is_cheap or self._sampling is not None)
            sure = self._confirmed(sure)
        if noisy and by_stages and sure.cuts:
            attempt, weakest = self._by_stages(sure)
        if attempt is not None and weakest is None:
            return Offer(attempt)
        if not sure.missing or not thorough:
            return Offer(sure.proof())
        # Only a cut that splits none of the blocks is of interest.
        cuts = [cut for cut in (weakest, *sure.cuts) if cut is not None]
        cut = next((one for one in cuts if not splits_a_block(one, sure.blocks)), None)
        return Offer(sure.proof(), attempt, None if cut is None else self._open_cut(cut))

    def _open_cut(self, side: Array) -> OpenCut:
        """No mixture shows half of the shots separable, or a matrix behind an allowance."""
        is_plain = not (self._sampling or self._judge.data.observed.conditions.has_bounds)
        return self._finder.open_cut(side) if is_plain else OpenCut(side)

    def _early(self, caution: float, threshold: float, claims: int) -> Judge:
        """Of the first half of the run, with this share of its errors."""
        data, scatter = self._judge.data, None
        if self._sampling is None:
            early = next(data.observed.seen_by(np.array([_FITTED_SHARE])))
        else:
            early, shots = data.halves()[0], self._sampling.first.stretch
            scatter = caution * shots.moments / shots.effective**0.5
        moments = early.moments()
        assert moments.sigma is not None
        moments = replace(moments, sigma=caution * moments.sigma, scatter=scatter)
        return Judge(early, threshold, claims, moments)

    def _confirmed(self, links: Links) -> Links:
        """Those that the rest of the shots bear out, given the ones that are kept before them."""
        if self._sampling is None:
            return links
        judge, kept = self._judge, Links(self._owner, cuts=[*links.cuts])
        room, dropped = LEAVES_FOR_A_MODE * len(self._owner), []
        for link, nodes, found in links.each():
            room -= len(found)
            places = [Node(*one[1:]) for one in leaves_of(kept.blocks, [link], nodes, len(found))]
            judged = [
                Found(one.witness, node, judge(one.witness, node))
                for one, node in zip(found, places, strict=True)
            ]
            if room >= 0 and all(one.leaf.log_p <= judge.level for one in judged):
                kept.add(link, nodes, judged)
            else:
                dropped.append(link[1])
        kept.cuts += [kept.blocks == kept.blocks[mode] for mode in dropped]
        return kept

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
        finder = LeafFinder(self._early(_CAUTION, DEFAULT_THRESHOLD, 1), self._stop)
        links = self._grow(finder, Links(self._owner), plan().branches_in_split)
        if links.missing:
            return None, next(iter(links.cuts), None)
        _polish(finder, links, plan().polished(len(self._owner), True, 10), True)
        if self._stop.due():
            return None, None
        share = self._sampling.share if self._sampling else _FITTED_SHARE
        links.found = [
            found._replace(leaf=self._judge(found.witness, found.node, share))
            for found in links.found
        ]
        return self._judged(links, share)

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
