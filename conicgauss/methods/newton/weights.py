"""The primal-dual iteration of `method`, with the weights of measured variances as unknowns.

There are only as many of those as variances, and each part enters through the conjugate pairs that
the combinations have within it. The notation is that of `evidence.variances`; w·size is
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
from conicgauss.methods.newton.iteration import Iteration, first_scalars
from conicgauss.methods.newton.model import Breakdown
from conicgauss.observations.span import Span
from conicgauss.partitions.partition import parts_of
from conicgauss.runtime.arrays import Array
from conicgauss.theorems.weight_program import evidence_of

_BOLD, _WARY = 0.9, 0.6  # the share of the way to the boundary, before and after a retreat
_MOST_ATTEMPTS = 6
_ACCURACY = 1e-6  # of the Hessian


class _Block(NamedTuple):
    """One part's symplectic eigenvalues, and their orthonormal complex vectors."""

    row: int
    part: Array
    values: Array
    vectors: Array


@dataclass
class _Point:
    """`scalars` has the slacks f_j − τ over their weights, and with σ the ball's room over s."""

    y: Array
    root: Array
    blocks: list[_Block]
    traces: Array
    dual: Array
    scalars: Array
    level: float
    multiplier: float


class _Change(NamedTuple):
    y: Array
    matrices: Array  # of X and Z
    scalars: Array
    level: float
    multiplier: float


class WeightNewton(Iteration):
    """Maximises τ with w·v = 1, or with error bars τ − w·v with ‖σ∘w‖ ≤ 1."""

    def __init__(self, data: Span, labels: Array) -> None:
        super().__init__(labels[:0])
        self._data, self._in_sigmas = data, data.sigma is not None
        self._cost = data.values / data.sizes @ data.directions
        self._pairs: list[tuple[int, Array, Array]] = []
        self.add(labels, np.inf)

    @property
    def witness(self) -> Array:
        return self._data.witness(self._data.directions @ self._at.y / self._data.sizes)

    @property
    def gap(self) -> float:
        least = max(float(self._at.traces.min()), 1e-100)
        if self._in_sigmas:
            return self._total / max(1.0, least - float(self._cost @ self._at.y))
        return self._total / least / max(least, 1.0)

    @property
    def maybe_separable(self) -> bool:
        violated = self._at.traces.min() > self._cost @ self._at.y
        return self._in_sigmas and not violated and self.steps >= steps.SETTLING_STEPS

    def evidence(self) -> PartitionEvidence:
        at, data = self._at, self._data
        back = scipy.linalg.solve_triangular(at.root, np.eye(len(at.root)), lower=True).T
        shares = []
        for block in at.blocks:
            columns = back @ block.vectors * np.sqrt(block.values)
            shares.append((block.row, block.part, (columns @ columns.conj().T).real))
        unit = 1.0 if self._in_sigmas else at.multiplier
        weights, slack = at.scalars[1, : len(self.labels)] / unit, back @ at.dual @ back.T / unit
        return evidence_of(data, data.directions @ at.y, self.labels, weights, shares, slack)

    def add(self, labels: Array, violation: float) -> None:
        """Take in more partitions, and start again: steps are cheap."""
        for row, part in parts_of(labels):
            if (T := self._data.conjugate_pairs(part)).size:
                self._pairs.append((len(self.labels) + row, part, T))
        self.labels = np.concatenate([self.labels, labels])
        self.go_back()

    def step(self, tol: float, goal: float) -> None:
        at, self.steps = self._at, self.steps + 1
        system = _WeightSystem(self._data, at, self._cost, len(self.labels))
        target, targets = np.zeros(at.dual.shape), -at.scalars.prod(axis=0)
        before = np.array([np.eye(len(target)), at.dual])
        if self.gap <= tol / 4:
            # What is left to do is to bring the mixture into line with the witness.
            mu = self._total / (len(targets) + len(target))
            target, targets = mu * before[0], mu + targets
        else:
            guess = system.solve(target, targets)
            arrays = before, guess.matrices, at.scalars, guess.scalars
            steps.corrector(*arrays, steps.longest_step(*arrays, 1.0), target, targets)
            targets[: len(self.labels)] += at.scalars[1, : len(self.labels)] * system.sag(guess.y)
        change, share = system.solve(target, targets), _WARY if self.wary else _BOLD
        arrays = before, change.matrices, at.scalars, change.scalars
        self._advance(change, share * steps.longest_step(*arrays, 1 / share))

    def go_back(self) -> None:
        """To the start."""
        data = self._data
        y = np.linalg.lstsq(data.directions, data.uniform)[0]
        y /= 2 * np.linalg.norm(y) if self._in_sigmas else self._cost @ y
        root, blocks, traces = self._blocks_at(y)
        size = max(float(np.abs(self._cost) @ np.abs(y)), float(traces.min()) / 2)
        mu, multiplier = size / len(root), 2 * size
        level, scalars = first_scalars(traces, mu)
        if self._in_sigmas:
            scalars = np.append(scalars, [[0.375], [multiplier]], axis=1)
        dual = mu * np.eye(len(root))
        self._move_to(_Point(y, root, blocks, traces, dual, scalars, level, multiplier))

    def _advance(self, change: _Change, length: float) -> None:
        at = self._at
        for _ in range(_MOST_ATTEMPTS):
            y, scalars = at.y + length * change.y, at.scalars + length * change.scalars
            level, (root, blocks, traces) = at.level + length * change.level, self._blocks_at(y)
            turn = scipy.linalg.solve_triangular(at.root, root, lower=True)
            dual = turn.T @ (at.dual + length * change.matrices[1]) @ turn
            multiplier = at.multiplier + length * change.multiplier
            if not level - steps.highest_level(traces, scalars) > self._total:
                break
            length *= steps.SHORTENING
        dual = (dual + dual.T) / 2
        self._move_to(_Point(y, root, blocks, traces, dual, scalars, level, multiplier))

    def _move_to(self, point: _Point) -> None:
        point.level, _, total = steps.settle(point.traces, point.dual, point.level, point.scalars)
        if not total > 0:
            raise Breakdown
        self._at, self._total = point, float(total)

    def _blocks_at(self, y: Array) -> tuple[Array, list[_Block], Array]:
        form = self._data.form(self._data.directions @ y)
        root, failed = lapack.dpotrf(form, lower=1)
        if failed or not np.isfinite(root).all():
            raise Breakdown
        blocks, traces = [], np.zeros(len(self.labels))
        for row, part, T in self._pairs:
            (basis, small), size = np.linalg.qr(root.T @ T), T.shape[1] // 2
            values, vectors = np.linalg.eigh(1j * small @ omega(size) @ small.T)
            values = np.maximum(values[size:], 1e-17 * values[-1])
            blocks.append(_Block(row, part, values, basis @ vectors[:, size:]))
            traces[row] += values.sum()
        return root, blocks, traces


