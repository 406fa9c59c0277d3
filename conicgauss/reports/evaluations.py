"""The outcome of judging data by a witness that has not seen them, and its report."""

from dataclasses import asdict, dataclass, field
from functools import cached_property

from conicgauss.checking.exactly import ExactProof
from conicgauss.checking.refit import Refit
from conicgauss.checking.tolerance import Margin, Tolerance
from conicgauss.errors import InputError
from conicgauss.evidence.archive import prefixed, write_archive
from conicgauss.evidence.calibration import Calibration
from conicgauss.exact.checker import HELD_OUT
from conicgauss.observations.base import Prepared
from conicgauss.partitions.families import Family
from conicgauss.reports import certainty, claims, columns, layout
from conicgauss.reports import data as about
from conicgauss.reports.layout import Rows
from conicgauss.reports.notes import NOT_COMPLETED
from conicgauss.runtime.arrays import Array, Json
from conicgauss.runtime.atomic import PathLike
from conicgauss.spelling import legible
from conicgauss.tables.table import Column, Table
from conicgauss.theorems.checked import Verdict
from conicgauss.theorems.partition_test import family_options

_UNSEEN = "a witness chosen without these data; "
_FIT_ONE = "Another witness may do better: fit one to these data, and measure that afresh."
_SAME_DATA = (
    "These data are too close to the witness's own to be independent of them, so p allows for "
    "the fit. A new run needs no such allowance."
)
_IMPOSSIBLE = (
    "The data lie significantly below what any state gives, entangled or not. Check the vacuum "
    "level, the order of the quadratures and the error bars."
)


