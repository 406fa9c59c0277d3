"""A measured matrix: how far another lies from it, and the repair of a fit and its Λ."""

import math

import numpy as np

from conicgauss.evidence import rounding
from conicgauss.gaussian.symplectic import physicality_matrix, scaled_least_eigenvalue
from conicgauss.runtime.arrays import EPS, LARGEST_USEFUL, Array, useful
from conicgauss.runtime.stopping import is_overdue

_MOST_FILLINGS = 40  # each costs an eigendecomposition; after these, a later iterate does better


class Measured:
    """A matrix γ° with error bars on the entries of `mask`, none to move by more than `s0` σ.

    Outside `mask`, which is the xp block in the reduced form, every matrix counts as zero.
    """

    def __init__(self, gamma: Array, sigma: Array, mask: Array, s0: float = math.inf) -> None:
        self.gamma, self.sigma, self.mask, self.s0 = gamma * mask, sigma * mask, mask, s0
        self.reduced = not mask.all()
        self.margin = rounding.worst_case(len(gamma))

    def physicality(self, gamma: Array) -> Array:
        return physicality_matrix(gamma, self.reduced)

    def deviations(self, gamma: Array) -> Array:
        """(γ − γ°)/σ."""
        return np.asarray((gamma - self.gamma) * self.mask / np.where(self.mask, self.sigma, 1.0))

    def largest_deviation(self, gamma: Array) -> float:
        """The objective of Theorem 1, rounded upward."""
        return float(np.abs(self.deviations(gamma)).max()) * (1 + 4 * EPS)

    def repaired_state(self, gamma: Array) -> Array:
        """A matrix near `gamma` that is physical beyond rounding, and within s0 if that is easy."""
        gamma = np.where(np.abs(gamma) < LARGEST_USEFUL, gamma.real, self.gamma) * self.mask
        gamma = self._clipped((gamma + gamma.T) / 2)
        lifted = self._lifted(gamma)
        if lifted.max() >= LARGEST_USEFUL:
            gamma, lifted = self.gamma, self._lifted(self.gamma)
        return lifted if self.within_limit(lifted) else self._filled(gamma, lifted)

    def within_limit(self, gamma: Array) -> bool:
        return self.largest_deviation(gamma) <= self.s0

    def repaired_multiplier(self, multiplier: Array, state: Array) -> Array:
        """A positive definite Λ near `multiplier`, up to a factor; `state` is any physical one."""
        multiplier = multiplier.real if self.reduced else multiplier.astype(complex)
        multiplier = rounding.repaired_witness(useful(multiplier), state)
        return np.asarray(multiplier / np.abs(multiplier).max())

    def violation(self, multiplier: Array) -> float:
        """−tr Λ𝒫(γ°), rounded downward."""
        terms = (multiplier.conj() * self.physicality(self.gamma)).real.ravel()
        return -(math.fsum(terms.tolist()) + 2 * EPS * float(np.abs(terms).sum()))

    def distance_bound(self, multiplier: Array) -> tuple[float, Array]:
        """The lower bound on s* from Λ ⪰ 0, and Λ normalised as in Theorem 1."""
        norm = float(np.abs(multiplier.real * self.sigma).sum())
        violation = self.violation(multiplier)
        if violation <= 0:
            return 0.0, np.zeros_like(multiplier)
        return violation / norm * (1 - self.margin), multiplier / norm

    def _least(self, gamma: Array) -> float:
        return rounding.least_eigenvalue(self.physicality(gamma))

    def _clipped(self, gamma: Array) -> Array:
        if self.within_limit(gamma):
            return gamma
        room = self.s0 * self.sigma * (1 - 16 * EPS) - 2 * EPS * np.abs(self.gamma)
        room = np.maximum(room, 0)
        return np.asarray(np.clip(gamma, self.gamma - room, self.gamma + room))

    def _lifted(self, gamma: Array) -> Array:
        """Raise the diagonal: by equally many σ on every row, and then past rounding."""
        least, bars = self._least(gamma), self.sigma.diagonal()
        if least < -self.margin:
            shortfall = -scaled_least_eigenvalue(self.physicality(gamma), np.sqrt(bars))
            gamma = gamma + np.diag(max(float(shortfall), 0.0) * bars)
            least = self._least(gamma)
        return rounding.lifted(gamma, self.margin, self._least, least)

    def _filled(self, gamma: Array, otherwise: Array) -> Array:
        """Fill the unphysical directions and clip to s0 in turn, aiming inside the cone."""
        scale = np.sqrt(self.sigma.diagonal())
        # `otherwise` is physical, so its lift measures how far there is to go.
        depth = np.diag((otherwise - gamma).diagonal() + self.margin * otherwise.diagonal())
        ahead = gamma
        for count in range(_MOST_FILLINGS):
            if is_overdue():
                break
            filling = rounding.negative_part(self.physicality(ahead - depth), scale) * self.mask
            gamma, before = self._clipped(ahead + filling), gamma
            if self._least(gamma) >= self.margin:
                return gamma
            ahead = gamma + count / (count + 3) * (gamma - before)
        return otherwise
