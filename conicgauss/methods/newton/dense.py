"""Steps with the Hessian as a matrix: time n⁶ and memory n⁴, with little overhead."""

from functools import lru_cache

import numpy as np

from conicgauss.conic.svec import Packing
from conicgauss.cuts.spectra import spectra_of
from conicgauss.methods.newton import steps as kernels
from conicgauss.methods.newton.hessian import Hessian
from conicgauss.methods.newton.linear import FactoredSystem
from conicgauss.methods.newton.model import Derivatives, Expansion, System
from conicgauss.partitions.partition import part_sizes
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop
from conicgauss.runtime.threads import blas_threads_for

_hessian_of = lru_cache(maxsize=16)(Hessian)


@lru_cache(maxsize=4)
def _sizes_of(labels: bytes, kind: np.dtype, count: int) -> Array:
    """Remembered, since every step of a small problem would otherwise pay for it."""
    return np.ascontiguousarray(part_sizes(np.frombuffer(labels, kind).reshape(count, -1)))


class Dense(Derivatives):
    def __init__(self, form: Packing, root: Array, labels: Array) -> None:
        super().__init__(form, root, labels)
        self.traces, self._values, self._vectors = spectra_of(root, labels)
        self._sizes = _sizes_of(labels.tobytes(), labels.dtype, len(labels))

    def gradients(self) -> Array:
        gradients = np.zeros((len(self.labels), self.form.size))
        kernels.packed_gradients(self._vectors, self.form.position, gradients)
        return gradients

    def products(self) -> Array:
        vectors = spectra_of(self.root, self.labels, scaled=False).vectors
        return np.asarray(vectors.transpose(0, 2, 1) @ vectors / 2)

    def system(
        self, model: Expansion, gradients: Array, scalars: Array, dual: Array, stop: Stop
    ) -> System:
        with blas_threads_for(self.form.size):
            hessian = self.hessian(scalars[1, : len(gradients)], dual)
            return FactoredSystem(hessian, model, gradients, scalars)

    def hessian(self, weights: Array, dual: Array) -> Array:
        """The lower triangle of H."""
        return _hessian_of(self.form)(self._sizes, weights, self._values, self._vectors, dual)

    def rebase(self, turn: Array) -> None:
        """From now on, take derivatives in the basis root·turn."""
        self._vectors = self._vectors @ turn

    def add_curvature(
        self, change: Array, scalars: Array, steps: Array, force: Array, targets: Array
    ) -> None:
        blocks = self._sizes, self._values, self._vectors
        kernels.add_curvature(*blocks, change, scalars, steps, self.form.position, force, targets)
