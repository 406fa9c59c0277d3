"""Steps that take the one-mode cuts from M's own normal modes: time n³ and memory n².

Any other cuts of the working set have their eigenproblems, as in `MatrixFree`. The Gram matrix of
the gradients is the one piece of work that grows as n⁴, and is a single pass of matrix products.
"""

import numpy as np
from scipy.linalg import lapack

from conicgauss.conic.svec import Packing
from conicgauss.gaussian.normal_modes import NormalRows
from conicgauss.gaussian.one_mode_cuts import OneModeCuts, Parts
from conicgauss.gaussian.symplectic import from_halves, halves
from conicgauss.methods.newton.krylov import IteratedSystem
from conicgauss.methods.newton.matrix_free import MatrixFree, barrier_diagonal, barrier_product
from conicgauss.methods.newton.model import Breakdown, Derivatives, Expansion, System, cholesky_of
from conicgauss.methods.newton.one_mode_hessian import OneModeHessian
from conicgauss.methods.newton.preconditioner import Preconditioner
from conicgauss.partitions.partition import lone_modes
from conicgauss.plan import plan
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop, polled
from conicgauss.runtime.threads import on_all_cores, slices

_TILE = 28  # so many normal modes by as many, for all cuts, stay in the processor's cache
_NUMBERS_AT_ONCE, _THREADED_FROM = 2**16, 2**18
_SHARES = 8  # of the tiles; their sum must not depend on the number of cores
_THREADED_ORDER = 150  # from which the two probes run side by side
_PROBE = 0.2  # the largest change of M, relative to itself, by which second order is measured


