"""How much an "entangled" survives: an error of the gain, and error bars that are too small."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from conicgauss.evidence.calibration import Calibration
from conicgauss.gaussian.conditions import Conditions
from conicgauss.runtime.arrays import Array
from conicgauss.theorems.partition_test import CheckedTest, PartitionTest

# A fitted witness turns error bars that are a little too small into many σ. A verdict that has
# not survived this factor on them is qualified.
ROBUST = 1.25
# A first try takes this factor, if a fixed witness would survive half as much again. Far noisier
# data give witnesses that are slow to prove.
_FIRST_FACTOR = 2.0
_STEP, _MOST_GAIN = 2.0**-10, 0.99
_SHORT_OF = 0.999  # so that a test with just this tolerance declared clears its own gap
REFITTING = 0.15  # in σ, what a split may lose when it is fitted anew behind that tolerance
# Splits the noise anew with error bars so many times as large, unless it cannot.
Retry = Callable[[float], Calibration | None]


@dataclass(frozen=True)
class Tolerance:
    """What the verdict "entangled" was shown to survive. Each figure holds on its own.

    Both are lower bounds: a test that declares more, and so fits its witness anew, may still pass.

    Attributes
    ----------
    gain : float
        A relative error in the power gain of each mode, as in `~conicgauss.Systematics`. It
        includes any that was declared.
    error_bars : float or None
        A factor on all error bars, from 1 up. None if the verdict uses none.
    """

    gain: float
    error_bars: float | None


class Margin(NamedTuple):
    """A witness's bound, by how much tr Mγ may rise before its claim fails, and each mode's
    Mxx + Mpp. The rise is negative for a claim that has failed already. Of many witnesses, each
    is a column.
    """

    bound: float
    spare: float | Array
    diagonal: Array

    @classmethod
    def of(cls, witness: Array, bound: float, spare: float) -> "Margin":
        return cls(bound, spare, witness.diagonal().real.reshape(2, -1).sum(axis=0))

    def gain(self, conditions: Conditions) -> float:
        return float(self.gains(conditions))

    def gains(self, conditions: Conditions) -> Array:
        """In the units of the given numbers, what is spare falls linearly with a further gain."""
        modes = len(self.diagonal)
        declared = conditions.bounds(modes)[0]
        step, costs = _STEP * (1 - declared.max()), []
        for further in (0.0, step):
            scale, added = conditions.allowance(modes, further)
            costs.append((added @ self.diagonal - self.bound) / scale)
        spare, slope = self.spare / conditions.allowance(modes)[0], (costs[1] - costs[0]) / step
        further = np.where(slope > 0, _SHORT_OF * spare / np.maximum(slope, 1e-200), spare > 0)
        return np.asarray(declared.min() + np.clip(further, 0, max(0, _MOST_GAIN - declared.max())))


def factors_to_try(free: float, split: float) -> list[float]:
    """Given those that the free bound survives, and that the split would if it were fixed."""
    if free >= ROBUST:
        return []
    return [_FIRST_FACTOR, ROBUST] if split >= 1.5 * _FIRST_FACTOR else [ROBUST]


def tolerance_of(test: PartitionTest, checked: CheckedTest, retry: Retry | None) -> Tolerance:
    """Of a test whose verdict is "entangled"."""
    witness, noise, observed = checked.witness, checked.calibration, test.data.observed
    assert witness is not None
    M, bound, conditions = witness.M, witness.bound, observed.conditions
    spare, most = test.data.clearance(M, bound), math.inf
    if test.uses_error_bars:
        most = checked.lower / test.threshold
        spare = min(spare, (checked.lower - test.threshold) * test.norm(M, bound))
    gain = Margin.of(M, bound, spare).gain(conditions)
    if noise is None:
        return Tolerance(gain, most if test.uses_error_bars else None)
    margins, factor, fixed = [], 0.0, 0.0
    if noise.held_out:  # that witness alone decides
        gain = most = math.inf
    else:
        factor = noise.plain / noise.plain_needed
        spare = (noise.plain - noise.plain_needed) * observed.deviation(M)
        margins.append(Margin.of(M, bound, spare))
    if noise.split is not None:
        fixed = noise.split / noise.split_needed
        margins.append(_of_split(noise))
    if not observed.is_replayed:
        factor = fixed
    elif retry is not None:
        for tried in (one for one in factors_to_try(factor, fixed) if one <= most):
            if (wider := retry(tried)) is not None and wider.significant:
                factor = tried
                margins.append(_of_split(wider))
                break
    gain = min(gain, max(margin.gain(conditions) for margin in margins))
    return Tolerance(gain, float(max(1.0, min(most, factor))))


def _of_split(noise: Calibration) -> Margin:
    assert noise.split is not None and noise.judged is not None
    M, bound, deviation = noise.judged
    return Margin.of(M, bound, (noise.split - noise.split_needed - REFITTING) * deviation)
