"""What distinguishes the witnesses' normalisations in Newton's method: a cost and equations.

Each minimises cost(M) − τ subject to f_j(M) ≥ τ and M ⪰ 0. Steps are taken in the basis where
M is the identity, M + root·Δ·rootᵀ, and vectors are the svec of the form's entries.
"""

from abc import ABC, abstractmethod
from functools import cached_property, lru_cache

import numpy as np

from conicgauss.evidence.space import WitnessSpace
from conicgauss.methods.newton.matrix_steps import congruence
from conicgauss.methods.newton.model import Entries, Expansion, Solved
from conicgauss.runtime.arrays import Array
from conicgauss.theorems.error_bars import ErrorBarTest
from conicgauss.theorems.partition_test import Normalisation, PartitionTest


@lru_cache(maxsize=16)
def _places(space: WitnessSpace) -> tuple[Array, Array, Array]:
    """In svec: the entries that are held at zero, the measured ones, and both."""
    # An unmeasured variance is huge in γ, which keeps M near zero there, and definite.
    masks = space.unmeasured.mask & ~np.diag(space.unbounded), space.measured.mask
    free, measured = (np.flatnonzero(space.form.entries(mask)) for mask in masks)
    return free, measured, np.concatenate([free, measured])


class Objective(ABC):
    """Each has one equation. The base adds those of the unmeasured entries, where M is zero.

    `pairs` holds further variables, then as many multipliers, that stay positive with products μ.
    """

    may_vanish = False

    def __init__(self, test: PartitionTest) -> None:
        self.gamma, self.form = test.gamma.copy(), test.space.form
        self._free, self._measured, self._chosen = _places(test.space)
        self.multipliers = np.zeros(1 + len(self._free))
        self.pairs = np.empty((2, 0))

    @cached_property
    def quadric(self) -> Array | None:
        """C, A and S, if the cost is tr CM and the only equation bounds tr AM + ½·Σ S∘M∘M."""
        return None if len(self._free) else self._own_quadric()

    def _own_quadric(self) -> Array | None:
        return None

    @abstractmethod
    def start(self, witness: Array) -> float:
        """Set the multipliers for a start along `witness`, and return its best multiple."""

    @abstractmethod
    def unit(self, witness: Array, least: float) -> tuple[float, float]:
        """The test's value at `witness`, and how much of it a unit of the objective is."""

    def shift(self, witness: Array) -> Array:
        """The shift Y of the mixture, as a matrix."""
        return self._unmeasured_shift()

    def _unmeasured_shift(self) -> Array:
        vector = np.zeros(self.form.size)
        vector[self._free] = self.multipliers[1:]
        return self.form.unpack(vector)

    def model(self, root: Array, witness: Array) -> Expansion:
        model = self._own_model(root, witness)
        if self.may_vanish or len(self._free):
            inverse_curvature = self._inverse_curvature()
            wanted = np.zeros(len(inverse_curvature))
            if len(self._free):
                inverse_curvature = np.append(np.zeros(len(self._free)), inverse_curvature)
                wanted = np.append(-self.form.pack(witness)[self._free], wanted)
            model.entries = Entries(self.form, root, self._chosen[: len(wanted)], inverse_curvature)
            model.residual = np.concatenate([model.residual, wanted])
        if len(self._free):
            model.gradient += self._scaled(self._unmeasured_shift(), root)
        return model

    def _inverse_curvature(self) -> Array:
        """The inverse curvature of the objective in each measured entry, if it has any."""
        return np.empty(0)

    @abstractmethod
    def _own_model(self, root: Array, witness: Array) -> Expansion: ...

    def residual(self, model: Expansion, targets: Array) -> Array:
        """The residual that moves the products of `pairs` by `targets`."""
        return model.residual

    def pair_steps(self, solved: Solved, targets: Array) -> Array:
        return self.pairs

    def _scaled(self, matrix: Array, root: Array) -> Array:
        return self.form.pack(congruence(matrix, root))


class _Scaling(Objective):
    """Maximise τ with tr Mγ = 1, so that t = 1/τ."""

    def start(self, witness: Array) -> float:
        self.multipliers[0] = 2.0
        return 1 / float(np.vdot(witness, self.gamma))

    def unit(self, witness: Array, least: float) -> tuple[float, float]:
        return 1 / least, 1 / least**2

    def _own_quadric(self) -> Array:
        return np.multiply.outer([0.0, 1.0, 0.0], self.gamma)

    def shift(self, witness: Array) -> Array:
        return np.asarray(self._unmeasured_shift() / self.multipliers[0])

    def _own_model(self, root: Array, witness: Array) -> Expansion:
        row = self._scaled(self.gamma, root)
        residual = np.array([1 - np.vdot(witness, self.gamma)])
        return Expansion(np.zeros(len(row)), row[None], residual, np.zeros(1))


class _Eigenvalue(Objective):
    """Minimise tr Mγ − τ with tr M = 1."""

    def start(self, witness: Array) -> float:
        self.multipliers[0] = np.vdot(witness, self.gamma) / witness.trace()
        return 1 / float(witness.trace())

    def unit(self, witness: Array, least: float) -> tuple[float, float]:
        return float(np.vdot(witness, self.gamma)) - least, 1.0

    def _own_quadric(self) -> Array:
        return np.array([self.gamma, np.eye(len(self.gamma)), 0 * self.gamma])

    def _own_model(self, root: Array, witness: Array) -> Expansion:
        row, residual = self.form.pack(root.T @ root), np.array([1 - witness.trace()])
        return Expansion(self._scaled(self.gamma, root), row[None], residual, np.zeros(1))