class ByResolvent(Derivatives):
    """The one-mode cuts are those with which `labels` begin."""

    def __init__(self, form: Packing, root: Array, labels: Array) -> None:
        super().__init__(form, root, labels)
        self._reduced, self._modes = form.is_split, _leading_modes(labels)
        self._cuts, turn = self._cuts_at(halves(root, self._reduced))
        self.turn = from_halves(turn)
        self.root = from_halves(halves(root, self._reduced) @ turn)
        self._others, self.traces = None, self._cuts.traces
        if len(others := labels[len(self._modes) :]):
            self._others = MatrixFree(form, self.root, others, is_normal=True)
            self.traces = np.append(self.traces, self._others.traces)

    def _cuts_at(self, root: Array) -> tuple[OneModeCuts, Array]:
        """Also the halves of the rotation to the normal modes."""
        x, p = root.reshape(2, self.form.order // 2, -1)
        try:
            rows, pairs = NormalRows.of(x, p, self._reduced)
            return OneModeCuts(rows, self._modes), pairs.reshape(root.shape).mT
        except np.linalg.LinAlgError as error:
            raise Breakdown from error

    def gradients(self) -> Array:
        """Only those of the other cuts."""
        return np.empty((0, self.form.size)) if self._others is None else self._others.gradients()

    def centred(self, weights: Array) -> tuple[Array, Array, Array]:
        common, count = self.form.pack(from_halves(_whole(self._cuts))), len(self._modes)
        rows = self.gradients() - common
        return rows, common, common + self.summed(weights[:count]) + weights[count:] @ rows

    def system(
        self, model: Expansion, gradients: Array, scalars: Array, dual: Array, stop: Stop
    ) -> System:
        form, count = self.form, len(self._modes)
        own = OneModeHessian(self._cuts, scalars[1, :count], mu := float(dual.diagonal().mean()))
        terms, diagonals = [barrier_product(dual, self._reduced)], own.diagonals
        if self._others is not None:
            other, more = self._others.curvature(scalars[1, count:])
            terms, diagonals = [*terms, other], diagonals + more

        def product(vector: Array) -> Array:
            change = form.unpack_halves(vector)
            return form.pack_halves(sum((term(change) for term in terms), own(change)))

        squeezing, passive = (diagonals + diagonals.mT) / 2 + barrier_diagonal(dual)
        is_stored = count * form.size <= plan().stored_gradients_up_to
        preconditioner = Preconditioner(form, squeezing, passive, model.entries, not is_stored)
        # Entries that are solved for exactly need each gradient, and more memory than those.
        if is_stored := is_stored or len(preconditioner.bordered) > 0:
            gradients = np.concatenate([self.rows(), gradients])
        given = product, gradients[:0], preconditioner, model, gradients, scalars
        return IteratedSystem(*given, mu, stop, None if is_stored else self)

    def add_curvature(
        self, change: Array, scalars: Array, steps: Array, rhs: Array, targets: Array
    ) -> None:
        """For the one-mode cuts, by central differences along the step."""
        cuts, count = self._cuts, len(self._modes)
        if self._others is not None:
            later = scalars[:, count:], steps[:, count:], rhs, targets[count:]
            self._others.add_curvature(change, *later)
        weights, moves, change = scalars[1, :count], steps[1, :count], halves(change, self._reduced)
        # The eighth root of tr Δ⁸ is a little above the norm.
        square = change @ change
        length = _PROBE / max(float(np.linalg.norm(square @ square)) ** 0.25, _PROBE)
        root, identity = halves(self.root, self._reduced), np.eye(change.shape[1])

        def probe(way: float) -> tuple[Array, Array]:
            moved = np.array([cholesky_of(one) for one in identity + way * change])
            there, turn = self._cuts_at(root @ moved)
            back = turn.mT @ np.array([lapack.dtrtri(one, lower=1)[0] for one in moved])
            return there.traces, back.mT @ _gradient(there, weights + way * moves) @ back

        ways = length, -length
        ends = on_all_cores(probe, ways) if len(identity) >= _THREADED_ORDER else map(probe, ways)
        traces, gradient = (sum(both) / 2 for both in zip(*ends, strict=True))
        rhs += self.form.pack_halves(gradient - _gradient(cuts, weights)) / length**2
        targets[:count] -= weights * (traces - cuts.traces) / length**2

    def __len__(self) -> int:
        return len(self._modes)

    def along(self, step: Array) -> Array:
        return self._cuts.along(Parts.of(self.form.unpack_halves(step)))

    def summed(self, weights: Array) -> Array:
        return self.form.pack_halves(self._cuts.summed(weights).halves())

    def gram(self, squeezing: Array, passive: Array) -> Array:
        cuts, count, modes = self._cuts, len(self._modes), len(self._cuts.nu)
        copies = 2 * (np.triu(np.ones((modes, modes)), 1) * 2 + np.eye(modes))
        scale = Parts(*np.sqrt(copies / [passive, squeezing]))
        tiles = list(cuts.tiles(-(-modes // -(-modes // _TILE))))
        shares = _SHARES if count * modes**2 >= _THREADED_FROM else 1

        def share(first: int) -> Array:
            total = np.zeros((count, count))
            for tile in polled(tiles[first::shares]):
                for part in cuts.entries(slice(None), *tile, scale):
                    flat = part.reshape(count, -1).view(float)
                    total += flat @ flat.T
            return total

        return np.asarray(sum(on_all_cores(share, range(shares))))

    def rows(self) -> Array:
        """The gradients of the one-mode cuts, less the common one."""
        rows, every = np.empty((len(self._modes), self.form.size)), slice(None)

        def fill(run: slice) -> None:
            rows[run] = self.form.pack_halves(self._cuts.entries(run, every, every).halves())

        on_all_cores(fill, slices(len(rows), _NUMBERS_AT_ONCE // self.form.size))
        return rows


def without_hessian(labels: Array) -> type[Derivatives]:
    """The faster kind of step for a working set that begins so."""
    return ByResolvent if len(_leading_modes(labels)) >= plan().resolvent_from else MatrixFree


def _leading_modes(labels: Array) -> Array:
    alone = lone_modes(labels)
    return alone[: np.append(alone, -1).argmin()]


def _gradient(cuts: OneModeCuts, weights: Array) -> Array:
    """The halves of that of Σ weights·f."""
    return np.asarray(weights.sum() * _whole(cuts) + cuts.summed(weights).halves())


def _whole(cuts: OneModeCuts) -> Array:
    """The halves of the gradient of str M."""
    passive = np.diag(cuts.nu * cuts.unit / 2).astype(cuts.V.dtype)
    return Parts(passive, 0 * passive).halves()
