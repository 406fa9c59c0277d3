"""Raw data γ°, each entry i ≤ j of which has an independent Gaussian error of known size."""

import hashlib

import numpy as np

from conicgauss.evidence.space import WitnessSpace, space_for
from conicgauss.gaussian.covariance import Covariance, required_sigma
from conicgauss.runtime.arrays import Array

_SEED_STEP = 2.0**-10  # in σ: a change of units, which moves the last digit, keeps the seed


class Noise:
    """`gamma` and `sigma` are zero outside `space.measured`.

    An xp block that is exactly zero was not measured. A witness loses nothing by dropping its own.
    """

    def __init__(self, state: Covariance, known: Array | None) -> None:
        raw = state.raw or state
        self.space: WitnessSpace = space_for(raw.matrix, None, known)
        mask = self.space.measured.mask
        self.gamma, self.sigma = raw.matrix * mask, required_sigma(raw, mask) * mask

    def deviation(self, witness: Array) -> float:
        """The standard deviation of tr Mγ°."""
        return deviation(witness, self.sigma)

    def bridge(self, times: Array) -> Array:
        """σ times a Brownian bridge in each entry, at ascending `times` between 0 and 1.

        t·γ° plus this is distributed as what a lab has summed up after a share t of its run.
        The data seed it, so it repeats, and nobody can choose it. Certificates rest on that rule.
        """
        entries, spans = self.space.measured, np.diff(times, prepend=0.0, append=1.0)
        sigma = entries.entries(self.sigma)
        seed = np.rint(entries.entries(self.gamma) / sigma / _SEED_STEP) + 0.0
        normals = _normals(seed.astype("<f8").tobytes(), (len(spans), entries.size))
        walk = (normals * np.sqrt(spans)[:, None]).cumsum(axis=0)
        pinned = (walk[:-1] - times[:, None] * walk[-1]) * sigma
        return np.asarray(pinned[:, entries.position] * entries.mask)


def deviation(witness: Array, sigma: Array) -> float:
    """The standard deviation of tr Mγ°, where γ_ij and γ_ji are one measurement."""
    terms = (witness * sigma) ** 2
    return float(np.sqrt(2 * terms.sum() - terms.trace()))


def _normals(seed: bytes, shape: tuple[int, int]) -> Array:
    """By SHAKE-256 and Box–Muller, since NumPy's streams may change between its releases."""
    stream = hashlib.shake_256(seed).digest(16 * shape[0] * shape[1])
    radius, angle = ((np.frombuffer(stream, "<u8") >> 12) + 0.5).reshape(2, *shape) / 2.0**52
    return np.asarray(np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle))
