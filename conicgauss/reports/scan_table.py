"""The order in which people read partitions, and the table of a scan."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR
from itertools import groupby

from conicgauss.partitions.families import Family, Named
from conicgauss.partitions.partition import Part, Partition
from conicgauss.reports.certainty import chance
from conicgauss.reports.layout import WIDTH, outward
from conicgauss.reports.result import Result
from conicgauss.spelling import legible
from conicgauss.theorems.partition_test import PartitionTest

JOINT = "all, mixed"
PAGE = 32  # partitions that the eye takes in at once
LONGEST_NAME = 28  # characters that leave most of the width to the numbers
_BLOCK, _WEAKEST_REPEATED = 25, 5  # rows of a long list under one header, and in its summary
_DIGITS = 5


def in_reading_order(family: Family) -> list[Partition]:
    """A named family by the sizes of the parts and then by their modes; a list as it is."""
    if not isinstance(family, Named):
        return list(family)
    return sorted(family, key=lambda one: (_sizes(one, family), _smallest_first(one, family)))


def name_of(partition: Partition, family: Family) -> str:
    """With the smallest part first, unless the user wrote it."""
    return str(_smallest_first(partition, family) if isinstance(family, Named) else partition)


def by_shape(partitions: Sequence[Partition], family: Family) -> dict[str, list[Partition]]:
    """Those of a named family, in reading order, under the sizes of their parts, like "2 + 8"."""
    if not isinstance(family, Named):
        return {}
    groups = groupby(partitions, lambda one: _sizes(one, family))
    return {_shape(sizes): list(members) for sizes, members in groups}


def weakest_first(results: Mapping[Partition, Result]) -> list[Partition]:
    """Those that tie to the digits of the table, as in a symmetric state, keep their order."""

    def strength(partition: Partition) -> tuple[bool, float, float]:
        result = results[partition]
        test, noise = result.theorem, result.checked.calibration
        assert isinstance(test, PartitionTest)
        bound = -result.upper if test.witness_gives_upper else result.lower
        sigmas = noise.sigmas if noise else 0.0
        return result.verdict == "entangled", _rounded(sigmas), _rounded(bound)

    return sorted(results, key=strength)


def table(
    results: Mapping[Partition, Result], joint: Result, further: Mapping[str, dict[Partition, str]]
) -> list[str]:
    """A row for each test, with `further` columns. A long table is in blocks, and is summed up."""
    family, weakest = joint.problem.partitions, weakest_first(results)
    titles = {"verdict": "verdict", **({} if joint.p_value is None else {"p": "p ≤"})}
    titles["bounds"] = f"{joint.theorem.symbol} proved within"

    def row(name: str, result: Result, partition: Partition | None = None) -> list[str]:
        cells = _cells(result)
        others = [column.get(partition, "") if partition else "" for column in further.values()]
        return [name, *(cells[title] for title in titles), *others]

    header = ["partition", *titles.values(), *further, ""]
    rows = {one: [*row(name_of(one, family), results[one], one), ""] for one in results}
    if len(rows) > 1:
        rows[weakest[0]][-1] = "weakest"
    last = [*row(JOINT, joint), ""]
    widths = _widths([header, *rows.values(), last])

    def block(*members: list[str]) -> list[str]:
        return [line for one in (header, *members) for line in _lines(one, widths)]

    if len(rows) <= PAGE:
        return block(*rows.values(), last)
    lines = []
    for title, members in _blocks(list(results), family):
        lines += ["", f"  {title}: {_tally(members, results)}"]
        lines += block(*(rows[one] for one in members))
    lines += ["", f"  In all: {_tally(weakest, results)}. The weakest, and the mixtures:"]
    return lines + block(*(rows[one] for one in weakest[:_WEAKEST_REPEATED]), last)


def _size(part: Part, family: Named) -> int:
    """In parties."""
    return len(set(family.owner[list(part)].tolist()))


def _sizes(partition: Partition, family: Named) -> list[int]:
    return sorted(_size(part, family) for part in partition)


def _smallest_first(partition: Partition, family: Named) -> Partition:
    return Partition(sorted(partition, key=lambda part: (_size(part, family), part)))


def _shape(sizes: list[int]) -> str:
    if len(sizes) <= 4:
        return " + ".join(map(str, sizes))
    return " + ".join(f"{len(list(alike))}×{size}" for size, alike in groupby(sizes))


def _rounded(number: float) -> float:
    return float(f"{round(number, _DIGITS + 1):.{_DIGITS}g}")


def _cells(result: Result) -> dict[str, str]:
    lower = outward(result.lower, ROUND_FLOOR, _DIGITS)
    upper = outward(result.upper, ROUND_CEILING, _DIGITS)
    p = "" if result.p_value is None else chance(result.p_value)
    return {"verdict": result.verdict, "p": p, "bounds": f"[{lower}, {upper}]"}


def _blocks(partitions: list[Partition], family: Family) -> Iterator[tuple[str, list[Partition]]]:
    if shapes := by_shape(partitions, family):
        yield from ((f"Parts of {shape}", members) for shape, members in shapes.items())
        return
    for start in range(0, len(partitions), _BLOCK):
        members = partitions[start : start + _BLOCK]
        yield f"Partitions {start + 1} to {start + len(members)}", members


def _tally(partitions: list[Partition], results: Mapping[Partition, Result]) -> str:
    shown = sum(results[one].verdict == "entangled" for one in partitions)
    return f"{shown:,} of {len(partitions):,} entangled"


def _widths(rows: list[list[str]]) -> list[int]:
    columns = zip(*rows, strict=True)
    lengths = ([len(legible(cell)) for cell in column] for column in columns)
    return [max(length for length in column if length <= LONGEST_NAME) for column in lengths]


def _lines(row: list[str], widths: list[int]) -> list[str]:
    """A name that is too long for its column stands above its row."""
    name, *cells = map(legible, row)
    above = textwrap.wrap(name.replace(",", ", "), WIDTH) if len(name) > widths[0] else []
    cells = ["" if above else name, *cells]
    line = "  ".join(cell.ljust(width) for cell, width in zip(cells, widths, strict=True))
    return [f"  {one}".rstrip() for one in (*(one.replace(" ", "") for one in above), line)]
