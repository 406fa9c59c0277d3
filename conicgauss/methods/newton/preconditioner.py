"""An approximate Hessian that is easy to invert, also with some entries of the witness held."""

import numpy as np
from scipy.linalg import blas, lapack

from conicgauss.conic.svec import Packing
from conicgauss.gaussian.symplectic import omega
from conicgauss.methods.newton.matrix_steps import congruence
from conicgauss.methods.newton.model import Breakdown, Entries, partners
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.lapack import cholesky_in_place
from conicgauss.runtime.stopping import polled
from conicgauss.runtime.threads import dense_work, on_all_cores, slices

# An entry is held exactly once its own curvature is this many times that of the rest.
_BORDERED_FROM = 30.0
# Held entries of a nearly singular witness can depend on each other to rounding.
_RIDGE = 1e-13
_NUMBERS_AT_ONCE = 2**16  # these stay in the processor's cache


class Preconditioner:
    """P is diagonal on the `squeezing` and on the `passive` part of each pair of M's modes.

    `bordered` numbers those of `entries` whose equations are solved with P. The others are
    `condensed`: they count as part of the Hessian, and add their diagonal to P. If it is to stay
    `plain`, it takes only their mean on each pair, so that the two factors are all of it.
    """

    def __init__(
        self,
        form: Packing,
        squeezing: Array,
        passive: Array,
        entries: Entries | None,
        plain: bool = False,
    ) -> None:
        self._form, modes = form, len(passive)
        self._partner, self._sign = partners(form)
        pairs = form.rows % modes, form.columns % modes
        self.factors = squeezing, passive
        self._squeezing, self._passive = squeezing[pairs], passive[pairs]
        self._invert_with(np.zeros(form.size))
        self.bordered = self.condensed = np.empty(0, np.intp)
        if entries is None:
            return
        squares = entries.root**2
        reach = form.entries(congruence(self._spread(self._own), squares.T))[entries.chosen]
        is_bordered = reach >= _BORDERED_FROM * entries.inverse_curvature
        self.bordered, self.condensed = np.flatnonzero(is_bordered), np.flatnonzero(~is_bordered)
        self.bordered = self.bordered[np.argsort(entries.chosen[self.bordered])]
        curvature = np.zeros(form.size)
        curvature[entries.chosen[self.condensed]] = 1 / entries.inverse_curvature[self.condensed]
        extra = congruence(self._spread(curvature), squares)
        if plain and not len(self.bordered):
            mean = extra.reshape(2, modes, 2, modes).sum(axis=(0, 2)) * modes**2 / form.mask.sum()
            self.factors, extra = (squeezing + mean, passive + mean), np.tile(mean, (2, 2))
        self._invert_with(form.entries(extra))
        self._held = entries.among(self.bordered)
        if len(self.bordered):
            self._factor = self._factored(self._held)

    def solve(self, rhs: Array, wanted: Array | float = 0.0) -> tuple[Array, Array]:
        """For each row, Δ and η with P·Δ + Eᵀ·η = rhs and E·Δ − η/curvature = `wanted`."""
        steps = self._inverse(rhs)
        if not len(self.bordered):
            return steps, steps[:, :0]
        misfits, factor = self._held.read(steps) - wanted, self._factor
        if len(rhs) == 1:  # twice as fast as a solution for many
            half = blas.dtrsv(factor, misfits[0], lower=1)
            eta = blas.dtrsv(factor, half, lower=1, trans=1)[None]
        else:
            eta = lapack.dpotrs(factor, misfits.T, lower=1)[0].T
        return steps - self._inverse(self._held.adjoint(eta)), eta

    def _invert_with(self, extra: Array) -> None:
        """Prepare the inverse of P plus the diagonal `extra`; it couples entries only in pairs."""
        squeezing, passive, other = self._squeezing, self._passive, extra[self._partner]
        mean = (squeezing + passive) / 2
        determinant = squeezing * passive + mean * (extra + other) + extra * other
        self._own = (mean + other) / determinant
        self._across = (squeezing - passive) / 2 / determinant

    def _inverse(self, vectors: Array) -> Array:
        turned = vectors.take(self._partner, axis=1) * (self._sign * self._across)
        return np.asarray(self._own * vectors + turned)

    def _spread(self, vector: Array) -> Array:
        return np.asarray(vector.take(self._form.position) * self._form.mask)

    def _factored(self, held: Entries) -> Array:
        """The Cholesky factor of E·P⁻¹·Eᵀ + 1/curvature, for entries in the order of svec."""
        form, root = self._form, held.root
        rows, columns, scale = (one[held.chosen] for one in (form.rows, form.columns, form.scale))
        turned = root @ omega(len(root) // 2)
        own, across = self._spread(self._own), self._spread(self._across)
        gram, width = np.zeros((len(rows), len(rows))), len(root) // (1 + form.is_split)

        def fill(a: int) -> None:
            """The rows of the entries (b, a), from their diagonal on."""
            start, end = np.searchsorted(columns, [a, a + 1])
            for first in range(a - a % width, len(root), width):
                half, later = slice(first, first + width), root[max(a, first) : first + width]
                run = slice(*np.searchsorted(columns, [max(a, first), first + width]))
                # In the reduced form, a half meets itself through one term, and the other half
                # through the other.
                terms = [(root, own), (turned, across)]
                terms = [terms[first > a]] if form.is_split else terms
                left = np.hstack(
                    [later[:, half] * one[a, half] @ P[half, half] for one, P in terms]
                )
                sides = np.hstack([one[rows[start:end], half] for one, _ in terms])
                right = np.tile(later[:, half], len(terms)).T
                c, d = rows[run] - max(a, first), columns[run] - max(a, first)
                there, back = c * len(later) + d, d * len(later) + c
                for some in polled(slices(end - start, _NUMBERS_AT_ONCE // left.size)):
                    images = (left * sides[some, None]).reshape(-1, len(right)) @ right
                    images = images.reshape(-1, len(later) ** 2)
                    entries = slice(start + some.start, start + some.stop)
                    both = images.take(there, axis=1) + images.take(back, axis=1)
                    gram[entries, run] = both * scale[run] * (scale[entries, None] / 2)

        on_all_cores(fill, np.unique(columns).tolist())
        gram[np.diag_indices(len(gram))] = gram.diagonal() * (1 + _RIDGE) + held.inverse_curvature
        if not dense_work(len(gram), lambda: cholesky_in_place(gram, lower=False)):
            raise Breakdown
        return gram.T
