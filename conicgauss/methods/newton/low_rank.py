"""Steps for a few partitions into small parts, such as that of full separability.

A part of k modes curves only k·(k + 1) directions. Those are solved for exactly, as rows beside
the partitions' own, and the iteration is left with the barrier, which is nearly diagonal.
"""

import numpy as np

from conicgauss.gaussian.symplectic import from_halves
from conicgauss.methods.newton.krylov import IteratedSystem
from conicgauss.methods.newton.matrix_free import MatrixFree, barrier_diagonal, barrier_product
from conicgauss.methods.newton.model import Expansion, System
from conicgauss.methods.newton.preconditioner import Preconditioner
from conicgauss.partitions.partition import part_sizes
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop, polled


def curved_directions(labels: Array, reduced: bool) -> int:
    sizes = part_sizes(labels)
    return int((sizes * (sizes + 1)).sum()) // (1 + reduced)


class LowRank(MatrixFree):
    def system(
        self, model: Expansion, gradients: Array, scalars: Array, dual: Array, stop: Stop
    ) -> System:
        form, diagonal, mu = self.form, barrier_diagonal(dual), float(dual.diagonal().mean())
        barrier = barrier_product(dual, self.reduced)

        def product(vector: Array) -> Array:
            return form.pack_halves(barrier(form.unpack_halves(vector)))

        rows, preconditioner = self.rows(scalars[1]), Preconditioner(form, diagonal, diagonal, None)
        assert model.entries is None
        return IteratedSystem(product, rows, preconditioner, model, gradients, scalars, mu, stop)

    def rows(self, weights: Array) -> Array:
        """B, for which BᵀB is the curvature of −Σ q_j·f_j."""
        rows, done = np.empty((curved_directions(self.labels, self.reduced), self.form.size)), 0
        for parts, nu, vectors, weight in zip(
            self.parts, self.values, self.vectors, weights, strict=False
        ):
            e, g = np.split(from_halves(vectors), 2)
            for i, j in polled(np.argwhere(np.triu(parts[:, None] == parts))):
                size = np.sqrt(weight * nu[i] * nu[j] / (nu[i] + nu[j]) / (1 + (i == j))) / 2
                both = np.array([e[i], g[i]]).T * size
                for turned in ([e[j], -g[j]], [g[j], e[j]])[: 2 - self.reduced]:
                    half = both @ turned
                    rows[done], done = self.form.pack(half + half.T), done + 1
        return rows
