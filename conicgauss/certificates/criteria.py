"""What any witness and any mixture prove about the optimum of each test.

A mixture comes with a `shift` Y of the tested matrix. It is free on entries that were not
measured; the tests with error bars pay for the rest of it.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.linalg import lapack

from conicgauss.certificates.values import rounding
from conicgauss.gaussian.diagnosis import ROUNDING_VIOLATION
from conicgauss.gaussian.symplectic import scaled_least_eigenvalue
from conicgauss.runtime.arrays import EPS, Array


class Criterion(ABC):
    """A test of `gamma`. Witnesses vanish outside `measured`, and shifts are free on `free`."""

    witness_gives_upper = True

    def __init__(self, gamma: Array, measured: Array, free: Array, deficit: float) -> None:
        self.gamma, self.measured, self.free, self._deficit = gamma, measured, free, deficit

    @property
    def inputs(self) -> list[Array]:
        """The matrices on which the optimum depends."""
        return [self.gamma * self.measured, self.measured.astype(float)]

    @abstractmethod
    def norm(self, witness: Array, least: float) -> float:
        """The number that is 1 for the theorem's witness; `least` is its f over the family."""

    @abstractmethod
    def witness_bound(self, witness: Array, least: float) -> float: ...

    @abstractmethod
    def least_for(self, witness: Array, bound: float) -> float:
        """About the f with which `witness` gives `bound`."""

    def sensitivity(self, witness: Array, least: float) -> float:
        """About the relative change of the witness's bound for a unit change of f."""
        size = max(1.0, min(abs(self.witness_bound(witness, least)), 1e100))
        return 1 / (size * max(self.norm(witness, least), 1e-100))

    @abstractmethod
    def mixture_bound(self, mixture: Array, shift: Array) -> tuple[float, Array]:
        """The bound, and the shift repaired so as to support it."""

    @abstractmethod
    def shows_separable(self, bound: float, mixture: Array, shift: Array, tol: float) -> bool:
        """Whether the mixture, whose bound is `bound`, lies below γ within `tol`."""

    def slack(self, mixture: Array, shift: Array, value: float) -> Array:
        """The matrix that is positive semidefinite at `value`, and that M annihilates."""
        return np.asarray(self.gamma + shift - mixture)

    def shows_entangled(self, witness: Array, least: float) -> bool:
        """Whether tr Mγ < f by more than rounding, in the arithmetic or in γ, could explain."""
        expectation = self._expectation(witness)
        worst_case = 4 * self._deficit + 8 * len(witness) ** 2 * EPS
        margin = worst_case * (witness.diagonal() @ self.gamma.diagonal())
        return bool(least - expectation > 5 * ROUNDING_VIOLATION * abs(expectation) + margin)

    def _expectation(self, witness: Array) -> float:
        """tr Mγ, rounded upward."""
        terms = (witness * self.gamma).ravel()
        return math.fsum(terms.tolist()) + EPS * float(np.abs(terms).sum())

    def _least_slack(self, mixture: Array, shift: Array, scale: Array) -> float:
        """The largest δ with γ + Y − mixture ⪰ δ·diag(scale²), rounded downward."""
        sizes = self.gamma.diagonal() + np.abs(shift).max(axis=1) + mixture.diagonal()
        least = scaled_least_eigenvalue(self.gamma + shift - mixture, scale)
        return float(least - rounding(len(scale)) * (sizes / scale**2).max())


class Scaling(Criterion):
    """Theorems 7 and 10: the largest t with γ ⪰ t·mixture."""

    def norm(self, witness: Array, least: float) -> float:
        return least

    def witness_bound(self, witness: Array, least: float) -> float:
        return self._expectation(witness) / least if least > 0 else math.inf

    def least_for(self, witness: Array, bound: float) -> float:
        return self._expectation(witness) / bound if bound > 0 else math.inf

    def sensitivity(self, witness: Array, least: float) -> float:
        return 1 / max(least, 1e-100)

    def mixture_bound(self, mixture: Array, shift: Array) -> tuple[float, Array]:
        generalised = lapack.zhegv if np.iscomplexobj(mixture) else lapack.dsygv
        for candidate in (shift * self.free, 0 * shift):
            above = self.gamma + candidate
            above -= rounding(len(above)) * np.diag(above.diagonal())
            ratios, _, failed = generalised(mixture, above, jobz="N")
            if not failed:
                return float(1 / ratios[-1]), candidate
        return 0.0, candidate

    def shows_separable(self, bound: float, mixture: Array, shift: Array, tol: float) -> bool:
        return bound >= 1 - tol

    def slack(self, mixture: Array, shift: Array, value: float) -> Array:
        return np.asarray(self.gamma + shift - value * mixture)


