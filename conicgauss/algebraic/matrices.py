"""Exact linear algebra, and the way between Python's fractions and FLINT's numbers."""

from fractions import Fraction

import numpy as np
from flint import arb, fmpq, fmpq_mat

from conicgauss.runtime.arrays import Array


def to_flint(number: Fraction | int) -> fmpq:
    return fmpq(int(number.numerator), int(number.denominator))


def from_flint(number: fmpq) -> Fraction:
    return Fraction(int(number.p), int(number.q))


def midpoint(ball: arb) -> fmpq:
    mantissa, exponent = ball.mid().man_exp()
    return mantissa * fmpq(2) ** int(exponent)


def flint_matrix(matrix: Array) -> fmpq_mat:
    return fmpq_mat(len(matrix), matrix.shape[1], [to_flint(entry) for entry in matrix.flat])


def echelon(matrix: Array) -> tuple[list[int], Array]:
    """Independent columns, and the R with matrix = matrix[:, columns]·R."""
    reduced, rank = flint_matrix(matrix).rref()
    rows = np.array([from_flint(entry) for entry in reduced.entries()], object)
    rows = rows.reshape(matrix.shape)[:rank]
    return [int(np.flatnonzero(row)[0]) for row in rows], rows


def is_semidefinite(matrix: fmpq_mat) -> bool:
    """Whether it is symmetric, and det(x + matrix) has no negative coefficient."""
    return matrix == matrix.transpose() and all(one >= 0 for one in (-matrix).charpoly().coeffs())
