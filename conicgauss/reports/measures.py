"""The outcome of `confidence_bounds`."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from conicgauss.checking.tolerance import ROBUST
from conicgauss.observations.base import Prepared
from conicgauss.reports import data as about
from conicgauss.reports.certainty import IF_BARS_HOLD
from conicgauss.reports.columns import caveat_cell, notes_of, rounded_down
from conicgauss.runtime.arrays import Json
from conicgauss.tables.table import Column, Row, Table

_GAUSSIAN = (
    "The amounts are those of the Gaussian state with this matrix, in natural logarithms. A bound "
    "above 0 shows entanglement or steering of any state."
)
_FRAGILE = f"A bound with a caveat is 0 if the error bars are {ROBUST:g} times as large."


class Basis(NamedTuple):
    """The names of the sides, and for each bound whether wider error bars would make it zero."""

    data: Prepared
    names: tuple[str, str]
    estimates: list[float]
    fragile: list[bool]


@dataclass(frozen=True, eq=False, repr=False)
class ConfidenceBounds:
    """The outcome of `~conicgauss.confidence_bounds`. Print it for a table.

    Attributes
    ----------
    log_negativity : float
        A lower bound on the logarithmic negativity between the modes a and b.
    steerability : float
        One on the Gaussian steering of b by a.
    reverse_steerability : float
        One on that of a by b. A bound of 0 shows nothing, and so no one-way steering either.
    confidence : float
        The least chance that a bound holds, for each on its own.
    """

    log_negativity: float
    steerability: float
    reverse_steerability: float
    confidence: float
    _basis: Basis

    def to_dict(self) -> Json:
        """Give a summary that `json.dumps` accepts.

        Returns
        -------
        dict
            The attributes, and the ``"notes"`` of the `table`.
        """
        numbers = {name: one for name, one in vars(self).items() if not name.startswith("_")}
        return numbers | {"notes": list(self.table().notes)}

    def table(self) -> Table:
        """Make a table, for pandas, CSV or LaTeX.

        Returns
        -------
        ~conicgauss.tables.table.Table
            A row for each ``measure``, with its ``estimate`` from the numbers as they stand, its
            ``lower`` bound, the ``confidence`` and any ``caveat``.
        """
        data, (a, b), estimates, fragile = self._basis
        names = f"log. negativity {a}|{b}", f"steering {a} → {b}", f"steering {b} → {a}"
        bounds = self.log_negativity, self.steerability, self.reverse_steerability
        rows: list[Row] = [
            {
                "measure": name,
                "estimate": estimate if math.isfinite(estimate) else None,
                "lower": bound,
                "confidence": self.confidence,
                **caveat_cell(IF_BARS_HOLD * thin),
            }
            for name, estimate, bound, thin in zip(names, estimates, bounds, fragile, strict=True)
        ]
        printed = {name: Column(name) for name in ("measure", "estimate", "caveat")}
        printed["lower"] = Column("at least", rounded_down)
        report = about.assumed_noise(data, data.space.measured.mask) + about.systematics_rows(data)
        notes = [_GAUSSIAN, *notes_of(report), *about.origin_notes(data)]
        notes += [_FRAGILE] * any(fragile)
        caption = f"lower bounds, each with a confidence of {100 * self.confidence:.10g}%"
        return Table(caption, rows, printed, notes)

    def __repr__(self) -> str:
        return repr(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()
