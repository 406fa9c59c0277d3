"""What Theorems 8 and 9 share. For a norm and its dual norm, and with σ the error bars,

    s* = max f(M) − tr Mγ   over M ⪰ 0 with ‖σ∘M‖ ≤ 1
       = min ‖Y/σ‖_dual     over mixtures with Σ p = 1 and γ + Y − Σ η ⪰ 0.

Both norms run over the measured entries, on both sides of the diagonal.
"""

import math
from abc import abstractmethod

import numpy as np

from conicgauss.evidence.rounding import rounding
from conicgauss.observations.entries import PreparedMatrix
from conicgauss.partitions.families import Family
from conicgauss.runtime.arrays import Array, Json
from conicgauss.theorems.partition_test import PartitionTest


class InSigmas(PartitionTest):
    """A test whose value is in units of σ. The paper asks that it reach `threshold`."""

    symbol, witness_gives_upper, uses_error_bars = "s", False, True

    def witness_bound(self, witness: Array, least: float) -> float:
        bound = (least - self.data.expectation(witness)) / self.norm(witness, least)
        return max(0.0, bound * (1 - rounding(witness.size)))

    def least_for(self, witness: Array, bound: float) -> float:
        if bound <= 0:
            return -math.inf
        return self.data.expectation(witness) + bound * self.norm(witness, 0.0)

    def shows_entangled(self, witness: Array, least: float) -> bool:
        # The entries of shots are so far from independent that s says little of them.
        held_out = self.errors is not None and self.data.observed.sampling is not None
        significant = held_out or self.witness_bound(witness, least) >= self.threshold
        return significant and super().shows_entangled(witness, least)

    def slack(self, mixture: Array, shift: Array, value: float) -> Array:
        return self.gamma + shift - mixture

    def options(self) -> Json:
        return super().options() | {"threshold": self.threshold}


class ErrorBarTest(InSigmas):
    """One whose error bars are those of the entries."""

    data: PreparedMatrix

    def __init__(
        self, data: PreparedMatrix, partitions: Family, calibrate: bool, threshold: float
    ) -> None:
        super().__init__(data, partitions, calibrate)
        measured = self.space.measured.mask
        self.sigma, self.threshold = data.observed.required_sigma(measured) * measured, threshold

    @property
    def typical_sigma(self) -> float:
        """The programs' variables are scaled by this, so that they stay near 1."""
        return float(self.space.measured.entries(self.sigma).sum() / self.space.measured.size)

    @abstractmethod
    def dual_norm(self, deviations: Array) -> float: ...

    def in_sigmas(self, shift: Array) -> Array:
        """Y/σ on the measured entries, and zero elsewhere."""
        return np.divide(shift, self.sigma, out=0 * shift, where=self.space.measured.mask)

    def mixture_bound(self, mixture: Array, shift: Array) -> tuple[float, Array]:
        free = self.space.unbounded * self.gamma.diagonal()
        scale, options = np.sqrt(self.sigma.diagonal() + free), []
        for candidate in (shift * self.space.unmeasured.mask, shift * self.space.form.mask):
            lift = max(0.0, -self.data.least_slack(mixture, candidate, scale))
            candidate = candidate + np.diag(lift * scale**2)
            options.append((self.dual_norm(self.in_sigmas(candidate)), candidate))
        bound, best = min(options, key=lambda option: option[0])
        return bound * (1 + rounding(shift.size)), best

    def shows_separable(self, bound: float, mixture: Array, shift: Array, tol: float) -> bool:
        # Error bars stay out of this: wide ones must not make an entangled matrix "separable".
        free = shift * self.space.unmeasured.mask
        return self.data.least_slack(mixture, free, np.ones(len(shift))) >= -tol
