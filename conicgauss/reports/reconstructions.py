"""The report on the way from measured data to a physical matrix."""

from dataclasses import dataclass

from conicgauss.gaussian import diagnosis
from conicgauss.gaussian.covariance import Covariance
from conicgauss.reports.layout import Rows
from conicgauss.reports.result import Result, remarks, value_line, wording
from conicgauss.reports.theorems import READINGS
from conicgauss.spelling import option
from conicgauss.theorems.closest import reading


@dataclass(frozen=True)
class Report:
    """The matrix has `moved` by so many σ, unless the procedure stopped at s* ≥ `limit`."""

    measured: Covariance
    closest: Result
    most_probable: Result | None
    moved: float | None
    limit: float

    def headline(self) -> str:
        if self.moved == 0 and self.measured.is_physical:
            if self.measured.origin.conditions.has_bounds:
                return "already physical, with the noise that covers the systematics"
            return "already physical: the matrix is unchanged"
        if self.moved is not None:
            return f"reconstructed: the matrix moved by at most {self.moved:.3g}σ in an entry"
        known = "lies" if self.closest.lower >= self.limit else "was found"
        return f"stopped: no physical matrix {known} within {self.limit:g}σ of the data"

    def rows(self, naive_moved: float) -> Rows:
        state, reading_row, *further = wording(self.closest).rows()
        rows = [("closest", value_line(self.closest)), reading_row]
        if self.most_probable is not None:
            rows.append(("probable", value_line(self.most_probable)))
        if not self.measured.is_physical and self.measured.measured is None:
            naive = f"adding a multiple of the identity would move it by {naive_moved:.3g}σ"
            rows.append(("naive", naive))
        return [*rows, state, *further, *(("note", note) for note in self.notes())]

    def summary_rows(self) -> Rows:
        """For the report of a test that follows."""
        summary = f"{READINGS[reading(self.closest.checked)]} (s* = {self.closest.value:.3g})"
        return [("raw data", summary), *(("note", note) for note in self.notes())]

    def notes(self) -> list[str]:
        notes = [*self.measured.origin.notes, *remarks(self.closest)]
        if self.most_probable is not None:
            notes += remarks(self.most_probable)
        elif not self.measured.is_physical:
            cause = diagnosis.violation(self.measured.matrix, self.measured.convention)
            notes.append(f"As read, {cause}")
            notes.append(
                f"To go on regardless, set {option('s0=')} above {self.closest.upper:.6g}."
            )
        return list(dict.fromkeys(notes))
