"""The checked answer to a problem."""

import math
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Generic, Protocol, TypeVar

from conicgauss.checking.exactly import ExactProof
from conicgauss.checking.refit import Refit
from conicgauss.checking.tolerance import Retry, Tolerance, tolerance_of
from conicgauss.errors import InputError
from conicgauss.evidence.archive import Arrays, prefixed, write_archive
from conicgauss.evidence.mixture import Mixture
from conicgauss.gaussian.covariance import Covariance
from conicgauss.reports import certainty, claims, columns, layout
from conicgauss.reports.data import format_version
from conicgauss.reports.history import History, Route, Times
from conicgauss.reports.layout import Rows
from conicgauss.reports.theorems import Wording, wording_for
from conicgauss.runtime.arrays import Array, Json
from conicgauss.runtime.atomic import PathLike
from conicgauss.spelling import legible
from conicgauss.tables.table import Column, Row, Table
from conicgauss.theorems.base import Theorem
from conicgauss.theorems.checked import Checked, Duals, Verdict
from conicgauss.theorems.over_weights import OverWeights
from conicgauss.theorems.partition_test import PartitionTest
from conicgauss.theorems.witness import Witness


class HasTheorem(Protocol):
    """A user's problem."""

    @property
    def theorem(self) -> Theorem: ...


