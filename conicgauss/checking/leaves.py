"""What one witness proves of the cuts at a leaf, with its allowances for rounding and noise."""

import math
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from conicgauss.checking.noise_bounds import Exposure, NoiseBounds
from conicgauss.checking.p_values import HARMLESS_REPAIR, replayed_stages
from conicgauss.checking.shares import Shares, mode_weights, shares_of
from conicgauss.checking.tolerance import REFITTING, Margin
from conicgauss.errors import InputError
from conicgauss.evidence import tails
from conicgauss.evidence.calibration import (
    FREE_SHARE,
    SPLIT_SHARE,
    level_of,
    sigmas_for,
    stated_log_p,
)
from conicgauss.evidence.links import LeafWitness, Node
from conicgauss.gaussian.diagnosis import ROUNDING_VIOLATION
from conicgauss.observations.base import Prepared
from conicgauss.observations.matching import Match
from conicgauss.observations.moments import Moments, block, deviation
from conicgauss.runtime.arrays import LARGEST_USEFUL, Array

# Of shots, the free bound is one for each of at most so many leaves that the first half has fixed.
LEAVES_FOR_A_MODE = 100


class Leaf(NamedTuple):
    """Its separable bound, tr WΓ with all allowances, and two logs of p: by the free bounds alone,
    and with the noise split. Both are −∞ for exact data that violate the bound.
    """

    bound: float
    expectation: float
    log_free: float
    log_p: float
    rests_on_digits: bool = False
    split: float | None = None
    deviation: float = 0.0  # that in which `split` is counted

    @property
    def ratio(self) -> float:
        """A bound on the t of the scaling test, for each of its cuts."""
        return self.expectation / self.bound if self.bound > 0 else math.inf

    @property
    def weakness(self) -> tuple[float, float]:
        return self.log_p, self.ratio


class _Weighed(NamedTuple):
    """All that does not depend on the leaf. `stages` is what they add to tr WΓ, and their sd."""

    expectation: float
    shares: Shares
    digits: float
    exposure: Exposure | None
    stages: tuple[float, float] | None


