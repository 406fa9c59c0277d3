"""A leaf's witness from partial transposes, with the open sides relaxed to −1 ≤ s ≤ 1.

Let Ω(s) have the weight s_i on mode i, and let μ(s) be the largest eigenvalue of iΩ(s)/2 relative
to γ. At signs s, μ > 1 shows entanglement. μ is convex, and a weighted sum of top eigenvectors has
shares k with μ(s) ≥ k·s everywhere. So a descent on a smoothed μ finds a witness for all s at once,
or a point at which there is none.
"""

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from conicgauss.evidence.links import Node
from conicgauss.methods.links.pairs import Fit, transposing
from conicgauss.observations.moments import block
from conicgauss.runtime.arrays import Array

_VECTORS, _MOST_STEPS = 3, 25
_FIRST_STEP, _LEAST_SHARPNESS = 0.3, 30.0
_BARELY = 1e-7  # above 1; a smaller μ would not clear the rounding
# The share of the best possible margin at which a quick search is content, and a thorough one.
_CONTENT = {False: 0.3, True: 0.99}
_LIGHT = 1e-4  # the weight below which an eigenvector is not worth keeping
# Lanczos gets a step for so many rows, which keeps it cheaper than the dense method. It is done
# when its residual is this share of μ² − 1.
_ROWS_A_STEP, _FEWEST_STEPS, _RESIDUAL = 8, 10, 0.05


