"""The errors of measured numbers."""

import hashlib
from dataclasses import dataclass

import numpy as np

from conicgauss.runtime.arrays import Array

ERRONEOUS = 3.0  # in σ; the paper calls data so if they are further from every state
_SEED_STEP = 2.0**-10  # in σ: a change of units, which moves the last digit, keeps the seed


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """Independent Gaussian errors, with the standard deviation `sigma` for each number."""

    sigma: Array

    def deviation(self, weights: Array) -> float:
        """The standard deviation of a weighted sum."""
        return float(np.linalg.norm(weights * self.sigma))

    def bridge(self, values: Array, times: Array) -> Array:
        """σ times a Brownian bridge in each number, at ascending `times` between 0 and 1.

        t·values plus this is distributed as what a lab has summed up after a share t of its run.
        The data seed it, so it repeats, and nobody can choose it. Certificates rest on that rule.
        """
        spans = np.diff(np.concatenate([[0.0], times, [1.0]]))
        seed = np.rint(values / self.sigma / _SEED_STEP) + 0.0
        normals = _normals(seed.astype("<f8").tobytes(), (len(spans), len(seed)))
        walk = (normals * np.sqrt(spans)[:, None]).cumsum(axis=0)
        return np.asarray((walk[:-1] - times[:, None] * walk[-1]) * self.sigma)


def _normals(seed: bytes, shape: tuple[int, int]) -> Array:
    """By SHAKE-256 and Box–Muller, since NumPy's streams may change between its releases."""
    stream = hashlib.shake_256(seed).digest(16 * shape[0] * shape[1])
    radius, angle = ((np.frombuffer(stream, "<u8") >> 12) + 0.5).reshape(2, *shape) / 2.0**52
    return np.asarray(np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle))