@dataclass(frozen=True, eq=False)
class Basis:
    """What an evaluation rests on. A witness is `held_out` if the first of these shots gave it.

    `spare` is by how much tr Mγ could rise with the verdict "entangled" still holding.
    """

    data: Prepared
    family: Family
    noise: Calibration | None
    deviation: float
    spare: float
    notes: tuple[str, ...]
    held_out: bool = False
    from_file: bool = False
    refit: Refit | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """The outcome of `~conicgauss.evaluate` or `~conicgauss.evaluate_samples`.

    Printing it gives a report.

    Attributes
    ----------
    M : ndarray
        The witness, in xxpp order with vacuum ½.
    bound : float
        Proved to be at most tr Mγ for every state that is separable in the family. For a singular
        M, as in most published inequalities, rounding leaves it about 10⁻⁶ too low.
    expectation : float
        tr Mγ of the data, behind the allowance for any systematics. For a reconstructed state it
        is that of the raw data, and for shots that of those that were judged.
    significance : float or None
        `bound` − `expectation`, in standard deviations. None without error bars.
    p_value : float or None
        A bound on the chance that noise on a separable state gives this much, times ``claims``.
        None without error bars.
    verdict : {"entangled", "inconclusive"}
        Data that lie significantly below what any state gives are inconclusive too.
    stopped : {None, "time limit", "interrupted"}
        Why the work ended early, if it did.
    exact : ~conicgauss.checking.exactly.ExactProof or None
        What ``verify(path, exact=True)`` has proved.
    """

    M: Array
    bound: float
    expectation: float
    significance: float | None
    p_value: float | None
    verdict: Verdict
    stopped: str | None
    _basis: Basis
    exact: ExactProof | None = field(default=None, kw_only=True)

    @cached_property
    def tolerance(self) -> Tolerance | None:
        """What "entangled" survives, as a `~conicgauss.checking.tolerance.Tolerance`; else None."""
        if self.verdict != "entangled":
            return None
        basis, noise = self._basis, self._basis.noise
        gain = Margin.of(self.M, self.bound, basis.spare).gain(basis.data.observed.conditions)
        return Tolerance(gain, max(1.0, noise.plain / noise.plain_needed) if noise else None)

    @property
    def reproduced(self) -> bool | None:
        """After `verify`, whether a new fit gave the stated figure and verdict; else None."""
        return self._basis.refit and self._basis.refit.reproduced

    def to_dict(self) -> Json:
        """Summarise the outcome for `json.dumps`.

        Returns
        -------
        dict
            The attributes but for `M`, with ``tolerance`` and the report's ``notes``. After
            `verify` it also has ``grounds`` and ``reproduced``.
        """
        names = "verdict", "bound", "expectation", "significance", "p_value", "stopped"
        summary = {name: getattr(self, name) for name in names}
        summary |= {"tolerance": self.tolerance and asdict(self.tolerance), "notes": self._notes()}
        if self._basis.from_file:
            summary |= {"grounds": dict(self._grounds()), "reproduced": self.reproduced}
        return summary | ({} if self.exact is None else {"exact": self.exact.to_dict()})

    def table(self) -> Table:
        """Make a table, for pandas, CSV or LaTeX.

        Returns
        -------
        ~conicgauss.tables.table.Table
            One row, with the ``partitions``, ``verdict``, ``p_value``, `expectation` and `bound`.
            Its ``significance`` is the p-value in σ, as in the headline, and so allows for claims.
        """
        noise, family = self._basis.noise, self._basis.family
        sigmas = noise.sigmas if noise else None
        row = {"partitions": str(family), "verdict": self.verdict}
        numbers = {"expectation": self.expectation, "bound": self.bound}
        cells = {**row, **columns.noise_cells(self.p_value, sigmas), **numbers}
        printed = {"expectation": Column("tr Mγ", columns.rounded_up)}
        printed["bound"] = Column("separable bound", columns.rounded_down)
        report = claims.parties_rows(family) + self._rows()
        return columns.claims_table(self._headline(), [cells], report, "t", **printed)

    def save(self, path: PathLike) -> None:
        """Write a certificate of a witness that was fitted to shots, which `verify` checks.

        It holds the covariance matrices of both halves and of the blocks, and not the shots.

        Parameters
        ----------
        path : path
            The file, by custom an .npz. It appears whole or not at all, and replaces any other.

        Raises
        ------
        InputError
            If the witness was given, since no file can show that it was chosen beforehand.
        """
        basis = self._basis
        if not basis.held_out or basis.noise is None:
            raise InputError(
                "no file can show that a witness was chosen before the data. Publish it with "
                "them, for a referee to evaluate; or let it be fitted, and save that outcome"
            )
        claim: Json = {
            "verdict": self.verdict,
            "p_value": self.p_value,
            "claims": basis.noise.claims,
        }
        options = held_out_options(basis.data, basis.family, basis.noise.threshold)
        arrays = prefixed("input", basis.data.inputs()) | {"evidence.witness": self.M}
        header = {"problem": HELD_OUT, "options": options, "claim": claim}
        write_archive(path, "certificate", header, arrays, about.format_version(basis.data, True))

    def __repr__(self) -> str:
        return legible(f"<Evaluation: {self._headline()}>")

    def __str__(self) -> str:
        return layout.as_text(self._headline(), self._rows())

    def _repr_html_(self) -> str:
        return layout.as_html(self._headline(), self._rows())

    def _headline(self) -> str:
        noise, headline = self._basis.noise, claims.headline(self.verdict, self._basis.family)
        if noise is None:
            violated = self.verdict == "entangled"
            return headline if violated else "inconclusive: this witness is not violated"
        if not noise.passes_rule:
            return "inconclusive: no state at all fits these data"
        if self.verdict != "entangled":
            return certainty.below_threshold(noise)
        return f"{headline}, at {certainty.in_sigmas(noise.sigmas)}"

    def _rows(self) -> Rows:
        basis, data, noise = self._basis, self._basis.data, self._basis.noise
        rows, error = certainty.survival(self.tolerance), ""
        if noise is not None:
            unseen = _UNSEEN * (not noise.fitted_to and not basis.held_out)
            assumed = about.assumed_noise(data, self.M != 0, unseen, basis.held_out)
            rows, error = (
                [certainty.how_surely(noise), *rows, *assumed],
                f" ± {basis.deviation:.3g}",
            )
        elif self.verdict == "entangled":
            rows = [("how surely", certainty.EXACT), *rows, about.assumed_exact(data)]
        rows += [("next", self._advice())] * (self.verdict != "entangled")
        value = f"tr Mγ = {self.expectation:.6g}{error}"
        rows = [
            ("shown", claims.shown(self.verdict, basis.family)),
            *(certainty.cut_short(rows) if self.stopped else rows),
            *about.systematics_rows(data),
            ("value", f"{value}; separable states give at least {self.bound:.6g}"),
            *certainty.refit_rows(basis.refit),
            *certainty.exact_rows(self.exact, [], ["the p-value"], True),
            about.read_row(data),
            claims.family_row(basis.family),
        ]
        return [*layout.overruled(rows, self._grounds()), *(("note", n) for n in self._notes())]

    def _advice(self) -> str:
        noise = self._basis.noise
        if noise is not None and not noise.passes_rule:
            return _IMPOSSIBLE
        if noise is None or (noise.plain <= 0 and not self._basis.held_out):
            return _FIT_ONE
        fresh = None if noise.fitted_to else noise.plain
        return certainty.more_data(fresh, noise.threshold, noise.claims)

    def _grounds(self) -> Rows:
        basis, noise = self._basis, self._basis.noise
        if not basis.from_file or noise is None:
            return []
        p = certainty.calibration_row(noise.p_value, certainty.HELD_OUT, noise.claims)
        measured = ("measured", basis.data.observed.listing())
        standard = certainty.threshold_row(noise.threshold), p
        return [*claims.family_grounds(basis.family), measured, *standard]

    def _notes(self) -> list[str]:
        basis, data, noise = self._basis, self._basis.data, self._basis.noise
        notes = [*about.origin_notes(data), *basis.notes]
        if noise is None and self.verdict == "entangled":
            thin = self.bound - self.expectation <= data.observed.last_digits(self.M)
            notes += [certainty.LAST_DIGIT] * thin
        notes += [_SAME_DATA] * bool(noise and noise.fitted_to)
        notes += [NOT_COMPLETED] * (not data.physical)
        stopped = f"Stopped early ({self.stopped}); the bound so far holds."
        return notes + [stopped] * bool(self.stopped)


def basis_of(evaluation: Evaluation) -> Basis:
    return evaluation._basis


def held_out_options(data: Prepared, family: Family, threshold: float) -> Json:
    return data.options() | family_options(family) | {"threshold": threshold}