class _WeightSystem:
    """The equations of `Expansion` in Δy, Δq, the multiplier's change and Δτ, factored."""

    def __init__(self, data: Span, at: _Point, cost: Array, count: int) -> None:
        self._at, self._count, self._directions = at, count, data.directions
        self._a = a = scipy.linalg.solve_triangular(at.root, data.coordinates.T, lower=True).T
        self._overlaps = [a @ block.vectors for block in at.blocks]
        weights, gradients = at.scalars[1], np.zeros((count, len(a)))
        hessian = (a @ at.dual @ a.T) * (a @ a.T)
        for block, overlaps in zip(at.blocks, self._overlaps, strict=True):
            gradients[block.row] += np.abs(overlaps) ** 2 @ block.values
            hessian += weights[block.row] * _curvature(block.values, overlaps)
        hessian = data.directions.T @ hessian @ data.directions
        gradients = gradients @ data.directions
        self._in_sigmas = len(weights) > count
        row, softness, self._residual = cost, 0.0, 1 - cost @ at.y
        self._force = weights[:count] @ gradients - at.multiplier * cost
        if self._in_sigmas:
            room = at.scalars[0, -1]
            row, softness, self._residual = at.y, room / at.multiplier, (1 - at.y @ at.y) / 2 - room
            self._force = weights[:count] @ gradients - cost - at.multiplier * at.y
            hessian += at.multiplier * np.eye(len(cost))
        border = np.vstack([-gradients, row, 0 * row])
        corner = -np.diag([*(at.scalars[0] / weights)[:count], softness, 0.0])
        corner[:count, -1] = corner[-1, :count] = 1
        self._scale = np.append(hessian.diagonal() ** -0.5, np.ones(count + 2))
        matrix = np.block([[hessian, border.T], [border, corner]])
        matrix *= np.outer(self._scale, self._scale)
        self._factors, self._pivots, failed = lapack.dgetrf(matrix)
        if failed or not np.isfinite(self._factors).all():
            raise Breakdown

    def solve(self, target: Array, targets: Array) -> _Change:
        """Aim ZX at `target`, and change the products of the scalars by `targets`."""
        at, a, count = self._at, self._a, self._count
        slacks, weights = at.scalars
        force = self._force + ((a @ target) * a).sum(axis=1) @ self._directions
        residual = self._residual - (targets[-1] / at.multiplier if self._in_sigmas else 0.0)
        ends = [residual, 1 - weights[:count].sum()]
        right = np.concatenate([force, -(targets / weights)[:count], ends]) * self._scale
        solved = lapack.dgetrs(self._factors, self._pivots, right)[0] * self._scale
        y, moves = solved[: len(force)], solved[len(force) :][: len(weights)]
        form = a.T * (self._directions @ y) @ a
        dual = target - at.dual - (at.dual @ form + form @ at.dual) / 2
        scalars = np.array([(targets - slacks * moves) / weights, moves])
        return _Change(y, np.array([form, dual]), scalars, solved[-1], solved[-2])

    def sag(self, y: Array) -> Array:
        """By how much each f_j falls below its tangent along a step."""
        sags, scaled = np.zeros(self._count), self._directions @ y
        for block, overlaps in zip(self._at.blocks, self._overlaps, strict=True):
            harmonic = np.outer(block.values, block.values) / np.add.outer(*[block.values] * 2)
            sags[block.row] += np.vdot(harmonic, np.abs(overlaps.T * scaled @ overlaps) ** 2)
        return sags


def _curvature(values: Array, overlaps: Array) -> Array:
    """The Hessian of −str in the weights. As in `hessian`, its Cauchy matrix has a low rank."""
    roots = np.sqrt(values)
    sizes, columns = np.linalg.eigh(2 * np.outer(roots, roots) / np.add.outer(values, values))
    total = np.zeros((len(overlaps),) * 2)
    for size, column in zip(sizes, columns.T, strict=True):
        if size > _ACCURACY:
            total += size * ((overlaps * (roots * column) @ overlaps.conj().T) ** 2).real
    return total
