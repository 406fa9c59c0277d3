"""What Theorems 1 and 2 share: a physical matrix γ is fitted to a measured one, γ°.

The variables are the deviations (γ − γ°)/σ of the entries on and below the diagonal.
"""

import math
from abc import abstractmethod

import numpy as np

from conicgauss.conic.builder import Builder
from conicgauss.conic.data import PrimalDual
from conicgauss.evidence.archive import Arrays
from conicgauss.evidence.kinds import FitEvidence, require_shapes
from conicgauss.evidence.measured import Measured
from conicgauss.evidence.physical_cone import physical_cone, physical_dual
from conicgauss.evidence.space import whole_space
from conicgauss.gaussian.covariance import deficit_of, measured_only, reconstructed_from
from conicgauss.gaussian.masks import widened
from conicgauss.observations.entries import PreparedMatrix
from conicgauss.runtime.arrays import Array, Json
from conicgauss.theorems import kkt
from conicgauss.theorems.base import SingleProgram
from conicgauss.theorems.checked import Checked, Duals, bound_duals

CheckedFit = Checked[FitEvidence]
# An entry that was not measured counts as 0 ± this·√(γ_ii·γ_jj): any physical value is within 0.1σ.
_UNMEASURED_WIDTH = 10.0


class Fit(SingleProgram[FitEvidence]):
    cones = 2
    data: PreparedMatrix

    def __init__(self, given: PreparedMatrix, s0: float = math.inf) -> None:
        space, state = given.space, given.state
        self.state = state = state if space.known is None else measured_only(state, space.known)
        self.data, self.used = PreparedMatrix.of(state, space), space.measured.mask
        super().__init__(whole_space(state.modes, space.reduced))
        gamma, sigma = state.matrix, self.data.observed.required_sigma(self.used)
        if not space.complete:
            gamma = widened(gamma, self.used)
            sizes = np.sqrt(np.abs(gamma.diagonal()) + sigma.diagonal())
            sigma = np.where(self.used, sigma, _UNMEASURED_WIDTH * np.outer(sizes, sizes))
        self.measured = Measured(gamma, sigma, self.space.form.mask, s0)

    def moves(self, gamma: Array) -> Array:
        """(γ − γ°)/σ on the entries that were measured, and zero elsewhere."""
        return np.asarray(self.measured.deviations(gamma) * self.used)

    @abstractmethod
    def upper_bound(self, gamma: Array) -> float:
        """The objective at a physical matrix."""

    @abstractmethod
    def lower_bound(self, multiplier: Array) -> tuple[float, Array]:
        """The bound from Λ ⪰ 0, and the multiple of Λ that the theorem speaks of."""

    @abstractmethod
    def limit_multipliers(self, multiplier: Array) -> tuple[Array, Array]:
        """The best U⁺ and U⁻ for this Λ, as 2n × 2n matrices."""

    def add_limits(self, builder: Builder, deviations: Array, constant: float) -> Array:
        """Add constant ∓ deviation ≥ 0, and return the rows."""
        plus = builder.cone("U_plus", "nonnegative", len(deviations), constant=constant)
        minus = builder.cone("U_minus", "nonnegative", len(deviations), constant=constant)
        builder.add(plus, deviations, -1.0)
        builder.add(minus, deviations, 1.0)
        return np.concatenate([plus, minus])

    def add_physicality(self, builder: Builder, deviations: Array, weight: float = 1.0) -> None:
        """Add 𝒫(γ) ⪰ 0. Its rows are `weight` times the unit of the limits, the typical σ."""
        steps = self.space.form.pack(self.measured.sigma)
        arguments = self.measured.gamma, self.space.form, deviations, steps, self.reduced
        physical_cone(builder, "physical", *arguments, weight=weight / steps.mean())

    def decode(self, solved: PrimalDual) -> FitEvidence:
        form, measured = self.space.form, self.measured
        moves = form.unpack(form.pack(measured.sigma) * solved.primal("deviations"))
        return FitEvidence(measured.gamma + moves, physical_dual(solved, "physical", self.space))

    def bounds(self, evidence: FitEvidence, estimate: float = math.nan) -> CheckedFit:
        measured = self.measured
        gamma = measured.repaired_state(evidence.state)
        upper = self.upper_bound(gamma)
        lower, Lambda = self.lower_bound(measured.repaired_multiplier(evidence.multiplier, gamma))
        if np.array_equal(evidence.state, measured.gamma) and self.state.is_physical:
            # A physical input comes back untouched; `upper` still allows for its rounding.
            gamma = measured.gamma
        fitted = reconstructed_from(self.state, gamma) if upper < math.inf else None
        return Checked(FitEvidence(gamma, Lambda), lower, upper, estimate, fitted)

    def closed_form(self, tol: float) -> CheckedFit | None:
        if not self.state.is_physical:
            return None
        gamma = self.measured.gamma
        checked = self.bounds(FitEvidence(gamma, np.zeros(gamma.shape)), 0.0)
        # Against a tiny σ, a violation that passes for rounding may still have a size.
        settled = checked.gap <= tol or deficit_of(self.state) <= self.measured.margin
        return checked if settled else None

    def residuals(self, checked: CheckedFit, limit: float) -> dict[str, float]:
        """The KKT conditions of both theorems, when no entry may move by more than `limit` σ."""
        measured, gamma, Lambda = self.measured, checked.evidence.state, checked.evidence.multiplier
        physicality = measured.physicality(gamma)
        residuals = {
            "physicality": kkt.negativity(physicality),
            "multiplier_positivity": kkt.negativity(Lambda),
            "complementarity": kkt.largest(physicality @ Lambda),
        }
        if limit < math.inf:
            plus, minus = self.limit_multipliers(Lambda)
            moves, room = gamma - measured.gamma, limit * measured.sigma
            products = np.array([plus * (moves - room), minus * (moves + room)])
            residuals["bound_complementarity"] = kkt.largest(products)
        return residuals

    def duals(self, checked: CheckedFit) -> Duals:
        Lambda = checked.evidence.multiplier
        return bound_duals(Lambda, *self.limit_multipliers(Lambda), self.reduced)

    def options(self) -> Json:
        return self.data.options() | {"reduced": self.reduced}

    def inputs(self) -> Arrays:
        return self.data.inputs()

    def saved_evidence(self, arrays: Arrays) -> FitEvidence:
        square = self.state.matrix.shape
        return FitEvidence(*require_shapes(arrays, state=square, multiplier=square))
