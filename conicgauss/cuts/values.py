"""What a witness guarantees for each partition: f_j = Σ str M[I], rounded downward."""

import numpy as np

from conicgauss.cuts.spectra import partition_traces
from conicgauss.evidence.rounding import repaired_witness, rounding
from conicgauss.partitions.partition import DROPPED, LABEL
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
        self._K_xp = witness.imag.diagonal(-self.modes) if np.iscomplexobj(witness) else None

    def __call__(self, labels: Array, memo: Array = _NO_MEMO) -> Array:
        values, labels = np.empty(len(labels)), np.require(labels, LABEL, ["C", "W"])
        runs = slices(len(labels), _WORK_AT_ONCE // self.modes**3)
        on_all_cores(
            lambda run: partition_traces(self.lowered, labels[run], memo, values[run]), runs
        )
        if self._K_xp is not None:
            values += (labels == DROPPED) @ self._K_xp
        return np.asarray(values - self.allowance)

    def floor(self) -> float:
        """A bound that holds for every partition with no sweep: splitting never lowers f."""
        whole = np.full((1, self.modes), 0 if self._K_xp is None else DROPPED, LABEL)
        return float(self(whole)[0])


def definite_values(witness: Array) -> PartitionValues:
    """For an M that is semidefinite to rounding, and belongs to no state."""
    return PartitionValues(repaired_witness(witness, np.eye(len(witness))))
