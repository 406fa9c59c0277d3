"""The report on a witness that was fixed before the data."""

from dataclasses import dataclass

from conicgauss.evidence.calibration import Calibration
from conicgauss.observations.base import Prepared
from conicgauss.partitions.families import Family
from conicgauss.reports import certainty, claims
from conicgauss.reports.data import assumed_exact, origin_notes, read_row
from conicgauss.reports.layout import Rows
from conicgauss.reports.notes import NOT_COMPLETED
from conicgauss.runtime.arrays import Array

UNSEEN = "a witness chosen without these data; "
_FIT_ONE = "Another witness may do better: fit one to these data, and measure that afresh."
_SAME_DATA = (
    "These data are too close to the witness's own to be independent of them, so p allows for "
    "the fit. A new run needs no such allowance."
)
_IMPOSSIBLE = (
    "The data lie significantly below what any state gives, entangled or not. Check the vacuum "
    "level, the order of the quadratures and the error bars."
)


@dataclass(frozen=True)
class Report:
    """Either method gives a headline and its rows."""

    data: Prepared
    family: Family
    verdict: str
    expectation: float
    bound: float
    notes: tuple[str, ...]
    stopped: str | None

    def exact(self, M: Array) -> tuple[str, Rows]:
        if self.verdict != "entangled":
            return "inconclusive: this witness is not violated", self._framed([("next", _FIT_ONE)])
        rows = [("how surely", certainty.EXACT), assumed_exact(self.data)]
        rests_on_digits = self.bound - self.expectation <= self.data.observed.last_digits(M)
        rows = self._framed(rows, "", *[certainty.LAST_DIGIT] * rests_on_digits)
        return claims.headline(self.verdict, self.family), rows

    def noisy(self, noise: Calibration, deviation: float, assumed: Rows) -> tuple[str, Rows]:
        rows = [certainty.how_surely(noise), *assumed]
        if not noise.passes_rule:
            headline = "inconclusive: no state at all fits these data"
            rows.append(("next", _IMPOSSIBLE))
        elif self.verdict == "entangled":
            strength = certainty.in_sigmas(noise.sigmas)
            headline = f"{claims.headline(self.verdict, self.family)}, at {strength}"
        else:
            headline = certainty.below_threshold(noise)
            fresh = None if noise.fitted_to else noise.plain
            more = certainty.more_data(fresh, noise.threshold, noise.claims)
            rows.append(("next", more if noise.plain > 0 else _FIT_ONE))
        notes = [_SAME_DATA] * bool(noise.fitted_to)
        return headline, self._framed(rows, f" ± {deviation:.3g}", *notes)

    def _framed(self, rows: Rows, error: str = "", *notes: str) -> Rows:
        notes = (*origin_notes(self.data), *self.notes, *notes)
        notes += () if self.data.physical else (NOT_COMPLETED,)
        if self.stopped:
            notes += (f"Stopped early ({self.stopped}); the bound so far holds.",)
            rows = certainty.cut_short(rows)
        value = f"tr Mγ = {self.expectation:.6g}{error}"
        return [
            ("shown", claims.shown(self.verdict, self.family)),
            *rows,
            ("value", f"{value}; separable states give at least {self.bound:.6g}"),
            read_row(self.data),
            claims.family_row(self.family),
            *(("note", note) for note in notes),
        ]


def assumed_of_shots(data: Prepared, judged: int, fitted: int, unseen: bool) -> Rows:
    """The witness was `fitted` on so many other shots, or else may be `unseen`."""
    witness = "a witness chosen without these shots; " * unseen
    origin = f"; the witness was fitted on {fitted:,} others" * bool(fitted)
    shots = f"independent shots with a normal mean; no drift; {data.observed.convention}"
    return [
        ("assumes", witness + shots),
        ("error bars", f"the spread of the {judged:,} shots that were judged{origin}"),
    ]
