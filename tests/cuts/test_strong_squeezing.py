"""Nearly singular witnesses: the smoothed search, and the routes that they call for."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import conicgauss as cg
from conicgauss.cuts.coupling import cauchy_factors
from conicgauss.cuts.tree import growth, smoothed
from conicgauss.cuts.tree.shares import Checker
from conicgauss.gaussian.symplectic import halves
from conicgauss.methods.newton.dense import Dense
from tests.cuts.test_screen import seeds, values_of
from tests.cuts.test_tree import nuclear_norm
from tests.support import linear_cluster, only, sparse_graph, squeezed_graph, squeezed_path


def witness_of(values):
    blocks = np.ascontiguousarray(halves(values.lowered, values.reduced))
    return blocks, np.arange(values.modes), 0.0


@given(st.lists(st.floats(-8, 8), min_size=1, max_size=6))
def test_cauchy_factors(exponents):
    rates = 10.0 ** np.array(exponents)
    factors = cauchy_factors(rates)
    assert np.abs(factors.T @ factors * (rates[:, None] + rates) - 1).max() < 0.05


@given(seeds, st.booleans())
def test_a_side_has_the_derivatives_of_its_value(seed, reduced):
    random, matrix = np.random.default_rng(seed), cg.states.random_state(6, seed, reduced).matrix
    side = smoothed.Term(witness_of(values_of(matrix)), np.array([1, 0], np.uint8), 1)
    z, step = np.r_[1, 0, random.uniform(0.1, 0.9, 4)], np.r_[0, 0, random.normal(size=4)]
    f, width = [], 0.2
    for length in (-1e-4, 1e-4, 0):
        assert side.move_to(z + length * step) == pytest.approx(
            nuclear_norm(matrix, z + length * step)
        )
        f.append(side.value(width))
    assert side.shares(width) @ step == pytest.approx((f[1] - f[0]) / 2e-4, abs=1e-4)
    curvature = step[2:] @ side.curvature(width) @ step[2:]
    assert curvature == pytest.approx((f[0] + f[1] - 2 * f[2]) / 1e-8, rel=0.05)


@given(seeds, st.booleans(), st.floats(0.05, 1))
def test_the_search_ends_with_a_pair_or_a_point_below_the_goal(seed, reduced, share):
    rows = np.random.default_rng(seed).normal(size=(2, 8, 4))
    matrix = rows.reshape(16, 4) @ rows.reshape(16, 4).T
    values = values_of(matrix * np.kron(np.eye(2), np.ones((8, 8))) if reduced else matrix)
    fixed = np.array([0, 1, 1], np.uint8)

    def f(z):
        return nuclear_norm(values.lowered, z) + nuclear_norm(values.lowered, 1 - z)

    goal = values.floor() + share * (f(np.r_[fixed, np.full(5, 0.5)]) - values.floor())
    terms = [smoothed.Term(witness_of(values), fixed, side) for side in (0, 1)]
    found = smoothed.search(terms, fixed, np.full(5, 0.5), goal)
    if found.width is None:
        assert f(found.z) < goal * (1.01 if found.stalled else 1 + 1e-6)
    else:
        # Beside a singular M, a pair holds only for a slightly higher diagonal.
        above = values_of(values.witness + 1e-12 * np.diag(values.witness.diagonal()))
        pair = [term.proposal(found.width) for term in terms]
        bound = Checker(above, np.arange(8)).bound(fixed.tobytes(), pair)
        assert bound >= goal * (1 - 1e-9)


@pytest.mark.slow
def test_a_chain_of_15_db_has_a_small_tree(monkeypatch):
    problem = cg.ScalingTest(squeezed_path(22, 0.87))
    trees, run = [], growth._Growth.run
    monkeypatch.setattr(growth._Growth, "run", lambda tree: trees.append(tree) or run(tree))
    screened = cg.solve(problem)
    assert not trees
    with only("tree"):
        result = cg.solve(problem)
    assert result.converged and 0 < max(tree._visited for tree in trees) < 3000
    assert max(result.lower, screened.lower) <= min(result.upper, screened.upper)


@pytest.mark.slow
def test_whole_sweeps_save_rounds_where_cuts_come_singly(follow):
    problem = cg.ScalingTest(squeezed_graph(sparse_graph(24), 1.7))
    follow(prover="tree", short_list=0)
    result = cg.solve(problem)
    follow(
        prover="tree",
        short_list=0,
        most_abandoned_sweeps=np.inf,
        most_rounds=result.route.rounds + 1,
    )
    assert result.converged and not cg.solve(problem).converged


def test_dense_steps_take_over_from_costly_ones():
    with patch.object(Dense, "system", autospec=True, side_effect=Dense.system) as dense:
        assert cg.solve(cg.ScalingTest(cg.states.random_state(18, 0))).converged
        assert not dense.called
        assert cg.solve(cg.ScalingTest(linear_cluster(18, 15))).converged
        assert dense.called
