"""Linear matrix inequalities with rational coefficients, written as arrays of `Affine`.

    primal   min c·y + c₀          over y with F₀ + Σ y_i·F_i ⪰ 0
    dual     max c₀ − tr F₀X       over X ⪰ 0 with tr F_iX = c_i

Bounds come from points inside both cones. So a statement must have such points, and its F_i must
be linearly independent.
"""

from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.runtime.arrays import Array

CONSTANT = -1  # in place of a variable's number


class Affine:
    """A constant plus a combination of variables. `terms` has no zeros."""

    def __init__(self, terms: dict[int, Fraction]) -> None:
        self.terms = {variable: factor for variable, factor in terms.items() if factor}

    def __add__(self, other: "Scalar") -> "Affine":
        terms = dict(self.terms)
        for variable, factor in terms_of(other).items():
            terms[variable] = terms.get(variable, 0) + factor
        return Affine(terms)

    def __mul__(self, other: Fraction | int) -> "Affine":
        return Affine({variable: factor * other for variable, factor in self.terms.items()})

    def __neg__(self) -> "Affine":
        return self * -1

    def __sub__(self, other: "Scalar") -> "Affine":
        return self + -other

    def __rsub__(self, other: "Scalar") -> "Affine":
        return -self + other

    __radd__, __rmul__ = __add__, __mul__


Scalar = Affine | Fraction | int


def terms_of(scalar: Scalar) -> dict[int, Fraction]:
    if isinstance(scalar, Affine):
        return scalar.terms
    # A float here would be an error of a statement, and has no numerator.
    return {CONSTANT: Fraction(int(scalar.numerator), int(scalar.denominator))} if scalar else {}


class Inequalities:
    """The optimum is `sign` times the least `cost` over `count` variables with all `blocks` ⪰ 0."""

    def __init__(self) -> None:
        self.count, self.sign = 0, 1
        self.blocks: list[Array] = []
        self.cost: Scalar = 0

    def variable(self) -> Affine:
        self.count += 1
        return Affine({self.count - 1: Fraction(1)})

    def variables(self, count: int) -> Array:
        return np.array([self.variable() for _ in range(count)], object)

    def matrix(self, pattern: Array, mirror: int = 1) -> Array:
        """Variables on the upper triangle of `pattern`, and `mirror` times them below."""
        matrix = np.zeros(pattern.shape, object)
        for row, column in np.argwhere(np.triu(pattern)):
            matrix[row, column] = entry = self.variable()
            matrix[column, row] = entry * mirror
        return matrix

    def semidefinite(self, real: Array, imaginary: Array | None = None) -> None:
        if imaginary is not None:
            real = np.block([[real, -imaginary], [imaginary, real]])
        self.blocks.append(real)

    def nonnegative(self, *scalars: Scalar) -> None:
        self.blocks += [np.array([[scalar]], object) for scalar in scalars]

    def squares_below(self, bound: Scalar, vector: Array, divisors: ArrayLike) -> None:
        """Σ vector²/divisors ≤ bound, by a Schur complement, which needs no square root."""
        arrow = np.diag(np.append(np.array([bound], object), divisors))
        arrow[0, 1:] = arrow[1:, 0] = vector
        self.blocks.append(arrow)

    def minimise(self, objective: Scalar) -> "Inequalities":
        self.cost, self.sign = objective, 1
        return self

    def maximise(self, objective: Scalar) -> "Inequalities":
        self.cost, self.sign = -objective, -1
        return self