ProblemT = TypeVar("ProblemT", bound=HasTheorem)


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
    witness : ~conicgauss.theorems.witness.Witness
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
    route : ~conicgauss.reports.history.Route
        The solver and the method.
    times : ~conicgauss.reports.history.Times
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
    theorem: Theorem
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
    _refit: Refit | None = None
    _retry: Retry | None = None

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
        return self.theorem.measure(self.value)

    @property
    def p_value(self) -> float | None:
        """A bound on the chance that noise on any separable state gives this much, or None.

        A test has one if it uses error bars, or is of shots or a reconstructed state, unless
        ``calibrate=False``. It comes from the raw data, takes error bars as those of independent
        Gaussian errors, and is multiplied by ``claims``. It is never below 10⁻³⁰⁰.
        """
        calibration = self.checked.calibration
        return None if calibration is None else calibration.p_value

    @property
    def significance(self) -> float | None:
        """The p-value as a number of σ, with no ceiling; or None."""
        return self.checked.calibration.sigmas if self.checked.calibration else None

    @cached_property
    def tolerance(self) -> Tolerance | None:
        """What "entangled" survives, as a `~conicgauss.checking.tolerance.Tolerance`; else None.

        It is found on first use, which a report makes too. Where the noise is split, wider error
        bars are really tried, and that can take as long as the solve.
        """
        if self.verdict != "entangled" or not isinstance(self.theorem, PartitionTest):
            return None
        return tolerance_of(self.theorem, self.checked, self._retry)

    @property
    def reproduced(self) -> bool | None:
        """After `verify` has fitted the witnesses of a p-value anew, whether the stated figure and
        verdict came out again. Else None.
        """
        return self._refit and self._refit.reproduced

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
        return {"duality_gap": self.upper - self.lower, **self.theorem.kkt(self.checked)}

    def to_dict(self) -> Json:
        """Give a summary that `json.dumps` accepts.

        Returns
        -------
        dict
            The verdict and the numbers, the tolerance, the problem's name and settings, the
            mixture's weights from 10⁻⁴ up, the route, the times and the report's notes. After
            `verify` it also has ``"grounds"``, ``"reproduced"`` and any ``"exact"``. An infinite
            number is None. It has no matrices.
        """
        grounds = _grounds(self)
        return {
            "problem": self.theorem.name,
            **claim_of(self),
            "measure": self.measure,
            "tolerance": self.tolerance and asdict(self.tolerance),
            "claims": self.checked.calibration and self.checked.calibration.claims,
            "converged": self.converged,
            "stopped": self.stopped,
            **self.theorem.summary(),
            "mixture": dict(layout.heaviest(self.mixture)),
            "route": asdict(self.route),
            "times": asdict(self.times),
            "notes": remarks(self),
            **({"grounds": dict(grounds), "reproduced": self.reproduced} if grounds else {}),
            **({} if self.exact is None else {"exact": self.exact.to_dict()}),
        }

    def gradient(self) -> Array:
        """Differentiate the value of a test with respect to the data, at no further cost.

        It is the witness, so it is about as accurate as the root of `gap`. Where the value has a
        kink, as in a symmetric state, it is the slope of one tangent. Error bars are held fixed,
        and a reconstruction is not differentiated.

        Returns
        -------
        ndarray
            A symmetric G in the order and the units in which the matrix was read: a symmetric
            change dγ of your matrix changes the value by ``(G * dγ).sum()``. For `Variances` it
            has a number for each variance, also if that was given in dB.

        Raises
        ------
        InputError
            If the problem is no entanglement test, or has no finite value.

        Examples
        --------
        >>> result = cg.solve(cg.ScalingTest(cg.states.ghz()))
        >>> round(float((result.gradient() * cg.states.ghz().matrix).sum()), 5)  # t is linear
        0.69439
        """
        test = self.theorem
        if not isinstance(test, PartitionTest) or self.witness is None:
            raise InputError(f"only an entanglement test has a gradient, and this is {test.name!r}")
        if not math.isfinite(self.upper if test.witness_gives_upper else self.lower):
            raise InputError(f"there is no gradient where {value_line(self)}")
        # s is zero all over the separable matrices.
        sign = 1.0 if test.witness_gives_upper else -float(self.lower > 0)
        return sign * test.data.observed.slopes(self.witness.M) + 0.0

    def table(self) -> Table:
        """Make a table, for pandas, CSV or LaTeX.

        Returns
        -------
        ~conicgauss.tables.table.Table
            One row, with the ``test``, its ``partitions``, the ``verdict``, ``significance``,
            ``p_value``, ``value``, ``lower`` and ``upper``, and any ``caveat`` of the headline.
        """
        return table_of(self, wording(self).headline(), [row_of(self)])

    def save(self, path: PathLike) -> None:
        """Write a certificate, which `verify` checks.

        It holds the data, the problem, the claim and the evidence for it.

        Parameters
        ----------
        path : path
            The file, by custom an .npz. It appears whole or not at all, and replaces any other.
        """
        theorem, checked, noise = self.theorem, self.checked, self.checked.calibration
        claim = claim_of(self) | {"claims": noise and noise.claims}
        claim |= {"tol": self.tol, "swept": checked.swept}
        header = {"problem": theorem.name, "options": theorem.options(), "claim": claim}
        arrays: Arrays = prefixed("input", theorem.inputs())
        pieces = {"evidence": checked.evidence, "tree": checked.tree}
        if noise is not None:
            pieces |= {"stages": noise.stages, "stage_tree": noise.tree}
        for name, piece in pieces.items():
            arrays |= {} if piece is None else prefixed(name, piece.to_file())
        is_split = bool(noise and noise.stages)
        version = format_version(theorem.data, is_split) if theorem.data else 2
        write_archive(path, "certificate", header, arrays, version)

    def __repr__(self) -> str:
        return legible(f"<Result: {self.verdict}, {value_line(self)}>")

    def __str__(self) -> str:
        return report_text(self)

    def _repr_html_(self) -> str:
        return layout.as_html(wording(self).headline(), report_rows(self))


def result_of(
    problem: ProblemT, checked: Checked, tol: float, history: History | None = None
) -> Result[ProblemT]:
    """The only place where a `Result` is made."""
    way = {**vars(history or History())}
    way |= {"_refit": way.pop("refit"), "_retry": way.pop("retry")}
    return Result(
        problem=problem,
        value=checked.value,
        lower=float(checked.lower),
        upper=float(checked.upper),
        tol=tol,
        theorem=problem.theorem,
        checked=checked,
        verdict=checked.verdict,
        witness=checked.witness,
        mixture=checked.mixture,
        state=checked.state,
        **way,
        **vars(problem.theorem.duals(checked)),
    )


