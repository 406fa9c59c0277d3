"""What the tables of all outcomes share: their columns, and the notes below them."""

from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR
from functools import partial

from conicgauss.evidence import tails
from conicgauss.reports import certainty
from conicgauss.reports.layout import Rows, outward
from conicgauss.tables.table import Column, Row, Table

# The lines of a report that qualify its claim, as sentences.
_NOTED = {
    "parties": "Parties: {}.",
    "how surely": "How surely: {}.",
    "survives": "It survives {}.",
    "assumes": "It assumes {}.",
    "error bars": "Error bars: {}.",
    "shots": "Shots: {}.",
    "systematics": "Systematics: {}.",
    "refit": "The figure was {}.",
    "note": "{}",
}
_BLOCKS = "No separable cut between the parties splits an entangled block."
rounded_down = partial(outward, direction=ROUND_FLOOR, digits=4)
rounded_up = partial(outward, direction=ROUND_CEILING, digits=4)


def claims_table(
    caption: str, rows: Sequence[Row], report: Rows, symbol: str = "t", **further: Column
) -> Table:
    """Where there is a p-value, the bounds on the value are not printed: s is no significance."""
    printed = {name: Column(name) for name in ("problem", "partitions", "verdict", "caveat")}
    printed |= further
    if any(row.get("p_value") is not None for row in rows):
        printed["significance"] = Column("significance", certainty.in_sigmas)
        printed["p_value"] = Column("p ≤", certainty.chance)
    else:
        printed["lower"] = Column(f"{symbol} ≥", rounded_down)
        printed["upper"] = Column(f"{symbol} ≤", rounded_up)
    return Table(caption, rows, printed, notes_of(report))


def noise_cells(p_value: float | None, significance: float | None) -> Row:
    return {"significance": significance, "p_value": p_value}


def caveat_cell(caveat: str) -> Row:
    """From the end of a headline."""
    return {"caveat": caveat.lstrip(", ")}


def notes_of(report: Rows) -> list[str]:
    return [*dict.fromkeys(_NOTED[name].format(text) for name, text in report if name in _NOTED)]


def block_row(
    modes: str, size: int, verdict: str, log_p: float | None, t: float | None, caveat: str
) -> Row:
    noise = noise_cells(None, None)
    if log_p is not None:
        noise = noise_cells(tails.as_p_value(log_p), tails.normal_equivalent(log_p))
    named: Row = {"block": f"modes {modes}", "size": size, "verdict": verdict}
    return {**named, **noise, "t": t, **caveat_cell(caveat)}


def blocks_table(caption: str, rows: Sequence[Row], report: Rows) -> Table:
    size, t = Column("size", "{:,}".format), Column("t ≤", rounded_up)
    report = [("note", _BLOCKS)] * (len(rows) > 1) + report
    return claims_table(caption, rows, report, block=Column("block"), size=size, t=t)
