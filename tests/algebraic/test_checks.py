"""The exact checks reject what is wrong, however slightly."""

from fractions import Fraction
from math import isqrt

import mpmath
import numpy as np
import pytest
from flint import ctx, fmpq, fmpq_mat

import conicgauss as cg
from conicgauss.algebraic.enclosure import Enclosure
from conicgauss.algebraic.inequalities import Inequalities
from conicgauss.algebraic.pencils import Pencils
from conicgauss.algebraic.polynomials import identify
from conicgauss.runtime.stopping import Stop

TINY, UNIT = fmpq(1, 10**300), Fraction(1, 10**120)
ROOT_TWO = isqrt(2 * 10**240) * UNIT


def at_least_one():
    """min y with y ≥ 1; the dual's optimum is [[1, −1], [−1, 1]]/2."""
    program = Inequalities()
    y = program.variable()
    program.semidefinite(np.array([[y, 1], [1, y]]))
    return Pencils(program.minimise(y))


def dual(diagonal, corner):
    return [fmpq_mat([[diagonal, corner], [corner, diagonal]])]


def test_only_feasible_points_give_bounds():
    pencils, half = at_least_one(), fmpq(1, 2)
    assert pencils.bounds([fmpq(1)], dual(half, -half)) == (1, 1)
    assert pencils.bounds([1 - TINY], dual(half, -half)) is None
    assert pencils.bounds([fmpq(1)], dual(half, -half - TINY)) is None


def test_the_dual_point_is_moved_onto_its_equations():
    pencils = at_least_one()
    assert pencils.bounds([fmpq(2)], dual(1, fmpq(-1, 4))) == (Fraction(1, 2), 2)
    # As it stands, this one is semidefinite and would prove the false bound 2.
    assert pencils.bounds([fmpq(2)], dual(1, -1)) is None


def test_an_infeasible_program_is_an_error():
    program = Inequalities()
    y = program.variable()
    program.nonnegative(y - 1, -y)
    with pytest.raises(cg.SolverError, match="stalled"):
        Enclosure(program.minimise(y)).narrowed(20, Stop())


def test_a_polynomial_must_fit_the_digits_that_did_not_find_it():
    found = identify(ROOT_TWO, ROOT_TWO + UNIT, 120, Stop())
    assert found.polynomial == (1, 0, -2) and found.used == 90
    other = ROOT_TWO + Fraction(1, 10**110)
    assert identify(other, other + UNIT, 120, Stop()).polynomial is None


def test_a_transcendental_number_has_none():
    with mpmath.workdps(140):
        pi = int(mpmath.pi * 10**120) * UNIT
    found = identify(pi, pi + UNIT, 120, Stop())
    assert found.polynomial is None
    assert [degree for degree, _ in found.excluded] == [1, 2, 4, 8, 11]


@pytest.mark.parametrize("digits", range(28, 34))
def test_a_true_polynomial_is_never_excluded(digits):
    below, above = 10**digits + 7, 3 ** int(2 * digits)
    root = isqrt(above * 10**240 // below) * UNIT
    found = identify(root, root + UNIT, 120, Stop())
    if found.polynomial is None:
        assert 10 ** dict(found.excluded)[2] < below
    else:
        assert found.polynomial == (below, 0, -above)


def test_the_precision_of_flint_is_left_alone():
    before = ctx.prec
    cg.exact_value(cg.SymplecticTrace(np.eye(2)))
    assert ctx.prec == before
