"""Free bounds on the noise N in Γ: each holds for all witnesses at once, however they were found.

On a set of rows with d known numbers, tr WN is at most sd(W) times the root of a χ²_d variable.
For entries of γ with σij ≤ ei·ej and σii ≤ √2·ei², it is also at most Σ Wii·ei² times the largest
eigenvalue of N/eeᵀ. On k rows, that exceeds 2√k + t with a chance below exp(−t²/4), by comparison
with the Gaussian orthogonal ensemble. This grows as √n, where the first grows as n.

The two share the error rate equally. Half of each share goes to all rows. The other half goes to
smaller sets of modes, or of variances: 1/s(s + 1) of it to those of size s, in equal parts.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from conicgauss.evidence.tails import log_chi2_tail
from conicgauss.gaussian.symplectic import quadratures
from conicgauss.observations.moments import Moments, block, deviation
from conicgauss.runtime.arrays import Array

_LEAST_LOG = -600  # of a chance that SciPy can still invert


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

    def exposure(self, rows: Array, weights: Array) -> Exposure:
        spread = deviation(weights, block(self._sigma, rows))
        trace = float(weights.diagonal() @ self.envelope[rows])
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

    def needed(self, rows: Array, log_p: float) -> float:
        """About the violation, in sd(W), with which a witness on these rows reaches `log_p`."""
        from scipy.special import chdtri

        lengths = []
        for support in (self._support(rows), self._whole):
            depth, d = -(log_p + support.log_share), support.numbers
            far = d + 2 * math.sqrt(d * depth) + 2 * depth
            lengths.append(math.sqrt(chdtri(d, math.exp(-depth)) if -depth > _LEAST_LOG else far))
            lengths += [self.largest_eigenvalue(log_p, support)] * self._of_entries
        return min(lengths)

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
