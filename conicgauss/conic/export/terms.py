"""A program as the terms of b − Ax, in pieces: real matrices, no √2 and a linear objective."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from conicgauss.conic.data import ConicData, matrix_starts
from conicgauss.conic.epigraph import with_linear_objective
from conicgauss.conic.export import value_scale
from conicgauss.conic.export.equalities import without_equalities
from conicgauss.conic.layouts import real_cones
from conicgauss.conic.svec import packing
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.memory import require_memory

# The entries of A in one piece. A column is never split, so a longer one is a piece by itself.
PIECE = 2**16
CONSTANT = -1
_BYTES_PER_ENTRY = 600  # the peak while a piece becomes text


class ScalarTerms(NamedTuple):
    """value·x[variable] in a row ahead of the matrix cones."""

    row: Array
    variable: Array
    value: Array


class MatrixTerms(NamedTuple):
    """value·x[variable] at (i, j) and (j, i) of a matrix cone, with i ≥ j."""

    block: Array
    variable: Array
    i: Array
    j: Array
    value: Array


class Piece(NamedTuple):
    """All the nonzero terms of some variables. Constant terms have the variable `CONSTANT`."""

    variables: range
    scalars: ScalarTerms
    entries: MatrixTerms


class Terms:
    """`c` and `cones` describe the reformulated program, whose x starts with the original's."""

    def __init__(self, program: ConicData, equalities: bool = True) -> None:
        self._original = program
        require_memory(_memory(program), f"writing {program!r}", "The format 'npz' needs none.")
        self._program = with_linear_objective(program)
        if not equalities:
            self._program = without_equalities(self._program)
        cones = self._program.cones
        self.c, self.cones = self._program.c, real_cones(cones)
        self._orders = np.concatenate([cones.psd, cones.hermitian])
        self._hermitian = np.arange(len(self._orders)) >= len(cones.psd)
        self._starts = matrix_starts(cones)[:-1]
        kinds, which = np.unique(2 * self._orders + self._hermitian, return_inverse=True)
        packings = [packing(kind // 2, bool(kind % 2)) for kind in kinds.tolist()]
        sizes = np.array([cone.size for cone in packings], np.int64)
        # The packings lie end to end in one table; a row plus its block's shift is its place.
        self._shifts = (np.cumsum(sizes) - sizes)[which] - self._starts
        self._table = [
            np.concatenate([getattr(cone, name) for cone in [*packings, packing(1)]])
            for name in ("rows", "columns", "imaginary", "scale")
        ]

    def remarks(self, format: str, objective: str) -> list[str]:
        """What a reader must know. `objective` is what the format calls it."""
        program = self._original
        lines = [
            "Written by conicgauss.",
            f"value_scale = {value_scale(program, format)!r}",
            f"The problem's value is value_scale times the optimal {objective}, with no constant.",
        ]
        lines += [
            f"Variables {span.start + 1} to {span.stop}, counted from 1: {name}"
            for name, span in self._program.columns.items()
            if span.stop > span.start
        ]
        if program.P is not None:
            lines.append("The last variable bounds the quadratic objective by a second-order cone.")
        if len(program.cones.hermitian):
            lines.append("A Hermitian matrix H is written as [[Re H, -Im H], [Im H, Re H]].")
        return lines

    def constants(self) -> Iterator[Piece]:
        for rows, values in nonzeros(self._program.b):
            yield self._piece(range(CONSTANT, 0), np.full(len(rows), CONSTANT), rows, values)

    def coefficients(self) -> Iterator[Piece]:
        matrix, first = self._program.A, 0
        pointers = matrix.indptr
        while first < matrix.shape[1]:
            ahead = pointers[first + 1 : first + 1 + PIECE] - pointers[first]
            last = first + max(1, int(np.searchsorted(ahead, PIECE, "right")))
            variables = np.repeat(np.arange(first, last), np.diff(pointers[first : last + 1]))
            span = slice(pointers[first], pointers[last])
            used = matrix.data[span] != 0
            rows, values = matrix.indices[span][used].astype(np.int64), -matrix.data[span][used]
            yield self._piece(range(first, last), variables[used], rows, values)
            first = last

    def _piece(self, variables: range, variable: Array, row: Array, value: Array) -> Piece:
        scalar = row < self.cones.vector_rows
        scalars = ScalarTerms(row[scalar], variable[scalar], value[scalar])
        variable, row, value = variable[~scalar], row[~scalar], value[~scalar]
        block = np.searchsorted(self._starts, row, "right") - 1
        i, j, imaginary, scale = (column[row + self._shifts[block]] for column in self._table)
        value, order = value / scale, self._orders[block]
        # Re H_ij is at (i, j) and (i + n, j + n); Im H_ij at (i + n, j) and, negated, (j + n, i).
        first = block, variable, i + order * imaginary, j, value
        second = (
            block,
            variable,
            np.where(imaginary, j, i) + order,
            np.where(imaginary, i, j + order),
            np.where(imaginary, -value, value),
        )
        twice = self._hermitian[block]
        joined = (np.concatenate([a, b[twice]]) for a, b in zip(first, second, strict=True))
        return Piece(variables, scalars, MatrixTerms(*joined))


def nonzeros(vector: Array) -> Iterator[tuple[Array, Array]]:
    """The places and values of the nonzero entries, in pieces."""
    for start in range(0, len(vector), PIECE):
        places = start + np.flatnonzero(vector[start : start + PIECE])
        yield places, vector[places]


def _memory(program: ConicData) -> float:
    pointers, cones = program.A.indptr, program.cones
    longest = max(
        int(np.diff(pointers[start : start + PIECE + 1]).max())
        for start in range(0, program.A.shape[1], PIECE)
    )
    epigraph = 0 if program.P is None else 60 * program.A.nnz + 40 * sum(program.A.shape)
    blocks = len(cones.psd) + len(cones.hermitian)
    return _BYTES_PER_ENTRY * max(longest, PIECE) + 100 * blocks + epigraph
