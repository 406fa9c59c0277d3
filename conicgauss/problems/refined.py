"""Theorem 10."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.certificates.archive import Arrays, Header
from conicgauss.certificates.criteria import Criterion, Scaling
from conicgauss.certificates.result import Result
from conicgauss.certificates.values import PartitionValues, repaired_witness
from conicgauss.conic.assembly import Blocks
from conicgauss.conic.builder import Builder
from conicgauss.gaussian.covariance import Covariance
from conicgauss.partitions.families import Named, WithDroppedPart
from conicgauss.partitions.parsing import FamilyLike
from conicgauss.partitions.partition import DROPPED, PartitionLike
from conicgauss.problems.partition_test import PartitionTest
from conicgauss.problems.sides import OverMixtures
from conicgauss.runtime.arrays import Array, one_of


class RefinedTest(PartitionTest):
    """Theorem 10: the scaling test with one factor of each partition replaced by iΩ/2.

    It is smaller than the scaling test, and weaker on more than one partition. It has no reduced
    form. `drop` chooses the replaced part: "largest", "smallest", "first" or "last". By default
    that is the largest in a named family, and otherwise the last as written.
    """

    _name, _symbol = "refined", "t"
    _title = "refined (Theorem 10); entangled if t < 1"
    _side = OverMixtures()

    def __init__(
        self,
        state: Covariance | ArrayLike,
        partitions: FamilyLike = "genuine",
        *,
        parties: PartitionLike | None = None,
        drop: str | None = None,
    ) -> None:
        super().__init__(state, partitions, parties=parties, reduced=False)
        default = "largest" if isinstance(self.partitions, Named) else "last"
        self.drop = one_of(default if drop is None else drop, WithDroppedPart.RULES, "drop")
        self._family = WithDroppedPart(self.partitions, self.drop)

    def _new_criterion(self, *arguments: Any) -> Criterion:
        return Scaling(*arguments)

    def _state_theorem(self, builder: Builder, labels: Array) -> Blocks:
        side = OverMixtures()
        weights = side.begin(self, builder, len(labels), cost=-1.0)
        builder.add(builder.cone("p", "nonnegative", len(labels)), weights, 1.0)
        table = side.add_slack(self, builder, hermitian=True)
        # −i(p/2)Ω has the imaginary part p/2 at (p_i, x_i), in the row after the real part.
        partition, mode = np.nonzero(labels == DROPPED)
        builder.add(table[mode + self.modes, mode] + 1, weights[partition], np.sqrt(0.5))
        return side.end(self, builder, labels, table)

    def _values(self, witness: Array) -> PartitionValues:
        return PartitionValues(repaired_witness(witness.astype(complex), self.state.matrix))

    def _admits(self, labels: Array) -> Array:
        return self._family.contains(labels)

    def _can_show_separable(self) -> bool:
        return self.partitions.count == 1

    def _measure(self, value: float) -> float:
        return max(0.0, 1 - value)

    def _decoded(self, result: Result) -> dict[str, Any]:
        whole = result._evidence["witness"]
        return {"Lambda": whole, "K": whole.imag}

    def _specification(self) -> tuple[Header, Arrays]:
        options, inputs = super()._specification()
        del options["reduced"]
        return options | {"drop": self.drop}, inputs

    def _remarks(self, result: Result) -> list[str]:
        if result.verdict == "inconclusive" and self.partitions.count > 1:
            return ["On several partitions the refined test can miss what the scaling test finds."]
        return super()._remarks(result)
