"""The best state under PPT constraints, the alternating search and the rank conjecture."""

import pickle

import numpy as np
import pytest

import conicgauss as cg
from tests import literal
from tests.support import assert_brackets

PAIRS = [(0, 1), (0, 2), (0, 3)]
each_form = pytest.mark.parametrize("reduced", [False, True])


def random_witness(reduced, rank=12):
    factor = np.random.default_rng(1).normal(size=(8, rank))
    return factor @ factor.T * (np.kron(np.eye(2), np.ones((4, 4))) if reduced else 1)


def assert_feasible(state, parts):
    assert state.is_physical and all(state.partial_transpose(part).is_physical for part in parts)


@pytest.mark.slow
@each_form
@pytest.mark.parametrize("solver", ["auto", "clarabel", "scs"])
def test_agrees_with_the_literal_statement(reduced, solver):
    matrix = random_witness(reduced)
    expected = literal.optimum(literal.best_state(matrix, PAIRS))
    for forced in (None, False):
        result = cg.solve(cg.BestState(matrix, "12;13;14", reduced=forced), solver)
        assert result.value == pytest.approx(expected, rel=1e-6)
        assert result.converged or (solver == "clarabel" and result.gap < 1e-5)
        assert result.lower > 1.01 * cg.symplectic_trace(matrix)
        assert np.vdot(matrix, result.state.matrix) == pytest.approx(result.upper, rel=1e-12)
        assert_feasible(result.state, PAIRS)


@each_form
def test_the_duals_split_the_witness(reduced):
    matrix = random_witness(reduced)
    result = cg.solve(cg.BestState(matrix, PAIRS), "scs")
    signs = [[1] * 4 + [-1 if mode in part else 1 for mode in range(4)] for part in [(), *PAIRS]]
    blocks = np.kron(np.eye(2), np.ones((4, 4))) if reduced else 1
    shares = result.Lambda.real * blocks * [np.outer(row, row) for row in signs]
    assert np.allclose(shares.sum(axis=0), matrix, atol=1e-5)
    assert np.trace(result.K.sum(axis=0) @ literal.omega(4)) / 2 == pytest.approx(result.value)
    assert result.Z is None or np.trace(result.Z.sum(axis=0)) == pytest.approx(result.value)
    assert max(result.kkt.values()) < 1e-4


@pytest.mark.parametrize("forced", [None, False])
def test_a_singular_witness(forced):
    """Var(x₁ − x₂) + Var(p₁ + p₂) comes near 0, but is at least 2 with a positive transpose."""
    matrix = np.array([[1, -1, 0, 0], [-1, 1, 0, 0], [0, 0, 1, 1], [0, 0, 1, 1]])
    for ppt, value in ((None, 0), ("1|2", 2)):
        result = cg.solve(cg.BestState(matrix, ppt, reduced=forced))
        assert_brackets(result, value, 0)
        assert result.gap < 1e-6


@pytest.mark.parametrize("rank", [1, 3, 6])
def test_an_infimum_that_is_not_attained(rank):
    result = cg.solve(cg.BestState(random_witness(False, rank), PAIRS))
    assert 0 <= result.gap < 1e-3
    assert_feasible(result.state, PAIRS)


def test_idle_constraints_need_no_solver():
    result = cg.solve(cg.BestState(np.diag([1.0, 4, 9, 1]), "1"))
    assert result.route.solver == "closed form" and result.value == pytest.approx(5)


@each_form
@pytest.mark.parametrize("ppt", [[], PAIRS])
@pytest.mark.parametrize("rank", [3, 12])
def test_garbage_gives_wide_but_true_bounds(reduced, ppt, rank, tmp_path):
    problem = cg.BestState(random_witness(reduced, rank), ppt)
    program, random, good = problem.compile(), np.random.default_rng(0), cg.solve(problem)
    for size in (0.0, 1e-120, 1e-9, 1.0, 1e90, np.nan):
        result = program.decode(*(size * random.normal(size=n) for n in program.A.shape[::-1]))
        assert result.lower <= good.upper and good.lower <= result.upper
        assert not result.converged
        assert_feasible(result.state, ppt)
        result.save(tmp_path / "proof.npz")
        assert cg.verify(tmp_path / "proof.npz").upper == result.upper


def test_certificates_and_pickles(tmp_path):
    result = pickle.loads(pickle.dumps(cg.solve(cg.BestState(random_witness(False), "12;13"))))
    result.save(tmp_path / "proof.npz")
    again = cg.verify(tmp_path / "proof.npz")
    assert (again.lower, again.upper) == (result.lower, result.upper)
    assert again.to_dict()["ppt"] == "12;13" and "12;13" in str(again)


@pytest.mark.parametrize(
    "ppt",
    ["12;13", "12|34; 13|24", "12;34;13", ["12", (0, 2)], [[[0, 1], [2, 3]], np.array([0, 2])]],
)
def test_ways_to_write_ppt(ppt):
    assert cg.BestState(np.eye(8), ppt).ppt == ((0, 1), (0, 2))
    assert cg.BestState(np.eye(8), (0, 2)).ppt == ((0, 2),)


@pytest.mark.parametrize(
    ("ppt", "message"),
    [("15", "range"), ("1234", "all 4"), ("1|2|34", "two parts"), ("1|2", "missing"), (3, "ppt")],
)
def test_errors_for_ppt(ppt, message):
    with pytest.raises(cg.InputError, match=message):
        cg.BestState(np.eye(8), ppt)


@pytest.mark.slow
def test_the_search_finds_genuine_entanglement_with_positive_transposes():
    found = cg.alternating_search(4, PAIRS, 0, starts=5, rounds=12)
    assert_feasible(found.state, PAIRS)
    assert found.result.verdict == "entangled" and found.measure == max(found.measures) > 1e-4
    assert cg.solve(cg.EigenvalueTest(found.state)).measure == pytest.approx(
        found.measure, abs=1e-6
    )


def test_the_search_is_seeded():
    first, again, other = (
        cg.alternating_search(3, None, seed, starts=1, rounds=3, reduced=True) for seed in (1, 1, 2)
    )
    assert first.measures == again.measures != other.measures and first.state.is_reduced
    assert len(cg.alternating_search(3, None, 0, time_limit=0).measures) == 1


@pytest.mark.parametrize("wrong", [{"modes": 1}, {"seed": None}, {"starts": 0}, {"rounds": 1.5}])
def test_errors_of_the_search(wrong):
    with pytest.raises(cg.InputError, match=next(iter(wrong))):
        cg.alternating_search(**{"modes": 3, "ppt": None, "seed": 0} | wrong)


def test_block_ranks():
    result = cg.solve(cg.EigenvalueTest(cg.states.ghz()))
    ranks = cg.block_ranks(result)
    assert len(ranks) == 6 and all(one.factor == one.witness == len(one.part) for one in ranks)
    assert all(one.complementary for one in ranks)
    assert not any(one.complementary for one in cg.block_ranks(result, cutoff=100))
    with pytest.raises(cg.InputError, match="entanglement test"):
        cg.block_ranks(cg.solve(cg.SymplecticTrace(np.eye(2))))
