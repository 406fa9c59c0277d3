"""The Conic Benchmark Format, version 1: free variables, and affine expressions in cones."""

from collections.abc import Callable, Iterable
from typing import BinaryIO

from conicgauss.conic.data import ConicData
from conicgauss.conic.export.terms import Terms, nonzeros
from conicgauss.conic.export.text import table, words
from conicgauss.runtime.arrays import Array


def write(program: ConicData, stream: BinaryIO) -> None:
    terms = Terms(program)
    cones, width = terms.cones, len(terms.c)
    stream.write(words(f"# {line}" for line in terms.remarks("cbf", "objective")))
    stream.write(words(["VER", 1, "", "OBJSENSE", "MIN", "", "VAR", f"{width} 1", f"F {width}"]))
    _section(stream, "PSDCON", lambda: [(cones.psd,)])
    lengths = [("L=", cones.zero), ("L+", cones.nonnegative)]
    lengths += [("Q", length) for length in cones.second_order.tolist()]
    if listed := [f"{kind} {length}" for kind, length in lengths if length]:
        stream.write(words(["", "CON", f"{cones.vector_rows} {len(listed)}", *listed]))
    _section(stream, "OBJACOORD", lambda: nonzeros(terms.c))
    _section(stream, "ACOORD", lambda: (piece.scalars for piece in terms.coefficients()))
    _section(stream, "BCOORD", lambda: (_constant(piece.scalars) for piece in terms.constants()))
    _section(stream, "HCOORD", lambda: (piece.entries for piece in terms.coefficients()))
    _section(stream, "DCOORD", lambda: (_constant(piece.entries) for piece in terms.constants()))


def _constant(columns: tuple[Array, ...]) -> tuple[Array, ...]:
    """Terms are in the format's order of columns. Constant ones lack the second, the variable."""
    return columns[0], *columns[2:]


def _section(
    stream: BinaryIO, keyword: str, pieces: Callable[[], Iterable[tuple[Array, ...]]]
) -> None:
    """The number of lines comes first, so the pieces are made twice. No lines, no section."""
    if count := sum(len(columns[0]) for columns in pieces()):
        stream.write(words(["", keyword, count]))
        for columns in pieces():
            stream.write(table(*columns))
