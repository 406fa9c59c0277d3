"""What a whole proof by links shows: the blocks, how surely, and a cut between them.

If some cut is separable and splits a block, one leaf covers it. So p is the largest of the leaves',
with no factor for their number. The free bounds hold for every leaf at once, and so for any blocks.
The noise split holds for one cut, and counts only in a proof that has all links.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby, takewhile
from typing import NamedTuple

import numpy as np

from conicgauss.checking.bracket import Bracket
from conicgauss.checking.leaves import Judge, Leaf
from conicgauss.checking.tolerance import Tolerance, factors_to_try
from conicgauss.conic.program import DEFAULT_TOL
from conicgauss.errors import InputError, UnphysicalError
from conicgauss.evidence import tails
from conicgauss.evidence.calibration import DEFAULT_THRESHOLD, FREE_SHARE
from conicgauss.evidence.kinds import PartitionEvidence
from conicgauss.evidence.links import LinkProof, Node
from conicgauss.exact import checker
from conicgauss.gaussian.symplectic import is_definite, physicality_matrix
from conicgauss.observations.base import Prepared
from conicgauss.observations.kinds import prepared_sums
from conicgauss.partitions.families import Listed
from conicgauss.partitions.partition import LABEL, canonical
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop
from conicgauss.theorems.checked import Verdict
from conicgauss.theorems.over_weights import over_weights
from conicgauss.theorems.partition_test import PartitionTest
from conicgauss.theorems.scaling import Theorem7


class OpenCut(NamedTuple):
    """Booleans for one side of a cut, and any mixture that is offered to show it separable."""

    side: Array
    mixture: PartitionEvidence | None = None


class Offer(NamedTuple):
    """The proof of the blocks. If there are several, it may come with an `attempt`, which has all
    links but misses the threshold, and with a cut.
    """

    proof: LinkProof
    attempt: LinkProof | None = None
    cut: OpenCut | None = None

    @property
    def is_split(self) -> bool:
        return any(one and one.is_split for one in (self.proof, self.attempt))


class CheckedLink(NamedTuple):
    """Its two modes, its weakest leaf, and over all leaves the worst ratio and free log of p."""

    modes: tuple[int, int]
    weakest: Leaf
    ratio: float
    log_free: float
    rests_on_digits: bool
    leaves: int


@dataclass(frozen=True, eq=False)
class Structure:
    """`links` are those that hold, and `blocks` names each mode's.

    `weakest` is the worst leaf of a proof that has all links, even if it misses the threshold.
    The cut is `matched` if a state that is separable across it has the data as they stand.
    """

    links: list[CheckedLink]
    blocks: Array
    weakest: Leaf | None
    cut: Array | None
    matched: bool
    verdict: Verdict

    def log_p(self, judge: Judge) -> float:
        return 0.0 if self.weakest is None else judge.stated(self.weakest.log_p)

    @property
    def weakest_link(self) -> CheckedLink | None:
        return max(self.links, key=lambda link: link.weakest.weakness, default=None)


def structure_of(judge: Judge, owner: Array, offer: Offer, stop: Stop) -> Structure:
    """Raises `InputError` or `checker.Refusal` for a faulty offer. It ends at a link if stopped."""
    proof, attempt, cut = offer
    links = _checked_links(judge, owner, proof, stop)
    if (weakest := _weakest_if_whole(links, owner)) is not None and weakest.log_p <= judge.level:
        if attempt is not None or cut is not None:
            raise InputError("it has a cut or a second proof, though one block is proved")
        return Structure(links, np.zeros_like(owner), weakest, None, False, "entangled")
    if stop.reason:
        links = [*takewhile(lambda link: link.log_free <= judge.level, links)]
    for at, link in enumerate(links, 1):
        if link.log_free > judge.level:
            raise InputError(f"noise is not ruled out at some leaf of its link {at}")
    if attempt is not None:
        weakest = _weakest_if_whole(_checked_links(judge, owner, attempt, stop), owner)
        if not stop.reason and (weakest is None or weakest.log_p <= judge.level):
            raise InputError("its second proof must have all links, and miss the threshold")
    blocks = checker.linked(owner, [link.modes for link in links])
    if cut is None or stop.reason:
        return Structure(links, blocks, weakest, None, False, "inconclusive")
    if cut.side.all() or not cut.side.any() or splits_a_block(cut.side, blocks):
        raise InputError("its cut has an empty side, or splits a block")
    test, matched = cut_test(judge.data, cut.side), False
    if cut.mixture is not None:
        bracket = Bracket(test, DEFAULT_TOL)
        bracket.offer_mixture(cut.mixture)
        matched = bracket.separable
    verdict: Verdict = "separable" if matched and test.can_show_separable else "inconclusive"
    return Structure(links, blocks, weakest, cut.side, matched, verdict)


def tolerance_of_links(
    judge: Judge, owner: Array, proof: LinkProof, succeeds: Callable[[float], bool] | None
) -> Tolerance:
    """Of a proof that holds. `succeeds` searches anew with error bars so many times as large."""
    observed, alone = judge.data.observed, proof.fitted_to is not None
    nodes = checker.leaves_of(owner, proof.links, proof.nodes, len(proof.witnesses))
    each = [
        judge.margins(witness, judge(witness, Node(*node[1:]), proof.fitted_to), alone)
        for node, witness in zip(nodes, proof.witnesses, strict=True)
    ]
    gain = min(margin.gain(observed.conditions) for margin, _, _ in each)
    if judge.noise is None:
        return Tolerance(gain, None)
    factor = fixed = min(max(free, split) for _, free, split in each)
    if observed.is_replayed:
        factor = min(free for _, free, _ in each) * (observed.sampling is None)
        if succeeds is not None:
            factor = next(filter(succeeds, factors_to_try(factor, fixed)), factor)
    return Tolerance(gain, float(max(1.0, factor)))


def splits_a_block(side: Array, blocks: Array) -> bool:
    return bool(np.isin(blocks[side], blocks[~side]).any())


def _weakest_if_whole(links: list[CheckedLink], owner: Array) -> Leaf | None:
    if len(links) < len(np.unique(owner)) - 1:
        return None
    return max((link.weakest for link in links), key=lambda leaf: leaf.weakness)


def _checked_links(judge: Judge, owner: Array, proof: LinkProof, stop: Stop) -> list[CheckedLink]:
    nodes = checker.leaves_of(owner, proof.links, proof.nodes, len(proof.witnesses))
    links = []
    for at, group in groupby(zip(nodes, proof.witnesses, strict=True), lambda pair: pair[0][0]):
        leaves = [
            judge(witness, Node(*node[1:]), proof.fitted_to)
            for node, witness in group
            if not stop.due()
        ]
        if stop.reason:
            break
        if not all(leaf.bound > leaf.expectation for leaf in leaves):
            raise InputError(f"the data violate no bound at some leaf of its link {at + 1}")
        weakest = max(leaves, key=lambda leaf: leaf.weakness)
        worst = max(leaf.ratio for leaf in leaves), max(leaf.log_free for leaf in leaves)
        on_digits = any(leaf.rests_on_digits for leaf in leaves)
        links.append(CheckedLink(proof.links[at], weakest, *worst, on_digits, len(leaves)))
    return links


def cut_family(side: Array) -> Listed:
    return Listed(canonical(side.astype(LABEL)[None]))


def cut_test(data: Prepared, side: Array) -> PartitionTest:
    """The ordinary test of one cut, on the data as they stand."""
    if (sums := prepared_sums(data)) is None:
        return Theorem7(data, cut_family(side), False)
    return over_weights(sums, cut_family(side), False, DEFAULT_THRESHOLD)


def require_plausible_noise(judge: Judge) -> None:
    """A whole matrix that is further from physical than noise allows would feign any link."""
    moments, noise = judge.moments, judge.noise
    if noise is None or not moments.complete or judge.data.observed.sampling is not None:
        return
    largest = noise.largest_eigenvalue(
        tails.log_normal_tail(DEFAULT_THRESHOLD) + math.log(FREE_SHARE)
    )
    raised = moments.values + np.diag(largest * noise.envelope + moments.allowance)
    if not is_definite(physicality_matrix(raised, moments.reduced)):
        raise UnphysicalError(
            f"the matrix stays unphysical when each variance is raised by {largest:.3g} error "
            "bars, which noise cannot explain. Check that the error bars are not too small, and "
            f"that it is in {judge.data.observed.convention}"
        )
