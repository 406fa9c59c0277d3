"""The `CutProver` for k-separability and depth, which values parts and leaves the rest to `covers`.

Merging parts never raises f. So each part of a low partition is one side of a cut that is at least
as low. Where the family allows too many parts to value them all, only those sides are taken.
"""

import math
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from itertools import chain, combinations, islice, product

import numpy as np

from conicgauss.cuts.covers import Covers, TooManyPartials
from conicgauss.cuts.proof import CutProver, Limits, Proof, SweepProgress
from conicgauss.cuts.symmetry import twin_parties
from conicgauss.cuts.values import PartitionValues
from conicgauss.partitions.families import CHUNK, Bipartitions, Named, Separable
from conicgauss.partitions.partition import DROPPED, distinct, first_modes
from conicgauss.plan import plan
from conicgauss.runtime.arrays import Array

_TIE_SLACK = 1e-8  # of the target: the slack that a tree needs for a tie
_PARTS_FOR_A_LOW_CUT = 30  # that can be valued while a sweep finds one
# Shares of the way from the floor to the target. Each is far dearer than the one before.
_LEVELS = (1e-4, 1 / 32, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1.0)


class ByParts:
    """`cut_prover` gives the prover for all cuts. A sweep starts anew when it is resumed."""

    def __init__(
        self,
        family: Named,
        values: PartitionValues,
        cut_prover: Callable[[Bipartitions, PartitionValues, Proof], CutProver],
    ) -> None:
        self._family, self._values, self._cut_prover = family, values, cut_prover
        self._fewest = family.k if isinstance(family, Separable) else 0
        self._largest = _largest_part(family)

    def prove(self, proof: Proof, limits: Limits) -> Generator[SweepProgress, None, None]:
        family, seeds = self._family, self._family.seeds()
        proof.done, proof.pieces = 0, 1
        proof.labels, proof.values = proof.labels[:0], proof.values[:0]
        proof.add(seeds, self._values(seeds), limits.keep)
        if not math.isfinite(target := proof.least - proof.slack):
            return
        if self._takes_all_parts():
            members, reach = self._all_parts(), target
        elif (low_sides := (yield from self._low_sides(proof, limits))) is not None:
            members, reach = low_sides
        else:
            return
        worth = np.empty(len(members))
        for start in range(0, len(members), CHUNK):
            if limits.stop.due():
                return
            alone = np.where(members[start : start + CHUNK, family.owner], 0, DROPPED)
            worth[start : start + CHUNK] = self._values(alone)
            yield SweepProgress(0.0, None)
        covers = Covers(members, worth, self._fewest, reach)
        floor = min(covers.floor, reach)
        self._raise_bound(proof, floor)
        for done, share in enumerate(_LEVELS):
            level = reach - (1 - share) * (reach - floor)
            try:
                if (
                    lowest := (yield from _with_progress(covers.below(level), done, limits))
                ) is None:
                    return
            except TooManyPartials:
                return
            labels = distinct(np.ascontiguousarray(lowest[0][:, family.owner]), proof.labels)
            proof.add(labels, self._values(labels), limits.keep)
            self._raise_bound(proof, lowest[1])
            if len(lowest[0]) or level >= target:
                proof.done = 1
                return

    def _raise_bound(self, proof: Proof, bound: float) -> None:
        proof.bound = max(bound, self._values.floor() if proof.bound is None else proof.bound)

    def _takes_all_parts(self) -> bool:
        """A low cut seldom has more than one party more on its small side than the family needs."""
        parties = self._family.parties
        low_cuts = _subsets(parties, min(parties - self._largest + 1, parties // 2))
        listable = low_cuts < plan().most_low_cuts
        affordable = _PARTS_FOR_A_LOW_CUT * low_cuts if listable else math.inf
        return parts_in(self._family) <= min(plan().most_parts, affordable)

    def _all_parts(self) -> Array:
        parties, tables = self._family.parties, []
        for size in range(1, self._largest + 1):
            places = np.fromiter(chain.from_iterable(combinations(range(parties), size)), np.int16)
            tables.append(np.zeros((len(places) // size, parties), bool))
            np.put_along_axis(tables[-1], places.reshape(-1, size), True, axis=1)
        return np.concatenate(tables)

    def _low_sides(
        self, proof: Proof, limits: Limits
    ) -> Generator[SweepProgress, None, tuple[Array, float] | None]:
        """The sides of some cuts, and a value that all other cuts reach."""
        family, values, most = self._family, self._values, plan().most_low_cuts
        # A wide slack would be taken off a second time if the list fills up.
        tie_slack = min(proof.slack, _TIE_SLACK * abs(proof.least))
        cuts = Bipartitions(family.owner)
        low = Proof.below(proof.least - (proof.slack - tie_slack), family.modes, tie_slack)
        suspects = cuts_of(family.seeds() if limits.suspects is None else limits.suspects)
        listing = replace(limits, keep=most, suspects=suspects, give_up_below=-math.inf)
        with closing(self._cut_prover(cuts, values, low).prove(low, listing)) as progress:
            yield from progress
        if low.bound is not None:
            self._raise_bound(proof, low.bound)
        if not low.complete:
            return None
        reach = proof.least - proof.slack
        if len(low.values) >= most:
            reach = min(reach, float(low.values[-1]) - tie_slack)
        names = twin_parties(values.lowered, family.owner)
        representatives = first_modes(family.owner)
        sides: list[Array] = []
        for cut, value in zip(low.labels[:, representatives] != 0, low.values, strict=True):
            sides += islice(_orbit(cut, names), most + 1)
            if len(sides) > most:
                reach = min(reach, float(value))
                break
        members = np.array(sides, np.bool_).reshape(-1, family.parties)
        members = np.unique(np.concatenate([members, ~members]), axis=0)
        return members[members.sum(axis=1) <= self._largest], reach


def parts_in(family: Named) -> int:
    """How many different parts its partitions have, at most."""
    return _subsets(family.parties, _largest_part(family))


def _largest_part(family: Named) -> int:
    return family.parties - family.k + 1 if isinstance(family, Separable) else family.k


def _subsets(parties: int, largest: int) -> int:
    return sum(math.comb(parties, size) for size in range(1, largest + 1))


def cuts_of(labels: Array) -> Array:
    """The cuts that take one part from the rest of one of these partitions."""
    sides = np.concatenate([labels == label for label in range(labels.max() + 1)])
    sides = sides[sides.any(axis=1) & ~sides.all(axis=1)]
    return np.unique(sides != sides[:, :1], axis=0).astype(labels.dtype)


def _orbit(side: Array, names: Array) -> Generator[Array, None, None]:
    """A side, and all that parties of the same name make of it by changing places."""
    classes = [np.flatnonzero(names == name) for name in np.flatnonzero(np.bincount(names) > 1)]
    choices = (
        islice(combinations(twins, side[twins].sum()), plan().most_low_cuts + 1)
        for twins in classes
    )
    for chosen in product(*choices):
        mate = side & (np.bincount(names)[names] == 1)
        mate[list(chain.from_iterable(chosen))] = True
        yield mate


def _with_progress(
    search: Generator[float, None, tuple[Array, float]], levels_done: int, limits: Limits
) -> Generator[SweepProgress, None, tuple[Array, float] | None]:
    """What the search returns, or None if it is time to stop."""
    while not limits.stop.due():
        try:
            yield SweepProgress((levels_done + next(search)) / len(_LEVELS), None)
        except StopIteration as end:
            return end.value
    return None