class Relaxation:
    """On some rows of the data, whose matrix must be positive definite, or it raises `LinAlgError`.

    `turned` marks the momenta of the reduced form. `combinations` are those of the rows, on the
    modes that they hold; without them, the rows are those modes' quadratures.
    """

    def __init__(
        self, gamma: Array, rows: Array, turned: Array | None, combinations: Array | None = None
    ) -> None:
        self._rows, self._reduced = rows, turned is not None
        self._scale = np.sqrt(np.abs(gamma.diagonal()))
        # With γ⁻¹ = RRᵀ, each half is some rows and their R. `_x` and `_p` are the rows of CᵀR.
        halves = (
            [np.arange(len(rows))] if turned is None else map(np.flatnonzero, (~turned, turned))
        )
        self._halves = [(half, _inverse_root(block(gamma, half))) for half in halves]
        roots = [root for _, root in self._halves]
        if combinations is not None:
            columns = np.hsplit(combinations, len(roots))
            roots = [
                C[half].T @ root for C, (half, root) in zip(columns, self._halves, strict=True)
            ]
        self._x, self._p = roots if self._reduced else np.split(roots[0], 2)
        size = self._p.shape[1]
        self._perturbation = np.cos(np.arange(size) ** 2.0) / np.sqrt(size)  # of Lanczos's start
        self._start = 0 * self._perturbation

    def fit(self, node: Node, leaning: Array, thorough: bool) -> Fit:
        """The descent starts with s at `leaning`."""
        is_open = node.sides == 0
        s = np.where(is_open, leaning, node.sides)
        best, upper, found = 1 + _BARELY, np.inf, None
        before, slope, step, focus = s, s, 0.0, None
        for _ in range(_MOST_STEPS * (1 + thorough)):
            mu, u, v = self._top(s, not is_open.any())
            upper = min(upper, mu[-1])
            sharpness = max(
                _LEAST_SHARPNESS, 1 / (abs(upper - (best if thorough else 1)) + _BARELY)
            )
            weights = np.exp(sharpness * (mu - mu[-1])) if is_open.any() else 1.0 * (mu == mu[-1])
            kept = weights > _LIGHT
            root = np.sqrt(weights[kept] / weights[kept].sum() / 2)
            u, v = u[:, kept] * root, v[:, kept] * root
            x, p = self._on_modes(u, v)
            focus = np.sqrt((np.abs(x) ** 2).sum(axis=1) * (np.abs(p) ** 2).sum(axis=1))
            if not upper > 1 + _BARELY:
                break
            shares = (x.conj() * p).imag.sum(axis=1)
            sums = np.bincount(node.blocks, shares * is_open)
            if (bound := shares @ node.sides - np.abs(sums).sum()) > best:
                best, found = bound, (u, v)
            if best - 1 > max(_BARELY, _CONTENT[thorough] * (upper - 1)) or not sums.any():
                break
            # Barzilai and Borwein's step, on the blocks that moved.
            gradient = sums[node.blocks] * is_open
            change = (gradient - slope) * (s != before)
            if not step:
                step = _FIRST_STEP / np.abs(gradient).max()
            elif (curvature := (s - before) @ change) > 0:
                step = min(curvature / (change @ change), 10 * step)
            else:
                step *= 4
            before, slope, s = s, gradient, np.clip(s - step * gradient, -1, 1)
            if (s == before).all():
                break
        if found is None:
            return Fit(None, s, focus=focus)
        return Fit(transposing(self._rows, self._on_rows(*found).T, self._scale), s, focus=focus)

    def _on_modes(self, u: Array, v: Array) -> tuple[Array, Array]:
        """The x and p parts of eigenvectors, one a column."""
        if self._reduced:
            return self._x @ u, self._p @ v * 1j
        x, p = (np.hsplit(rows @ np.hstack([u, v]), 2) for rows in (self._x, self._p))
        return x[0] + 1j * x[1], p[0] + 1j * p[1]

    def _on_rows(self, u: Array, v: Array) -> Array:
        vectors = np.zeros((len(self._rows), u.shape[1]), complex)
        (first, left), (second, right) = self._halves[0], self._halves[-1]
        vectors.real[first], vectors.imag[second] = left @ u, right @ v
        return vectors

    def _top(self, s: Array, is_cut: bool) -> tuple[Array, Array, Array]:
        """The largest singular values of the whitened Ω(s)/2, ascending, and their vectors."""
        squares, v = self._by_lanczos(s) or (np.zeros(1), s)
        # Lanczos can miss an eigenvalue. That would only cost a branch, unless none is left.
        if not squares[-1] > is_cut:
            B = (self._x.T * s) @ self._p / 2
            B = B if self._reduced else B - B.T
            size = B.shape[1]
            count = min(min(B.shape) // (2 - self._reduced), _VECTORS) * (2 - self._reduced)
            squares, v, found, _, failed = lapack.dsyevr(
                B.T @ B, range="I", il=size - count + 1, iu=size
            )
            if failed or found < count:  # as it may in a tight cluster of eigenvalues
                squares, v = (one[..., -count:] for one in np.linalg.eigh(B.T @ B))
            # In the full form, each value comes twice.
            every = slice(1 - self._reduced, count, 2 - self._reduced)
            squares, v = squares[every], v[:, every]
        mu, self._start = np.sqrt(np.maximum(squares, 1e-30)), v[:, -1]
        return mu, self._apply(s[:, None], v) / mu, v

    def _apply(self, s: Array, v: Array, transposed: bool = False) -> Array:
        x, p = (self._p, self._x) if transposed else (self._x, self._p)
        product = x.T @ (s * (p @ v))
        return np.asarray(product if self._reduced else product - p.T @ (s * (x @ v))) / 2

    def _by_lanczos(self, s: Array) -> tuple[Array, Array] | None:
        if (steps := len(self._perturbation) // _ROWS_A_STEP) < _FEWEST_STEPS:
            return None
        basis = np.empty((steps, len(self._perturbation)))
        diagonal, beside = np.empty(steps), np.empty(steps)
        vector = self._start + self._perturbation
        length = np.sqrt(vector @ vector)
        for count in range(1, steps + 1):
            basis[count - 1] = vector / length
            vector = self._apply(s, self._apply(s, basis[count - 1]), True)
            overlaps = basis[:count] @ vector
            vector -= overlaps @ basis[:count]
            diagonal[count - 1] = overlaps[-1]
            beside[count - 1] = length = np.sqrt(vector @ vector)
            if count > 2 or length < _BARELY:
                values, ritz, _ = lapack.dstev(diagonal[:count], beside[: max(1, count - 1)])
                if length * abs(ritz[-1, -1]) < max(_BARELY, _RESIDUAL * abs(values[-1] - 1)):
                    return values[-_VECTORS:], basis[:count].T @ ritz[:, -_VECTORS:]
        return None


def _inverse_root(matrix: Array) -> Array:
    inverse, _ = lapack.dtrtri(scipy.linalg.cholesky(matrix, check_finite=False))
    return np.ascontiguousarray(inverse)
