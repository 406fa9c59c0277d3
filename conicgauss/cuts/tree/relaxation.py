"""The search for a pair of K matrices that closes a node. `shares` checks what it finds.

With weights z on one side and 1 − z on the other, the best pair has the value f(z). That is convex
in z, and is the cut's value at each corner. Its least value over the free parties is the best
bound that any pair gives, so a point below the goal shows that the node must be split.
"""

from bisect import bisect_left, insort
from dataclasses import dataclass, field
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from conicgauss.cuts.tree import polar, smoothed, weights
from conicgauss.cuts.tree.shares import Checker, Pair, Proposal
from conicgauss.cuts.values import PartitionValues
from conicgauss.evidence.rounding import rounding
from conicgauss.gaussian.symplectic import halves
from conicgauss.runtime.arrays import Array

# Beyond so many evaluations, inside and at a corner, splitting a node is cheaper than going on.
_MOST_INSIDE, _MOST_AT_CORNER = 6, 3
_MOST_RETRIES = 5  # they stand in for the attempts at a leaf's parents, and beat a smoothed search
# The share of Q that best matches the curvature in the logits, inside and at a corner.
_CURVATURE_INSIDE, _CURVATURE_AT_CORNER = 0.4, 0.25
# As shares of the goal's excess over str M: how near a tight cut is, and the error of a sum.
_TIGHT, _ACCURACY = 0.02, 1e-3
# The share of a node's room that goes to keeping the weights off the boundary.
_SPENT_ON_CENTRING = 0.3
_FIRST_ERROR = 0.2  # the relative error ascribed to a warm start's ratio until it has been tried
# The smoothed search takes over where the quick one ends this share of the excess above the goal.
_FAR_ABOVE = 0.1
# Credit for a node that only the smoothed search could close, and the loss for one that the quick
# search could. Above the last figure, each unit of credit lets one node skip the quick search.
_RESCUE_CREDIT, _QUICK_DEBIT, _SKIP_FROM = 20, 2, 40
# The weights of parties that are only tried on a side are infinitesimal; this stands in for that.
_INFINITESIMAL_LOGIT = -3.0
_MOST_REMEMBERED_NUMBERS = 2**23  # this bounds a worker's warm starts to some tens of MB
# What the interpreter spends on a node, in flops.
_OVERHEAD = 1e6
_UNKNOWN = np.empty((0, 0))


class _WarmStart(NamedTuple):
    """What the last node of a kind leaves for the next.

    That is how far the best logits lay from the model's, the ratio of the true excess to the
    model's, how far off that ratio may be, and the contractions, which are valid for any node.
    """

    offsets: Array
    ratio: float
    error: float
    contractions: tuple[Array, Array]


@dataclass
class WarmStarts:
    """Nodes are of a kind if as many parties are on each side, and akin if on the smaller side."""

    of_kind: dict[tuple[int, int], _WarmStart] = field(default_factory=dict)
    of_kin: dict[tuple[int, bool], Array] = field(default_factory=dict)
    credit: int = 0


class _Corner(NamedTuple):
    """A cut's exact sides, each party's share on its own side, and the latest logits."""

    cut: bytes
    sides: tuple[polar.Side, polar.Side]
    own_shares: Array
    logits: Array


def placed_witness(values: PartitionValues, position: Array, least: float) -> polar.PlacedWitness:
    """K is built for a matrix a little below the one that it is checked with."""
    margin = rounding(len(values.lowered)) / 2 * np.diag(values.lowered.diagonal())
    return np.ascontiguousarray(halves(values.lowered - margin, values.reduced)), position, least


def leaf_flops(modes: int) -> float:
    """The work of evaluating one cut."""
    return _OVERHEAD + 60 * modes**3


class WitnessModel:
    """What is known of a witness beforehand. Parties are numbered in the order of branching.

    `least` is its least symplectic eigenvalue, and `cuts` has the values of some low cuts.
    """

    def __init__(
        self,
        values: PartitionValues,
        position: Array,
        model: Array,
        least: float,
        cuts: dict[bytes, float],
    ) -> None:
        self.values, self.position, self.floor = values, position, values.floor()
        self.model, self.cuts = model, sorted(cuts.items())
        self.witness = placed_witness(values, position, least)
        self._responses: dict[int, Array] = {}

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_responses": {}}

    def guessed(self, fixed: Array) -> tuple[Array, float]:
        """The model's best logits for the free parties, and its value there."""
        if len(fixed) not in self._responses:
            self._responses[len(fixed)] = weights.response(self.model, len(fixed))
        guess: tuple[Array, float] = weights.guessed(self.model, self._responses[len(fixed)], fixed)
        return guess


