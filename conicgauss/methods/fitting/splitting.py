"""Douglas-Rachford splitting between the cone and the entries, for many modes.

An iteration is one eigendecomposition; the step on the entries is exact however σ varies.
Anderson's extrapolation from the last iterations cuts their number several times.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from conicgauss.methods.fitting.model import FitIterate, FitModel
from conicgauss.runtime.arrays import Array

_HISTORY = 10  # the iterates that the acceleration keeps, at two matrices each
_TINY = 1e-100  # keeps a ratio of norms defined
# The penalty is reset, at doubling intervals, to keep the moves and the multiplier of one size.
_FIRST_BALANCING, _IMBALANCE, _LARGEST_RESET = 5, 1.5, 10.0


def memory(order: int) -> float:
    return 16.0 * (2 * _HISTORY + 30) * order**2


def iterates(model: FitModel) -> Iterator[FitIterate]:
    """Never ends."""
    split = _Split(model)
    point = np.zeros_like(model.constant)
    anderson = _Anderson(point)
    due = _FIRST_BALANCING
    for count in itertools.count(1):
        moves, negative = split(point)
        yield moves * split.metric, negative * (split.penalty / split.metric)
        if count == due:
            due *= 2
            ratio = _balance(moves, negative)
            if not 1 / _IMBALANCE < ratio < _IMBALANCE:
                split.penalty *= ratio
                point = point + negative - negative / ratio
                anderson = _Anderson(point)
                continue
        point = anderson.next(point, moves - negative)


def _balance(moves: Array, negative: Array) -> float:
    ratio = float(np.linalg.norm(negative) + _TINY) / float(np.linalg.norm(moves) + _TINY)
    return min(max(ratio, 1 / _LARGEST_RESET), _LARGEST_RESET)


class _Split:
    """The two half steps, with rows scaled so that σ is about 1 on each."""

    def __init__(self, model: FitModel) -> None:
        self.model, order = model, len(model.sigma)
        scale, counts = np.ones(order), (model.sigma > 0).sum(axis=1)
        for _ in range(8):
            scaled = model.sigma / np.outer(scale, scale)
            scale *= (scaled.sum(axis=1) / counts) ** 0.5
        self.metric = np.outer(scale, scale)
        self.constant, self.sigma = model.constant / self.metric, model.sigma / self.metric
        self.inverse = np.divide(1, self.sigma, np.zeros(self.sigma.shape), where=self.sigma > 0)
        self.copies = 2 - np.eye(order)
        self.penalty = 1.0
        if model.minimax:
            # The multiplier of Theorem 1 has Σ σ·|Re Λ| = 1.
            size = np.abs(_negative_part(self.constant).real * self.sigma).sum()
            self.penalty = 1 / (float(size) or 1.0)

    def __call__(self, point: Array) -> FitIterate:
        negative = _negative_part(self.constant + point)
        wanted = (point.real + 2 * negative.real) * self.inverse
        curvature = self.penalty * self.sigma**2
        if self.model.minimax:
            limit = _clipping_level(np.abs(wanted).ravel(), curvature.ravel())
        else:
            limit = self.model.limit
            wanted *= 1 - 1 / (1 + self.copies * curvature)
        return np.clip(wanted, -limit, limit) * self.sigma, negative


def _negative_part(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    columns = vectors[:, values < 0] * np.sqrt(-values[values < 0])
    return np.asarray(columns @ columns.conj().T)


def _clipping_level(sizes: Array, weights: Array) -> float:
    """The s ≥ 0 with Σ weights·max(sizes − s, 0) = 1, by Newton's method from below."""
    while True:
        level = max(0.0, float((weights @ sizes - 1) / weights.sum()))
        above = sizes > level
        if level == 0 or above.all() or not above.any():
            return level
        sizes, weights = sizes[above], weights[above]


class _Anderson:
    """Extrapolates a fixed-point iteration, and steps back when the residual doubles."""

    def __init__(self, like: Array) -> None:
        length = like.view(float).size
        self._images, self._residuals = np.empty((2, _HISTORY, length))
        self._gram = np.zeros((_HISTORY, _HISTORY))
        self._count = 0
        self._last: tuple[Array, Array] | None = None

    def next(self, point: Array, image: Array) -> Array:
        flat, residual = image.view(float).ravel(), (image - point).view(float).ravel()
        last, self._last = self._last, (flat, residual)
        if last is None:
            return image
        if self._count and residual @ residual > 4 * (last[1] @ last[1]):
            self._count, self._last = 0, None
            return last[0].view(image.dtype).reshape(image.shape)
        slot, used = self._count % _HISTORY, min(self._count + 1, _HISTORY)
        self._count += 1
        self._images[slot], self._residuals[slot] = flat - last[0], residual - last[1]
        residuals = self._residuals[:used]
        self._gram[slot, :used] = self._gram[:used, slot] = residuals @ residuals[slot]
        gram = self._gram[:used, :used]
        ridge = 1e-10 * np.trace(gram) + _TINY
        weights = np.linalg.solve(gram + ridge * np.eye(used), residuals @ residual)
        extrapolated: Array = flat - weights @ self._images[:used]
        return extrapolated.view(image.dtype).reshape(image.shape)
