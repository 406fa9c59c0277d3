"""The logarithmic negativity and the Gaussian steerability, between the first modes and the rest.

Each is Σ max(0, −ln 2ν) over the symplectic eigenvalues ν of RγRᵀ. For the negativity, R flips the
momenta of the first modes. For steering, it takes from each other quadrature its best estimate from
the first modes, so that RγRᵀ is a Schur complement. Both are convex in γ.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from conicgauss.gaussian.diagnosis import ROUNDING_VIOLATION
from conicgauss.gaussian.symplectic import quadratures, williamson
from conicgauss.runtime.arrays import Array


class NormalModes(NamedTuple):
    """RγRᵀ = S·diag(ν, ν)·Sᵀ with ascending ν, so the rows of S⁻¹R are their combinations."""

    nu: Array
    S: Array
    R: Array

    @property
    def measure(self) -> float:
        doubled = 2 * self.nu
        return float(np.log(1 / doubled[doubled < 1 - ROUNDING_VIOLATION]).sum())

    def tangent(self) -> tuple[float, Array]:
        """A c and an M ≠ 0 such that the measure of every γ is at least c − tr Mγ.

        Any k conjugate pairs have a product of mean variances that is at least that of the k least
        ν, and ln is below its tangent. Equality holds at this γ, if its measure is positive.
        """
        count = max(1, int((self.nu < 0.5).sum()))
        nu = self.nu[:count]
        rows = np.linalg.solve(self.S, self.R)[quadratures(range(count), len(self.nu))]
        return float((1 - np.log(2 * nu)).sum()), rows.T / np.tile(2 * nu, 2) @ rows


Measure = Callable[[Array, int], NormalModes]  # of γ ≻ 0, and the number of first modes


def transposed(gamma: Array, first: int) -> NormalModes:
    modes, signs = len(gamma) // 2, np.ones(len(gamma))
    signs[modes : modes + first] = -1
    return _normal_modes(gamma, np.diag(signs))


def steered_by_first(gamma: Array, first: int) -> NormalModes:
    modes = len(gamma) // 2
    return _conditioned(gamma, range(first), range(first, modes))


def steered_by_rest(gamma: Array, first: int) -> NormalModes:
    modes = len(gamma) // 2
    return _conditioned(gamma, range(first, modes), range(first))


def _conditioned(gamma: Array, known: range, unknown: range) -> NormalModes:
    a, b = (quadratures(part, len(gamma) // 2) for part in (known, unknown))
    rows = np.eye(len(gamma))[b]
    rows[:, a] = -np.linalg.solve(gamma[np.ix_(a, a)], gamma[np.ix_(a, b)]).T
    return _normal_modes(gamma, rows)


def _normal_modes(gamma: Array, rows: Array) -> NormalModes:
    return NormalModes(*williamson(rows @ gamma @ rows.T), rows)
