"""The product of cones that the rows of a program lie in."""

from dataclasses import dataclass

from conicgauss.conic.svec import packed_size
from conicgauss.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class Cones:
    """Cones in the order of their rows.

    `zero` and `nonnegative` count rows. `second_order` holds the length of each cone, and
    `psd` and `hermitian` hold the order of each real and each complex semidefinite matrix.
    """

    zero: int
    nonnegative: int
    second_order: Array
    psd: Array
    hermitian: Array

    @property
    def vector_rows(self) -> int:
        """The number of rows ahead of the matrix cones."""
        return self.zero + self.nonnegative + int(self.second_order.sum())

    @property
    def rows(self) -> int:
        matrices = packed_size(self.psd, False).sum() + packed_size(self.hermitian, True).sum()
        return self.vector_rows + int(matrices)
