"""The checked answer to a problem."""

import math
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, Literal

from conicgauss.certificates import report
from conicgauss.certificates.archive import Arrays, prefixed, write_archive
from conicgauss.certificates.mixture import Mixture
from conicgauss.certificates.witness import Witness
from conicgauss.gaussian.covariance import Covariance
from conicgauss.runtime.atomic import PathLike

Verdict = Literal["entangled", "separable", "inconclusive"]


@dataclass
class Route:
    """How a result was found. `status` is the solver's last word, on which nothing rests."""

    solver: str = "external"
    method: str = "direct"
    rounds: int = 1
    status: str = ""


@dataclass
class Times:
    """Seconds spent in each stage."""

    compile: float = 0.0
    solve: float = 0.0
    check: float = 0.0


class _Decoded:
    """A matrix that only some theorems have; it is None for the others."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: "Result | None", owner: type) -> Any:
        return self if result is None else result._decoded.get(self._name)


@dataclass(eq=False, repr=False)
class Result:
    """Bounds recomputed from the returned matrices, and the verdict that they support.

    Attributes
    ----------
    value, lower, upper : lower ≤ value ≤ upper, and the true optimum lies between them too
    verdict : "entangled", "separable" or "inconclusive"
    witness, mixture : the evidence of an entanglement test, else None
    state : the covariance matrix that the problem looks for, else None
    stopped : None, "time limit" or "interrupted"
    notes : sentences on anything unusual in this solve
    """

    problem: Any
    value: float
    lower: float
    upper: float
    tol: float
    _evidence: Arrays
    verdict: Verdict = "inconclusive"
    witness: Witness | None = None
    mixture: Mixture | None = None
    state: Covariance | None = None
    route: Route = field(default_factory=Route)
    times: Times = field(default_factory=Times)
    stopped: str | None = None
    notes: list[str] = field(default_factory=list)
    # False if the witness's bound is the one that needs no sweep.
    _swept: bool = False

    Lambda = _Decoded()
    U_plus = _Decoded()
    U_minus = _Decoded()
    V_plus = _Decoded()
    V_minus = _Decoded()
    Q = _Decoded()
    R = _Decoded()
    K = _Decoded()
    Z = _Decoded()
    nu = _Decoded()

    def __post_init__(self) -> None:
        """Bring the proposed value within the bounds; NaN asks for their midpoint."""
        self.lower, self.upper = float(self.lower), float(self.upper)
        if not math.isfinite(self.value):
            finite = [bound for bound in (self.lower, self.upper) if math.isfinite(bound)]
            self.value = sum(finite) / max(len(finite), 1)
        self.value = float(min(max(self.value, self.lower), self.upper))

    @property
    def gap(self) -> float:
        """upper − lower, relative to max(1, |value|)."""
        return (self.upper - self.lower) / max(1.0, abs(self.value))

    @property
    def converged(self) -> bool:
        """Whether the gap is within `tol`. The bounds and the verdict hold either way."""
        return self.gap <= self.tol

    @property
    def measure(self) -> float | None:
        """ℰ⁺ of the eigenvalue test, 𝒯⁺ of the scaling and refined tests, else None."""
        measure: float | None = self.problem._measure(self.value)
        return measure

    @cached_property
    def kkt(self) -> dict[str, float]:
        """Each KKT residual of the theorem, by name."""
        return {"duality_gap": self.upper - self.lower, **self.problem._kkt(self)}

    @cached_property
    def _decoded(self) -> dict[str, Any]:
        return dict(self.problem._decoded(self))

    def to_dict(self) -> dict[str, Any]:
        """A summary that `json.dumps` accepts. An infinite bound is None."""
        numbers = {"value": self.value, "lower": self.lower, "upper": self.upper}
        return {
            "problem": self.problem._name,
            "verdict": self.verdict,
            **{name: x if math.isfinite(x) else None for name, x in numbers.items()},
            "measure": self.measure,
            "converged": self.converged,
            "stopped": self.stopped,
            **self.problem._summary(),
            "mixture": dict(report.heaviest(self.mixture)),
            "route": asdict(self.route),
            "times": asdict(self.times),
            "notes": report.remarks(self),
        }

    def save(self, path: PathLike) -> None:
        """Write a certificate, which `verify` checks with no solver."""
        options, inputs = self.problem._specification()
        summary = self.to_dict()
        claim = {name: summary[name] for name in ("value", "lower", "upper", "verdict")}
        header = {
            "problem": self.problem._name,
            "options": options,
            "claim": claim | {"tol": self.tol, "swept": self._swept},
        }
        arrays = prefixed("input", inputs) | prefixed("evidence", self._evidence)
        write_archive(path, "certificate", header, arrays)

    def __repr__(self) -> str:
        return f"<Result: {self.verdict}, {report.value_line(self)}>"

    def __str__(self) -> str:
        return report.as_text(self)

    def _repr_html_(self) -> str:
        return report.as_html(self)
