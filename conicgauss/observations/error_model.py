"""The errors of measured numbers."""

import hashlib
from dataclasses import dataclass

import numpy as np

from conicgauss.runtime.arrays import Array

ERRONEOUS = 3.0  # in σ; the paper calls data so if they are further from every state
SEED_STEP = 2.0**-10  # in σ: a change of units, which moves the last digit, keeps the seed
_ODD = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """Independent Gaussian errors, with the standard deviation `sigma` for each number.

    `added` is what an allowance has put on each number, and `ends` are the two rows of each that
    is an entry. `seed` and `by_position` are those of `Origin`.
    """

    sigma: Array
    added: Array | float = 0.0
    ends: tuple[Array, Array] | None = None
    seed: int | None = None
    by_position: bool = False

    def deviation(self, weights: Array) -> float:
        """The standard deviation of a weighted sum."""
        return float(np.linalg.norm(weights * self.sigma))

    def bridge(self, values: Array, times: Array) -> Array:
        """σ times a Brownian bridge in each number, at ascending `times` between 0 and 1.

        t·values plus this is distributed as what a lab has summed up after a share t of its run.
        The data seed it, and each number gets its draws by its size and its sign, not by its
        place. So renumbering the modes changes nothing. Certificates rest on that rule.
        """
        spans = np.diff(np.concatenate([[0.0], times, [1.0]]))
        keys = np.rint((values - self.added) / self.sigma / SEED_STEP) + 0.0
        shape = len(spans), len(keys)
        if self.by_position:
            draws = normals(seed_bytes(keys, self.seed), shape)
        else:
            order, draws = self._order(np.abs(keys)), np.empty(shape)
            draws[:, order] = normals(seed_bytes(np.abs(keys[order]), self.seed), shape)
            draws *= np.where(keys < 0, -1, 1)
        walk = (draws * np.sqrt(spans)[:, None]).cumsum(axis=0)
        return np.asarray((walk[:-1] - times[:, None] * walk[-1]) * self.sigma)

    def _order(self, sizes: Array) -> Array:
        """Rounded entries tie, and are then told apart by what else their two rows hold."""
        if self.ends is None:
            return sizes.argsort(kind="stable")
        (rows, columns), bits = self.ends, sizes.view(np.uint64)
        mixed = (bits ^ bits >> np.uint64(32)) * _ODD
        marks = np.zeros(max(rows.max(), columns.max()) + 1, np.uint64)
        for ends in self.ends:
            np.add.at(marks, ends, mixed ^ mixed >> np.uint64(29))
        return np.lexsort([*np.sort([marks[rows], marks[columns]], axis=0), sizes])


def seed_bytes(numbers: Array, seed: int | None) -> bytes:
    return numbers.astype("<f8").tobytes() + (b"" if seed is None else f"seed {seed}".encode())


def normals(seed: bytes, shape: tuple[int, int]) -> Array:
    """By SHAKE-256 and Box–Muller, since NumPy's streams may change between its releases."""
    stream = hashlib.shake_256(seed).digest(16 * shape[0] * shape[1])
    radius, angle = ((np.frombuffer(stream, "<u8") >> 12) + 0.5).reshape(2, *shape) / 2.0**52
    return np.asarray(np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle))
