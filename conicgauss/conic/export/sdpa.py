"""SDPA sparse: minimise cᵀx subject to Σ xᵢFᵢ − F₀ ⪰ 0.

A diagonal block holds an inequality for each equality (see `equalities.py`), the nonnegative rows,
and a sign for each variable that no row uses. Each second-order cone becomes an arrow matrix. The
program's own matrices come last.
"""

from itertools import chain
from typing import BinaryIO

import numpy as np

from conicgauss.conic.data import ConicData
from conicgauss.conic.export.terms import CONSTANT, PIECE, Piece, Terms
from conicgauss.conic.export.text import table, words
from conicgauss.runtime.arrays import Array


def write(program: ConicData, stream: BinaryIO) -> None:
    terms = Terms(program, equalities=False)
    cones, linear = terms.cones, terms.cones.nonnegative
    unused = np.concatenate([_unused(piece) for piece in terms.coefficients()])
    diagonal = linear + len(unused)
    first_arrow = int(diagonal > 0)
    first_matrix = first_arrow + len(cones.second_order)
    arrow_starts = linear + np.cumsum(cones.second_order) - cones.second_order

    def put(variable: Array, block: Array | int, i: Array, j: Array, value: Array) -> None:
        """The file counts from 1, holds the upper triangle, and negates the constant."""
        value = np.where(variable == CONSTANT, -value, value)
        blocks = np.broadcast_to(block, variable.shape)
        stream.write(table(variable + 1, blocks + 1, j + 1, i + 1, value))

    remarks = terms.remarks("sdpa", "c'x")
    if program.cones.zero:
        remarks.append("Each equality is written as an inequality that is tight at the optimum.")
    if len(cones.second_order):
        remarks.append("A second-order cone (t, u) is written as the matrix [[t, u'], [u, t I]].")
    if len(unused):
        remarks.append("A variable that no constraint uses is given a sign.")
    stream.write(words(f"* {line}" for line in remarks))
    stream.write(words([len(terms.c), first_matrix + len(cones.psd)]))
    stream.write(f"-{diagonal} ".encode() if diagonal else b"")
    for vector in (np.concatenate([cones.second_order, cones.psd]), terms.c):
        for start in range(0, len(vector), PIECE):
            stream.write(table(vector[start : start + PIECE], end=" "))
        stream.write(b"\n")

    for piece in chain(terms.constants(), terms.coefficients()):
        row, variable, value = piece.scalars
        at = row < linear
        put(variable[at], 0, row[at], row[at], value[at])
        at = row >= linear
        variable, row, value = variable[at], row[at], value[at]
        cone = np.searchsorted(arrow_starts, row, "right") - 1
        place = row - arrow_starts[cone]
        put(variable, first_arrow + cone, place, np.zeros_like(place), value)
        for head in np.flatnonzero(place == 0):
            rest = np.arange(1, cones.second_order[cone[head]])
            same = np.full_like(rest, head)
            put(variable[same], first_arrow + cone[same], rest, rest, value[same])
        entries = piece.entries
        put(entries.variable, first_matrix + entries.block, entries.i, entries.j, entries.value)

    # Readers reject an empty Fᵢ. The sign is the one in which the objective does not rise.
    places = linear + np.arange(len(unused))
    put(unused, 0, places, places, np.where(terms.c[unused] > 0, -1.0, 1.0))


def _unused(piece: Piece) -> Array:
    unused, first = np.ones(len(piece.variables), bool), piece.variables.start
    unused[piece.scalars.variable - first] = unused[piece.entries.variable - first] = False
    return first + np.flatnonzero(unused)
