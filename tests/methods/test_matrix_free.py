"""Matrix-free Newton steps against their dense twins."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import conicgauss as cg
from conicgauss.api.catalogue import TESTS
from conicgauss.evidence.space import whole_space
from conicgauss.methods import routes
from conicgauss.methods.newton import krylov
from conicgauss.methods.newton.by_resolvent import ByResolvent
from conicgauss.methods.newton.dense import Dense
from conicgauss.methods.newton.low_rank import LowRank
from conicgauss.methods.newton.matrix_free import MatrixFree
from conicgauss.methods.newton.model import Entries, Expansion
from conicgauss.partitions.parsing import parse_family
from conicgauss.runtime.stopping import Stop
from tests.cuts.test_screen import seeds
from tests.support import assert_brackets, squeezed_path, with_error_bars

LABELS = parse_family("1|234567;1357|246;12|3|4567;1234|567", 7, None).labels()


def twins(seed, reduced):
    form = whole_space(7, reduced).form
    root = np.linalg.cholesky(cg.states.random_state(7, seed, reduced, loss=0.3).matrix)
    free = MatrixFree(form, root, LABELS)
    assert np.allclose(free.root, root @ free.turn) and np.allclose(
        free.turn @ free.turn.T, np.eye(14)
    )
    return form, free, Dense(form, free.root, LABELS)


@given(seeds, st.booleans())
def test_values_and_derivatives(seed, reduced):
    (form, free, dense), random = twins(seed, reduced), np.random.default_rng(seed)
    assert np.allclose(free.traces, dense.traces, rtol=1e-12)
    assert np.allclose(free.gradients(), dense.gradients(), atol=1e-10)
    assert np.allclose(free.products(), dense.products(), atol=1e-10)
    along = form.unpack(random.normal(size=form.size)), *random.random((2, 2, len(LABELS)))
    found = [(np.zeros(form.size), np.zeros(len(LABELS))) for _ in range(2)]
    for blocks, out in zip((free, dense), found, strict=True):
        blocks.add_curvature(*along, *out)
    for mine, theirs in zip(*found, strict=True):
        assert np.abs(mine - theirs).max() < 1e-5 * np.abs(theirs).max()


@given(seeds, st.booleans(), st.booleans())
def test_both_systems_give_the_same_step(seed, reduced, with_entries):
    (form, free, dense), random = twins(seed, reduced), np.random.default_rng(seed)
    model = Expansion(
        np.zeros(form.size), random.normal(size=(1, form.size)), np.zeros(1), np.ones(1)
    )
    chosen = random.permutation(form.size)[: 30 * with_entries]
    if with_entries:
        inverse_curvature = random.choice([0, 1e-6, 1, 100], len(chosen))
        model.entries = Entries(form, free.root, chosen, inverse_curvature)
    scalars, dual = random.uniform(0.1, 1, (2, len(LABELS))), 0.1 * np.eye(14)
    systems = [one.system(model, one.gradients(), scalars, dual, Stop()) for one in (free, dense)]
    for _ in range(2):
        rhs, targets, residual = (random.normal(size=n) for n in (form.size, 4, 1 + len(chosen)))
        mine, theirs = (one.solve(rhs.copy(), targets, residual, 1e-8) for one in systems)
        for one, other in zip(mine, theirs, strict=True):
            assert np.abs(one - other).max() < 2e-3 * max(1, np.abs(other).max())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["scaling", "eigenvalue", "significance", "distance"])
@pytest.mark.parametrize("kind", ["full", "reduced", "pairs", "3-separable"])
def test_both_kinds_reach_the_same_optimum(name, kind, follow):
    state = with_error_bars(cg.states.random_state(7, 2, kind == "reduced"))
    options = {
        "pairs": {"pairs": "1-2,2-3,3-4,4-5,5-6,6-7,1-7"},
        "3-separable": {"partitions": kind},
    }
    problem = TESTS[name](state, **options.get(kind, {}))
    dense = cg.solve(problem, "newton")
    follow(steps="matrix-free")
    free = cg.solve(problem, "newton")
    assert free.converged and free.verdict == dense.verdict
    assert max(free.lower, dense.lower) <= min(free.upper, dense.upper)


@given(seeds, st.booleans())
def test_the_low_rank_rows_make_up_the_dense_hessian(seed, reduced):
    (form, free, _), weights = twins(seed, reduced), np.random.default_rng(seed).random(len(LABELS))
    blocks = LowRank(form, free.root, LABELS)
    rows, dense = blocks.rows(weights), Dense(form, blocks.root, LABELS)
    lower = np.tril(dense.hessian(weights, np.zeros((14, 14))))
    assert np.abs(np.tril(rows.T @ rows) - lower).max() < 2e-4 * lower.max()


@pytest.mark.parametrize("name", ["scaling", "eigenvalue"])
@pytest.mark.parametrize(("modes", "reduced"), [(20, False), (28, True)])
def test_small_parts_take_low_rank_steps(name, modes, reduced, follow):
    problem = TESTS[name](cg.states.random_state(modes, 1, reduced), "fully-separable")
    assert routes.newton_steps(problem.theorem) == [LowRank]
    low = cg.solve(problem, "newton")
    follow(steps="dense")
    dense = cg.solve(problem, "newton")
    assert low.converged and max(low.lower, dense.lower) <= min(low.upper, dense.upper)


def test_dense_steps_take_over_when_the_iteration_stalls(monkeypatch, follow):
    problem = cg.ScalingTest(cg.states.random_state(15, 0))
    assert routes.newton_steps(problem.theorem) == [ByResolvent, Dense]
    monkeypatch.setattr(krylov, "_MOST_PRODUCTS", 2)
    assert cg.solve(problem, "newton").converged
    follow(dense_rescue_up_to=0)
    assert not cg.solve(problem, "newton").converged


def test_gradients_that_differ_little_do_not_stall_the_distance_test():
    result = cg.solve(cg.DistanceTest(with_error_bars(squeezed_path(14, 0.002))), "newton")
    assert result.converged and int(result.route.status.split()[0]) < 40


@pytest.mark.parametrize("modes", [3, 4])
def test_a_start_far_from_the_boundary(modes):
    """At 43 dB, f is 10⁴ times tr Mγ, and t is n/2λ to first order."""
    result = cg.solve(cg.ScalingTest(cg.states.symmetric(modes, 2e4, 1 / 2e4)), "newton")
    assert result.converged
    assert_brackets(result, modes / 4e4, 1e-8)
