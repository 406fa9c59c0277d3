"""Theorems 6 to 10 and the tests on variances, each as its program over witnesses.

A witness is M = Σ w·B over the forms B whose expectations were measured: entries of γ, or
variances. All is in the units of `rationals`, which change only Ω.
"""

from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from conicgauss.algebraic.inequalities import Inequalities, Scalar, terms_of
from conicgauss.algebraic.matrices import echelon
from conicgauss.algebraic.rationals import Rationals
from conicgauss.algebraic.traces import add_trace, symplectic_form
from conicgauss.errors import InputError
from conicgauss.gaussian.masks import usable
from conicgauss.gaussian.symplectic import quadratures
from conicgauss.partitions.partition import DROPPED, Part, from_labels
from conicgauss.runtime.arrays import Array
from conicgauss.theorems.distance import Theorem9
from conicgauss.theorems.eigenvalue import Theorem6
from conicgauss.theorems.error_bars import ErrorBarTest
from conicgauss.theorems.over_weights import OverWeights, WeightSignificance
from conicgauss.theorems.partition_test import PartitionTest
from conicgauss.theorems.scaling import Theorem7
from conicgauss.theorems.significance import Theorem8


class _Forms(NamedTuple):
    """A stack of B, with each tr Bγ. The rows of `directions` span the weights that are used.

    The noise of a witness is Σ squares·w² in Theorem 8, and Σ spreads·|w| in Theorem 9.
    """

    matrices: Array
    values: Array
    directions: Array
    squares: Array
    spreads: Array


def witness_program(theorem: PartitionTest, rationals: Rationals) -> Inequalities:
    program, commutators = Inequalities(), rationals.commutators(theorem.data)
    if isinstance(theorem, OverWeights):
        forms = _variances(theorem, rationals)
    else:
        forms = _entries(theorem, rationals)
    if isinstance(theorem, Theorem6):
        w = _of_unit_trace(program, forms.matrices.diagonal(0, 1, 2) @ np.tile(commutators, 2))
    else:
        w = program.variables(len(forms.directions)) @ forms.directions
    sums = _partition_sums(program, theorem, forms.matrices, w, symplectic_form(commutators))
    expectation: Scalar = (w * forms.values).sum()
    if isinstance(theorem, Theorem7):
        for labels, total in zip(theorem.family.labels(), sums, strict=True):
            if not terms_of(total):
                raise InputError(
                    "t is infinite: what was measured commutes within each part of "
                    f"{from_labels(labels)}, so no witness can rule that partition out"
                )
        program.nonnegative(*(total - 1 for total in sums))
        return program.minimise(expectation)
    f = program.variable()
    program.nonnegative(*(total - f for total in sums))
    if isinstance(theorem, Theorem6):
        return program.minimise(expectation - f)
    if isinstance(theorem, Theorem9):
        sizes = program.variables(len(w))
        program.nonnegative(*(sizes - w), *(sizes + w), 1 - sizes @ forms.spreads)
    elif isinstance(theorem, Theorem8 | WeightSignificance):
        program.squares_below(1, w, 1 / forms.squares)
    else:
        raise InputError(f"the {theorem.name} test has no rational statement")
    return program.maximise(f - expectation)


def _entries(theorem: PartitionTest, rationals: Rationals) -> _Forms:
    data, space = theorem.data, theorem.space
    used, known = space.measured.mask, None if space.known is None else usable(space.known)
    rows, columns = np.nonzero(np.triu(used))
    matrices, each = np.zeros((len(rows), *used.shape), object), np.arange(len(rows))
    matrices[each, rows, columns] = matrices[each, columns, rows] = 1
    copies = matrices.sum(axis=(1, 2))
    values = copies * rationals.matrix(data, used, known)[rows, columns]
    sigma = 0 * values
    if isinstance(theorem, ErrorBarTest):
        sigma = rationals.sigma(theorem.data, used)[rows, columns]
    as_one = isinstance(theorem, Theorem8) and theorem.error_model == "symmetric"
    squares = (copies**2 if as_one else copies) * sigma**2
    return _Forms(matrices, values, np.eye(len(rows), dtype=object), squares, copies * sigma)


def _variances(theorem: OverWeights, rationals: Rationals) -> _Forms:
    """Where some are redundant, only the least noisy weights are used, as in `Span`."""
    data, given = theorem.span, theorem.data.observed.origin.given
    rows = rationals.combinations(theorem.data, data.combinations)
    values = rationals.array(data.values, given.values)
    sigma = values if data.sigma is None else rationals.array(data.sigma, given.sigma)
    # A variance of about 1 for each, whatever the units of its combination.
    factors = np.array([Fraction(2) ** -int(np.log2(size) / 2) for size in data.sizes], object)
    rows, values, sigma = rows * factors[:, None], values * factors**2, sigma * factors**2
    matrices = rows[:, :, None] * rows[:, None, :]
    _, directions = echelon(matrices.reshape(len(rows), -1).T)
    ranks = len(echelon(rows)[0]), len(directions)
    if ranks != (rounded := (data.basis.shape[1], data.directions.shape[1])):
        raise InputError(
            "some combinations depend on the others to rounding, but not exactly: they and their "
            f"squares have the ranks {ranks}, and as doubles {rounded}. Give their coefficients as "
            "fractions, or leave the dependent ones out"
        )
    if len(directions) < len(rows):
        directions = directions / sigma**2
    return _Forms(matrices, values, directions, sigma**2, sigma)


def _of_unit_trace(program: Inequalities, traces: Array) -> Array:
    """Weights with w·traces = 1. The first form is a variance, and takes up the rest."""
    rest = program.variables(len(traces) - 1)
    return np.array([(1 - rest @ traces[1:]) * (1 / Fraction(traces[0])), *rest], object)


def _partition_sums(
    program: Inequalities, theorem: PartitionTest, forms: Array, w: Array, omega: Array
) -> list[Scalar]:
    """Add M ⪰ 0, and return for each partition a sum whose maximum is Σ_I str M[I]."""
    modes, M = theorem.modes, np.tensordot(w, forms, 1)
    has_xp = theorem.space.hermitian or forms[:, :modes, modes:].any()

    def independent(rows: Array) -> tuple[Array, Array]:
        chosen, R = echelon(forms[:, rows][:, :, rows].reshape(-1, len(rows)))
        return rows[chosen], R

    @cache
    def trace(part: Part) -> Scalar:
        rows = quadratures(part, modes)
        chosen, R = independent(rows)
        if not (form := R @ omega[np.ix_(rows, rows)] @ R.T).any():
            return 0
        return add_trace(
            program, M[np.ix_(chosen, chosen)], form, None if has_xp else chosen >= modes
        )

    rows, _ = independent(np.arange(2 * modes))
    K = program.matrix(~np.eye(2 * modes, dtype=bool), -1) if theorem.space.hermitian else None
    program.semidefinite(M[np.ix_(rows, rows)], K)
    sums = []
    for labels in theorem.family.labels():
        parts, dropped = list(from_labels(labels)), 0
        if K is not None and DROPPED in labels:
            dropped = sum(K[i, i + modes] * omega[i, i + modes] for i in parts.pop())
        sums.append(sum(map(trace, parts), dropped))
    return sums
