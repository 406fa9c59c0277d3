"""What all kinds of Newton step have in common: the system to solve, and its ingredients."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import lapack

from conicgauss.conic.svec import Packing
from conicgauss.evidence.best_products import best_products
from conicgauss.gaussian.symplectic import halves
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop


class Breakdown(ArithmeticError):
    """Rounding, or an iteration that does not converge, has made a further step impossible."""


def cholesky_of(matrix: Array) -> Array:
    """The lower factor."""
    factor, failed = (lapack.zpotrf if np.iscomplexobj(matrix) else lapack.dpotrf)(matrix, lower=1)
    if failed or not np.isfinite(factor).all():
        raise Breakdown
    return np.ascontiguousarray(factor)


def lu_of(matrix: Array) -> tuple[Array, Array]:
    """The factors and pivots for `lapack.dgetrs`."""
    factors, pivots, failed = lapack.dgetrf(matrix)
    if failed or not np.isfinite(factors).all():
        raise Breakdown
    return factors, pivots


@lru_cache(maxsize=16)
def partners(form: Packing) -> tuple[Array, Array]:
    """Where each entry of svec(ΩᵀΔΩ) lies in svec(Δ), and with which sign."""
    modes = form.order // 2
    partner = form.position[(form.rows + modes) % form.order, (form.columns + modes) % form.order]
    return partner, np.where((form.rows < modes) == (form.columns < modes), 1.0, -1.0)


class Entries(NamedTuple):
    """The map E from a step Δ to the `chosen` entries of svec(root·Δ·rootᵀ).

    `inverse_curvature` is that of the objective in each, and 0 where the entry is held fixed.
    """

    form: Packing
    root: Array
    chosen: Array
    inverse_curvature: Array

    def among(self, places: Array) -> "Entries":
        return Entries(self.form, self.root, self.chosen[places], self.inverse_curvature[places])

    def read(self, step: Array) -> Array:
        """E·Δ, for one step or a stack."""
        root = halves(self.root, self.form.is_split)
        moved = root @ self.form.unpack_halves(step) @ root.mT
        return self.form.pack_halves(moved).take(self.chosen, axis=-1)

    def adjoint(self, eta: Array) -> Array:
        """Eᵀ·η, likewise."""
        root = halves(self.root, self.form.is_split)
        vector = np.zeros((*eta.shape[:-1], self.form.size))
        vector[..., self.chosen] = eta
        return self.form.pack_halves(root.mT @ self.form.unpack_halves(vector) @ root)

    def rhs(self, wanted: Array) -> Array:
        """What the equations E·Δ − η/curvature = `wanted` add to the rhs once η is eliminated."""
        return self.adjoint(wanted / self.inverse_curvature)

    def multipliers(self, step: Array, wanted: Array | float = 0.0) -> Array:
        """The η of those equations."""
        return np.asarray((self.read(step) - wanted) / self.inverse_curvature)

    def rows(self) -> Array:
        form, root = self.form, self.root
        left, right = root[:, form.rows] * (form.scale / 2), root[:, form.columns]
        a, b = form.rows[self.chosen], form.columns[self.chosen]
        rows = left[a] * right[b]
        rows += left[b] * right[a]
        rows *= form.scale[self.chosen, None]
        return np.asarray(rows)


@dataclass
class Expansion:
    """An objective to second order. A step solves, for Δ, Δq, Δy and Δτ,

        H·Δ − Gᵀ·Δq + Rᵀ·Δy = rhs          q·(G·Δ − Δτ) + slack·Δq = targets
        Σ (q + Δq) = 1                     R·Δ − damping·Δy = residual,

    where G and H are the partitions' gradients and curvature. R is `rows`, followed by those of
    `entries`, whose damping is their inverse curvature. `gradient` includes their multipliers.
    """

    gradient: Array
    rows: Array
    residual: Array
    damping: Array
    entries: Entries | None = None


class Solved(NamedTuple):
    """Δ; the changes of the slacks and weights, with room for more; Δy; and Δτ."""

    step: Array
    scalars: Array
    multipliers: Array
    level: float


class System(Protocol):
    """`products` counts those with the Hessian that its solutions have taken so far."""

    products: int

    def solve(self, rhs: Array, targets: Array, residual: Array, error: float) -> Solved:
        """An iteration may stop once no entry of the first equation is off by `error` times μ."""


class Unstored(Protocol):
    """The first rows of G, where they are too many to keep."""

    def __len__(self) -> int: ...

    def along(self, step: Array) -> Array:
        """G·Δ"""

    def summed(self, weights: Array) -> Array:
        """Gᵀ·weights"""

    def gram(self, squeezing: Array, passive: Array) -> Array:
        """G·P⁻¹·Gᵀ, for a P with these factors on each pair of M's modes."""


class Derivatives(ABC):
    """The blocks of M = root·rootᵀ for the partitions `labels`; `traces` are their values f_j.

    Derivatives are in the basis where M is the identity, as svec of the entries of `form`.
    A subclass may rotate that basis: its `root` is then the given one times `turn`.
    """

    traces: Array
    turn: Array | None = None

    def __init__(self, form: Packing, root: Array, labels: Array) -> None:
        self.form, self.root, self.labels = form, root, labels

    @abstractmethod
    def gradients(self) -> Array:
        """A row for each partition."""

    def centred(self, weights: Array) -> tuple[Array, Array, Array]:
        """The gradients less a common part, that part, and it plus their weighted sum.

        They can be so alike that it would drown their differences in rounding. It goes to τ
        instead, whose change then comes out less that of the common part.
        """
        gradients = self.gradients()
        mean = weights @ gradients / weights.sum()
        gradients -= mean
        return gradients, mean, mean

    def products(self) -> Array:
        """The gradients as matrices in the state's own basis, where they are pure products."""
        return best_products(self.root, self.labels)

    @abstractmethod
    def system(
        self, model: Expansion, gradients: Array, scalars: Array, dual: Array, stop: Stop
    ) -> System:
        """H is the curvature of −Σ q_j·f_j, plus tr Δ·dual·Δ. An iteration heeds `stop`."""

    @abstractmethod
    def add_curvature(
        self, change: Array, scalars: Array, steps: Array, rhs: Array, targets: Array
    ) -> None:
        """Add to `rhs` and `targets` the quadratic terms of Σ q_j·∇f_j and of f_j."""
