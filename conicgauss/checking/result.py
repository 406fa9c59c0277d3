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
    """How a result was found.

    Attributes
    ----------
    solver : str
        "newton" or a conic solver's name; without partitions also "closed form", "splitting" or
        "interior point". It is "external" after ``decode``, and "none" after ``verify``.
    method : str
        "direct" or "generate"; "certificate" after ``verify``.
    rounds : int
        The rounds of generation, or the iterations of splitting or the interior point.
    status : str
        The solver's last word, on which nothing rests.
    """

    solver: str = "external"
    method: str = "direct"
    rounds: int = 1
    status: str = ""


@dataclass
class Times:
    """The seconds that `~conicgauss.solve` spent in each stage, by the wall clock.

    Attributes
    ----------
    compile : float
        Writing conic programs.
    solve : float
        Looking for the optimum.
    check : float
        Recomputing the bounds, with any sweep over the partitions.
    """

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
    """The checked answer to a problem. Print it for a report.

    Its bounds and its verdict are recomputed from its matrices, and hold also if the solve was
    stopped or missed `tol`. Matrices are in xxpp order with vacuum ½. An attribute that the problem
    does not have is None.

    Attributes
    ----------
    verdict : {"entangled", "separable", "inconclusive"}
        "entangled": no state with these data, Gaussian or not, is a mixture of states that are
        separable across the partitions. "separable": no test of this matrix can show such
        entanglement. A problem without partitions is always "inconclusive".
    value : float
        The estimate of the optimum, from `lower` to `upper`. The problem's class says what it is.
    lower : float
        The optimum is proved to be at least this. It may be infinite.
    upper : float
        The optimum is proved to be at most this. It may be infinite.
    witness : ~conicgauss.evidence.witness.Witness
        A test's evidence on the side of entanglement.
    mixture : ~conicgauss.evidence.mixture.Mixture
        A test's evidence on the side of separability.
    state : Covariance
        The matrix that the problem looks for: that of `DistanceTest`, `ClosestPhysical`,
        `MostProbable`, `SymplecticTrace` or `BestState`. A tested one is ``problem.state``.
    problem : problem
        What was solved.
    tol : float
        The `gap` that was asked for.
    stopped : {None, "time limit", "interrupted"}
        Why the work ended early, if it did.
    notes : list of str
        Sentences on anything unusual in this solve.
    route : ~conicgauss.checking.result.Route
        The solver and the method.
    times : ~conicgauss.checking.result.Times
        The seconds spent.
    exact : ~conicgauss.checking.exactly.ExactProof
        What ``verify(path, exact=True)`` has proved.
    Lambda : ndarray
        The multiplier Λ ⪰ 0 of physicality in the four problems without partitions: Hermitian, or
        real in the reduced form. It is M + iK in `RefinedTest`, and zero in `DistanceTest`.
    U_plus : ndarray
        U⁺, the multiplier of one limit on each entry, in `ClosestPhysical`, `MostProbable` and
        `DistanceTest`. In the reduced form it is that of the xx block.
    U_minus : ndarray
        U⁻, that of the opposite limit.
    V_plus : ndarray
        V⁺, like U⁺ for the pp block, in the reduced form only.
    V_minus : ndarray
        V⁻, likewise.
    Q : ndarray
        In `SignificanceTest`, the move in σ after which the matrix is separable:
        γ − σ∘Q ⪰ mixture. In the reduced form it is that of the xx block.
    R : ndarray
        That of the pp block, in the reduced form only.
    K : ndarray
        Antisymmetric, with M + iK ⪰ 0, in `RefinedTest` and `SymplecticTrace`. In `BestState` it
        is a stack, as are `Lambda` and `Z`.
    Z : ndarray
        −K_xp, in the reduced form of `SymplecticTrace` and `BestState`.
    nu : float
        ν, the witness's separable bound, in `DistanceTest`.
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
        """The width of the bounds, ``(upper − lower) / max(1, |value|)``."""
        return self.checked.gap

    @property
    def converged(self) -> bool:
        """Whether the gap is within `tol`. The bounds and the verdict hold either way."""
        return self.gap <= self.tol

    @property
    def measure(self) -> float | None:
        """The amount of entanglement, or None if the problem defines none.

        It is ℰ⁺ = max(0, −λ*) in the eigenvalue test, and 𝒯⁺ = max(0, 1 − t*) in the scaling and
        refined tests and for variances without error bars.
        """
        return self.problem.theorem.measure(self.value)

    @property
    def p_value(self) -> float | None:
        """A bound on the chance that noise on any separable state gives this much, or None.

        A test has one if it uses error bars, or is of a reconstructed state, unless
        ``calibrate=False``. It comes from the raw data, assumes independent Gaussian errors, and
        is multiplied by ``claims``. It is never below 10⁻³⁰⁰.
        """
        found = self.checked.calibration
        return None if found is None else found.p_value

    @cached_property
    def kkt(self) -> dict[str, float]:
        """A dictionary of the residuals of the optimality conditions, each zero at the optimum.

        A residual is a largest absolute entry, or the size of a negative eigenvalue. Those on
        blocks are weighted by p. A product of two matrices can be as large as the root of the gap.

        ``duality_gap``
            upper − lower.
        ``normalisation``, ``weights``
            The theorem's norm of M, or of U±, is 1; and Σ p = 1.
        ``witness_positivity``, ``block_positivity``
            M ⪰ 0, and M[I] + iK ⪰ 0.
        ``mixture_feasibility``, ``factor_physicality``
            The slack, such as γ − t·mixture, is ⪰ 0; and so is γ^(I) + iΩ/2.
        ``witness_complementarity``, ``factor_complementarity``
            M·slack = 0, and (γ^(I) + iΩ/2)·(M[I] + iK) = 0.
        ``active_partitions``
            ½·Σ tr KΩ is the witness's bound wherever p > 0.
        ``error_alignment``
            In the significance test, tr M(σ∘Q) + s = 0.
        ``bound_complementarity``
            U± vanish where an entry is not at its limit.
        ``physicality``, ``multiplier_positivity``, ``complementarity``, ``stationarity``
            Without partitions, γ + iΩ/2 ⪰ 0 and Λ ⪰ 0; their product is zero; and the multipliers
            balance the objective's gradient.
        """
        return {"duality_gap": self.upper - self.lower, **self.problem.theorem.kkt(self.checked)}

    def to_dict(self) -> Json:
        """Give a summary that `json.dumps` accepts.

        Returns
        -------
        dict
            The verdict and the numbers, the problem's name and settings, the mixture's weights from
            10⁻⁴ up, the route, the times and the report's notes. After `verify` it also has
            ``"grounds"`` and any ``"exact"``. An infinite number is None. It has no matrices.
        """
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
        """Write a certificate, which `verify` checks with no solver.

        It holds the data, the problem, the claim and the evidence for it.

        Parameters
        ----------
        path : path
            The file, by custom an .npz. It appears whole or not at all, and replaces any other.
        """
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
    return Result(
        problem=problem,
        value=checked.value,
        lower=float(checked.lower),
        upper=float(checked.upper),
        tol=tol,
        checked=checked,
        verdict=checked.verdict,
        witness=checked.witness,
        mixture=checked.mixture,
        state=checked.state,
        **vars(history or History()),
        **vars(problem.theorem.duals(checked)),
    )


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
