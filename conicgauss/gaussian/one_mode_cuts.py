"""The pure products that are best for all one-mode cuts of M, without an eigenproblem for each.

In the basis where M is the identity and the columns are its normal modes, the gradient of str M
is the symmetric part of Σ w·R over the nodes ω of a `Quadrature`, and R = ν·g is diagonal, with
g = 1/(ν + iω). Leaving out a mode with the rows v turns R into R − g·v·B·vᵀ·g, for a 2 × 2 matrix
B. The mode's own block is one more node, with −ν for g.

A real matrix acts on e + i·g as a Hermitian `passive` part, plus a symmetric `squeezing` part on
the conjugate. On those, g_i·g_j = (g_j − g_i)/(ν_i − ν_j) and g_i·ḡ_j = (g_i + ḡ_j)/(ν_i + ν_j).
So the sum over nodes comes before the one matrix product. Close ν take the derivative instead.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from conicgauss.gaussian.normal_modes import NormalRows, squares
from conicgauss.gaussian.quadrature import Quadrature, quadrature
from conicgauss.runtime.arrays import EPS, Array
from conicgauss.runtime.threads import slices

_ACCURACY = 1e-13  # of the quadrature
_CLOSE = 4e-6  # the derivative then errs by its square, and a difference by ε over it
_LEAST_SHARE = 1e-13  # of the largest ν


class Parts(NamedTuple):
    """Of a real matrix, or of a stack. Both are real if it has no xp block."""

    passive: Array
    squeezing: Array

    @classmethod
    def of(cls, halves: Array) -> "Parts":
        if len(halves) == 2:
            return cls((halves[0] + halves[1]) / 2, (halves[0] - halves[1]) / 2)
        (a, b), (c, d) = halves[0].reshape(2, halves.shape[1] // 2, 2, -1).swapaxes(1, 2) / 2
        return cls(a + d + 1j * (c - b), a - d + 1j * (c + b))

    def halves(self) -> Array:
        """Along the third axis from the end."""
        plus, minus = self.passive + self.squeezing, self.passive - self.squeezing
        if not np.iscomplexobj(plus):
            return np.stack([plus, minus], axis=-3)
        return np.block([[plus.real, -minus.imag], [plus.imag, minus.real]])[..., None, :, :]


class Nodes(NamedTuple):
    """A `rule`; for each ν and node, the factor of a `divided` and of a `close` pair; and B.

    The own block comes last. B has the entries xx, pp, the skew one, and if full the symmetric one.
    """

    rule: Quadrature
    divided: Array
    close: Array
    inverse: Array


class OneModeCuts:
    """For these `modes`. Gradients are given less that of str M, which is diag(ν)/2.

    `V` has each mode's two rows, turned by i and made orthonormal. All ν are in `unit`s inside.
    Raises `LinAlgError` if M is singular.
    """

    def __init__(self, rows: NormalRows, modes: Array) -> None:
        self.unit = float(rows.nu.max())
        self.nu = nu = np.maximum(rows.nu / self.unit, _LEAST_SHARE)
        X, P = rows.P[modes], rows.X[modes]
        x = np.sqrt(squares(X).sum(axis=1, keepdims=True))
        X, self.is_full = X / x, np.iscomplexobj(X)
        if self.is_full:
            P = P - 1j * (X.conj() * P).imag.sum(axis=1, keepdims=True) * X
        p = np.sqrt(squares(P).sum(axis=1, keepdims=True))
        self.V, self.own = np.array([X, P / p]), (x * p)[:, 0] / self.unit
        if not (self.unit > 0 and 0 < self.own.min() <= self.own.max() < 1 / _LEAST_SHARE):
            raise np.linalg.LinAlgError("M is singular")
        apart, sums = nu - nu[:, None], nu + nu[:, None]
        is_close = np.abs(apart) <= _CLOSE / 2 * sums
        self._over = Parts(~is_close / (apart + is_close), 1 / sums)
        self._close = is_close if np.count_nonzero(is_close) > len(nu) else None
        self._densities = self._paired(self.V) / 2
        self.fine = nodes = self.nodes(_ACCURACY)
        factors = -np.append(nodes.rule.weights, -0.5) * nodes.inverse
        factors[:2, :, -1] *= self.own
        factors[2] *= -2
        factors[3:] *= 2
        self._weighted = self._combined(factors * self.unit, nodes)
        diagonal = (self._weighted[1] * self.V.conj()).real.sum(axis=(0, 2))
        self.traces = rows.nu.sum() + diagonal

    def nodes(self, error: float) -> Nodes:
        nu, densities = self.nu[:, None], self._densities
        rule = quadrature(nu.min(), 1 + self.own.max(), error)
        omega = rule.nodes
        size = 1 / (nu**2 + omega**2)
        inverse = densities @ size
        inverse[2] = (1 / self.own[:, None] - densities[2] @ (nu * size)) / omega
        inverse[3:] *= -1
        determinant = inverse[0] * inverse[1] + inverse[2] ** 2 - (inverse[3:] ** 2).sum(axis=0)
        inverse = np.concatenate([inverse[1::-1], -inverse[2:]]) / determinant
        identity = np.zeros((*inverse.shape[:2], 1))
        identity[:2] = 1
        # A constant in g cancels, and without that of ν = 0 the small ν keep their digits.
        divided = np.hstack([nu * size * (1 + 1j * nu / omega), -nu])
        close = np.hstack([0.5 / (nu + 1j * omega) ** 2, np.full(nu.shape, 0.5)])
        return Nodes(rule, divided, close, np.concatenate([inverse, identity], axis=2))

    def allowance(self, rows: NormalRows, weights: Array) -> float:
        """How far the sum of the gradients can be off, as a share of itself plus diag(ν)/2.

        The quadrature and the derivatives have their errors. Rounding enters through the normal
        modes, through each B, and through the divided entries, and is allowed 16 times over.
        """
        nu, (xx, pp, skew, *even) = self.nu, self.fine.inverse
        scale, error = 1 / np.sqrt(np.outer(nu, nu)), self.fine.rule.error + 4 * _CLOSE**2
        misfit = sum(np.linalg.norm(part / self.unit * scale) for part in rows.misfit())
        condition = ((xx * pp + skew**2) / np.abs(xx * pp + skew**2 - sum(even) ** 2)).max()
        sizes = (np.abs(self._weighted[0]).mT * weights @ np.abs(self.V)).sum(axis=0) / self.unit
        divided = (sizes + sizes.T) * scale * (np.abs(self._over.passive) + self._over.squeezing)
        rounded = condition * len(nu) + np.linalg.norm(divided) / weights.sum()
        is_resolved = rows.nu.min() > _LEAST_SHARE * self.unit
        return float(2 * error + 16 * (misfit + EPS * rounded)) if is_resolved else np.inf

    def along(self, change: Parts) -> Array:
        """Each cut's gradient times a matrix."""
        divided, close = self._images(change)
        total = self._weighted[0].conj() * divided + self._weighted[1].conj() * close
        return np.asarray(total.real.sum(axis=(0, 2)))

    def summed(self, weights: Array) -> Parts:
        """The gradients, with these weights."""
        return self._gathered(*(one * weights[:, None] for one in self._weighted))

    def blocks(self, change: Parts, nodes: Nodes) -> Array:
        """vᵀ·g·Δ·g·v for each mode and node, with entries as in B."""
        total = 0.0
        for image, factor in zip(self._images(change), nodes[1:3], strict=True):
            paired = self._paired(image)
            paired[3:] *= -1
            total = total + paired @ _for_entries(factor, len(paired))
        return np.asarray(total)

    def from_blocks(self, factors: Array, nodes: Nodes) -> Parts:
        """The adjoint of `blocks`."""
        return self._gathered(*self._combined(factors, nodes))

    def tiles(self, size: int) -> Iterator[tuple[slice, slice]]:
        """Those of the upper triangle."""
        runs = slices(len(self.nu), size)
        return ((rows, columns) for at, rows in enumerate(runs) for columns in runs[at:])

    def entries(
        self, cuts: slice, rows: slice, columns: slice, scale: Parts | None = None
    ) -> Parts:
        """Of each cut's gradient, times those of `scale`."""
        V, (divided, close) = self.V[:, cuts], (one[:, cuts] for one in self._weighted)

        def outer(U: Array, signs: tuple[int, ...], is_passive: bool, factor: Array) -> Array:
            left = np.concatenate([U[..., rows], V[..., rows]]).transpose(1, 2, 0).copy()
            right = np.concatenate([V[..., columns], U[..., columns]]).swapaxes(0, 1)
            right = (right.conj() if is_passive else right) * np.array(signs)[:, None]
            product = left @ right
            product *= factor / 4 * (1 if scale is None else scale[not is_passive][rows, columns])
            return np.asarray(product)

        passive = outer(divided, (1, 1, -1, -1), True, self._over.passive[rows, columns])
        if (is_close := self._over.passive[rows, columns] == 0).any():
            passive += outer(close, (1, 1, 1, 1), True, is_close)
        return Parts(
            passive, outer(divided, (1, -1, 1, -1), False, self._over.squeezing[rows, columns])
        )

    def _paired(self, image: Array) -> Array:
        """The terms of ⟨v_a, image_b⟩ + ⟨image_a, v_b⟩ for each normal mode."""
        V = self.V.conj()
        same, mixed = 2 * (V * image).real, V[0] * image[1] + image[0].conj() * self.V[1]
        return np.concatenate([same, [mixed.real, mixed.imag] if self.is_full else [mixed]])

    def _combined(self, factors: Array, nodes: Nodes) -> list[Array]:
        """The rows whose products with both `_images` give Σ factors·blocks."""
        rows = []
        for factor in nodes[1:3]:
            fields = factors @ _for_entries(factor, len(factors)).mT
            mixed = fields[2] - 1j * fields[3] if self.is_full else fields[2]
            combined = 2 * fields[:2] * self.V
            combined[0] += mixed.conj() * self.V[1]
            combined[1] += mixed * self.V[0]
            rows.append(combined)
        return rows

    def _images(self, change: Parts) -> tuple[Array, Array]:
        """Of the rows, under a matrix with divided entries, and under its close ones."""
        V = self.V
        passive, squeezing = map(np.multiply, change, self._over)
        if self.is_full:
            divided = V @ passive.T + (V.conj() @ squeezing) * _SIGNS
        else:
            divided = V @ (passive + _SIGNS * squeezing).mT
        if self._close is None:
            return divided, V * change.passive.diagonal().real
        return divided, V @ (change.passive * self._close).T

    def _gathered(self, divided: Array, close: Array) -> Parts:
        """The adjoint of `_images`."""
        V = self.V.conj()
        passive = divided.mT @ V
        squeezing = divided.mT @ self.V if self.is_full else passive
        passive = (passive[0] + passive[1]) * self._over.passive
        squeezing = (squeezing[0] - squeezing[1]) * self._over.squeezing
        if self._close is None:
            passive[np.diag_indices(len(passive))] = (close * V).sum(axis=(0, 1))
        else:
            passive += (close.mT @ V).sum(axis=0) * self._close
        return Parts((passive + passive.conj().T) / 4, (squeezing + squeezing.T) / 4)


_SIGNS = np.array([1.0, -1.0])[:, None, None]


def _for_entries(factor: Array, count: int) -> Array:
    """The skew entry of a block takes the imaginary part."""
    return np.array([factor.real, factor.real, -factor.imag, factor.real][:count])
