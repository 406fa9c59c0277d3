"""Theorem 3, the symplectic trace of M ⪰ 0: the sum of its symplectic eigenvalues.

    primal   str M = min tr Mγ      over γ with 𝒫(γ) ⪰ 0
    dual     str M = max ½·tr KΩ    over antisymmetric K with Λ = M + iK ⪰ 0
    KKT      𝒫(γ)·Λ = 0

It is stated here for a stack of `flips`, as `best_state` needs it. A flip is a row of signs T, and
asks for 𝒫(TγT) ⪰ 0. A feasible γ gives the upper bound. Any split M = Σ M_k into positive parts,
one for each flip, gives the lower bound Σ str T_k M_k T_k. The theorem has just T = E.
"""

import math
from collections.abc import Sequence

import numpy as np

from conicgauss.conic.builder import Builder
from conicgauss.conic.data import PrimalDual
from conicgauss.evidence.archive import Arrays
from conicgauss.evidence.flips import feasible_state, flipped, split_bound
from conicgauss.evidence.kinds import TraceEvidence, require_shapes
from conicgauss.evidence.physical_cone import physical_cone, physical_dual
from conicgauss.evidence.rounding import expectation
from conicgauss.evidence.space import WitnessSpace
from conicgauss.gaussian import symplectic
from conicgauss.gaussian.covariance import from_internal
from conicgauss.partitions.partition import Part
from conicgauss.runtime.arrays import Array, Json, frozen, useful
from conicgauss.theorems import kkt
from conicgauss.theorems.base import SingleProgram
from conicgauss.theorems.checked import Checked, Duals

CheckedTrace = Checked[TraceEvidence]
# For a singular M, γ_M is that of M with its diagonal raised by one of these shares.
_RAISES = (0.0, *np.logspace(-9, -20, 23))


class Theorem3(SingleProgram[TraceEvidence]):
    """`ppt` has the parts whose momenta the further flips turn, and `fractions` those in M."""

    name, symbol = "symplectic_trace", "str M"
    title = "symplectic trace (Theorem 3)"

    def __init__(
        self,
        M: Array,
        space: WitnessSpace,
        ppt: Sequence[Part] = (),
        fractions: Array | None = None,
    ) -> None:
        super().__init__(space)
        self.fractions = fractions
        self.M, self.ppt, self.cones = frozen(space.project(M)), ppt, 1 + len(ppt)
        self.value_scale = float(self.M.diagonal().mean()) or 1.0
        self._flips = np.ones((self.cones, len(M)))
        for signs, part in zip(self._flips[1:], ppt, strict=True):
            signs[self.modes + np.array(part)] = -1
        self._names = ["physical", *(f"transposed {k}" for k in range(len(ppt)))]

    def program(self, builder: Builder) -> None:
        form, zero = self.space.form, np.zeros(self.M.shape)
        gamma = builder.variables("gamma", form.size, cost=form.pack(self.M) / self.value_scale)
        for name, signs in zip(self._names, self._flips, strict=True):
            factors = form.entries(np.outer(signs, signs))
            physical_cone(builder, name, zero, form, gamma, factors, self.reduced)

    def decode(self, solved: PrimalDual) -> TraceEvidence:
        duals = np.array([physical_dual(solved, name, self.space) for name in self._names])
        gamma = self.space.form.unpack(solved.primal("gamma"))
        return TraceEvidence(gamma, duals * self.value_scale)

    def bounds(self, evidence: TraceEvidence, estimate: float = math.nan) -> CheckedTrace:
        Lambda = useful(evidence.multipliers)
        Lambda = Lambda.real if self.reduced else Lambda.astype(complex)
        gamma = feasible_state(self.space.project(evidence.state), self._flips, self.M)
        lower = split_bound(self.M, self._shares(Lambda), self._flips)
        upper = expectation(self.M, gamma)
        return Checked(TraceEvidence(gamma, Lambda), lower, upper, estimate, from_internal(gamma))

    def closed_form(self, tol: float) -> CheckedTrace | None:
        """γ_M, unless it breaks a further constraint."""
        diagonal, best = self.M.diagonal(), None
        raised = np.diag(np.where(diagonal > 0, diagonal, diagonal.max() or 1.0))
        value = float(symplectic.symplectic_eigenvalues(self.M).sum())
        Lambda = np.zeros((self.cones, *self.M.shape), complex)
        Lambda[0] = self.M + 1j * symplectic.maximising_K(self.M)
        if self.reduced:
            Lambda = Lambda.real + self._turned_corners(Lambda.imag)
        for share in _RAISES:
            try:
                gamma = symplectic.minimising_state(self.M + share * raised)
            except np.linalg.LinAlgError:
                continue
            checked = self.bounds(TraceEvidence(gamma, Lambda), value)
            if checked.gap <= tol or self.ppt:
                return checked if checked.gap <= tol else None
            best = checked if best is None or checked.upper < best.upper else best
        return best

    def kkt(self, checked: CheckedTrace) -> dict[str, float]:
        gamma, Lambda = checked.evidence.state, checked.evidence.multipliers
        cones = symplectic.physicality_matrix(flipped(gamma, self._flips), self.reduced)
        return {
            "physicality": max(map(kkt.negativity, cones)),
            "multiplier_positivity": max(map(kkt.negativity, Lambda)),
            "stationarity": kkt.largest(self._shares(Lambda).sum(axis=0) - self.M),
            "complementarity": kkt.largest(cones @ Lambda),
        }

    def duals(self, checked: CheckedTrace) -> Duals:
        return self.duals_of(checked.evidence.multipliers[0])

    def duals_of(self, Lambda: Array) -> Duals:
        """From one multiplier, or from a stack."""
        if not self.reduced:
            return Duals(Lambda=Lambda, K=Lambda.imag)
        Z = -Lambda[..., : self.modes, self.modes :]
        return Duals(Lambda=Lambda, K=self._turned_corners(Lambda), Z=Z)

    def _turned_corners(self, matrices: Array) -> Array:
        """From K to the corners that stand for it in the reduced form, and back."""
        corners = matrices * ~self.space.form.mask
        return np.triu(corners) - np.tril(corners)

    def _shares(self, multipliers: Array) -> Array:
        """What each cone's multiplier contributes to M."""
        return flipped(self.space.project(multipliers), self._flips)

    def options(self) -> Json:
        return {"reduced": self.reduced}

    def inputs(self) -> Arrays:
        return {"M": self.M}

    def saved_evidence(self, arrays: Arrays) -> TraceEvidence:
        square = self.M.shape
        return TraceEvidence(
            *require_shapes(arrays, state=square, multipliers=(self.cones, *square))
        )