class Judge:
    """A leaf holds if its log of p is at most `level`. `moments` may replace the data's own.

    Both take the error bars as known, and `stated` gives what is reported.
    """

    def __init__(
        self, data: Prepared, threshold: float, claims: int, moments: Moments | None = None
    ) -> None:
        self.data, self.threshold, self.claims = data, threshold, claims
        self.moments = moments = moments or data.moments()
        self.noise = None if moments.sigma is None else NoiseBounds(moments, moments.sigma)
        self._repeats, sampling = data.observed.conditions.repeats, data.observed.sampling
        self._rest, self.level = sampling.rest if sampling else None, -1.0
        if self.noise is not None:
            self.level = level_of(threshold, claims, self._repeats) + math.log(claims)
        self._free_cost = math.log(claims / FREE_SHARE)
        self._pool_cost = self._free_cost + math.log(LEAVES_FOR_A_MODE * moments.modes)
        self._split_cost = math.log(claims / SPLIT_SHARE)
        self._weighed: WeakKeyDictionary[LeafWitness, _Weighed] = WeakKeyDictionary()
        self._bridges: dict[float, Array] = {}

    def __call__(self, witness: LeafWitness, node: Node, fitted_to: float | None = None) -> Leaf:
        """Raises `InputError` if that is no witness of these data. `fitted_to` is the proof's."""
        if (weighed := self._weighed.get(witness)) is None:
            weighed = self._weighed[witness] = self._weigh(witness)
        bound = weighed.shares.bound(node)
        violation = bound - weighed.expectation
        if self.noise is None or weighed.exposure is None or not violation > 0:
            log_p = -math.inf if violation > 0 else 0.0
            return Leaf(bound, weighed.expectation, log_p, log_p, violation <= weighed.digits)
        if self._rest is not None:
            return self._on_shots(witness, weighed, bound, fitted_to is not None)
        free = min(0.0, self.noise.log_p(violation, weighed.exposure) + self._free_cost)
        # Stages belong to one cut: which cuts share a leaf is something that the data have picked.
        replay = weighed.stages if node.sides.all() else None
        if fitted_to is not None:
            drift = float(np.vdot(witness.matrix, block(self._bridge(fitted_to), witness.rows)))
            replay = -drift / (1 - fitted_to), weighed.exposure.deviation / math.sqrt(1 - fitted_to)
        if replay is None:
            return Leaf(bound, weighed.expectation, free, free)
        split = float(violation - replay[0]) / replay[1]
        log_p = min(free, tails.log_normal_tail(split) + self._split_cost)
        return Leaf(bound, weighed.expectation, free, log_p, False, split, replay[1])

    def _on_shots(self, witness: LeafWitness, weighed: _Weighed, bound: float, alone: bool) -> Leaf:
        """A proof that is judged `alone` has the share of the split."""
        assert self._rest is not None
        value, floor = weighed.expectation, weighed.shares.floor
        spread = self._rest.deviation(witness.matrix, bound - value, witness.rows)
        # Shots that lie below what any state gives show only that something is wrong.
        if not (spread > 0 and (floor - value) / spread < sigmas_for(self.level)):
            return Leaf(bound, value, 0.0, 0.0)
        tail = tails.log_normal_tail(split := (bound - value) / spread)
        free, own = (min(0.0, tail + cost) for cost in (self._pool_cost, self._split_cost))
        return Leaf(bound, value, free, own if alone else free, False, split, spread)

    def stated(self, log_p: float) -> float:
        if self._repeats is None or log_p == 0:
            return log_p
        return stated_log_p(log_p - math.log(self.claims), self.claims, self._repeats)

    def margins(self, witness: LeafWitness, leaf: Leaf, alone: bool) -> tuple[Margin, float, float]:
        """Of a leaf that holds, and the factors on the error bars that it survives: by the free
        bounds, and by the split if its witness were fixed.
        """
        violation, exposure = leaf.bound - leaf.expectation, self._weighed[witness].exposure
        free = split = 0.0
        spare = violation
        if self.noise is not None and exposure is not None:
            needed = sigmas_for(self.level - self._pool_cost) * leaf.deviation
            if self._rest is None:
                needed = self.noise.least_violation(exposure, self.level - self._free_cost)
            free, spare = violation / needed, violation - needed
            if leaf.split is not None and (alone or self._rest is None):
                sigmas = sigmas_for(self.level - self._split_cost)
                split, spare = (
                    leaf.split / sigmas,
                    max(spare, (leaf.split - sigmas - REFITTING) * leaf.deviation),
                )
        return Margin(leaf.bound, spare, mode_weights(self.moments, witness)), free, split

    def sigmas(self, rows: Array, level: float) -> float:
        """About the violation, in sd(W), with which a witness on these rows reaches `level`."""
        return 0.0 if self.noise is None else self.noise.needed(rows, level - self._free_cost)

    def raised(self, rows: Array, level: float) -> Array:
        """A block of the data, with a lift that stands in for the allowances."""
        noise, lift = self.noise, np.diag(self.moments.allowance[rows])
        lift = lift if noise is None else lift + self.sigmas(rows, level) * noise.unit(rows)
        return np.asarray(block(self.moments.values, rows) + lift)

    def _bridge(self, time: float) -> Array:
        if time not in self._bridges:
            observed = self.data.observed
            noise = observed.errors.bridge(observed.values, np.array([time]))[0]
            self._bridges[time] = self.data.as_moments(noise)
        return self._bridges[time]

    def on_published(self, match: Match) -> "Judge":
        moments = self.moments.as_published(match)
        if self._rest is not None:  # what moves the whole run moves its rest too
            apart = (match.data.published - match.data.stored) * moments.known
            moments = replace(moments, values=self.moments.values + apart)
        return Judge(self.data, self.threshold, self.claims, moments)

    def _weigh(self, witness: LeafWitness) -> _Weighed:
        moments, rows = self.moments, witness.rows
        shares = shares_of(moments, witness)
        value, margin = (self._of_pairs if witness.minus is None else self._of_weights)(witness)
        margin += 5 * ROUNDING_VIOLATION * abs(value) + shares.margin
        margin += self._worth(witness, moments.blur) + 1 / LARGEST_USEFUL  # which covers underflow
        if self.noise is None:
            digits = self._worth(witness, moments.digits)
            return _Weighed(value + margin, shares, digits, None, None)
        exposure = self.noise.exposure(rows, witness.matrix)
        return _Weighed(value + margin, shares, 0.0, exposure, self._of_stages(witness))

    def _worth(self, witness: LeafWitness, errors: Array | None) -> float:
        """The most that these errors of the numbers can do to tr WΓ."""
        if errors is None:
            return 0.0
        if witness.weights is not None:
            return float(np.vdot(np.abs(witness.weights), block(errors, witness.rows)))
        flat = self.moments.spread(np.abs(witness.plus), witness.rows).reshape(-1, len(errors))
        return float(np.vdot(flat @ errors, flat))

    def _of_pairs(self, witness: LeafWitness) -> tuple[float, float]:
        """tr WΓ and its margin, with no W, which for many modes would be the greater cost."""
        moments = self.moments
        flat = moments.spread(witness.plus, witness.rows).reshape(-1, len(moments.values))
        x, p = flat[:, : moments.modes], flat[:, moments.modes :]
        if not moments.complete or (moments.reduced and (x.any(axis=1) & p.any(axis=1)).any()):
            raise InputError("a witness uses numbers that were not measured")
        margin = (flat * flat).sum(axis=0) @ moments.allowance
        if not moments.reduced:
            return float(np.vdot(flat @ moments.values, flat)), float(margin)
        value, n = 0.0, moments.modes
        for half, matrix in ((x, moments.values[:n, :n]), (p, moments.values[n:, n:])):
            half = half[half.any(axis=1)]
            value += np.vdot(half @ matrix, half)
        return float(value), float(margin)

    def _of_weights(self, witness: LeafWitness) -> tuple[float, float]:
        moments, rows, W = self.moments, witness.rows, witness.matrix
        margin = np.abs(W.diagonal()) @ moments.allowance[rows]
        return float(np.vdot(W, block(moments.values, rows))), float(margin)

    def _of_stages(self, witness: LeafWitness) -> tuple[float, float] | None:
        if witness.stages is None or self.moments.sigma is None:
            return None
        observed, sigma = self.data.observed, self.moments.sigma
        mean, drift, spread = replayed_stages(observed, witness.stages)
        weights, own = self.data.on_moments(mean), observed.errors.deviation(observed.weights(mean))
        wider = deviation(weights, sigma) / own if own else 1.0  # as published error bars may be
        weights[np.ix_(witness.rows, witness.rows)] -= witness.matrix
        is_mean = deviation(weights, sigma) < HARMLESS_REPAIR * spread
        return (drift, spread * wider) if is_mean else None
