"""What Theorem 3 and the best state share: min tr Mγ over cones of physical matrices."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.certificates import kkt, traces
from conicgauss.certificates.archive import Arrays, Header
from conicgauss.certificates.result import Result
from conicgauss.conic.builder import Builder
from conicgauss.conic.program import ConicProgram
from conicgauss.gaussian.covariance import from_internal
from conicgauss.gaussian.symplectic import (
    is_reduced,
    maximising_twist,
    minimising_state,
    physicality_matrix,
    symplectic_eigenvalues,
)
from conicgauss.gaussian.validation import witness_matrix
from conicgauss.partitions.partition import Part
from conicgauss.problems.base import (
    Compiled,
    SingleProgram,
    chosen_form,
    form_entries,
    primal_value,
)
from conicgauss.problems.physical import (
    physical_cone,
    physical_dual,
    require_memory_to_compile,
    sharing_structure,
)
from conicgauss.runtime.arrays import Array, frozen, useful

_LARGEST_FOR_CLARABEL = 12
# Beyond this the best state is far out, and SCS does not improve on Clarabel.
_WORST_CONDITION_FOR_SCS = 1e5
# For a singular M, γ_M is that of M with its diagonal raised by one of these shares.
_RAISES = (0.0, *np.logspace(-9, -20, 23))


class LeastExpectation(SingleProgram):
    """One cone for γ itself, and one for its partial transpose on each of some parts."""

    def __init__(self, M: ArrayLike, reduced: bool | None) -> None:
        matrix = traces.semidefinite(witness_matrix(M))
        self.modes = len(matrix) // 2
        self.reduced = chosen_form(reduced, is_reduced(matrix), matrix)
        self._entries = form_entries(self.modes, self.reduced)
        self.M = frozen(matrix * self._entries.mask)
        self._transpose_on([])

    def _transpose_on(self, parts: Sequence[Part]) -> None:
        self._flips = np.ones((1 + len(parts), 2 * self.modes))
        for signs, part in zip(self._flips[1:], parts, strict=True):
            signs[self.modes + np.array(part)] = -1
        self._cones = ["physical", *(f"transposed {k}" for k in range(len(parts)))]

    def compile(self, reuse: ConicProgram | None = None) -> ConicProgram:
        require_memory_to_compile(self, len(self._cones))
        builder, entries, zero = Builder(), self._entries, np.zeros(self.M.shape)
        size = float(self.M.diagonal().mean()) or 1.0
        gamma = builder.variables("gamma", entries.size, cost=entries.pack(self.M) / size)
        for name, signs in zip(self._cones, self._flips, strict=True):
            factors = entries.entries(np.outer(signs, signs))
            physical_cone(builder, name, zero, entries, gamma, factors, self.reduced)
        return sharing_structure(builder.build(Compiled(self), size), reuse, self)

    def _automatic_solvers(self) -> list[str]:
        if self.modes > _LARGEST_FOR_CLARABEL:
            return ["scs"]
        least, *_, largest = np.linalg.eigvalsh(self.M)
        return ["clarabel", "scs"] if largest < _WORST_CONDITION_FOR_SCS * least else ["clarabel"]

    def _closed_form(self, tol: float) -> Result | None:
        """γ_M, unless it breaks a further constraint."""
        diagonal = self.M.diagonal()
        raised = np.diag(np.where(diagonal > 0, diagonal, diagonal.max() or 1.0))
        value = float(symplectic_eigenvalues(self.M).sum())
        multipliers = np.zeros((len(self._cones), *self.M.shape), complex)
        multipliers[0] = self.M + 1j * maximising_twist(self.M)
        if self.reduced:
            twist = multipliers.imag * ~self._entries.mask
            multipliers = multipliers.real + np.triu(twist) - np.tril(twist)
        best = None
        for share in _RAISES:
            try:
                gamma = minimising_state(self.M + share * raised)
            except np.linalg.LinAlgError:
                continue
            result = self._check({"state": gamma, "multipliers": multipliers}, tol, value)
            if result.converged:
                return result
            if len(self._cones) > 1:
                return None
            best = result if best is None or result.upper < best.upper else best
        return best

    def _decode(self, program: ConicProgram, x: Array, y: Array, tol: float) -> Result:
        duals = [physical_dual(program, y, name, self.modes, self.reduced) for name in self._cones]
        evidence = {
            "state": self._entries.unpack(x[program.columns["gamma"]]),
            "multipliers": np.array(duals) * program.value_scale,
        }
        return self._check(evidence, tol, primal_value(program, x))

    def _evidence_shapes(self) -> dict[str, tuple[int, ...]]:
        return {"state": self.M.shape, "multipliers": (len(self._cones), *self.M.shape)}

    def _check(self, evidence: Arrays, tol: float, value: float = np.nan) -> Result:
        multipliers = useful(evidence["multipliers"])
        multipliers = multipliers.real if self.reduced else multipliers.astype(complex)
        gamma = traces.feasible_state(evidence["state"] * self._entries.mask, self._flips, self.M)
        lower = traces.split_bound(self.M, self._shares(multipliers), self._flips)
        upper = traces.expectation(self.M, gamma)
        checked = {"state": gamma, "multipliers": multipliers}
        return Result(self, value, lower, upper, tol, checked, state=from_internal(gamma))

    def _shares(self, multipliers: Array) -> Array:
        """What each cone's multiplier contributes to M."""
        return traces.flipped(multipliers.real * self._entries.mask, self._flips)

    def _decoded(self, result: Result) -> dict[str, Any]:
        """Stacks with one matrix for each cone."""
        multipliers, modes = result._evidence["multipliers"], self.modes
        if not self.reduced:
            return {"Lambda": multipliers, "K": multipliers.imag}
        corners = multipliers * ~self._entries.mask
        twists = np.triu(corners) - np.tril(corners)
        return {"Lambda": multipliers, "K": twists, "Z": -multipliers[:, :modes, modes:]}

    def _kkt(self, result: Result) -> dict[str, float]:
        gamma, multipliers = result._evidence["state"], result._evidence["multipliers"]
        cones = physicality_matrix(traces.flipped(gamma, self._flips), self.reduced)
        return {
            "physicality": max(map(kkt.negativity, cones)),
            "multiplier_positivity": max(map(kkt.negativity, multipliers)),
            "stationarity": kkt.largest(self._shares(multipliers).sum(axis=0) - self.M),
            "complementarity": kkt.largest(cones @ multipliers),
        }

    def _specification(self) -> tuple[Header, Arrays]:
        return {"reduced": self.reduced}, {"M": self.M}

    @classmethod
    def _restore(cls, options: Header, inputs: Arrays) -> Self:
        return cls(inputs["M"], **options)

    def _report_rows(self, result: Result) -> list[tuple[str, str]]:
        return [("matrix", f"{self.modes} modes{', reduced form' * self.reduced}")]
