"""Theorem 8."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.certificates.archive import Arrays, Header
from conicgauss.certificates.criteria import Criterion, Significance
from conicgauss.certificates.result import Result
from conicgauss.conic.assembly import Blocks
from conicgauss.conic.builder import Builder
from conicgauss.conic.program import ConicProgram
from conicgauss.gaussian.covariance import Covariance, required_sigma
from conicgauss.partitions.pairs import PairsLike
from conicgauss.partitions.parsing import FamilyLike
from conicgauss.partitions.partition import PartitionLike
from conicgauss.problems.base import split_blocks
from conicgauss.problems.error_bars import DEFAULT_THRESHOLD, ErrorBarTest
from conicgauss.problems.sides import OverWitnesses
from conicgauss.runtime.arrays import Array, one_of

ERROR_MODELS = ("independent", "symmetric")


class SignificanceTest(ErrorBarTest):
    """Theorem 8: the largest violation f(M) − tr Mγ, in units of its standard deviation.

    With the paper's `error_model`, "independent", γ_ij and γ_ji are separate measurements. With
    "symmetric" they are one, which lowers the value by up to √2. The verdict is "entangled"
    once `lower` reaches `threshold`. The other arguments are those of `ScalingTest`.
    """

    _name = "significance"
    _title = "significance (Theorem 8), in standard deviations of the witness"
    _side = OverWitnesses()

    def __init__(
        self,
        state: Covariance | ArrayLike,
        partitions: FamilyLike = "genuine",
        *,
        parties: PartitionLike | None = None,
        pairs: PairsLike | None = None,
        reduced: bool | None = None,
        threshold: float = DEFAULT_THRESHOLD,
        error_model: str = "independent",
    ) -> None:
        self.error_model = one_of(error_model, ERROR_MODELS, "error_model")
        shared: dict[str, Any] = {"parties": parties, "pairs": pairs, "reduced": reduced}
        super().__init__(state, partitions, threshold=threshold, **shared)

    def _new_criterion(self, *arguments: Any) -> Criterion:
        sigma = required_sigma(self.state, self._entries.mask)
        if self.error_model == "symmetric":
            sigma = sigma * np.where(np.eye(len(sigma)), 1, np.sqrt(2))
        return Significance(sigma, self.threshold, *arguments)

    def _state_theorem(self, builder: Builder, labels: Array) -> Blocks:
        """The variables are scaled by the typical σ, so that they stay near 1."""
        side, sigma = OverWitnesses(), self._entries.entries(self._criterion.sigma)
        witness = side.begin(self, builder)
        side.add_partitions(builder, len(labels))
        head = np.eye(1, len(witness) + 1)[0]
        rows = builder.cone("sigma", "second_order", len(head), constant=head)
        builder.add(rows[1:], witness, sigma / self._witness_unit)
        return side.end(self, builder, labels)

    @property
    def _witness_unit(self) -> float:
        return float(self._entries.entries(self._criterion.sigma).mean())

    @property
    def _value_scale(self) -> float:
        return -1 / self._witness_unit

    def _shift_in(self, program: ConicProgram, x: Array, y: Array, mixture: Array) -> Array:
        deviations = self._entries.unpack(y[program.rows["sigma"]][1:]) / self._witness_unit
        return super()._shift_in(program, x, y, mixture) - self._criterion.sigma * deviations

    def _decoded(self, result: Result) -> dict[str, Any]:
        return dict(zip("QR", split_blocks(-self._deviations(result), self.reduced), strict=True))

    def _kkt(self, result: Result) -> dict[str, float]:
        witness, shift = result._evidence["witness"], result._evidence["shift"]
        alignment = abs(result.upper - float(np.vdot(witness, shift)))
        return super()._kkt(result) | {"error_alignment": alignment}

    def _remarks(self, result: Result) -> list[str]:
        # For a separable truth, s is at most the norm of the noise in σ: this, give or take 1.
        count = self._entries.size if self.error_model == "symmetric" else self._entries.mask.sum()
        ceiling = np.sqrt(count) + 2
        if result.verdict != "entangled" or result.lower > ceiling:
            return super()._remarks(result)
        caution = (
            "The witness was fitted to these data, and on so many entries noise alone can give up "
            f"to {ceiling:.1f}σ. Confirm with the distance test, or measure the witness afresh."
        )
        return [caution, *super()._remarks(result)]

    def _specification(self) -> tuple[Header, Arrays]:
        options, inputs = super()._specification()
        return options | {"error_model": self.error_model}, inputs
