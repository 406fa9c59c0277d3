"""Free bounds on the noise N in Γ: each holds for all witnesses at once, however they were found.

On a set of rows with d known numbers, tr WN is at most sd(W) times the root of a χ²_d variable.
For entries of γ with σij ≤ ei·ej and σii ≤ √2·ei², it is also at most Σ Wii·ei² times the largest
eigenvalue of N/eeᵀ. On k rows, that exceeds 2√k + t with a chance below exp(−t²/4), by comparison
with the Gaussian orthogonal ensemble. This grows as √n, where the first grows as n.

The two share the error rate equally. Half of each share goes to all rows. The other half goes to
smaller sets of modes, or of variances: 1/s(s + 1) of it to those of size s, in equal parts.

Shots obey the same to first order, with their `scatter` in place of eeᵀ. That only guides a search.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from conicgauss.evidence.tails import chi2_length, log_chi2_tail
from conicgauss.gaussian.symplectic import quadratures
from conicgauss.observations.moments import Moments, block, deviation
from conicgauss.runtime.arrays import Array


class _Support(NamedTuple):
    """A set of rows: the log of its share, its known numbers, and the order of its blocks."""

    log_share: float
    numbers: int
    order: int


class Exposure(NamedTuple):
    """Of a witness: sd(W), Σ Wii·ei², and the sets of rows that hold it."""

    deviation: float
    trace: float
    supports: tuple[_Support, ...]


class NoiseBounds:
    def __init__(self, moments: Moments, sigma: Array) -> None:
        self._moments, self._sigma = moments, sigma
        self._of_entries = moments.combinations is None
        self._whole = self._support(np.arange(len(sigma)))

    @cached_property
    def envelope(self) -> Array:
        """Each ei²."""
        first = self._sigma.diagonal() / math.sqrt(2)
        roots = np.sqrt(np.where(first > 0, first, 1.0))
        ratios = self._sigma / np.outer(roots, roots)
        np.fill_diagonal(ratios, 1.0)
        return np.asarray(first * ratios.max(axis=1))

    def unit(self, rows: Array) -> Array:
        """The matrix of which the noise on these rows is at most a multiple."""
        scatter = self._moments.scatter
        return np.diag(self.envelope[rows]) if scatter is None else block(scatter, rows)

    def exposure(self, rows: Array, weights: Array) -> Exposure:
        if (scatter := self._moments.scatter) is None:
            spread = deviation(weights, block(self._sigma, rows))
            trace = float(weights.diagonal() @ self.envelope[rows])
        else:
            product = weights @ block(scatter, rows)
            spread, trace = math.sqrt(2 * abs(np.vdot(product, product.T))), float(product.trace())
        return Exposure(spread, trace, (self._support(rows), self._whole))

    def log_p(self, violation: float, exposure: Exposure) -> float:
        """The log of the least error rate at which the bounds rule out this much noise."""
        best = 0.0
        if not violation > 0 or not exposure.deviation > 0:
            return best
        for share, numbers, order in set(exposure.supports):
            best = min(best, log_chi2_tail(violation / exposure.deviation, numbers) - share)
            if self._of_entries:
                excess = max(0.0, violation / exposure.trace - 2 * math.sqrt(order))
                best = min(best, self._log_blocks - excess * excess / 4 - share)
        return best

    def least_violation(self, exposure: Exposure, log_p: float) -> float:
        """The inverse of `log_p`."""
        violations = []
        for support in set(exposure.supports):
            length = chi2_length(log_p + support.log_share, support.numbers)
            violations.append(length * exposure.deviation)
            if self._of_entries:
                violations.append(self.largest_eigenvalue(log_p, support) * exposure.trace)
        return min(violations)

    def needed(self, rows: Array, log_p: float) -> float:
        """About the violation, in sd(W), with which a witness on these rows reaches `log_p`."""
        return self.least_violation(Exposure(1.0, 1.0, (self._support(rows), self._whole)), log_p)

    def largest_eigenvalue(self, log_p: float, support: _Support | None = None) -> float:
        """The bound on that of N/eeᵀ, by default on all rows."""
        share, _, order = support or self._whole
        return 2 * math.sqrt(order) + 2 * math.sqrt(self._log_blocks - log_p - share)

    @property
    def _log_blocks(self) -> float:
        """In the reduced form, the xx and pp blocks are bounded apart."""
        return math.log(1 + self._moments.reduced)

    def _support(self, rows: Array) -> _Support:
        moments, size, total, order = self._moments, len(rows), len(self._sigma), 0
        if self._of_entries:
            size, total = len(modes := moments.touched(rows)), moments.modes
            rows, order = quadratures(modes, total), size * (2 - moments.reduced)
        known = block(moments.known, rows)
        numbers = (np.count_nonzero(known) + np.count_nonzero(known.diagonal())) // 2
        sets = 1 if size == total else math.comb(total, size) * size * (size + 1)
        return _Support(-math.log(2 * sets * (1 + self._of_entries)), int(numbers), order)
