"""What Theorems 8 and 9 share."""

from typing import Any

from numpy.typing import ArrayLike

from conicgauss.certificates.archive import Arrays, Header
from conicgauss.certificates.criteria import WithErrorBars
from conicgauss.certificates.result import Result
from conicgauss.gaussian.covariance import Covariance
from conicgauss.partitions.pairs import PairsLike
from conicgauss.partitions.parsing import FamilyLike
from conicgauss.partitions.partition import PartitionLike
from conicgauss.problems.partition_test import PartitionTest
from conicgauss.runtime.arrays import positive_number

DEFAULT_THRESHOLD = 3.0


class ErrorBarTest(PartitionTest):
    """A test whose value is in units of σ. It says "entangled" once `lower` reaches `threshold`."""

    _symbol = "s"
    _criterion: WithErrorBars

    def __init__(
        self,
        state: Covariance | ArrayLike,
        partitions: FamilyLike = "genuine",
        *,
        parties: PartitionLike | None = None,
        pairs: PairsLike | None = None,
        reduced: bool | None = None,
        threshold: float = DEFAULT_THRESHOLD,
    ) -> None:
        self.threshold = positive_number(threshold, "threshold")
        super().__init__(state, partitions, parties=parties, pairs=pairs, reduced=reduced)

    def _witness_weight(self, result: Result) -> float:
        return float(result.upper > 0)

    def _specification(self) -> tuple[Header, Arrays]:
        options, inputs = super()._specification()
        return options | {"threshold": self.threshold}, inputs

    def _headline(self, result: Result) -> str:
        # Rounded down, so that the headline never claims more than was proved.
        reached = f"{result.lower // 0.01 / 100:.2f}σ"
        if result.verdict == "entangled":
            return f"{super()._headline(result)}, at {reached}"
        if result.verdict == "inconclusive":
            return f"inconclusive: {reached} is proved, and the threshold is {self.threshold:g}σ"
        return super()._headline(result)

    def _deviations(self, result: Result) -> Any:
        return self._criterion.in_sigmas(result._evidence["shift"])
