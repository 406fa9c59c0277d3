"""A result for people to read."""

import html
import math
import textwrap
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import TYPE_CHECKING

from conicgauss.certificates.mixture import Mixture

if TYPE_CHECKING:
    from conicgauss.certificates.result import Result

VISIBLE_WEIGHT = 1e-4
# Between bounds that lie further apart than this, a value would only mislead.
_TELLING_GAP = 1e-2
_MOST_SHOWN = 6
_WIDTH = 96


def heaviest(mixture: Mixture | None) -> list[tuple[str, float]]:
    """The partitions that carry the mixture, with their weights."""
    if mixture is None:
        return []
    count = int((mixture.weights >= VISIBLE_WEIGHT).sum())
    return list(zip(map(str, mixture.partitions[:count]), mixture.weights.tolist(), strict=False))


def value_line(result: "Result") -> str:
    lower, upper = _outward(result.lower, ROUND_FLOOR), _outward(result.upper, ROUND_CEILING)
    estimate = f" = {result.value:.6g}," if result.gap <= _TELLING_GAP else ""
    return f"{result.problem._symbol}{estimate} proved within [{lower}, {upper}]"


def _outward(bound: float, direction: str) -> str:
    if not math.isfinite(bound):
        return str(bound)
    return f"{float(Context(prec=9, rounding=direction).create_decimal(bound)):.9g}"


def remarks(result: "Result") -> list[str]:
    """Everything that qualifies the answer."""
    found = [*result.problem._remarks(result), *result.notes]
    if result.stopped:
        found.append(f"Stopped early ({result.stopped}); the bounds proved so far hold.")
    elif not result.converged:
        found.append(f"The gap {result.gap:.1e} misses tol = {result.tol:g}; the bounds hold.")
    return found


def _rows(result: "Result") -> list[tuple[str, str]]:
    rows = [("value", value_line(result)), *result.problem._report_rows(result)]
    if shares := heaviest(result.mixture):
        shown = [f"{partition}\N{NO-BREAK SPACE}({p:.3f})" for partition, p in shares[:_MOST_SHOWN]]
        more = [f"and {len(shares) - _MOST_SHOWN} more"] if len(shares) > _MOST_SHOWN else []
        rows.append(("mixture", "  ".join(shown + more)))
    rows.append(("route", f"{result.route.solver}, {result.route.method}"))
    return rows + [("note", remark) for remark in remarks(result)]


def as_text(result: "Result") -> str:
    return laid_out(result.problem._headline(result), _rows(result))


def laid_out(headline: str, rows: list[tuple[str, str]]) -> str:
    """A headline over named, wrapped rows."""
    lines = [headline]
    for name, text in rows:
        line, indent = f"  {name:<12}{text}", " " * 14
        lines.append(textwrap.fill(line, _WIDTH, subsequent_indent=indent, break_on_hyphens=False))
    return "\n".join(lines).replace("\N{NO-BREAK SPACE}", " ")


def as_html(result: "Result") -> str:
    cell = '<{0} style="text-align: left">{1}</{0}>'.format
    rows = "".join(
        f"<tr>{cell('th', html.escape(name))}{cell('td', html.escape(text))}</tr>"
        for name, text in _rows(result)
    )
    return f"<p><b>{html.escape(result.problem._headline(result))}</b></p><table>{rows}</table>"
