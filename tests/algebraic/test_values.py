"""`exact_value` against known numbers, and against the double-precision solvers."""

import json
import sys
from decimal import Context, Decimal
from fractions import Fraction

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.algebraic.polynomials import has_root
from conicgauss.runtime.stopping import Stop
from tests.support import assert_brackets, with_sigma

GHZ, WERNER_WOLF = cg.states.ghz(), cg.states.bound_entangled()
TWO = cg.Covariance(cg.states.random_state(2, 1).matrix.round(3), vacuum=0.5)
BARS = 0.01 * (1 + np.add.outer(np.arange(4), np.arange(4)))
NOISY = with_sigma(TWO, BARS)
SHRUNK = cg.Covariance((0.8 * TWO.matrix).round(3), BARS, vacuum=0.5)
NO_P3 = np.outer(*[np.arange(6) < 5] * 2)
EPR = ["x1 - x2", "p1 + p2"]
REDUNDANT = [*EPR, "2 x1 - 2 x2", "x1", "x2"]


def in_units(state, vacuum):
    levels = np.tile(vacuum, 2)
    units = 2 * np.sqrt(np.outer(levels, levels))
    return cg.Covariance(state.matrix * units, state.sigma * units, vacuum=vacuum)


@pytest.mark.parametrize(
    ("problem", "polynomial"),
    [
        (cg.EigenvalueTest(WERNER_WOLF, "12|34"), (8, -36, 48, -18, -1)),
        (cg.ScalingTest(WERNER_WOLF, "12|34"), (1, 0, -12, 0, 9)),
        (
            cg.EigenvalueTest(GHZ),
            (11943936, -43462656, 54973440, -28567296, 5711552, -119952, -91556, 8163),
        ),
        (cg.ScalingTest(GHZ), (1024, 0, -11968, 0, 38016, 0, -53460, 0, 18225)),
    ],
    ids=repr,
)
def test_the_papers_polynomials(problem, polynomial):
    found = cg.exact_value(problem)
    assert found.polynomial == polynomial
    assert found.upper - found.lower < Fraction(1, 10**found.confirmed_on)
    assert found.confirmed_on >= found.found_on + 30
    assert "identified, not proved" in str(found)