class _WithErrorBars(Objective):
    """Minimise tr Mγ − τ with a norm of σ∘M at most 1. That constraint's multiplier is s."""

    may_vanish = True

    def __init__(self, test: PartitionTest) -> None:
        super().__init__(test)
        assert isinstance(test, ErrorBarTest)
        self._sigma = test.sigma

    def unit(self, witness: Array, least: float) -> tuple[float, float]:
        return max(0.0, least - float(np.vdot(witness, self.gamma))), 1.0

    def shift(self, witness: Array) -> Array:
        return np.asarray(self._unmeasured_shift() + self._measured_shift(witness))

    @abstractmethod
    def _measured_shift(self, witness: Array) -> Array: ...


class _Significance(_WithErrorBars):
    """The constraint is ½‖σ∘M‖² + w = ½, and `pairs` is (w, s)."""

    def start(self, witness: Array) -> float:
        multiple = 0.5 / float(np.linalg.norm(self._sigma * witness))
        self.multipliers[0] = 2 * multiple * np.vdot(witness, self.gamma)
        self.pairs = np.array([[0.375], self.multipliers[:1]])
        return multiple

    def _measured_shift(self, witness: Array) -> Array:
        return np.asarray(self.multipliers[0] * self._sigma**2 * witness)

    def _own_quadric(self) -> Array:
        return np.array([self.gamma, 0 * self.gamma, self._sigma**2])

    def _own_model(self, root: Array, witness: Array) -> Expansion:
        room, size = self.pairs
        row = self._scaled(self._sigma**2 * witness, root)
        residual = (1 - np.sum((self._sigma * witness) ** 2)) / 2 - room
        return Expansion(self._scaled(self.gamma, root), row[None], residual, room / size)

    def _inverse_curvature(self) -> Array:
        return np.asarray(1 / (self.pairs[1] * self.form.entries(self._sigma)[self._measured] ** 2))

    def residual(self, model: Expansion, targets: Array) -> Array:
        residual = model.residual.copy()
        residual[:1] -= targets / self.pairs[1]
        return residual

    def pair_steps(self, solved: Solved, targets: Array) -> Array:
        size = solved.multipliers[:1]
        return np.array([(targets - self.pairs[0] * size) / self.pairs[1], size])


class _Distance(_WithErrorBars):
    """On the measured entries, σ∘M = m⁺ − m⁻ with Σ (m⁺ + m⁻) = 1.

    The multipliers of m± ≥ 0 are s ∓ Y/σ. Eliminating both leaves a diagonal quadratic and one row.
    """

    def __init__(self, test: PartitionTest) -> None:
        super().__init__(test)
        self._weights = self.form.pack(self._sigma)[self._measured]

    def start(self, witness: Array) -> float:
        weighted = self._weights * self.form.pack(witness)[self._measured]
        multiple = 0.25 / np.abs(weighted).sum()
        parts = np.maximum(multiple * np.concatenate([weighted, -weighted]), 0)
        self.multipliers[0] = 2 * multiple * np.vdot(witness, self.gamma)
        self.pairs = np.array([parts + 0.75 / len(parts), np.full(len(parts), self.multipliers[0])])
        return float(multiple)

    def _measured_shift(self, witness: Array) -> Array:
        plus, minus = self.pairs[1].reshape(2, -1)
        return self._on_measured((minus - plus) / 2)

    def _on_measured(self, in_sigmas: Array) -> Array:
        vector = np.zeros(self.form.size)
        vector[self._measured] = self._weights * in_sigmas
        return self.form.unpack(vector)

    def _own_model(self, root: Array, witness: Array) -> Expansion:
        a, b = (self.pairs[0] / self.pairs[1]).reshape(2, -1)
        self._curvature, self._tilt = 1 / (a + b), (a - b) / (a + b)
        plus, minus = self.pairs[0].reshape(2, -1)
        self._mismatch = self._weights * self.form.pack(witness)[self._measured] - plus + minus
        row = self._scaled(self._on_measured(self._tilt), root)
        # The gradient holds all of Y, so the share that the method adds as row·s is taken out.
        gradient = self._scaled(self.gamma + self._measured_shift(witness), root)
        gradient -= self.multipliers[0] * row
        damping = np.array([4 * (a * b * self._curvature).sum()])
        return Expansion(gradient, row[None], np.array([1 - self.pairs[0].sum()]), damping)

    def _inverse_curvature(self) -> Array:
        return np.asarray(1 / (self._curvature * self._weights**2))

    def _offset(self, targets: Array) -> Array:
        plus, minus = (targets / self.pairs[1]).reshape(2, -1)
        return np.asarray(self._mismatch - plus + minus)

    def residual(self, model: Expansion, targets: Array) -> Array:
        offset, residual = self._offset(targets), model.residual.copy()
        residual[0] -= (targets / self.pairs[1]).sum() + self._tilt @ offset
        residual[len(self.multipliers) :] = -offset / self._weights
        return residual

    def pair_steps(self, solved: Solved, targets: Array) -> Array:
        distance = solved.multipliers[0]
        shift = solved.multipliers[len(self.multipliers) :] / self._weights + self._tilt * distance
        duals = np.concatenate([distance - shift, distance + shift])
        return np.array([(targets - self.pairs[0] * duals) / self.pairs[1], duals])


_OBJECTIVES: dict[Normalisation, type[Objective]] = {
    Normalisation.BOUND: _Scaling,
    Normalisation.TRACE: _Eigenvalue,
    Normalisation.DEVIATION: _Significance,
    Normalisation.SPREAD: _Distance,
}


def objective_of(test: PartitionTest) -> Objective:
    return _OBJECTIVES[test.normalisation](test)
