"""Data as one matrix Γ = CγCᵀ that is known in part, for witnesses that use a few of its rows.

The rows of C are the quadratures themselves, or the combinations whose variances were measured.
A witness is then M = CᵀWC, where W vanishes on all that is not known.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from conicgauss.observations.matching import Match
from conicgauss.observations.span import DEPENDENT
from conicgauss.runtime.arrays import EPS, Array


@dataclass(frozen=True, eq=False)
class Moments:
    """`values` and `sigma` are zero outside `known`. Without `combinations`, C is the identity.

    A true value may lie above the given one by its `blur`, and on the diagonal also by `spare`.
    `digits` is what rounding can have done to values that look rounded. For shots, noise
    moves the values by about `scatter` times a Wigner matrix, in the sense of a congruence.
    """

    values: Array
    known: Array
    sigma: Array | None
    spare: Array
    blur: Array | None = None
    digits: Array | None = None
    combinations: Array | None = None
    scatter: Array | None = None

    @property
    def modes(self) -> int:
        return (self.values if self.combinations is None else self.combinations).shape[1] // 2

    @cached_property
    def turned(self) -> Array:
        """The rows that hold momenta alone."""
        if self.combinations is None:
            return np.arange(len(self.values)) >= self.modes
        return np.asarray(~self.combinations[:, : self.modes].any(axis=1))

    @cached_property
    def reduced(self) -> bool:
        """Whether no row, and nothing that is known, mixes positions with momenta."""
        rows, others = self.combinations, ~self.turned
        mixed = rows is not None and rows[others, self.modes :].any()
        return not mixed and not self.known[others][:, self.turned].any()

    @cached_property
    def complete(self) -> bool:
        """Whether these are all entries of γ, or all of its xx and pp blocks."""
        count = np.count_nonzero(self.known) * (1 + self.reduced)
        return self.combinations is None and count == self.known.size

    def is_whole(self, rows: Array) -> bool:
        """Whether all is known among these rows, or all that the reduced form uses."""
        turned = self.turned[rows] & self.reduced
        return self.complete or bool((block(self.known, rows) | (turned[:, None] != turned)).all())

    @cached_property
    def scale(self) -> Array:
        """About the root of each variance, and positive."""
        sizes = np.abs(self.values.diagonal())
        sizes = sizes if self.sigma is None else np.maximum(sizes, self.sigma.diagonal())
        return np.sqrt(np.where(sizes > 0, sizes, 1.0))

    @cached_property
    def allowance(self) -> Array:
        """`spare`, and what the rounding of a quadratic form can be worth on each row."""
        return np.asarray(self.spare + 8 * len(self.values) ** 2 * EPS * self.scale**2)

    def as_published(self, match: Match) -> "Moments":
        """With the published numbers in place of these."""

        def placed(numbers: Array | float) -> Array:
            whole = numbers + 0 * match.data.published
            return np.asarray((np.diag(whole) if whole.ndim == 1 else whole) * self.known)

        if self.sigma is None:
            blur = np.maximum(placed(match.error), 0.0 if self.blur is None else self.blur)
            digits = placed(match.data.allowed)
            return replace(self, values=placed(match.repaired), blur=blur, digits=digits)
        sigma = np.maximum(self.sigma, placed(match.bars.published if match.bars else 0.0))
        return replace(self, values=placed(match.data.published), sigma=sigma)

    def spread(self, factors: Array, rows: Array) -> Array:
        """Along the last axis, from factors of these rows to those of all rows."""
        whole = np.zeros((*factors.shape[:-1], len(self.values)))
        whole[..., rows] = factors
        return whole

    def amplitudes(self, factors: Array, rows: Array) -> Array:
        """Likewise to the factors of x and those of p, stacked."""
        C = self.combinations
        whole = self.spread(factors, rows) if C is None else factors @ C[rows]
        return np.array([whole[..., : self.modes], whole[..., self.modes :]])

    def touched(self, rows: Array) -> Array:
        """The modes that these rows hold."""
        if self.combinations is None:
            return np.unique(rows % self.modes)
        return np.flatnonzero(self.combinations[rows].reshape(-1, self.modes).any(axis=0))

    def basis(self, rows: Array) -> tuple[Array, Array]:
        """The places of some rows that span these, and the T with C[rows] = T·C[rows][places]."""
        places, identity = np.arange(len(rows)), np.eye(len(rows))
        if self.combinations is None:
            return places, identity
        C = self.combinations[rows]
        C = C / np.where(C.any(axis=0), np.linalg.norm(C, axis=0), 1.0)
        unit = C / np.linalg.norm(C, axis=1)[:, None]
        triangle, order = scipy.linalg.qr(unit.T, mode="r", pivoting=True)
        rank = int((np.abs(triangle.diagonal()) > DEPENDENT * len(rows)).sum())
        if rank == len(rows):
            return places, identity
        places = np.sort(order[:rank])
        T = np.linalg.lstsq(C[places].T, C.T)[0].T
        T[places] = np.eye(rank)
        return places, T


def block(matrix: Array, rows: Array) -> Array:
    return matrix.take(rows, axis=0).take(rows, axis=1)


def deviation(weights: Array, sigma: Array) -> float:
    """That of tr WΓ, where Γij and Γji are one measurement."""
    terms = (weights * sigma) ** 2
    return float(np.sqrt(2 * terms.sum() - terms.trace()))