class Eigenvalue(Criterion):
    """Theorem 6: the largest least eigenvalue of γ − mixture."""

    def norm(self, witness: Array, least: float) -> float:
        return float(witness.trace())

    def witness_bound(self, witness: Array, least: float) -> float:
        bound = (self._expectation(witness) - least) / self.norm(witness, least)
        return bound + rounding(len(witness)) * abs(bound)

    def least_for(self, witness: Array, bound: float) -> float:
        return self._expectation(witness) - bound * self.norm(witness, 0.0)

    def mixture_bound(self, mixture: Array, shift: Array) -> tuple[float, Array]:
        shift = shift * self.free
        return self._least_slack(mixture, shift, np.ones(len(shift))), shift

    def shows_separable(self, bound: float, mixture: Array, shift: Array, tol: float) -> bool:
        return bound >= -tol

    def slack(self, mixture: Array, shift: Array, value: float) -> Array:
        return np.asarray(self.gamma + shift - mixture - value * np.eye(len(shift)))


class WithErrorBars(Criterion):
    """The least ‖Y/σ‖ with γ + Y ⪰ mixture, for the norm of a subclass."""

    witness_gives_upper = False

    def __init__(self, sigma: Array, threshold: float, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.sigma, self._threshold = np.where(self.measured, sigma, 0.0), threshold

    @property
    def inputs(self) -> list[Array]:
        return [*super().inputs, self.sigma]

    @abstractmethod
    def _size(self, deviations: Array) -> float: ...

    def in_sigmas(self, shift: Array) -> Array:
        """Y/σ on the measured entries, and zero elsewhere."""
        return np.asarray(np.divide(shift, self.sigma, out=0 * shift, where=self.measured))

    def witness_bound(self, witness: Array, least: float) -> float:
        bound = (least - self._expectation(witness)) / self.norm(witness, least)
        return max(0.0, bound * (1 - rounding(witness.size)))

    def least_for(self, witness: Array, bound: float) -> float:
        if bound <= 0:
            return -math.inf
        return self._expectation(witness) + bound * self.norm(witness, 0.0)

    def mixture_bound(self, mixture: Array, shift: Array) -> tuple[float, Array]:
        scale = np.sqrt(self.sigma.diagonal())
        options = []
        for candidate in (shift * self.free, shift * (self.free | self.measured)):
            lift = max(0.0, -self._least_slack(mixture, candidate, scale))
            candidate = candidate + np.diag(lift * scale**2)
            options.append((self._size(self.in_sigmas(candidate)), candidate))
        bound, best = min(options, key=lambda option: option[0])
        return bound * (1 + rounding(shift.size)), best

    def shows_separable(self, bound: float, mixture: Array, shift: Array, tol: float) -> bool:
        # Error bars stay out of this: wide ones must not make an entangled matrix "separable".
        return self._least_slack(mixture, shift * self.free, np.ones(len(shift))) >= -tol

    def shows_entangled(self, witness: Array, least: float) -> bool:
        significant = self.witness_bound(witness, least) >= self._threshold
        return significant and super().shows_entangled(witness, least)


class Significance(WithErrorBars):
    """Theorem 8: the violation in units of its own standard deviation."""

    def norm(self, witness: Array, least: float) -> float:
        return float(np.linalg.norm(self.sigma * witness))

    def _size(self, deviations: Array) -> float:
        return float(np.linalg.norm(deviations))


class Distance(WithErrorBars):
    """Theorem 9: the distance to the separable matrices, in error bars of the worst entry."""

    def norm(self, witness: Array, least: float) -> float:
        return float(np.abs(self.sigma * witness).sum())

    def _size(self, deviations: Array) -> float:
        return float(np.abs(deviations).max())
