"""The checked answer to a problem."""

import math
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Generic, Protocol, TypeVar

from conicgauss.checking import report
from conicgauss.checking.exactly import ExactProof
from conicgauss.evidence.archive import Arrays, prefixed, write_archive
from conicgauss.evidence.checked import Checked, Duals, Verdict
from conicgauss.evidence.mixture import Mixture
from conicgauss.evidence.witness import Witness
from conicgauss.gaussian.covariance import Covariance
from conicgauss.runtime.arrays import Json
from conicgauss.runtime.atomic import PathLike
from conicgauss.spelling import legible
from conicgauss.theorems.base import Rows, Theorem
from conicgauss.theorems.certainty import cut_short


class Posed(Protocol):
    """A user's problem."""

    @property
    def theorem(self) -> Theorem: ...


ProblemT = TypeVar("ProblemT", bound=Posed)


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


@dataclass
class History:
    """What a `Result` says of the way to it."""

    route: Route = field(default_factory=Route)
    times: Times = field(default_factory=Times)
    stopped: str | None = None
    notes: list[str] = field(default_factory=list)
    exact: ExactProof | None = None


@dataclass(eq=False, repr=False)
class Result(Duals, Generic[ProblemT]):
    """Bounds recomputed from the returned matrices, and the verdict that they support.

    Attributes
    ----------
    value, lower, upper : lower ≤ value ≤ upper, and the true optimum lies between them too
    verdict : "entangled", "separable" or "inconclusive"
    p_value : a bound on the chance that noise on a separable state gives this much, or None
    witness, mixture : the evidence of an entanglement test, else None
    state : the covariance matrix that the problem looks for, else None
    stopped : None, "time limit" or "interrupted"
    notes : sentences on anything unusual in this solve
    exact : what `verify(path, exact=True)` has proved without rounding, else None
    Lambda, U_plus, U_minus, V_plus, V_minus, Q, R, K, Z, nu : the theorem's duals, else None
    """

    problem: ProblemT
    value: float
    lower: float
    upper: float
    tol: float
    checked: Checked
    verdict: Verdict
    witness: Witness | None
    mixture: Mixture | None
    state: Covariance | None
    route: Route
    times: Times
    stopped: str | None
    notes: list[str]
    exact: ExactProof | None = None

    @property
    def gap(self) -> float:
        """upper − lower, relative to max(1, |value|)."""
        return self.checked.gap

    @property
    def converged(self) -> bool:
        """Whether the gap is within `tol`. The bounds and the verdict hold either way."""
        return self.gap <= self.tol

    @property
    def measure(self) -> float | None:
        """ℰ⁺ of the eigenvalue test, 𝒯⁺ of the scaling and refined tests, else None."""
        return self.problem.theorem.measure(self.value)

    @property
    def p_value(self) -> float | None:
        """For a calibrated test with error bars, or of a reconstructed state; else None."""
        found = self.checked.calibration
        return None if found is None else found.p_value

    @cached_property
    def kkt(self) -> dict[str, float]:
        """Each KKT residual of the theorem, by name."""
        return {"duality_gap": self.upper - self.lower, **self.problem.theorem.kkt(self.checked)}

    def to_dict(self) -> Json:
        """A summary that `json.dumps` accepts. An infinite bound is None."""
        numbers = {"value": self.value, "lower": self.lower, "upper": self.upper}
        return {
            "problem": self.problem.theorem.name,
            "verdict": self.verdict,
            **{name: x if math.isfinite(x) else None for name, x in numbers.items()},
            "measure": self.measure,
            "p_value": self.p_value,
            "claims": self.checked.calibration and self.checked.calibration.claims,
            "converged": self.converged,
            "stopped": self.stopped,
            **self.problem.theorem.summary(),
            "mixture": dict(report.heaviest(self.mixture)),
            "route": asdict(self.route),
            "times": asdict(self.times),
            "notes": remarks(self),
            **({"grounds": dict(found)} if (found := _grounds(self)) else {}),
            **({} if self.exact is None else {"exact": self.exact.to_dict()}),
        }

    def save(self, path: PathLike) -> None:
        """Write a certificate, which `verify` checks with no solver."""
        theorem, summary, checked = self.problem.theorem, self.to_dict(), self.checked
        names = "value", "lower", "upper", "verdict", "p_value", "claims"
        claim = {name: summary[name] for name in names}
        claim |= {"tol": self.tol, "swept": checked.swept}
        header = {"problem": theorem.name, "options": theorem.options(), "claim": claim}
        arrays: Arrays = prefixed("input", theorem.inputs())
        pieces = {"evidence": checked.evidence, "tree": checked.tree}
        if (noise := checked.calibration) is not None:
            pieces |= {"stages": noise.stages, "stage_tree": noise.tree}
        for name, piece in pieces.items():
            arrays |= {} if piece is None else prefixed(name, piece.to_file())
        write_archive(path, "certificate", header, arrays)

    def __repr__(self) -> str:
        return legible(f"<Result: {self.verdict}, {value_line(self)}>")

    def __str__(self) -> str:
        return report_text(self)

    def _repr_html_(self) -> str:
        return report.as_html(headline(self), report_rows(self))


def result_of(
    problem: ProblemT, checked: Checked, tol: float, history: History | None = None
) -> Result[ProblemT]:
    """The only place where a `Result` is made."""
    numbers = checked.value, float(checked.lower), float(checked.upper), tol
    found = checked.verdict, checked.witness, checked.mixture, checked.state
    further = vars(history or History()) | vars(problem.theorem.duals(checked))
    return Result(problem, *numbers, checked, *found, **further)


def headline(result: Result) -> str:
    return result.problem.theorem.headline(result.checked)


def report_text(result: Result, further: Rows | None = None) -> str:
    return report.as_text(headline(result), report_rows(result, further))


def report_rows(result: Result, further: Rows | None = None) -> Rows:
    """`further` rows, on other steps of the same run, follow the value."""
    theorem, checked = result.problem.theorem, result.checked
    findings, grounds = theorem.findings(checked), _grounds(result)
    rows = [
        *(cut_short(findings) if result.stopped else findings),
        ("value", value_line(result)),
        *([] if result.exact is None else result.exact.rows(theorem)),
        *(further or []),
        *theorem.rows(checked),
    ]
    return [
        *(row for row in rows if row[0] not in dict(grounds)),
        *grounds,
        *report.mixture_rows(result.mixture),
        ("route", f"{result.route.solver}, {result.route.method}"),
        *(("note", remark) for remark in remarks(result)),
    ]


def _grounds(result: Result) -> Rows:
    """A referee has not seen the command or the data, and so is told everything."""
    is_verified = result.route.method == "certificate"
    return result.problem.theorem.grounds(result.checked) if is_verified else []


def value_line(result: Result) -> str:
    return report.value_line(result.problem.theorem.symbol, result.checked)


def remarks(result: Result) -> list[str]:
    """Everything that qualifies the answer."""
    found = [*result.problem.theorem.remarks(result.checked), *result.notes]
    if result.stopped:
        found.append(f"Stopped early ({result.stopped}); the bounds proved so far hold.")
    elif not result.converged:
        found += result.problem.theorem.explain_gap(result.gap)
        found.append(f"The gap {result.gap:.1e} misses tol = {result.tol:g}; the bounds hold.")
    return found
