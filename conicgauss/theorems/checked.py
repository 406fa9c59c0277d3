"""What some evidence has been found to prove."""

import math
from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

from conicgauss.evidence.calibration import Calibration
from conicgauss.evidence.kinds import Evidence, TreeEvidence
from conicgauss.evidence.mixture import Mixture
from conicgauss.gaussian.covariance import Covariance
from conicgauss.runtime.arrays import Array
from conicgauss.theorems.witness import Witness

Verdict = Literal["entangled", "separable", "inconclusive"]
EvidenceT = TypeVar("EvidenceT", bound=Evidence)


@dataclass(frozen=True, eq=False)
class Checked(Generic[EvidenceT]):
    """Repaired `evidence` with its bounds. `estimate` is a solver's guess at the optimum, or NaN.

    `swept` is False if the witness's bound is the one that needs no sweep. `calibration` is
    None unless the verdict allows for noise, and `tree` unless one proved the witness's bound.
    The data are `matched` if the mixture lies below them, and `nearly_matched` if it does so only
    within a wide `tol`.
    """

    evidence: EvidenceT
    lower: float
    upper: float
    estimate: float
    state: Covariance | None = None
    verdict: Verdict = "inconclusive"
    witness: Witness | None = None
    mixture: Mixture | None = None
    swept: bool = False
    calibration: Calibration | None = None
    tree: TreeEvidence | None = None
    matched: bool = False
    nearly_matched: bool = False

    @property
    def value(self) -> float:
        """The estimate brought within the bounds, or without one their midpoint."""
        value = self.estimate
        if not math.isfinite(value):
            finite = [bound for bound in (self.lower, self.upper) if math.isfinite(bound)]
            value = sum(finite) / max(len(finite), 1)
        return float(min(max(value, self.lower), self.upper))

    @property
    def gap(self) -> float:
        if self.lower == self.upper:  # both may be infinite
            return 0.0
        return float(self.upper - self.lower) / max(1.0, abs(self.value))


@dataclass(eq=False, kw_only=True)
class Duals:
    """The paper's further matrices. Each is None for the theorems that do not have it."""

    Lambda: Array | None = None
    U_plus: Array | None = None
    U_minus: Array | None = None
    V_plus: Array | None = None
    V_minus: Array | None = None
    Q: Array | None = None
    R: Array | None = None
    K: Array | None = None
    Z: Array | None = None
    nu: float | None = None


def split_blocks(matrix: Array, reduced: bool) -> tuple[Array, Array | None]:
    """The paper's pair, such as (U, V): the xx and pp blocks if reduced, else (matrix, None)."""
    modes = len(matrix) // 2
    return (matrix[:modes, :modes], matrix[modes:, modes:]) if reduced else (matrix, None)


def bound_duals(Lambda: Array, plus: Array, minus: Array, reduced: bool) -> Duals:
    """Λ, with U± and V± from the multipliers of two-sided bounds on a 2n × 2n matrix."""
    (U_plus, V_plus), (U_minus, V_minus) = split_blocks(plus, reduced), split_blocks(minus, reduced)
    return Duals(Lambda=Lambda, U_plus=U_plus, U_minus=U_minus, V_plus=V_plus, V_minus=V_minus)
