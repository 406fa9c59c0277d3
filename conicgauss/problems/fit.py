"""What Theorems 1 and 2 share: a physical matrix is fitted to a measured one."""

import math
from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.certificates import kkt
from conicgauss.certificates.archive import Arrays, Header
from conicgauss.certificates.deviations import Measured
from conicgauss.certificates.result import Result
from conicgauss.conic.builder import Builder
from conicgauss.conic.program import ConicProgram
from conicgauss.gaussian.covariance import Covariance, as_covariance, required_sigma, with_matrix
from conicgauss.problems.base import (
    Compiled,
    SingleProgram,
    bound_multipliers,
    chosen_form,
    form_entries,
    primal_value,
    state_row,
    state_specification,
)
from conicgauss.problems.physical import (
    physical_cone,
    physical_dual,
    require_memory_to_compile,
    sharing_structure,
)
from conicgauss.runtime.arrays import Array

# A gap of up to so many rounding margins, counted in σ, is put down to rounding.
_ROUNDING_GAP = 100


class Fit(SingleProgram):
    """The variables are the deviations (γ − γ°)/σ of the entries on and below the diagonal."""

    _cone_weight: ClassVar[float] = 1.0

    def __init__(self, state: Covariance | ArrayLike, reduced: bool | None, s0: float) -> None:
        self.state = as_covariance(state)
        self.modes = self.state.modes
        self.reduced = chosen_form(reduced, self.state.is_reduced, self.state.matrix)
        self._entries = form_entries(self.modes, self.reduced)
        sigma = required_sigma(self.state, self._entries.mask)
        self._measured = Measured(self.state.matrix, sigma, self._entries.mask, s0)

    @abstractmethod
    def _state_theorem(self, builder: Builder, deviations: Array) -> float:
        """Write the objective and the bounds on the entries, and return the value scale."""

    @abstractmethod
    def _upper(self, gamma: Array) -> float:
        """The objective at a physical matrix."""

    @abstractmethod
    def _lower(self, multiplier: Array) -> tuple[float, Array]:
        """The bound from Λ ⪰ 0, and the multiple of Λ that the theorem speaks of."""

    @abstractmethod
    def _bound_multipliers(self, multiplier: Array) -> tuple[Array, Array]:
        """U⁺ and U⁻ as 2n × 2n matrices."""

    def compile(self, reuse: ConicProgram | None = None) -> ConicProgram:
        require_memory_to_compile(self, cones=2)
        builder, entries, measured = Builder(), self._entries, self._measured
        deviations = builder.variables("deviations", entries.size)
        value_scale = self._state_theorem(builder, deviations)
        steps = entries.pack(measured.sigma)
        # The cone's rows are in units of the typical σ, like those of the bounds.
        arguments = measured.gamma, entries, deviations, steps, self.reduced
        physical_cone(builder, "physical", *arguments, weight=self._cone_weight / steps.mean())
        return sharing_structure(builder.build(Compiled(self), value_scale), reuse, self)

    def _add_limits(self, builder: Builder, deviations: Array, constant: float) -> Array:
        """Add constant ∓ deviation ≥ 0, and return the rows."""
        plus = builder.cone("U_plus", "nonnegative", len(deviations), constant=constant)
        minus = builder.cone("U_minus", "nonnegative", len(deviations), constant=constant)
        builder.add(plus, deviations, -1.0)
        builder.add(minus, deviations, 1.0)
        return np.concatenate([plus, minus])

    def _automatic_solvers(self) -> list[str]:
        """None: the engine's dedicated methods are faster and more accurate at every size."""
        return []

    def _closed_form(self, tol: float) -> Result | None:
        if not self.state.is_physical:
            return None
        gamma = self._measured.gamma
        result = self._check({"state": gamma, "multiplier": np.zeros(gamma.shape)}, tol, 0.0)
        # Against a tiny σ, a violation that passes for rounding may still have a size.
        settled = result.converged or self.state._deficit <= self._measured.margin
        return result if settled else None

    def _decode(self, program: ConicProgram, x: Array, y: Array, tol: float) -> Result:
        moves = self._entries.pack(self._measured.sigma) * x[program.columns["deviations"]]
        evidence = {
            "state": self._measured.gamma + self._entries.unpack(moves),
            "multiplier": physical_dual(program, y, "physical", self.modes, self.reduced),
        }
        return self._check(evidence, tol, primal_value(program, x))

    def _evidence_shapes(self) -> dict[str, tuple[int, ...]]:
        return dict.fromkeys(("state", "multiplier"), self.state.matrix.shape)

    def _check(self, evidence: Arrays, tol: float, value: float = np.nan) -> Result:
        measured = self._measured
        gamma = measured.repaired_state(evidence["state"])
        upper = self._upper(gamma)
        lower, multiplier = self._lower(measured.repaired_multiplier(evidence["multiplier"], gamma))
        if np.array_equal(evidence["state"], measured.gamma) and self.state.is_physical:
            # A physical input comes back untouched; `upper` still allows for its rounding.
            gamma = measured.gamma
        found = with_matrix(self.state, gamma) if upper < math.inf else None
        checked = {"state": gamma, "multiplier": multiplier}
        return Result(self, value, lower, upper, tol, checked, state=found)

    def _decoded(self, result: Result) -> dict[str, Any]:
        multiplier = result._evidence["multiplier"]
        bounds = bound_multipliers(*self._bound_multipliers(multiplier), self.reduced)
        return {"Lambda": multiplier, **bounds}

    def _shared_kkt(self, result: Result, limit: float) -> dict[str, float]:
        """The conditions of both theorems, when no entry may move by more than `limit` σ."""
        measured, evidence = self._measured, result._evidence
        gamma, multiplier = evidence["state"], evidence["multiplier"]
        physicality = measured.physicality(gamma)
        residuals = {
            "physicality": kkt.negativity(physicality),
            "multiplier_positivity": kkt.negativity(multiplier),
            "complementarity": kkt.largest(physicality @ multiplier),
        }
        if limit < math.inf:
            plus, minus = self._bound_multipliers(multiplier)
            moves, room = gamma - measured.gamma, limit * measured.sigma
            products = np.array([plus * (moves - room), minus * (moves + room)])
            residuals["bound_complementarity"] = kkt.largest(products)
        return residuals

    def _specification(self) -> tuple[Header, Arrays]:
        options, inputs = state_specification(self.state)
        return options | {"reduced": self.reduced}, inputs

    def _summary(self) -> dict[str, Any]:
        return super()._summary() | self._specification()[0]

    def _report_rows(self, result: Result) -> list[tuple[str, str]]:
        return [state_row(self.state, self.reduced)]

    def _remarks(self, result: Result) -> list[str]:
        measured = self._measured
        blur = measured.margin * np.abs(measured.gamma.diagonal() / measured.sigma.diagonal()).max()
        if result.converged or result.stopped or result.gap > _ROUNDING_GAP * blur:
            return []
        return [f"Rounding in γ alone is worth {blur:.1e}σ, which keeps the bounds apart."]
