"""What a witness guarantees for each partition: f_j = Σ str M[I], rounded downward."""

import numpy as np

from conicgauss.certificates.spectra import partition_traces
from conicgauss.gaussian.symplectic import diagonal_scale, scaled_least_eigenvalue
from conicgauss.partitions.partition import DROPPED, LABEL
from conicgauss.runtime.arrays import EPS, LARGEST_USEFUL, Array
from conicgauss.runtime.threads import on_all_cores, slices

_NO_MEMO = np.empty(0)
# A partition costs about n³ of these units, and a run of them a few milliseconds.
_WORK_AT_ONCE = 10**6


def rounding(order: int) -> float:
    """The backward error, relative to the diagonal, allowed to a factorisation of this order."""
    return 2 * order * EPS


def repaired_witness(matrix: Array, gamma: Array) -> Array:
    """Raise the diagonal, if need be, until the matrix is positive definite beyond rounding."""
    matrix = (matrix + matrix.conj().T) / 2
    size = np.abs(matrix).max()
    if not 1 / LARGEST_USEFUL < size < LARGEST_USEFUL:
        return np.diag(1 / gamma.diagonal()).astype(matrix.dtype)
    margin = rounding(len(matrix))
    least = scaled_least_eigenvalue(matrix, diagonal_scale(matrix))
    if least < -100 * margin:
        # A unit of this shift costs the same in tr Mγ on every row.
        scale = 1 / diagonal_scale(gamma)
        matrix = matrix - scaled_least_eigenvalue(matrix, scale) * np.diag(scale**2)
        least = scaled_least_eigenvalue(matrix, diagonal_scale(matrix))
    while least < 2 * margin:
        matrix = matrix + (3 * margin - least) * np.diag(diagonal_scale(matrix) ** 2)
        least = scaled_least_eigenvalue(matrix, diagonal_scale(matrix))
    return matrix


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
        self._twists = witness.imag.diagonal(-self.modes) if np.iscomplexobj(witness) else None

    def __call__(self, labels: Array, memo: Array = _NO_MEMO) -> Array:
        values, labels = np.empty(len(labels)), np.require(labels, LABEL, ["C", "W"])
        runs = slices(len(labels), _WORK_AT_ONCE // self.modes**3)
        on_all_cores(
            lambda run: partition_traces(self.lowered, labels[run], memo, values[run]), runs
        )
        if self._twists is not None:
            values += (labels == DROPPED) @ self._twists
        return np.asarray(values - self.allowance)

    def floor(self) -> float:
        """A bound that holds for every partition with no sweep: splitting never lowers f."""
        whole = np.full((1, self.modes), 0 if self._twists is None else DROPPED, LABEL)
        return float(self(whole)[0])
