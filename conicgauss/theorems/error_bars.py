"""What Theorems 8 and 9 share. For a norm and its dual norm, and with σ the error bars,

    s* = max f(M) − tr Mγ   over M ⪰ 0 with ‖σ∘M‖ ≤ 1
       = min ‖Y/σ‖_dual     over mixtures with Σ p = 1 and γ + Y − Σ η ⪰ 0.

Both norms run over the measured entries, on both sides of the diagonal.
"""

import math
from abc import abstractmethod

import numpy as np

from conicgauss.evidence.rounding import rounding
from conicgauss.evidence.space import WitnessSpace
from conicgauss.gaussian.covariance import Covariance, required_sigma
from conicgauss.partitions.families import Family
from conicgauss.runtime.arrays import Array, Json
from conicgauss.theorems import certainty
from conicgauss.theorems.partition_test import CheckedTest, PartitionTest


class InSigmas(PartitionTest):
    """A test whose value is in units of σ. The paper asks that it reach `threshold`."""

    symbol, witness_gives_upper, uses_error_bars = "s", False, True

    def witness_bound(self, witness: Array, least: float) -> float:
        bound = (least - self.expectation(witness)) / self.norm(witness, least)
        return max(0.0, bound * (1 - rounding(witness.size)))

    def least_for(self, witness: Array, bound: float) -> float:
        if bound <= 0:
            return -math.inf
        return self.expectation(witness) + bound * self.norm(witness, 0.0)

    def shows_entangled(self, witness: Array, least: float) -> bool:
        significant = self.witness_bound(witness, least) >= self.threshold
        return significant and super().shows_entangled(witness, least)

    def slack(self, mixture: Array, shift: Array, value: float) -> Array:
        return self.gamma + shift - mixture

    def options(self) -> Json:
        return super().options() | {"threshold": self.threshold}

    def headline(self, checked: CheckedTest) -> str:
        found = checked.calibration
        misses_rule = found is None or (found.significant and not found.passes_rule)
        if checked.verdict == "inconclusive" and misses_rule:
            reached = certainty.in_sigmas(checked.lower)
            return f"inconclusive: {reached} is proved, and the threshold is {self.threshold:g}σ"
        return super().headline(checked)

    def strength(self, checked: CheckedTest) -> str:
        if checked.verdict == "entangled" and checked.calibration is None:
            return f", at {certainty.in_sigmas(checked.lower)} by the paper's rule, uncalibrated"
        return super().strength(checked)


class ErrorBarTest(InSigmas):
    """One whose error bars are those of the entries."""

    def __init__(
        self,
        state: Covariance,
        partitions: Family,
        space: WitnessSpace,
        calibrate: bool,
        threshold: float,
    ) -> None:
        super().__init__(state, partitions, space, calibrate)
        measured = space.measured.mask
        self.sigma, self.threshold = required_sigma(state, measured) * measured, threshold

    @property
    def typical_sigma(self) -> float:
        """The programs' variables are scaled by this, so that they stay near 1."""
        return float(self.space.measured.entries(self.sigma).mean())

    @abstractmethod
    def dual_norm(self, deviations: Array) -> float: ...

    def in_sigmas(self, shift: Array) -> Array:
        """Y/σ on the measured entries, and zero elsewhere."""
        return np.divide(shift, self.sigma, out=0 * shift, where=self.space.measured.mask)

    def mixture_bound(self, mixture: Array, shift: Array) -> tuple[float, Array]:
        free = self.space.unbounded * self.gamma.diagonal()
        scale, options = np.sqrt(self.sigma.diagonal() + free), []
        for candidate in (shift * self.space.unmeasured.mask, shift * self.space.form.mask):
            lift = max(0.0, -self.least_slack(mixture, candidate, scale))
            candidate = candidate + np.diag(lift * scale**2)
            options.append((self.dual_norm(self.in_sigmas(candidate)), candidate))
        bound, best = min(options, key=lambda option: option[0])
        return bound * (1 + rounding(shift.size)), best

    def shows_separable(self, bound: float, mixture: Array, shift: Array, tol: float) -> bool:
        # Error bars stay out of this: wide ones must not make an entangled matrix "separable".
        free = shift * self.space.unmeasured.mask
        return self.least_slack(mixture, free, np.ones(len(shift))) >= -tol

    def data(self) -> list[Array]:
        return [*super().data(), self.sigma]
