"""Theorem 9."""

from typing import Any

import numpy as np

from conicgauss.certificates.criteria import Criterion, Distance
from conicgauss.certificates.result import Result
from conicgauss.conic.assembly import Blocks
from conicgauss.conic.builder import Builder
from conicgauss.conic.program import ConicProgram
from conicgauss.gaussian.covariance import required_sigma, with_matrix
from conicgauss.problems.base import bound_multipliers
from conicgauss.problems.error_bars import ErrorBarTest
from conicgauss.problems.sides import OverMixtures
from conicgauss.runtime.arrays import Array


class DistanceTest(ErrorBarTest):
    """Theorem 9: the least s for which some separable γ′ has |γ′ − γ| ≤ sσ in every entry.

    `result.state` is γ′. Since γ′ ⪰ mixture already makes it physical, the program has no cone
    for that, and Λ = 0. The arguments are those of `SignificanceTest`, less `error_model`.
    """

    _name = "distance"
    _title = "distance (Theorem 9) to the nearest separable matrix, in error bars"
    _side = OverMixtures()

    def _new_criterion(self, *arguments: Any) -> Criterion:
        sigma = required_sigma(self.state, self._entries.mask)
        return Distance(sigma, self.threshold, *arguments)

    @property
    def _value_scale(self) -> float:
        """The variables are s and (γ′ − γ)/σ times the typical σ, so that they stay near 1."""
        return float(1 / self._entries.entries(self._criterion.sigma).mean())

    def _state_theorem(self, builder: Builder, labels: Array) -> Blocks:
        side, entries = OverMixtures(), self._entries
        distance = builder.variables("s", 1, cost=1.0)
        deviations = builder.variables("deviations", entries.size)
        weights = side.begin(self, builder, len(labels), cost=0.0)
        builder.add(builder.cone("weights", "zero", 1, constant=1.0), weights, -1.0)
        for name, sign in (("U_plus", 1.0), ("U_minus", -1.0)):
            rows = builder.cone(name, "nonnegative", entries.size)
            builder.add(rows, distance, 1.0)
            builder.add(rows, deviations, sign)
        table = side.add_slack(self, builder)
        builder.add(entries.entries(table), deviations, self._steps)
        return side.end(self, builder, labels, table)

    @property
    def _steps(self) -> Array:
        return self._entries.pack(self._criterion.sigma) * self._value_scale

    def _shift_in(self, program: ConicProgram, x: Array, y: Array, mixture: Array) -> Array:
        measured = self._entries.unpack(self._steps * x[program.columns["deviations"]])
        return np.asarray(measured + super()._shift_in(program, x, y, mixture))

    def _conclude(self, *arguments: Any, **options: Any) -> Result:
        result = super()._conclude(*arguments, **options)
        result.state = with_matrix(self.state, self.state.matrix + result._evidence["shift"])
        return result

    def _decoded(self, result: Result) -> dict[str, Any]:
        assert result.witness is not None
        witness = result.witness.M
        multipliers = bound_multipliers(
            np.maximum(-witness, 0), np.maximum(witness, 0), self.reduced
        )
        unused = np.zeros(witness.shape, float if self.reduced else complex)
        return multipliers | {"Lambda": unused, "nu": result.witness.bound}

    def _kkt(self, result: Result) -> dict[str, float]:
        witness, shift = result._evidence["witness"], result._evidence["shift"]
        room = result.upper * self._criterion.sigma - np.sign(witness) * shift
        return super()._kkt(result) | {"bound_complementarity": float(np.abs(witness * room).sum())}
