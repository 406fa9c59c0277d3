"""The witness Λ = M + iK ⪰ 0 of the refined test as the unknowns of `iteration`.

It maximises τ with tr Mγ = 1. A dropped part adds a term to f_j that is linear in K, so K can be
eliminated from each step: `scaled_cone` does that. Λ and Z are kept in a real `basis` of their own.
"""

from functools import partial

import numpy as np
from scipy.linalg import blas, lapack

from conicgauss.evidence.kinds import PartitionEvidence
from conicgauss.methods.newton.dense import Dense
from conicgauss.methods.newton.iteration import Direction, Iterate, Iteration, Linearisation
from conicgauss.methods.newton.model import Breakdown, cholesky_of, lu_of
from conicgauss.methods.newton.scaled_cone import ScaledCone
from conicgauss.partitions.partition import DROPPED
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.lapack import cholesky_in_place
from conicgauss.runtime.threads import dense_work
from conicgauss.theorems.partition_test import PartitionTest


class _Values:
    """The partitions at one Λ: their kept `blocks`, and their values `traces`."""

    def __init__(self, test: PartitionTest, Lambda: Array, basis: Array, labels: Array) -> None:
        self.factor = cholesky_of(Lambda.real)
        self.blocks = Dense(test.space.form, basis @ self.factor, labels)
        x, p = np.split(basis, 2)
        self.dropped = 1.0 * (labels == DROPPED)
        self.traces = self.blocks.traces + self.dropped @ ((p @ Lambda.imag) * x).sum(axis=1)


class HermitianNewton(Iteration[_Values, "_System"]):
    """Its unknowns are the entries of Λ."""

    def __init__(self, test: PartitionTest, labels: Array) -> None:
        super().__init__(labels)
        self._test, order = test, len(test.gamma)
        basis = np.linalg.inv(cholesky_of(test.gamma)).T / np.sqrt(order)
        values = self.evaluate(Lambda := np.eye(order, dtype=complex), basis)
        excess = max(1.0, float(values.traces.max()) / 2)
        self.start(Lambda, basis, values, excess / order, np.array([2 * excess]), np.empty((2, 0)))

    @property
    def witness(self) -> Array:
        return np.asarray(self.at.basis @ self.at.unknowns @ self.at.basis.T)

    def evidence(self) -> PartitionEvidence:
        products, none = self.values.blocks.products(), np.zeros(self._test.gamma.shape)
        return PartitionEvidence(self.witness, self.labels, self.at.scalars[1], products, none)

    def evaluate(self, unknowns: Array, basis: Array) -> _Values:
        return _Values(self._test, unknowns, basis, self.labels)

    def linearise(self) -> "_System":
        test = self._test
        return dense_work(test.space.form.size, partial(_System, test, self.at, self.values))

    def moved(
        self, system: "_System", step: Direction, length: float
    ) -> tuple[Array, Array, Array]:
        matrices = system.cone.unscaled(system.matrices + length * step.matrices)
        return matrices[0], system.basis, matrices


class _System(Linearisation):
    """The equations of `Expansion` without K, factored, in the `basis` that suits the `cone`."""

    def __init__(self, test: PartitionTest, at: Iterate, values: _Values) -> None:
        self._form, self._blocks = test.space.form, values.blocks
        self.cone = cone = ScaledCone(at.unknowns, at.matrices[1], self._form)
        super().__init__(at, np.array([np.diag(cone.point)] * 2, complex))
        self.basis, weights = at.basis @ cone.turn, at.scalars[1]
        self._curvature = np.zeros(self._form.size)
        values.blocks.rebase(blas.dtrsm(1.0, values.factor, cone.turn, lower=1))
        self._gamma = self.basis.T @ test.gamma @ self.basis
        x, p = np.split(self.basis, 2)
        shares = p[:, :, None] * x[:, None, :] / 2
        self._shares = shares = shares - shares.mT
        gradients = values.blocks.gradients()
        # As in `steps.centre`, the common part of the gradients goes to τ.
        real, dropped = (weights @ rows / weights.sum() for rows in (gradients, values.dropped))
        self._mean = self._form.unpack(real) + 1j * np.tensordot(dropped, shares, 1)
        self._dropped = np.vstack([values.dropped - dropped, 0 * dropped])
        border = np.vstack([gradients - real, -self._form.pack(self._gamma)])
        border += self._dropped @ cone.condensed(shares)
        hessian = values.blocks.hessian(weights, 0 * self._gamma)
        cone.add_barrier(hessian)
        if not cholesky_in_place(hessian, lower=True):
            raise Breakdown
        self._upper = hessian.T
        self._border = blas.dtrsm(1.0, self._upper, border.T, 0, 0, 1, 0, 1)
        self._K_steps = cone.step_of_K(shares).reshape(len(x), -1)
        count, own = len(weights), self._K_steps @ shares.reshape(len(x), -1).T
        small = np.diag(np.append(at.scalars[0] / weights, [0.0, 0.0]))
        small[:-1, :-1] += self._border.T @ self._border + self._dropped @ own @ self._dropped.T
        small[:count, -1] = small[-1, :count] = -1
        self._lu = lu_of(small)

    def solve(self, target: Array, targets: Array, rough: bool = False) -> Direction:
        at, cone, (slacks, weights) = self.at, self.cone, self.at.scalars
        aim = 2 * target / np.add.outer(cone.point, cone.point)
        rhs = self._mean - at.multipliers[0] * self._gamma + cone.unscaled_dual(aim)
        rhs_of_M = self._form.pack(rhs.real) + cone.condensed(rhs.imag) + self._curvature
        half = blas.dtrsv(self._upper, rhs_of_M, trans=1)
        excess = np.vdot(self._gamma, cone.Lambda.real) - 1
        right = np.append(targets / weights, [excess, weights.sum() - 1])
        right[:-1] -= half @ self._border + self._dropped @ (self._K_steps @ rhs.imag.ravel())
        changes = lapack.dgetrs(*self._lu, right)[0]
        step = blas.dtrsv(self._upper, half + self._border @ changes[:-1])
        rhs_of_K = rhs.imag + np.tensordot(changes[:-1] @ self._dropped, self._shares, 1)
        Lambda = cone.whole_step(self._form.unpack(step), rhs_of_K)
        scalars = np.array([(targets - slacks * changes[:-2]) / weights, changes[:-2]])
        level = changes[-1] + np.vdot(self._mean, Lambda).real
        return Direction(Lambda, cone.scaled_steps(Lambda, aim), scalars, level, changes[-2:-1])

    def add_curvature(self, predictor: Direction, targets: Array) -> None:
        along = np.ascontiguousarray(predictor.unknowns.real), self.at.scalars, predictor.scalars
        self._blocks.add_curvature(*along, self._curvature, targets)

    def longest(self, direction: Direction, most: float) -> float:
        of_scalars = float((-direction.scalars / self.at.scalars).max())
        return 1 / max(self.cone.fall(direction.matrices), of_scalars, 1 / most)

    def mixture_fits(self, total: float) -> bool:
        return not lapack.zpotrf((self.at.multipliers[0] + total) * self._gamma - self._mean)[1]