class Relaxation:
    """Proposes pairs for one node after the other, with warm starts. `work` counts flops."""

    def __init__(self, known: WitnessModel, starts: WarmStarts) -> None:
        self._known, self._starts, self.work = known, starts, 0.0
        self._cuts, self._parties = list(known.cuts), len(known.model)
        self._corner: _Corner | None = None
        self._split_at: dict[bytes, Array] = {}
        self._checker = Checker(known.values, known.position)

    def bound(self, sides: bytes, goal: float, saved: bool) -> float:
        return self.closing_pair(sides, goal, saved)[1]

    def closing_pair(self, sides: bytes, goal: float, saved: bool) -> tuple[Pair | None, float]:
        """A pair for `goal`, and what it does prove. A `saved` leaf gets more tries."""
        pair = self.propose(sides, goal)
        bound = self._checker.bound(sides, pair) if pair else -np.inf
        if bound < goal and saved and (pair := self.retry(sides, goal)):
            bound = self._checker.bound(sides, pair)
        return pair, bound

    def propose(self, sides: bytes, goal: float) -> Pair | None:
        """A pair that seems to prove `goal` for all cuts that begin with `sides`."""
        self.work += _OVERHEAD
        excess = max(goal - self._known.floor, 0.0)
        cuts = self._cuts
        inside = cuts[bisect_left(cuts, (sides,)) : bisect_left(cuts, (sides + b"\2",))]
        cut, value = min(inside, key=itemgetter(1), default=(b"", np.inf))
        if value > goal + _TIGHT * excess:
            pair, cut = self._inside(sides, goal, excess)
            if not cut:
                return pair
            value = self._known.values(np.frombuffer(cut, np.uint8)[self._known.position][None])[0]
            self.work += leaf_flops(len(self._known.position))
            insort(self._cuts, (cut, value))
        if goal <= value <= goal + _TIGHT * excess:
            return self._at_corner(len(sides), cut, value - goal, excess)
        return None

    def retry(self, sides: bytes, goal: float) -> Pair | None:
        """For a node that is known to close. Each try goes on from where the last one ended."""
        for _ in range(_MOST_RETRIES):
            self._starts.of_kind.pop((sides.count(1), len(sides)), None)
            if pair := self.propose(sides, goal):
                return pair
        return self._smoothed(sides, goal + self._known.values.allowance)[0]

    def _inside(self, sides: bytes, goal: float, excess: float) -> tuple[Pair | None, bytes]:
        """Minimise f over the free weights. A search that stalls also names the nearest cut."""
        starts, goal = self._starts, goal + self._known.values.allowance
        if starts.credit > _SKIP_FROM:
            starts.credit -= 1
            return self._smoothed(sides, goal)
        pair, cut, room = self._modelled(sides, goal, excess)
        if pair is not None:
            starts.credit = max(0, starts.credit - _QUICK_DEBIT)
        elif room > _FAR_ABOVE * excess:
            pair, cut = self._smoothed(sides, goal)
            starts.credit += _RESCUE_CREDIT * (pair is not None)
        return pair, cut

    def _smoothed(self, sides: bytes, goal: float) -> tuple[Pair | None, bytes]:
        witness, fixed = self._known.witness, np.frombuffer(sides, np.uint8)
        start = smoothed.inherited(self._split_at, sides, self._parties)
        terms = smoothed.Term(witness, fixed, 0), smoothed.Term(witness, fixed, 1)
        try:
            outcome = smoothed.search(terms, fixed, start, goal)
        except np.linalg.LinAlgError:
            return None, b""
        self.work += outcome.evaluations * smoothed.flops(witness)
        if outcome.width is not None:
            return (terms[0].proposal(outcome.width), terms[1].proposal(outcome.width)), b""
        self._split_at[sides] = outcome.z
        return None, (outcome.z > 0.5).tobytes() if outcome.stalled else b""

    def _modelled(
        self, sides: bytes, goal: float, excess: float
    ) -> tuple[Pair | None, bytes, float]:
        """The quick search, with the model for f's curvature. Also returns its last room."""
        known, fixed, depth = self._known, np.frombuffer(sides, np.uint8), len(sides)
        (guess, modelled), ones = known.guessed(fixed), sides.count(1)
        kind, kin = (ones, depth), (min(ones, depth - ones), 2 * ones > depth)
        start = self._starts.of_kind.get(kind)
        if start and 0 < start.ratio * modelled * (1 + start.error) < excess:
            return None, b"", 0.0
        z, accuracy = np.empty(self._parties), _ACCURACY * excess
        z[:depth], z[depth:] = fixed, 0.5
        if start:
            # Where the modes are much alike, the last contractions spare all iteration.
            near, far, _, bound = self._pair_at(fixed, z, start.contractions, accuracy)
            if bound >= goal:
                return (Proposal(*near[:2]), Proposal(*far[:2])), b"", 0.0
        history = np.empty((2, _MOST_INSIDE + 1, len(guess)))
        offsets = start.offsets if start else self._starts.of_kin.get(kin)
        history[0, 0] = guess if offsets is None else guess + offsets[depth:]
        model = _CURVATURE_INSIDE * known.model[depth:, depth:]
        for count in range(_MOST_INSIDE):
            z[depth:] = 1 / (1 + np.exp(-history[0, count]))
            near, far, shares, bound = self._pair_at(fixed, z, (_UNKNOWN, _UNKNOWN), accuracy)
            slope = shares[1] - shares[0]
            room = shares[0].sum() + slope @ z - goal
            barrier = _SPENT_ON_CENTRING * (room if room > 0 else _TIGHT * excess) / len(guess)
            fall = weights.step(model, z[depth:], slope[depth:], barrier, history, count) / 2
            if bound >= goal or not room > fall:
                break
        moved = np.clip(history[0, count + 1] - guess, -3, 3)
        offsets = self._starts.of_kin[kin] = np.full(self._parties, mean := moved.mean())
        offsets[depth:] += (moved - mean) / 2
        ratio = (excess + room - fall) / max(modelled, 1e-300)
        self._remember(kind, _WarmStart(offsets, ratio, _FIRST_ERROR, (near[2], far[2])))
        if bound >= goal:
            return (Proposal(*near[:2]), Proposal(*far[:2])), b"", room
        return None, (z > 0.5).tobytes() if room > fall else b"", room

    def _pair_at(
        self, fixed: Array, z: Array, start: tuple[Array, Array], accuracy: float
    ) -> tuple[polar.Side, polar.Side, Array, float]:
        near, far, shares, bound = polar.pair_at(self._known.witness, fixed, z, *start, accuracy)
        self.work += _OVERHEAD + near[3] + far[3]
        return near, far, shares, bound

    def _remember(self, kind: tuple[int, int], start: _WarmStart) -> None:
        of_kind = self._starts.of_kind
        if (last := of_kind.get(kind)) and start.ratio > 0:
            error = max(2 * abs(last.ratio / start.ratio - 1), last.error / 3)
            start = start._replace(error=error)
        if last or len(of_kind) * self._known.witness[0].size < _MOST_REMEMBERED_NUMBERS:
            of_kind[kind] = start

    def _at_corner(self, depth: int, cut: bytes, room: float, excess: float) -> Pair | None:
        """Where a cut has little `room` above the goal, f can only be least at that very corner.

        Each side's own modes then take their exact polar factor. What remains, for each side, is
        to give the other's free parties as large a share as they have on their own side.
        """
        known, sides = self._known, np.frombuffer(cut, np.uint8)
        if self._corner is None or self._corner.cut != cut:
            near, far, shares, _ = self._pair_at(sides, 1.0 * sides, (_UNKNOWN, _UNKNOWN), room / 8)
            logits = np.append(np.zeros(depth), known.guessed(sides[:depth])[0])
            self._corner = _Corner(cut, (near, far), shares.sum(axis=0), logits * (1 - 2.0 * sides))
        proposals = [Proposal(*side[:2]) for side in self._corner.sides]
        for s in (0, 1):
            if len(others := depth + np.flatnonzero(sides[depth:] != s)):
                if (extended := self._extended(self._corner, s, others, room / 3, excess)) is None:
                    return None
                proposals[s] = extended
        return proposals[0], proposals[1]

    def _extended(
        self, corner: _Corner, s: int, others: Array, room: float, excess: float
    ) -> Proposal | None:
        """Side s of a corner, extended so that the `others` lose at most `room` in all."""
        known, own = self._known, corner.sides[s][2]
        ranks = (np.frombuffer(corner.cut, np.uint8) == s).astype(np.uint8)
        ranks[others] = 2
        model = _CURVATURE_AT_CORNER * known.model[np.ix_(others, others)]
        history, z = np.empty((2, _MOST_AT_CORNER + 1, len(others))), np.zeros(self._parties)
        history[0, 0] = corner.logits[others]
        for count in range(_MOST_AT_CORNER):
            history[0, count] += _INFINITESIMAL_LOGIT - history[0, count].max()
            z[others] = np.exp(history[0, count])
            shares = np.zeros(self._parties)
            side = polar.side_at(known.witness, ranks, z / z.max(), own, _ACCURACY * excess, shares)
            self.work += _OVERHEAD + side[3]
            slope = (shares - corner.own_shares)[others]
            if np.minimum(slope, 0).sum() >= -room:
                return Proposal(*side[:2])
            rise = float(slope @ z[others])
            barrier = max(rise, 0) / len(others) / 2
            fall = weights.step(model, z[others], slope, barrier, history, count) / 2
            corner.logits[others] = history[0, count + 1]
            if not rise > fall:
                break
        return None
