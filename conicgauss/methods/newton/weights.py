"""The weights of measured variances as the unknowns of `iteration`.

There are only as many of those as variances, and each part enters through the conjugate pairs that
the combinations have within it. The notation is that of `observations.span`; w·size is
`directions`·y. Z and the vectors a are taken in the basis where X is the identity.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from conicgauss.evidence.kinds import PartitionEvidence
from conicgauss.gaussian.symplectic import omega
from conicgauss.methods.newton import steps
from conicgauss.methods.newton.iteration import Direction, Iterate, Iteration, Linearisation
from conicgauss.methods.newton.model import cholesky_of, lu_of
from conicgauss.observations.span import Span
from conicgauss.partitions.partition import parts_of
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import polled
from conicgauss.theorems.weight_program import evidence_of

_ACCURACY = 1e-6  # of the Hessian


class _Block(NamedTuple):
    """One part's symplectic eigenvalues, and their orthonormal complex vectors."""

    row: int
    part: Array
    values: Array
    vectors: Array


@dataclass
class _Values:
    blocks: list[_Block]
    traces: Array


class WeightNewton(Iteration[_Values, "_System"]):
    """Maximises τ with w·v = 1, or with error bars τ − w·v with ‖σ∘w‖ ≤ 1.

    Its unknowns are y, and its basis is the root of X. With σ, the last pair of scalars is the
    ball's room over s.
    """

    most_attempts, trusted_length, step_fractions = 6, 0.0, (0.9, 0.6)

    def __init__(self, span: Span, labels: Array) -> None:
        super().__init__(labels[:0])
        self._span, self._in_sigmas = span, span.sigma is not None
        self._cost = span.values / span.sizes @ span.directions
        self._pairs: list[tuple[int, Array, Array]] = []
        self.add(labels, np.inf)

    @property
    def witness(self) -> Array:
        return self._span.witness(self._span.directions @ self.at.unknowns / self._span.sizes)

    @property
    def maybe_separable(self) -> bool:
        violated = self.values.traces.min() > self._cost @ self.at.unknowns
        return self._in_sigmas and not violated and self.steps >= steps.SETTLING_STEPS

    def evidence(self) -> PartitionEvidence:
        at, span = self.at, self._span
        back = scipy.linalg.solve_triangular(at.basis, np.eye(len(at.basis)), lower=True).T
        shares = []
        for block in polled(self.values.blocks):
            columns = back @ block.vectors * np.sqrt(block.values)
            shares.append((block.row, block.part, (columns @ columns.conj().T).real))
        unit = 1.0 if self._in_sigmas else at.multipliers[0]
        weights = at.scalars[1, : len(self.labels)] / unit
        slack = back @ at.matrices[1] @ back.T / unit
        return evidence_of(span, span.directions @ at.unknowns, self.labels, weights, shares, slack)

    def evaluate(self, unknowns: Array, basis: Array) -> _Values:
        blocks, traces = [], np.zeros(len(self.labels))
        for row, part, T in polled(self._pairs):
            (columns, small), size = np.linalg.qr(basis.T @ T), T.shape[1] // 2
            values, vectors = np.linalg.eigh(1j * small @ omega(size) @ small.T)
            values = np.maximum(values[size:], 1e-17 * values[-1])
            blocks.append(_Block(row, part, values, columns @ vectors[:, size:]))
            traces[row] += values.sum()
        return _Values(blocks, traces)

    def linearise(self) -> "_System":
        return _System(self._span, self.at, self.values.blocks, self._cost, len(self.labels))

    def moved(
        self, system: "_System", step: Direction, length: float
    ) -> tuple[Array, Array, Array]:
        y, (identity, dual) = self.at.unknowns + length * step.unknowns, self.at.matrices
        turn = scipy.linalg.solve_triangular(self.at.basis, root := self._root_at(y), lower=True)
        dual = turn.T @ (dual + length * step.matrices[1]) @ turn
        return y, root, np.array([identity, (dual + dual.T) / 2])

    def relative_gap(self, iterate: Iterate, total: float, least: float) -> float:
        if self._in_sigmas:
            return total / max(1.0, least - float(self._cost @ iterate.unknowns))
        return super().relative_gap(iterate, total, least)

    def may_centre(self, tol: float) -> bool:
        return self.gap <= tol / 4

    def centring_length(self, system: "_System", step: Direction) -> float:
        fraction = self.step_fractions[self.safeguarded]
        return fraction * system.longest(step, 1 / fraction)

    def add(self, labels: Array, violation: float) -> None:
        """Take in more partitions, and start again: steps are cheap."""
        for row, part in polled(parts_of(labels)):
            if (T := self._span.conjugate_pairs(part)).size:
                self._pairs.append((len(self.labels) + row, part, T))
        self.labels = np.concatenate([self.labels, labels])
        self.go_back()

    def go_back(self) -> None:
        """To the start."""
        span = self._span
        y = np.linalg.lstsq(span.directions, span.uniform)[0]
        y /= 2 * np.linalg.norm(y) if self._in_sigmas else self._cost @ y
        values = self.evaluate(y, root := self._root_at(y))
        size = max(float(np.abs(self._cost) @ np.abs(y)), float(values.traces.min()) / 2)
        multipliers = np.array([2 * size])
        pairs = np.array([[0.375], multipliers]) if self._in_sigmas else np.empty((2, 0))
        self.start(y, root, values, size / len(root), multipliers, pairs)

    def _root_at(self, y: Array) -> Array:
        return cholesky_of(self._span.form(self._span.directions @ y))


