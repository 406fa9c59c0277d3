"""Raw data, each number of which has an independent Gaussian error of known size."""

import hashlib
from abc import ABC, abstractmethod

import numpy as np

from conicgauss.evidence.rounding import expectation
from conicgauss.evidence.space import WitnessSpace, space_for
from conicgauss.evidence.variances import Variances
from conicgauss.gaussian.covariance import Covariance, required_sigma
from conicgauss.runtime.arrays import Array

_SEED_STEP = 2.0**-10  # in σ: a change of units, which moves the last digit, keeps the seed


class Noise(ABC):
    """The measured `numbers` with their `bars`. γ° is the matrix that they make up."""

    def __init__(self, space: WitnessSpace, numbers: Array, bars: Array) -> None:
        self.space, self.numbers, self.bars = space, numbers, bars

    @abstractmethod
    def project(self, witness: Array) -> Array:
        """The part of a witness that the numbers can judge."""

    @abstractmethod
    def factors(self, witness: Array) -> Array:
        """Those of the numbers in tr Mγ°."""

    def expectation(self, witness: Array) -> float:
        """tr Mγ°, rounded upward."""
        return expectation(self.factors(witness), self.numbers)

    def deviation(self, witness: Array) -> float:
        """The standard deviation of tr Mγ°."""
        return float(np.linalg.norm(self.factors(witness) * self.bars))

    def bridge(self, times: Array) -> Array:
        """σ times a Brownian bridge in each number, at ascending `times` between 0 and 1.

        t·γ° plus this is distributed as what a lab has summed up after a share t of its run.
        The data seed it, so it repeats, and nobody can choose it. Certificates rest on that rule.
        """
        spans = np.diff(times, prepend=0.0, append=1.0)
        seed = np.rint(self.numbers / self.bars / _SEED_STEP) + 0.0
        normals = _normals(seed.astype("<f8").tobytes(), (len(spans), len(seed)))
        walk = (normals * np.sqrt(spans)[:, None]).cumsum(axis=0)
        return np.asarray((walk[:-1] - times[:, None] * walk[-1]) * self.bars)


class EntryNoise(Noise):
    """The numbers are the entries i ≤ j. `sigma` is zero outside `space.measured`.

    An xp block that is exactly zero was not measured. A witness loses nothing by dropping its own.
    """

    def __init__(self, state: Covariance, known: Array | None) -> None:
        raw = state.raw or state
        space = space_for(raw.matrix, None, known)
        entries = space.measured
        self.sigma = required_sigma(raw, entries.mask) * entries.mask
        super().__init__(space, entries.entries(raw.matrix), entries.entries(self.sigma))

    def matrices(self, numbers: Array) -> Array:
        """One for each row."""
        return np.asarray(numbers[:, self.space.measured.position] * self.space.measured.mask)

    def project(self, witness: Array) -> Array:
        return self.space.project(witness)

    def factors(self, witness: Array) -> Array:
        entries = self.space.measured
        return np.asarray(entries.entries(witness) * (2 - (entries.rows == entries.columns)))


class VarianceNoise(Noise):
    """The numbers are variances of combinations."""

    def __init__(self, variances: Variances, space: WitnessSpace) -> None:
        assert variances.sigma is not None
        self.variances = variances
        super().__init__(space, variances.values, variances.sigma)

    def project(self, witness: Array) -> Array:
        return self.variances.witness(self.variances.weights_of(witness))

    def factors(self, witness: Array) -> Array:
        return self.variances.weights_of(witness)

    def expectation(self, witness: Array) -> float:
        return self.variances.expectation(witness)


def deviation(witness: Array, sigma: Array) -> float:
    """The standard deviation of tr Mγ°, where γ_ij and γ_ji are one measurement."""
    terms = (witness * sigma) ** 2
    return float(np.sqrt(2 * terms.sum() - terms.trace()))


def _normals(seed: bytes, shape: tuple[int, int]) -> Array:
    """By SHAKE-256 and Box–Muller, since NumPy's streams may change between its releases."""
    stream = hashlib.shake_256(seed).digest(16 * shape[0] * shape[1])
    radius, angle = ((np.frombuffer(stream, "<u8") >> 12) + 0.5).reshape(2, *shape) / 2.0**52
    return np.asarray(np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle))