def claim_of(result: Result) -> Json:
    numbers = {"value": result.value, "lower": result.lower, "upper": result.upper}
    finite = {name: x if math.isfinite(x) else None for name, x in numbers.items()}
    return finite | {"verdict": result.verdict, "p_value": result.p_value}


def row_of(result: Result, partitions: str | None = None) -> Row:
    test = result.theorem
    values = {"value": result.value, "lower": result.lower, "upper": result.upper}
    if not isinstance(test, PartitionTest):
        return {"problem": test.name, **values}
    return {
        "test": test.name,
        "partitions": partitions or str(test.partitions),
        "verdict": result.verdict,
        **columns.noise_cells(result.p_value, result.significance),
        **values,
        **columns.caveat_cell(wording(result).caveat()),
    }


def table_of(
    result: Result, caption: str, rows: list[Row], whole: Result | None = None, **further: Column
) -> Table:
    """With the notes of this result, and the parties of the `whole` that it is a part of."""
    test, report = (whole or result).theorem, report_rows(result)
    if isinstance(test, PartitionTest):
        report = claims.parties_rows(test.partitions) + report
    return columns.claims_table(caption, rows, report, test.symbol, **further)


def wording(result: Result) -> Wording:
    return wording_for(result.theorem, result.checked, lambda: result.tolerance)


def report_text(result: Result, further: Rows | None = None) -> str:
    return layout.as_text(wording(result).headline(), report_rows(result, further))


def report_rows(result: Result, further: Rows | None = None) -> Rows:
    """`further` rows, on other steps of the same run, follow the value."""
    findings, grounds = wording(result).findings(), _grounds(result)
    rows = [
        *(certainty.cut_short(findings) if result.stopped else findings),
        ("value", value_line(result)),
        *certainty.refit_rows(result._refit),
        *_exact_rows(result),
        *(further or []),
        *wording(result).rows(),
    ]
    return [
        *layout.overruled(rows, grounds),
        *layout.mixture_rows(result.mixture),
        ("route", f"{result.route.solver}, {result.route.method}"),
        *(("note", remark) for remark in remarks(result)),
    ]


def _grounds(result: Result) -> Rows:
    """A referee has not seen the command or the data, and so is told everything."""
    return wording(result).grounds() if result.route.method == "certificate" else []


def _exact_rows(result: Result) -> Rows:
    test, proof = result.theorem, result.exact
    if proof is None or not isinstance(test, PartitionTest):
        return []
    proved = []
    if proof.value is not None:
        sign, of = "≤" if test.witness_gives_upper else "≥", " for Theorem 7" * test.space.hermitian
        of += " for the reconstructed matrix" * test.data.is_fitted
        proved.append(f"{test.symbol} {sign} {proof.rounded_value(test):.12g}{of}")
    rest = ["both ends of the value"] if test.space.hermitian else ["the value's other end"]
    rest += ["the p-value"] * (test.errors is not None)
    rest += ["that some state has these variances"] * isinstance(test, OverWeights)
    return certainty.exact_rows(proof, proved, rest, test.is_noisy)


def value_line(result: Result) -> str:
    return layout.value_line(result.theorem.symbol, result.checked)


def distance_row(distance: Result) -> tuple[str, str]:
    """For the report of another test."""
    stopped = f"; stopped early ({distance.stopped})" if distance.stopped else ""
    meaning = "some entry must move by so many σ to make the matrix separable (Theorem 9)"
    return "distance", f"{value_line(distance)}: {meaning}{stopped}"


def remarks(result: Result) -> list[str]:
    """Everything that qualifies the answer."""
    notes = [*wording(result).remarks(), *result.notes]
    if result.stopped:
        notes.append(f"Stopped early ({result.stopped}); the bounds proved so far hold.")
    elif not result.converged:
        notes += wording(result).gap_causes()
        notes.append(f"The gap {result.gap:.1e} misses tol = {result.tol:g}; the bounds hold.")
    return notes
