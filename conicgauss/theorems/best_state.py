"""The best state for a witness M: Theorem 3 with further partial transposes T_k, and T_0 = E.

    primal   min tr Mγ            over γ with 𝒫(T_k γ T_k) ⪰ 0 for each k
    dual     max ½·Σ tr K_k Ω     over Λ_k = M_k + iK_k ⪰ 0 with Σ T_k M_k T_k = M

Its program, bounds and KKT conditions are in `symplectic_trace`.
"""

from conicgauss.partitions.partition import format_part
from conicgauss.runtime.arrays import Json
from conicgauss.theorems.checked import Duals
from conicgauss.theorems.symplectic_trace import CheckedTrace, Theorem3


class Theorem3WithPpt(Theorem3):
    name, symbol = "best_state", "tr Mγ"
    title = "best state for a witness"

    def duals(self, checked: CheckedTrace) -> Duals:
        return self.duals_of(checked.evidence.multipliers)

    def options(self) -> Json:
        return super().options() | {"ppt": [list(part) for part in self.ppt]}

    def summary(self) -> Json:
        text = ";".join(format_part(part, self.modes) for part in self.ppt)
        return super().summary() | {"ppt": text}
