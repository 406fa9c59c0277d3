"""The options of the entanglement tests and of `solve`."""

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.api.catalogue import TESTS
from tests import literal
from tests.methods.test_routes import NEWTON_TESTS, assert_routes_agree
from tests.support import assert_brackets, local_symplectic, slow_value, with_sigma


@pytest.mark.parametrize("name", NEWTON_TESTS)
@pytest.mark.parametrize("reduced", [False, True])
def test_measured_pairs(name, reduced):
    state, pairs = (
        with_sigma(cg.states.symmetric(4, 9, 0.1), 0.01),
        [(0, 1), (1, 2), (1, 3), (2, 3)],
    )
    if not reduced:
        local = local_symplectic(4, np.random.default_rng(0), 3)
        state = cg.Covariance(local @ state.matrix @ local.T, 0.01)
    result = assert_routes_agree(TESTS[name](state, pairs=pairs))
    assert not result.witness.M[np.ix_([0, 4], [2, 3, 6, 7])].any()
    assert result.verdict != "separable"
    for partition in result.problem.partitions:
        assert slow_value(result.witness.M, partition) >= result.witness.bound - 1e-6


def test_unmeasured_entries_may_be_left_at_zero():
    state, pairs = cg.states.random_state(3, 2), "1-2,2-3"
    matrix = state.matrix.copy()
    matrix[np.ix_([0, 3], [2, 5])] = matrix[np.ix_([2, 5], [0, 3])] = 0
    assert not cg.Covariance(matrix).is_physical
    assert_brackets(
        cg.solve(cg.ScalingTest(matrix, pairs=pairs)),
        cg.solve(cg.ScalingTest(state, pairs=pairs)).value,
        1e-7,
    )


@pytest.mark.parametrize("modes", [3, 4, 5])
@pytest.mark.parametrize("reduced", [False, True])
def test_pure_states_can_be_completed(modes, reduced):
    state = cg.states.symmetric(modes) if reduced else cg.states.random_state(modes, 0, loss=0)
    pairs = [(mode, mode + 1) for mode in range(modes - 1)]
    band = np.tile(np.abs(np.subtract.outer(range(modes), range(modes))) <= 1, (2, 2))
    whole, banded = (cg.solve(cg.ScalingTest(m, pairs=pairs)) for m in (state, state.matrix * band))
    assert banded.value == pytest.approx(whole.value, abs=1e-6)


def test_pairs_that_no_state_could_have_are_refused():
    """Each pair is physical, but mode 2 cannot be that entangled with two others."""
    a, c = np.cosh(2) / 2, np.sinh(2) / 2 * (np.eye(3, k=1) + np.eye(3, k=-1))
    state = cg.Covariance.from_blocks(a * np.eye(3) + c, a * np.eye(3) - c)
    assert state.marginal([0, 1]).is_physical and state.marginal([1, 2]).is_physical
    with pytest.raises(cg.UnphysicalError, match="no physical matrix has these measured entries"):
        cg.solve(cg.ScalingTest(state, pairs="1-2,2-3"))


def test_parties():
    state = cg.states.random_state(5, 1)
    result = cg.solve(cg.ScalingTest(state, parties="12|3|45"))
    family = [[[0, 1], [2, 3, 4]], [[2], [0, 1, 3, 4]], [[3, 4], [0, 1, 2]]]
    assert result.value == pytest.approx(
        literal.optimum(literal.scaling(state.matrix, family)), abs=1e-4
    )
    assert "genuinely 3-partite" in str(result)


def test_error_models_and_threshold():
    state = with_sigma(cg.states.ghz(), 0.065)
    paper, single = (
        cg.solve(cg.SignificanceTest(state, error_model=model, calibrate=False))
        for model in ("independent", "symmetric")
    )
    doubled = state.sigma * np.sqrt(2 - np.eye(6))
    expected = literal.optimum(
        literal.significance(state.matrix, doubled, list(paper.problem.partitions))
    )
    assert single.value == pytest.approx(expected, rel=1e-4)
    assert paper.value / np.sqrt(2) < single.value < 3 < paper.value
    assert (paper.verdict, single.verdict) == ("entangled", "inconclusive")
    stricter = cg.SignificanceTest(state, threshold=5, calibrate=False)
    assert cg.solve(stricter).verdict == "inconclusive"


@pytest.mark.parametrize("test", [cg.SignificanceTest, cg.DistanceTest])
def test_wide_error_bars_do_not_make_a_state_separable(test):
    assert cg.solve(test(with_sigma(cg.states.ghz(), 1e9))).verdict == "inconclusive"
    assert cg.solve(test(with_sigma(cg.states.three_mode(1.5, 2 / 3), 0.01))).verdict == "separable"


@pytest.mark.parametrize("solver", ["newton", "clarabel"])
@pytest.mark.parametrize("reduced", [False, True])
def test_decoded_matrices_of_theorems_8_and_9(solver, reduced):
    state = with_sigma(cg.states.random_state(3, 1, reduced), 0.01)

    def whole(first, second):
        return np.block([[first, 0 * first], [0 * first, second]]) if reduced else first

    found = cg.solve(cg.SignificanceTest(state), solver)
    q = whole(found.Q, found.R)
    assert np.linalg.norm(q) == pytest.approx(found.upper)
    assert np.linalg.eigvalsh(state.matrix - found.mixture.matrix - state.sigma * q)[0] >= 0
    found = cg.solve(cg.DistanceTest(state), solver)
    plus, minus = whole(found.U_plus, found.V_plus), whole(found.U_minus, found.V_minus)
    assert np.allclose(plus - minus + found.Lambda.real + found.witness.M, 0)
    assert np.vdot(plus + minus, state.sigma) == pytest.approx(1)
    assert np.vdot(
        plus, state.matrix - found.state.matrix - found.value * state.sigma
    ) == pytest.approx(0, abs=1e-4)
    assert found.nu - found.witness.expectation == pytest.approx(found.lower)
    assert cg.solve(cg.ScalingTest(found.state)).verdict == "separable"


@pytest.mark.parametrize(
    "options",
    [
        {"solver": "x"},
        {"method": "x"},
        {"tol": 0},
        {"tol": np.nan},
        {"time_limit": -1},
        {"executor": 2},
        {"progress": "x"},
    ],
)
def test_bad_options(options):
    with pytest.raises(cg.InputError, match=next(iter(options))):
        cg.solve(cg.ScalingTest(cg.states.ghz()), **options)
