"""What a witness guarantees for each partition: f_j = Σ str M[I], rounded downward."""

from functools import cached_property

import numpy as np

from conicgauss.cuts.resolvent import Resolvent
from conicgauss.cuts.spectra import partition_traces
from conicgauss.evidence.rounding import repaired_witness, rounding
from conicgauss.gaussian.normal_modes import NormalRows
from conicgauss.gaussian.symplectic import diagonal_scale, halves
from conicgauss.partitions.partition import DROPPED, LABEL, lone_modes
from conicgauss.plan import plan
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.threads import on_all_cores, slices

_NO_MEMO = np.empty(0)
_WORK_AT_ONCE = 10**6  # a few milliseconds, in units of which a partition costs about n³


class PartitionValues:
    """Lower bounds on f_j for a repaired witness M, or Λ = M + iK in the refined test.

    str is monotone but not Lipschitz at singular matrices. So it is taken of M less a margin on
    the diagonal that outweighs the error of the Cholesky factors.
    """

    def __init__(self, witness: Array) -> None:
        self.witness, self.modes = witness, len(witness) // 2
        diagonal, margin = witness.diagonal().real, rounding(len(witness))
        self.lowered = np.ascontiguousarray(witness.real - margin * np.diag(diagonal))
        self.allowance = margin * np.sqrt(diagonal[: self.modes] * diagonal[self.modes :]).sum()
        self.reduced = not self.lowered[: self.modes, self.modes :].any()
        is_refined = np.iscomplexobj(witness)
        self.dropped_shares = witness.imag.diagonal(-self.modes) if is_refined else None

    def __call__(self, labels: Array, memo: Array = _NO_MEMO) -> Array:
        if self.modes < plan().resolvent_from or self.dropped_shares is not None:
            return self.by_blocks(labels, memo)
        alone = lone_modes(labels)
        if not (is_known := alone >= 0).any():
            return self.by_blocks(labels, memo)
        values = self.resolvent.one_mode_cuts[alone]
        is_known &= np.isfinite(values)
        values[~is_known] = self.by_blocks(labels[~is_known], memo)
        return np.asarray(values)

    @cached_property
    def resolvent(self) -> Resolvent:
        """M's normal modes, and the cuts that follow from them."""
        try:
            roots = np.linalg.cholesky(halves(self.lowered, self.reduced))
            x, p = roots.reshape(2, self.modes, -1)
            rows = NormalRows.of(x, p, self.reduced)[0]
        except np.linalg.LinAlgError:  # the zero matrix is below any witness
            rows = NormalRows(np.zeros(1), *np.zeros((2, self.modes, 1)))
        return Resolvent(rows, self.allowance)

    def by_blocks(self, labels: Array, memo: Array = _NO_MEMO) -> Array:
        """From an eigenproblem for each part."""
        values, labels = np.empty(len(labels)), np.array(labels, LABEL, order="C")
        runs = slices(len(labels), _WORK_AT_ONCE // self.modes**3)
        on_all_cores(
            lambda run: partition_traces(self.lowered, labels[run], memo, values[run]), runs
        )
        if self.dropped_shares is not None:
            values += (labels == DROPPED) @ self.dropped_shares
        return np.asarray(values - self.allowance)

    def floor(self) -> float:
        """A bound that holds for every partition with no sweep: splitting never lowers f."""
        return self._floor

    @cached_property
    def _floor(self) -> float:
        whole = np.full((1, self.modes), 0 if self.dropped_shares is None else DROPPED, LABEL)
        return float(self.by_blocks(whole)[0])


class SingularValues(PartitionValues):
    """For M = LLᵀ, whose null directions must stay so: nothing limits the variance there.

    A partition's value comes from L itself, to rounding. The screen and the tree need a definite
    `lowered`, so that is M with a lifted diagonal, and `allowance` is the most that this can add.
    """

    def __init__(self, witness: Array, factor: Array) -> None:
        margin, sizes = rounding(sum(factor.shape)), diagonal_scale(witness) ** 2
        super().__init__(witness + np.diag(3 * margin * sizes))
        self.witness, self._factor, self._rounding = witness, factor, 2 * self.allowance
        self.allowance += gain_from(4 * margin * sizes, self.lowered)

    @cached_property
    def resolvent(self) -> Resolvent:
        rank = self._factor.shape[1]
        x, p = np.split(np.pad(self._factor, ((0, 0), (0, rank % 2 if rank else 2))), 2)
        return Resolvent(NormalRows.of(x, p, False)[0], self._rounding)

    def by_blocks(self, labels: Array, memo: Array = _NO_MEMO) -> Array:
        values, (x, p) = np.zeros(len(labels)), np.split(self._factor, 2)

        def add_parts(run: slice) -> None:
            for label in range(labels[run].max() + 1):
                cross = x.T @ ((labels[run] == label)[:, :, None] * p)
                values[run] += np.linalg.svd(cross - cross.mT, compute_uv=False).sum(axis=1) / 2

        on_all_cores(add_parts, slices(len(labels), _WORK_AT_ONCE // (x.size * x.shape[1])))
        return values - self._rounding


def gain_from(lifts: Array, witness: Array) -> float:
    """The most that f gains when the diagonal is raised by `lifts` to that of `witness`.

    Each lift d adds at most √(d·M_jj), where j is the conjugate quadrature.
    """
    return float(np.sqrt(lifts * np.roll(witness.diagonal(), len(lifts) // 2)).sum())


def definite_values(witness: Array) -> PartitionValues:
    """For an M that is semidefinite to rounding, and belongs to no state."""
    return PartitionValues(repaired_witness(witness, np.eye(len(witness))))
