"""Bounds, mixtures and named rows, laid out for people to read."""

import math
import textwrap
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

from conicgauss.errors import printable
from conicgauss.evidence.mixture import Mixture
from conicgauss.partitions.partition import DROPPED, Partition
from conicgauss.spelling import legible
from conicgauss.tables import table
from conicgauss.theorems.checked import Checked

Rows = list[tuple[str, str]]
_VISIBLE_WEIGHT = 1e-4  # lighter partitions are what an interior point leaves behind
_TELLING_GAP = 1e-2  # between bounds that lie further apart, a value would only mislead
_MOST_SHOWN, WIDTH = 6, 96  # partitions on a line or two, and the columns of a terminal


def visible_count(mixture: Mixture) -> int:
    """How many of its partitions, the first ones, carry the mixture."""
    return int((mixture.weights >= _VISIBLE_WEIGHT).sum())


def heaviest(mixture: Mixture | None) -> list[tuple[str, float]]:
    """The partitions that carry the mixture, with their weights."""
    if mixture is None:
        return []
    count = visible_count(mixture)
    return list(zip(map(str, mixture.partitions[:count]), mixture.weights.tolist(), strict=False))


def mixture_rows(mixture: Mixture | None) -> Rows:
    """Small parts come first, unless the last is a dropped one. Ties go in the order of a scan."""
    if mixture is None or not (visible := visible_count(mixture)):
        return []
    parts = mixture.partitions[:visible]
    if not (mixture.labels == DROPPED).any():
        parts = [Partition(sorted(partition, key=len)) for partition in parts]
    shares = sorted(
        zip(mixture.weights.tolist(), parts, strict=False),
        key=lambda share: (-round(share[0], 3), len(share[1][0]), share[1]),
    )
    shown = [f"{partition} ({p:.3f})" for p, partition in shares[:_MOST_SHOWN]]
    if rest := [p for p, _ in shares[_MOST_SHOWN:]]:
        shown.append(f"and {len(rest)} more ({sum(rest):.3f})")
    return [("mixture", "  ".join(one.replace(" ", "\N{NO-BREAK SPACE}") for one in shown))]


def value_line(symbol: str, checked: Checked) -> str:
    lower, upper = outward(checked.lower, ROUND_FLOOR), outward(checked.upper, ROUND_CEILING)
    estimate = f" = {checked.value:.6g}," if checked.gap <= _TELLING_GAP else ""
    return f"{symbol}{estimate} proved within [{lower}, {upper}]"


def outward(bound: float, direction: str, digits: int = 9) -> str:
    if not math.isfinite(bound):
        return str(bound)
    return f"{float(Context(prec=digits, rounding=direction).create_decimal(bound)):.9g}"


def counted(count: int, one: str, several: str = "") -> str:
    number = f"{count:,}" if count < 10**30 else f"{Decimal(count):.3g}"  # that would fill lines
    return f"{number} {one if count == 1 else several or one + 's'}"


def overruled(rows: Rows, others: Rows) -> Rows:
    """Each of the others replaces any row of its name, and they come last."""
    return [*(row for row in rows if row[0] not in dict(others)), *others]


def as_text(headline: str, rows: Rows) -> str:
    """A headline over named, wrapped rows."""
    lines = [legible(headline)]
    for name, text in rows:
        line, indent = f"  {legible(name):<12}{legible(printable(text))}", " " * 14
        lines.append(textwrap.fill(line, WIDTH, subsequent_indent=indent, break_on_hyphens=False))
    return "\n".join(lines).replace("\N{NO-BREAK SPACE}", " ")


def as_html(headline: str, rows: Rows) -> str:
    return table.as_html(headline, [[("th", name), ("td", text)] for name, text in rows])