PROBLEMS = {
    "x-p correlations": lambda: cg.ScalingTest(TWO),
    "full form": lambda: cg.EigenvalueTest(GHZ, "1|23", reduced=False),
    "listed": lambda: cg.ScalingTest(GHZ, "1|23;12|3"),
    "fully separable": lambda: cg.EigenvalueTest(GHZ, "fully-separable"),
    "producible": lambda: cg.ScalingTest(cg.states.symmetric(4), "2-producible"),
    "parties": lambda: cg.ScalingTest(WERNER_WOLF, parties="13|24"),
    "pairs": lambda: cg.ScalingTest(GHZ, pairs="1-2,2-3"),
    "blocks": lambda: cg.EigenvalueTest(TWO, measured="xx,pp"),
    "no variance": lambda: cg.EigenvalueTest(GHZ, "1|2|3", measured=NO_P3),
    "significance": lambda: cg.SignificanceTest(NOISY),
    "symmetric errors": lambda: cg.SignificanceTest(NOISY, error_model="symmetric"),
    "distance": lambda: cg.DistanceTest(NOISY),
    "distance, masked": lambda: cg.DistanceTest(with_sigma(GHZ, 0.01), "1|23", measured=NO_P3),
    "refined": lambda: cg.RefinedTest(GHZ),
    "refined, smallest": lambda: cg.RefinedTest(GHZ, "1|23;12|3", drop="smallest"),
    "vacuum levels": lambda: cg.EigenvalueTest(in_units(NOISY, [1.0, 3.0])),
    "SI units": lambda: cg.DistanceTest(in_units(NOISY, [5e-35, 5e-35])),
    "closest": lambda: cg.ClosestPhysical(SHRUNK),
    "closest, reduced": lambda: cg.ClosestPhysical(cg.Covariance(GHZ.matrix, 0.1, vacuum=0.7)),
    "most probable": lambda: cg.MostProbable(SHRUNK),
    "limited": lambda: cg.MostProbable(SHRUNK, 1.05 * cg.solve(cg.ClosestPhysical(SHRUNK)).upper),
    "trace": lambda: cg.SymplecticTrace(TWO.matrix),
    "best state": lambda: cg.BestState(TWO.matrix, "1"),
    "variances": lambda: cg.VarianceTest(
        ["p1 - x2", "p2 - x1 - x3", "p3 - x2"], [0.1, 0.2, 0.15], vacuum=0.25
    ),
    "noisy variances": lambda: cg.VarianceTest(EPR, [0.3, 0.4], [0.01, 0.03], vacuum=1),
    "redundant": lambda: cg.VarianceTest(REDUNDANT, [0.3, 0.4, 1.2, 2, 2], vacuum=0.5),
    "redundant, noisy": lambda: cg.VarianceTest(
        REDUNDANT, [0.3, 0.4, 1.21, 2, 2], 0.01, vacuum=0.5
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_value_is_that_of_solve(name):
    found, solved = cg.exact_value(problem := PROBLEMS[name]()), cg.solve(problem)
    assert solved.converged and found.digits.strip("0.")
    assert_brackets(solved, float(found.digits))


@pytest.mark.parametrize("digits", [1, 17, 700])
def test_as_many_digits_as_asked(digits):
    found, wide = cg.exact_value(cg.ScalingTest(WERNER_WOLF, "12|34"), digits), Context(prec=900)
    root = wide.sqrt(wide.subtract(6, wide.sqrt(27)))
    assert found.digits == str(Context(prec=digits).plus(root))
    assert found.lower < Fraction(root) < found.upper


@pytest.mark.parametrize(
    ("diagonal", "digits", "polynomial"),
    [
        ([1, 2, 3, 0], "1.7321", (1, 0, -3)),
        ([1, 0], "0.0000", (1, 0)),
        ([0, 0], "0.0000", (1, 0)),
        ([1e6, 2e6], "1.4142e+6", (1, 0, -2 * 10**12)),
        ([1e-6, 2e-6], "0.0000014142", (5 * 10**11, 0, -1)),
    ],
)
def test_singular_large_and_small_traces(diagonal, digits, polynomial):
    found = cg.exact_value(cg.SymplecticTrace(np.diag(diagonal)), 5)
    assert (found.digits, found.polynomial) == (digits, polynomial)


def test_a_separable_matrix_is_at_distance_zero():
    found = cg.exact_value(cg.SignificanceTest(cg.Covariance(np.eye(4), 0.1, vacuum=0.5)))
    assert found.polynomial == (1, 0) and found.lower <= 0 <= found.upper


@pytest.mark.slow
def test_no_short_polynomial_is_reported_as_such():
    found = cg.exact_value(cg.ScalingTest(cg.states.random_state(3, 0)))
    assert found.polynomial is None and found.stopped is None
    assert dict(found.excluded)[8] > 30 and "no short one" in str(found)
    assert json.loads(json.dumps(found.to_dict()))["polynomial"] is None


def test_a_long_fraction_is_not_mistaken_for_its_short_neighbour():
    entry = 1 + Fraction(1, 10**130)
    found = cg.exact_value(cg.SymplecticTrace([[entry, 0], [0, entry]]))
    assert found.polynomial == (entry.denominator, -entry.numerator)


def test_the_summary_loses_nothing():
    found = cg.exact_value(cg.SymplecticTrace(np.diag([1 / 3, 0.1])))
    summary = json.loads(json.dumps(found.to_dict()))
    assert [Fraction(summary[end]) for end in ("lower", "upper")] == [found.lower, found.upper]
    assert summary["polynomial"] == [30, 0, -1]
    assert summary["rationals"] == [
        {"float": 1 / 3, "rational": "1/3", "rule": "fraction"},
        {"float": 0.1, "rational": "1/10", "rule": "decimal"},
    ]


def stopping_after(monkeypatch, polls, reason):
    counter = iter(range(10**6))

    def due(stop):
        stop.reason = reason if next(counter) >= polls else None
        return stop.reason is not None

    monkeypatch.setattr(Stop, "due", due)


@pytest.mark.parametrize("polls", [12, 25, 35, 45])
def test_a_stopped_run_shows_only_true_digits(monkeypatch, polls):
    whole = cg.exact_value(problem := cg.ScalingTest(GHZ))
    stopping_after(monkeypatch, polls, "time limit")
    found = cg.exact_value(problem, 5000)
    assert found.stopped == "time limit" and "time limit" in str(found)
    assert has_root(whole.polynomial, found.lower, found.upper)
    assert found.polynomial in (None, whole.polynomial)
    unit = Fraction(10) ** Decimal(found.digits).as_tuple().exponent
    assert found.upper - unit < Fraction(found.digits) < found.lower + unit and unit < 1


def test_a_stop_before_any_bounds(monkeypatch):
    with pytest.raises(cg.SolverError, match="time limit"):
        cg.exact_value(cg.ScalingTest(GHZ), time_limit=1e-9)
    stopping_after(monkeypatch, 0, "interrupted")
    with pytest.raises(KeyboardInterrupt):
        cg.exact_value(cg.ScalingTest(GHZ))


ROOT = 0.5**0.5 + 1e-9
REFUSED = {
    "not a Covariance": lambda: cg.exact_value(GHZ),
    "has 5": lambda: cg.exact_value(cg.ScalingTest(cg.states.symmetric(5))),
    "digits.*not 0": lambda: cg.exact_value(cg.ScalingTest(GHZ), 0),
    "digits.*not 2.5": lambda: cg.exact_value(cg.ScalingTest(GHZ), 2.5),
    "at most 10,000": lambda: cg.exact_value(cg.ScalingTest(GHZ), 10**6),
    "time_limit.*not -1": lambda: cg.exact_value(cg.ScalingTest(GHZ), time_limit=-1),
    "s0 = 0.01 must exceed": lambda: cg.exact_value(cg.MostProbable(SHRUNK, 0.01)),
    r"\(x1, x2\) was not measured": lambda: cg.exact_value(cg.ClosestPhysical(SHRUNK, pairs=[])),
    r"infinite.*1\|2": lambda: cg.exact_value(cg.VarianceTest(["x1", "x2"], [1, 1], vacuum=1)),
    "not exactly.*singular M": lambda: cg.exact_value(
        cg.SymplecticTrace([[1, 1], [1, 1 - Fraction(1, 10**20)]])
    ),
    "depend on the others": lambda: cg.exact_value(
        cg.VarianceTest([[1, ROOT, 0, 0], [ROOT, ROOT**2, 0, 0]], [1, ROOT**2], 0.1, vacuum=0.5)
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises(cg.InputError, match=message):
        REFUSED[message]()


def test_without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "flint", None)
    with pytest.raises(cg.MissingDependencyError, match=r"conicgauss\[exact\].*python-flint"):
        cg.exact_value(cg.ScalingTest(GHZ))