class _System(Linearisation):
    """The equations of `Expansion` in Δy, Δq, the multiplier's change and Δτ, factored."""

    def __init__(
        self, span: Span, at: Iterate, blocks: list[_Block], cost: Array, count: int
    ) -> None:
        super().__init__(at, at.matrices)
        self._count, self._directions = count, span.for_rows(span.directions)
        self._a = a = scipy.linalg.solve_triangular(at.basis, span.coordinates.T, lower=True).T
        self._blocks = [(block, a @ block.vectors) for block in polled(blocks)]
        y, multiplier = at.unknowns, at.multipliers[0]
        weights, gradients = at.scalars[1], np.zeros((count, len(a)))
        hessian = (a @ at.matrices[1] @ a.T) * (a @ a.T)
        for block, overlaps in polled(self._blocks):
            gradients[block.row] += np.abs(overlaps) ** 2 @ block.values
            hessian += weights[block.row] * _curvature(block.values, overlaps)
        hessian = self._directions.T @ hessian @ self._directions
        gradients = gradients @ self._directions
        self._in_sigmas = len(weights) > count
        row, damping, self._residual = cost, 0.0, 1 - cost @ y
        self._rhs = weights[:count] @ gradients - multiplier * cost
        if self._in_sigmas:
            room = at.scalars[0, -1]
            row, damping, self._residual = y, room / multiplier, (1 - y @ y) / 2 - room
            self._rhs = weights[:count] @ gradients - cost - multiplier * y
            hessian += multiplier * np.eye(len(cost))
        border = np.vstack([-gradients, row, 0 * row])
        corner = -np.diag([*(at.scalars[0] / weights)[:count], damping, 0.0])
        corner[:count, -1] = corner[-1, :count] = 1
        self._scale = np.append(hessian.diagonal() ** -0.5, np.ones(count + 2))
        matrix = np.block([[hessian, border.T], [border, corner]])
        self._lu = lu_of(matrix * np.outer(self._scale, self._scale))

    def solve(self, target: Array, targets: Array, rough: bool = False) -> Direction:
        a, count, dual = self._a, self._count, self.matrices[1]
        (slacks, weights), multiplier = self.at.scalars, self.at.multipliers[0]
        rhs = self._rhs + ((a @ target) * a).sum(axis=1) @ self._directions
        residual = self._residual - (targets[-1] / multiplier if self._in_sigmas else 0.0)
        ends = [residual, 1 - weights[:count].sum()]
        right = np.concatenate([rhs, -(targets / weights)[:count], ends]) * self._scale
        solved = lapack.dgetrs(*self._lu, right)[0] * self._scale
        y, moves = solved[: len(rhs)], solved[len(rhs) :][: len(weights)]
        form = a.T * (self._directions @ y) @ a
        matrices = np.array([form, target - dual - (dual @ form + form @ dual) / 2])
        scalars = np.array([(targets - slacks * moves) / weights, moves])
        return Direction(y, matrices, scalars, solved[-1], solved[-2:-1])

    def add_curvature(self, predictor: Direction, targets: Array) -> None:
        """Only by how much each f_j falls below its tangent. The right-hand side stays."""
        terms, scaled = np.zeros(self._count), self._directions @ predictor.unknowns
        for block, overlaps in polled(self._blocks):
            harmonic = np.outer(block.values, block.values) / np.add.outer(*[block.values] * 2)
            terms[block.row] += np.vdot(harmonic, np.abs(overlaps.T * scaled @ overlaps) ** 2)
        targets[: self._count] += self.at.scalars[1, : self._count] * terms


def _curvature(values: Array, overlaps: Array) -> Array:
    """The Hessian of −str in the weights. As in `hessian`, its Cauchy matrix has a low rank."""
    roots = np.sqrt(values)
    sizes, columns = np.linalg.eigh(2 * np.outer(roots, roots) / np.add.outer(values, values))
    total = np.zeros((len(overlaps),) * 2)
    for size, column in zip(sizes, columns.T, strict=True):
        if size > _ACCURACY:
            total += size * ((overlaps * (roots * column) @ overlaps.conj().T) ** 2).real
    return total
