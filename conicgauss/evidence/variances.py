"""Measured variances v of combinations c, and the witnesses M = Σ w·ccᵀ that they allow.

Such an M is singular, so all work is done on the span of the c. There c/√size = B·a, a witness is
X = Σ w·size·aaᵀ with M = BXBᵀ, and a state is Γ = BᵀγB. The a are chosen so that Σ aaᵀ = E.
"""

from functools import cached_property

import numpy as np

from conicgauss.errors import InputError
from conicgauss.evidence.rounding import rounding
from conicgauss.gaussian.symplectic import quadratures
from conicgauss.runtime.arrays import Array, useful

# Relative singular values: below the first is rounding, and up to the second it is unclear.
_DEPENDENT, _INDEPENDENT = 1e-13, 1e-6
_SAME_FORM = 1e-12  # a smaller relative eigenvalue among the ccᵀ makes one of them redundant


class Variances:
    """`combinations` are in xxpp order with vacuum ½. `values` may be off by `blur`.

    Attributes
    ----------
    sizes, basis, coordinates : the size of each variance, B, and a row for each a
    directions : columns that span the w·size. If variances are redundant, a witness has many
        weights, and these span the least noisy ones. With σ, they are orthonormal in ‖σ∘w‖
    """

    def __init__(
        self, combinations: Array, values: Array, sigma: Array | None, blur: Array | None = None
    ) -> None:
        self.combinations, self.values, self.sigma, self.blur = combinations, values, sigma, blur
        self.modes = combinations.shape[1] // 2
        self.sizes = values if sigma is None else np.maximum(values, sigma)
        rows = combinations / np.sqrt(self.sizes)[:, None]
        self._scale = np.where(rows.any(axis=0), np.linalg.norm(rows, axis=0), 1.0)
        self.coordinates = a = _coordinates(rows / self._scale)
        self.independent = a.shape[0] == a.shape[1]
        self.basis = rows.T @ a
        self._inverse = np.linalg.pinv(self.basis / self._scale[:, None]) / self._scale
        self._gram = (a @ a.T) ** 2
        spectrum, forms = np.linalg.eigh(self._gram)
        forms = forms[:, spectrum > _SAME_FORM * spectrum[-1]]
        bars = np.ones(len(values)) if sigma is None else sigma / self.sizes
        whole = forms.shape[1] == len(values)
        self.directions = np.eye(len(values)) if whole else np.linalg.qr(forms / bars[:, None])[0]
        self.directions /= bars[:, None]
        self._bars = bars

    @cached_property
    def gamma(self) -> Array:
        """A matrix with these variances, and no more: it is zero on all other combinations."""
        return self.gamma_with(self.values)

    def gamma_with(self, values: Array) -> Array:
        return self.state_from_span(self.fitted(values / self.sizes))

    def fitted(self, scaled: Array) -> Array:
        """The least Γ whose aᵀΓa are the best fit to `scaled`, as far as a witness can tell."""
        return self.form(self._unmixing.T @ scaled)

    def form(self, scaled: Array) -> Array:
        """Σ scaled·aaᵀ"""
        return np.asarray(self.coordinates.T * scaled @ self.coordinates)

    def read(self, matrix: Array) -> Array:
        """Each aᵀ·matrix·a."""
        return np.asarray(((self.coordinates @ matrix) * self.coordinates).sum(axis=1))

    def state_on_span(self, gamma: Array) -> Array:
        return np.asarray(self.basis.T @ gamma @ self.basis)

    def state_from_span(self, state: Array) -> Array:
        gamma = self._inverse.T @ state @ self._inverse
        return np.asarray((gamma + gamma.T) / 2)

    def weights_of(self, witness: Array) -> Array:
        """The w of the nearest Σ w·ccᵀ."""
        on_span = self._inverse @ useful(witness.real) @ self._inverse.T
        return np.asarray(self._unmixing @ self.read(on_span) / self.sizes)

    def witness(self, weights: Array) -> Array:
        matrix = self.combinations.T * weights @ self.combinations
        return np.asarray((matrix + matrix.T) / 2)

    def definite(self, weights: Array) -> tuple[Array, Array]:
        """Weights near these whose X is positive definite, and an L with M = LLᵀ."""
        scaled = weights * self.sizes
        scaled = scaled if 1e-100 < np.abs(scaled).max() < 1e100 else self.uniform
        least = rounding(len(scaled)) * np.abs(scaled).max() * 4
        if self.independent:
            scaled = np.maximum(scaled, least)
            return scaled / self.sizes, self.basis * np.sqrt(scaled)
        scaled = scaled + max(0.0, least - np.linalg.eigvalsh(self.form(scaled))[0]) * self.uniform
        # The factor is of a slightly smaller X, which outweighs its rounding.
        lowered = self.form(scaled) - least / 4 * np.eye(self.basis.shape[1])
        return scaled / self.sizes, self.basis @ np.linalg.cholesky(lowered)

    @cached_property
    def uniform(self) -> Array:
        """The w·size with X = E."""
        return np.asarray(self._unmixing @ self.read(np.eye(self.basis.shape[1])))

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
        return float(rounding(len(self.values)) * (x @ p))

    def factor(self, part: Array, state: Array) -> Array:
        """A γ^(I) whose share of Γ is `state`."""
        rows = quadratures(part, self.modes)
        inverse = np.linalg.pinv(self.basis[rows] / self._scale[rows, None], 1e-9)
        inverse /= self._scale[rows]
        return np.asarray(inverse.T @ state @ inverse)

    @cached_property
    def _unmixing(self) -> Array:
        """From the aᵀXa of a witness to its w·size."""
        directions = self.directions * self._bars.mean()
        if directions.shape[0] == directions.shape[1]:
            directions = np.eye(len(directions))
        return np.asarray(
            directions @ np.linalg.solve(directions.T @ self._gram @ directions, directions.T)
        )


def _coordinates(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1)
    spectrum = np.linalg.svd(rows / lengths[:, None], compute_uv=False)
    rank = int(np.count_nonzero(spectrum > _DEPENDENT * len(rows) * spectrum[0]))
    if spectrum[rank - 1] < _INDEPENDENT * spectrum[0]:
        raise InputError(
            f"some combinations are dependent to {spectrum[rank - 1] / spectrum[0]:.1g}, but not "
            "exactly; give their coefficients with all digits, or leave one of them out"
        )
    if rank == len(rows):
        return np.eye(rank)
    return np.asarray(np.linalg.svd(rows, full_matrices=False)[0][:, :rank])
