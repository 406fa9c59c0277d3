"""Measured variances v of combinations c, and the witnesses M = Σ w·ccᵀ that they allow.

Such an M is singular, so all work is done on the span of the c. There c/√size = B·a, a witness is
X = Σ w·size·aaᵀ with M = BXBᵀ, and a state is Γ = BᵀγB. The a are chosen so that Σ aaᵀ = E.
A value may also be the sum of several variances, which then share their w and their size.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from conicgauss.conic.svec import packing
from conicgauss.errors import InputError
from conicgauss.evidence.rounding import expectation, rounding
from conicgauss.gaussian.symplectic import quadratures
from conicgauss.runtime.arrays import EPS, Array, frozen, useful

# Relative singular values: below the first is rounding, and up to the second it is unclear.
DEPENDENT, _INDEPENDENT = 1e-13, 1e-6
_SAME_FORM = 1e-9  # a smaller relative singular value among the aaᵀ makes one of them redundant
_SAME_WITNESS = 1e-9  # of its largest term; a user's sum of the combinations differs by less
_MOST_SIGMAS = 6  # no true variance is further from its measured value


class Summands(NamedTuple):
    """M = Σ weight·ccᵀ over the rows c of `combinations`, in xxpp order with vacuum ½."""

    weights: Array
    combinations: Array
    variances: Array


class Span:
    """`combinations` are in xxpp order with vacuum ½. Each value has `terms` of them, in turn.

    Attributes
    ----------
    sizes, basis, coordinates : the size of each variance, B, and a row for each a
    condition : how much the way from variances to Γ can magnify rounding
    directions : columns that span the w·size. If variances are redundant, a witness has many
        weights, and these span the least noisy ones. With σ, they are orthonormal in ‖σ∘w‖
    """

    def __init__(
        self, combinations: Array, values: Array, sigma: Array | None, terms: int = 1
    ) -> None:
        self.combinations, self.values, self.terms = frozen(combinations), frozen(values), terms
        self.sigma = None if sigma is None else frozen(sigma)
        self.modes = combinations.shape[1] // 2
        self.sizes = values if sigma is None else np.maximum(values, sigma)
        rows = combinations / np.sqrt(self.for_rows(self.sizes))[:, None]
        self._scale = np.where(rows.any(axis=0), np.linalg.norm(rows, axis=0), 1.0)
        self.coordinates = a = _coordinates(rows / self._scale)
        self.independent = terms == 1 and a.shape[0] == a.shape[1]
        self.basis = rows.T @ a
        self._inverse = np.linalg.pinv(self.basis / self._scale[:, None]) / self._scale
        self._bars = np.ones(len(values)) if sigma is None else sigma / self.sizes
        self.directions, self.condition = np.diag(1 / self._bars), 1.0
        if not self.independent:
            self._svec, lengths = packing(a.shape[1]), self._summed((a * a).sum(axis=1))[:, None]
            squares = self._summed(a[:, self._svec.rows] * a[:, self._svec.columns])
            forms = squares * self._svec.scale / lengths
            left, spectrum, right = np.linalg.svd(forms, full_matrices=False)
            rank = np.count_nonzero(spectrum > _SAME_FORM * spectrum[0])
            self._left, self._right = left[:, :rank] / spectrum[:rank] / lengths, right[:rank]
            self.condition = float(spectrum[0] / spectrum[rank - 1])
            if rank < len(values):
                seen = left[:, :rank] * lengths / self._bars[:, None]
                self.directions = np.linalg.qr(seen)[0] / self._bars[:, None]

    def with_values(self, values: Array, sigma: Array | None) -> "Span":
        return Span(self.combinations, values, sigma, self.terms)

    def for_rows(self, numbers: Array) -> Array:
        """What belongs to each value, once for each of its combinations."""
        return numbers.repeat(self.terms, axis=0)

    def _summed(self, numbers: Array) -> Array:
        return np.asarray(numbers.reshape(-1, self.terms, *numbers.shape[1:]).sum(axis=1))

    @cached_property
    def gamma(self) -> Array:
        """A matrix with these variances, and no more: it is zero on all other combinations."""
        return self.state_from_span(self.fitted((self.values - self.misfit()) / self.sizes))

    def fitted(self, scaled: Array) -> Array:
        """The least Γ whose aᵀΓa are `scaled`."""
        if self.independent:
            return np.diag(scaled)
        return self._svec.unpack(scaled @ self._left @ self._right)

    def form(self, scaled: Array) -> Array:
        """Σ scaled·aaᵀ"""
        return np.asarray(self.coordinates.T * self.for_rows(scaled) @ self.coordinates)

    def read(self, matrix: Array) -> Array:
        """Each aᵀ·matrix·a."""
        return self._summed(((self.coordinates @ matrix) * self.coordinates).sum(axis=1))

    def state_on_span(self, gamma: Array) -> Array:
        return np.asarray(self.basis.T @ gamma @ self.basis)

    def state_from_span(self, state: Array) -> Array:
        gamma = self._inverse.T @ state @ self._inverse
        return np.asarray((gamma + gamma.T) / 2)

    def weights_of(self, witness: Array) -> Array:
        """The w of about the nearest Σ w·ccᵀ."""
        on_span = self._inverse @ useful(witness.real) @ self._inverse.T
        if self.independent:
            return np.asarray(on_span.diagonal() / self.sizes)
        return self._least_noisy(self._left @ (self._right @ self._svec.pack(on_span))) / self.sizes

    def tolerance(self, witness: Array) -> Array:
        """How far each entry of a Σ w·ccᵀ may lie from that of its `weights_of`, in any units."""
        inverse, lengths = np.abs(self._inverse), np.linalg.norm(self.basis, axis=1)
        noise = rounding(len(witness) + len(self.combinations)) * self.condition
        share = noise * (inverse @ np.abs(witness) @ inverse.T).sum()
        share += _SAME_WITNESS * np.abs(self.weights_of(witness) * self.sizes).max()
        return np.asarray(share * np.outer(lengths, lengths))

    def expectation(self, witness: Array) -> float:
        """tr Mγ for any state with these variances, rounded upward.

        What `weights_of` misses of M is paid for at its worst, since tr Γ is the sum of all aᵀΓa.
        """
        weights, inverse = self.weights_of(witness), self._inverse
        missed = np.linalg.norm(inverse @ (witness - self.witness(weights)) @ inverse.T)
        reach = self._summed(((np.abs(self.combinations) @ np.abs(inverse).T) ** 2).sum(axis=1))
        largest = self.values + (0.0 if self.sigma is None else _MOST_SIGMAS * self.sigma)
        trace = np.maximum(largest / self.sizes, 1).sum()
        error = (missed + 4 * EPS * np.abs(weights) @ reach) * trace
        return expectation(weights, self.values) + float(error)

    def witness(self, weights: Array) -> Array:
        matrix = self.combinations.T * self.for_rows(weights) @ self.combinations
        return np.asarray((matrix + matrix.T) / 2)

    def definite(self, weights: Array) -> tuple[Array, Array]:
        """Weights near these whose X is positive definite, and an L with M = LLᵀ."""
        scaled = weights * self.sizes
        scaled = scaled if 1e-100 < np.abs(scaled).max() < 1e100 else np.ones(len(scaled))
        least = rounding(len(self.combinations)) * np.abs(scaled).max() * 4
        if self.independent:
            scaled = np.maximum(scaled, least)
            return scaled / self.sizes, self.basis * np.sqrt(scaled)
        scaled = scaled + max(0.0, least - np.linalg.eigvalsh(self.form(scaled))[0]) * 1.01
        # The factor is of a slightly smaller X, which outweighs its rounding.
        lowered = self.form(scaled) - least / 4 * np.eye(self.basis.shape[1])
        return scaled / self.sizes, self.basis @ np.linalg.cholesky(lowered)

    @cached_property
    def uniform(self) -> Array:
        """The w·size with X = E."""
        return self._least_noisy(np.ones(len(self.values)))

    def misfit(self) -> Array:
        """What is left of the values by their best fit. It is zero unless some are redundant."""
        scaled = self.values / self.sizes
        fit = self._bars**2 * (self.directions @ (self.directions.T @ scaled))
        return np.asarray((scaled - fit) * self.sizes)

    def commutators(self, part: Array) -> Array:
        """BᵀΩB within the modes of `part`."""
        cross = self.basis[part].T @ self.basis[part + self.modes]
        return np.asarray(cross - cross.T)

    def conjugate_pairs(self, part: Array) -> Array:
        """A T of full rank with TΩTᵀ = `commutators`, so that str M[I] = str TᵀXT."""
        values, vectors = np.linalg.eigh(1j * self.commutators(part))
        kept = values > self.commuting_below(part)
        columns = vectors[:, kept] * np.sqrt(2 * values[kept])
        return np.hstack([columns.imag, columns.real])

    def commuting_below(self, part: Array) -> float:
        """The size of the rounding in `commutators`."""
        x, p = (np.linalg.norm(self.basis[rows], axis=1) for rows in (part, part + self.modes))
        return float(rounding(len(self.combinations)) * (x @ p))

    def factor(self, part: Array, state: Array) -> Array:
        """A γ^(I) whose share of Γ is `state`."""
        rows = quadratures(part, self.modes)
        inverse = np.linalg.pinv(self.basis[rows] / self._scale[rows, None], 1e-9)
        inverse /= self._scale[rows]
        return np.asarray(inverse.T @ state @ inverse)

    def _least_noisy(self, scaled: Array) -> Array:
        return np.asarray(self.directions @ (scaled * self._bars**2 @ self.directions))


def _coordinates(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1)
    spectrum = np.linalg.svd(rows / lengths[:, None], compute_uv=False)
    rank = int(np.count_nonzero(spectrum > DEPENDENT * len(rows) * spectrum[0]))
    if spectrum[rank - 1] < _INDEPENDENT * spectrum[0]:
        raise InputError(
            f"some combinations are dependent to {spectrum[rank - 1] / spectrum[0]:.1g}, but not "
            "exactly; give their coefficients with all digits, or leave one of them out"
        )
    if rank == len(rows):
        return np.eye(rank)
    return np.asarray(np.linalg.svd(rows, full_matrices=False)[0][:, :rank])
