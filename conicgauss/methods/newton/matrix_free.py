"""Steps that use the Hessian only through products: time n⁴ and memory n³.

In a block's normal modes, a change of M has a part that squeezes them and a passive part. Only
the first curves the block's value, with the weight ν_i·ν_j/(ν_i + ν_j) on the pair i, j.
All work is done in the normal modes of M itself, where the Hessian is nearly diagonal.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from conicgauss.conic.svec import Packing
from conicgauss.gaussian.normal_modes import normal_modes
from conicgauss.gaussian.symplectic import from_halves, halves
from conicgauss.methods.newton.krylov import IteratedSystem
from conicgauss.methods.newton.model import Breakdown, Derivatives, Expansion, System
from conicgauss.methods.newton.preconditioner import Preconditioner
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop
from conicgauss.runtime.threads import Answer, on_all_cores, slices

# Partitions are taken in runs of about so many numbers, which then stay in the processor's cache.
_RUN = 2**16
_SINGLE = np.float32
_SIGNS = np.array([[1, -1], [-1, 1]], _SINGLE)[:, None, :, None]


class MatrixFree(Derivatives):
    """`vectors` has, for each partition, the halves of the matrix whose rows are all e, then g.

    If the root `is_normal`, its columns are M's normal modes already.
    """

    def __init__(self, form: Packing, root: Array, labels: Array, is_normal: bool = False) -> None:
        super().__init__(form, root, labels)
        self.reduced, (count, modes) = form.is_split, labels.shape
        self.parts = np.sort(labels, axis=1)
        try:
            if not is_normal:
                pairs = normal_modes(*self._rows_of(root), self.reduced)[1]
                self.turn = from_halves(pairs.reshape(1 + self.reduced, -1, pairs.shape[2])).T
                self.root = root @ self.turn
            self.values, pairs = self._all_modes()
        except np.linalg.LinAlgError as error:
            raise Breakdown from error
        self.vectors = pairs if self.reduced else pairs.reshape(count, 1, 2 * modes, -1)
        self.traces = self.values.sum(axis=1)

    def _rows_of(self, root: Array) -> tuple[Array, Array]:
        modes = len(root) // 2
        if self.reduced:
            return root[:modes, :modes], root[modes:, modes:]
        return root[:modes], root[modes:]

    def _all_modes(self) -> tuple[Array, Array]:
        x, p = self._rows_of(self.root)
        values, pairs = np.empty(self.labels.shape), np.empty((len(self.labels), 2, *x.shape))

        def fill(index: int) -> None:
            for label in range(self.parts[index, -1] + 1):
                part, slots = self.labels[index] == label, self.parts[index] == label
                modes = normal_modes(x[part], p[part], self.reduced)
                values[index, slots], pairs[index][:, slots] = modes

        self._each_partition(fill)
        return np.maximum(values, 1e-17 * values.max()), pairs

    def gradients(self) -> Array:
        gradients = np.empty((len(self.labels), self.form.size))

        def fill(run: slice) -> None:
            rows = self.vectors[run] * np.sqrt(self._spread(self.values[run]) / 2)
            gradients[run] = self.form.pack_halves(rows.mT @ rows)

        self._each_run(fill)
        return gradients

    def system(
        self, model: Expansion, gradients: Array, scalars: Array, dual: Array, stop: Stop
    ) -> System:
        form, barrier = self.form, barrier_product(dual, self.reduced)
        own, diagonals = self.curvature(scalars[1])

        def product(vector: Array) -> Array:
            change = form.unpack_halves(vector)
            return form.pack_halves(own(change) + barrier(change))

        diagonals += barrier_diagonal(dual)
        preconditioner = Preconditioner(form, diagonals[0], diagonals[1], model.entries)
        mu, rows = float(dual.diagonal().mean()), gradients[:0]
        return IteratedSystem(product, rows, preconditioner, model, gradients, scalars, mu, stop)

    def curvature(self, q: Array) -> tuple[Callable[[Array], Array], Array]:
        """Of −Σ q_j·f_j: its product with a matrix's halves, and its two diagonals."""
        unit, single = self.values.max(), self._single
        weights = np.empty((*self.labels.shape, self.labels.shape[1]), _SINGLE)

        def weigh(run: slice) -> Array:
            values = self.values[run] / unit
            harmonic = values[:, :, None] * values[:, None] * self._coupling(run)
            weights[run] = harmonic * (q[run, None, None] / 2)
            return _diagonals(single[run], weights[run])

        def product(change: Array) -> Array:
            size = np.abs(change).max() + 1e-300
            stack = (change / size).astype(_SINGLE)

            def on_run(run: slice) -> Array:
                local = self._local(stack, run)
                return self._summed(_weighted(local - _turned(local), weights[run]), run)

            total = np.sum(self._each_run(on_run), axis=0, dtype=float) * (size * unit / 2)
            return np.asarray(total + total.mT)

        return product, unit * np.sum(self._each_run(weigh), axis=0, dtype=float)

    def add_curvature(
        self, change: Array, scalars: Array, steps: Array, rhs: Array, targets: Array
    ) -> None:
        """The formulas are those of `steps.add_curvature`."""
        stack, unit = halves(change, self.reduced).astype(_SINGLE), self.values.max()

        def on_run(run: slice) -> Array:
            weights, moves = (
                one[1, run, None, None, None].astype(_SINGLE) for one in (scalars, steps)
            )
            values = (self.values[run] / unit).astype(_SINGLE)
            coupling, roots = self._coupling(run).astype(_SINGLE), np.sqrt(values)
            scale = roots[:, :, None] * roots[:, None] * (coupling > 0)
            local = _weighted(self._local(stack, run), scale)
            first = _weighted(_turned(local) - local, coupling)
            targets[run] -= scalars[1, run] * unit * (local * first).sum(axis=(1, 2, 3)) / 4
            wide = first @ (local + self._spread(values / 2) * first)
            second = moves * first - weights * _weighted(wide + wide.swapaxes(2, 3), coupling)
            return self._summed(_weighted(second, scale), run)

        total = from_halves(np.sum(self._each_run(on_run), axis=0, dtype=float))
        rhs += self.form.pack(total) * unit / 2

    @cached_property
    def _single(self) -> Array:
        """The vectors in single precision, which is enough to find a direction."""
        return self.vectors.astype(_SINGLE)

    def _local(self, stack: Array, run: slice) -> Array:
        return np.asarray(self._single[run] @ stack @ self._single[run].swapaxes(2, 3))

    def _summed(self, local: Array, run: slice) -> Array:
        return np.asarray(
            (self._single[run].swapaxes(2, 3) @ (local @ self._single[run])).sum(axis=0)
        )

    def _coupling(self, run: slice) -> Array:
        """1/(ν_i + ν_j) within a part and 0 across parts, with the largest ν as the unit."""
        values, parts = self.values[run] / self.values.max(), self.parts[run]
        return np.asarray(
            (parts[:, :, None] == parts[:, None]) / (values[:, :, None] + values[:, None])
        )

    def _spread(self, values: Array) -> Array:
        """One number for each pair, as a column beside the vectors."""
        return (values if self.reduced else np.tile(values, 2))[:, None, :, None]

    def _each_run(self, function: Callable[[slice], Answer]) -> list[Answer]:
        return on_all_cores(function, slices(len(self.labels), _RUN // (2 * self.form.size)))

    def _each_partition(self, function: Callable[[int], object]) -> None:
        self._each_run(lambda run: [function(index) for index in range(run.start, run.stop)])


def barrier_product(dual: Array, reduced: bool) -> Callable[[Array], Array]:
    """The Hessian of tr Δ·dual·Δ/2, for the halves of Δ."""
    halved = halves(dual, reduced) / 2

    def product(change: Array) -> Array:
        crossed = halved @ change
        return np.asarray(crossed + crossed.mT)

    return product


def barrier_diagonal(dual: Array) -> Array:
    """About that of tr Δ·dual·Δ, on each pair of modes."""
    halved = dual.diagonal().reshape(2, -1).sum(axis=0) / 4
    return np.asarray(halved[:, None] + halved)


def _turned(local: Array) -> Array:
    """ΩᵀDΩ for each D of a stack."""
    if local.shape[1] == 2:
        return local[:, ::-1]
    modes = local.shape[-1] // 2
    quarters = local.reshape(-1, 2, modes, 2, modes)[:, ::-1, :, ::-1]
    return np.asarray(quarters * _SIGNS).reshape(local.shape)


def _weighted(local: Array, weights: Array) -> Array:
    """Each quarter of each matrix times the n × n `weights`."""
    if local.shape[1] == 2:
        return np.asarray(local * weights[:, None])
    modes = local.shape[-1] // 2
    quarters = local.reshape(-1, 2, modes, 2, modes)
    return np.asarray(quarters * weights[:, None, :, None]).reshape(local.shape)


def _diagonals(vectors: Array, weights: Array) -> Array:
    """The Hessian's diagonal on the squeezing and on the passive part of each pair of M's modes."""
    modes = weights.shape[-1]
    if vectors.shape[1] == 2:
        same, flipped = (vectors[:, 0] + vectors[:, 1]) ** 2, (vectors[:, 0] - vectors[:, 1]) ** 2
    else:
        (a, b), (c, d) = vectors.reshape(-1, 2, modes, 2, modes).transpose(1, 3, 0, 2, 4)
        same, flipped = (a + d) ** 2 + (b - c) ** 2, (a - d) ** 2 + (b + c) ** 2
    of_same, of_flipped = ((weights @ one).reshape(-1, modes) for one in (same, flipped))
    same, flipped = same.reshape(-1, modes), flipped.reshape(-1, modes)
    mixed = same.T @ of_flipped
    return np.array([same.T @ of_same + flipped.T @ of_flipped, mixed + mixed.T]) / 8
