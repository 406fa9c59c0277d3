"""Steps with the Hessian as a matrix: time n⁶ and memory n⁴, with little overhead."""

from functools import lru_cache

import numpy as np

from conicgauss.conic.svec import Packing
from conicgauss.cuts.spectra import Spectra, spectra_of
from conicgauss.methods.newton import steps as kernels
from conicgauss.methods.newton.hessian import hessian_of, layout_of
from conicgauss.methods.newton.linear import FactoredSystem
from conicgauss.methods.newton.model import Derivatives, Expansion, System
from conicgauss.partitions.partition import part_sizes
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop
from conicgauss.runtime.threads import dense_work

# An entry that outweighs the blocks by more would drown them, so it gets a row.
_BORDERED_FROM = 300.0
_NO_CURVATURE = np.empty((0, 0))


@lru_cache(maxsize=4)
def _sizes_of(labels: bytes, kind: np.dtype, count: int) -> Array:
    """Remembered, since every step of a small problem would otherwise pay for it."""
    return np.ascontiguousarray(part_sizes(np.frombuffer(labels, kind).reshape(count, -1)))


class Dense(Derivatives):
    def __init__(
        self, form: Packing, root: Array, labels: Array, spectra: Spectra | None = None
    ) -> None:
        super().__init__(form, root, labels)
        self.traces, self.values, self.vectors = spectra or spectra_of(root, labels)
        self.sizes = _sizes_of(labels.tobytes(), labels.dtype, len(labels))

    def gradients(self) -> Array:
        gradients = np.zeros((len(self.labels), self.form.size))
        kernels.packed_gradients(self.vectors, self.form.position, gradients)
        return gradients

    def products(self) -> Array:
        vectors = spectra_of(self.root, self.labels, scaled=False).vectors
        return np.asarray(vectors.transpose(0, 2, 1) @ vectors / 2)

    def system(
        self, model: Expansion, gradients: Array, scalars: Array, dual: Array, stop: Stop
    ) -> System:
        weights = scalars[1, : len(gradients)]
        bordered, curvature = np.empty(0, bool), _NO_CURVATURE
        if (entries := model.entries) is not None:
            reach = self.form.entries(np.outer(*[(self.root**2).sum(axis=1)] * 2))[entries.chosen]
            largest = weights @ self.values.max(axis=1) / 2 + dual.diagonal().max()
            bordered = reach > _BORDERED_FROM * largest * entries.inverse_curvature
            vector = np.zeros(self.form.size)
            vector[entries.chosen[~bordered]] = 1 / entries.inverse_curvature[~bordered]
            curvature = self.form.unpack(vector * self.form.scale)

        def factored() -> System:
            hessian = self.hessian(weights, dual, curvature)
            return FactoredSystem(hessian, model, bordered, gradients, scalars)

        return dense_work(self.form.size, factored)

    def hessian(self, weights: Array, dual: Array, curvature: Array = _NO_CURVATURE) -> Array:
        blocks = self.sizes, weights, self.values, self.vectors
        return hessian_of(layout_of(self.form), blocks, self.root, dual, curvature)

    def rebase(self, turn: Array) -> None:
        """From now on, take derivatives in the basis root·turn."""
        self.vectors = self.vectors @ turn

    def add_curvature(
        self, change: Array, scalars: Array, steps: Array, rhs: Array, targets: Array
    ) -> None:
        blocks = self.sizes, self.values, self.vectors
        kernels.add_curvature(*blocks, change, scalars, steps, self.form.position, rhs, targets)
