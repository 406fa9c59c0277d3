"""Duality and invariance of the entanglement tests, over every form, route and back end."""

from itertools import pairwise

import cvxpy
import numpy as np
import pytest
from hypothesis import given, note, reject, settings
from hypothesis import strategies as st

import conicgauss as cg
from conicgauss import testing
from conicgauss.api.catalogue import PROBLEMS, TESTS
from tests import literal
from tests.support import assert_brackets, local_symplectic, slow_value, with_sigma

ROUTES = [
    (solver, method)
    for solver in ("newton", "clarabel", "scs")
    for method in ("direct", "generate")
]
WITH_REDUCED_FORM = ["scaling", "eigenvalue", "significance", "distance"]
EITHER, FEW = st.booleans(), st.integers(2, 4)
randoms = st.integers(0, 2**32 - 1).map(np.random.default_rng)


@st.composite
def cases(draw, reduced=EITHER, modes=FEW):
    """A state with error bars, and a family."""
    count, options = draw(modes), {"max_db": 8, "reduced": draw(reduced)}
    state = draw(testing.physical_states(count, **options) | testing.pure_states(count, **options))
    sigma = draw(randoms).uniform(0.005, 0.03, state.matrix.shape)
    family = draw(st.sampled_from(["genuine", "fully-separable"]) | testing.families(count))
    return with_sigma(state, sigma + sigma.T), family


def assert_agree(one, other, slack=1e-9):
    assert max(one.lower, other.lower) <= min(one.upper, other.upper) + slack


def peer_optimum(statement):
    """An example on which all of CVXPY's solvers give up has no value to compare with."""
    try:
        return literal.optimum(statement)
    except cvxpy.SolverError:
        reject()


def solved(name, state, family, **options):
    result = cg.solve(TESTS[name](state, family, **options))
    assert result.gap < 1e-5
    return result


@pytest.mark.parametrize("name", TESTS)
@given(cases(), st.data())
def test_weak_duality_at_any_stopping_point(name, case, data):
    calls = iter(range(data.draw(st.integers(0, 12))))

    def interrupt(progress):
        assert progress.lower <= best.upper and best.lower <= progress.upper
        if next(calls, None) is None:
            raise KeyboardInterrupt

    best = solved(name, *case)
    tol, limit = (
        data.draw(st.sampled_from([1, 1e-2, 1e-4])),
        data.draw(st.sampled_from([0, 2e-3, 1])),
    )
    result = cg.solve(
        best.problem, *data.draw(st.sampled_from(ROUTES)), tol, limit, progress=interrupt
    )
    assert result.lower <= result.value <= result.upper
    assert_agree(result, best, slack=0)


@pytest.mark.slow
@pytest.mark.parametrize("name", TESTS)
@given(cases(), st.data())
def test_strong_duality_and_kkt_at_the_optimum(name, case, data):
    solver, method = data.draw(st.sampled_from(ROUTES))
    tol = {"newton": 1e-7, "clarabel": 1e-7, "scs": 1e-4}[solver]
    result = cg.solve(TESTS[name](*case), solver, method, tol)
    # On a strongly squeezed pure state, Clarabel can stall too early for the polish.
    note(f"{result}\n{result.route}\n{result.kkt}")
    assert result.gap <= {"newton": 1e-6, "clarabel": 1e-4, "scs": 1e-3}[solver]
    # A product of two matrices whose inner product is the gap can be as large as its root.
    # K is the solver's own, and so only as accurate as `tol`, however narrow the checked gap.
    size = max(1, np.abs(result.witness.M).max() * np.abs(result.mixture.matrix).max())
    for residual, value in result.kkt.items():
        assert value <= size * (10 * np.sqrt(max(result.gap, 1e-12)) + tol), residual


@pytest.mark.slow
@pytest.mark.parametrize("name", TESTS)
@given(cases())
def test_agreement_with_the_literal_statement(name, case):
    state, family = case
    options = {"drop": "last"} if name == "refined" else {}
    result = solved(name, state, family, **options)
    inputs = [state.matrix] + [state.sigma] * (name in ("significance", "distance"))
    value = peer_optimum(getattr(literal, name)(*inputs, list(result.problem.partitions)))
    assert result.value == pytest.approx(value, abs=1e-4, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["closest", "most_probable"])
@given(st.booleans().flatmap(lambda r: testing.noisy_states(max_db=6, reduced=r)), st.data())
def test_reconstruction_agrees_with_the_literal_statement(name, state, data):
    problem = PROBLEMS[name](state, reduced=data.draw(st.sampled_from([None, False])))
    value = peer_optimum(getattr(literal, name)(state.matrix, state.sigma))
    solver, tol = data.draw(st.sampled_from([("auto", 1e-6), ("clarabel", 1e-6), ("scs", 1e-4)]))
    result = cg.solve(problem, solver, tol=tol)
    assert result.state.is_physical and result.gap <= 1e-4
    assert result.value == pytest.approx(value, abs=2e-4, rel=2e-4)
    early = cg.solve(problem, solver, tol=0.3, time_limit=data.draw(st.sampled_from([0, 1e-3, 1])))
    assert_agree(early, result, slack=0)


@given(st.booleans().flatmap(lambda r: testing.physical_states(3, 6, r)), st.data())
def test_minimum_over_states_agrees_with_the_literal_statement(state, data):
    witness, parts = (
        state.matrix,
        data.draw(st.lists(st.sampled_from([[0], [1], [2]]), max_size=2, unique_by=str)),
    )
    problem = cg.BestState(witness, parts) if parts else cg.SymplecticTrace(witness)
    result = cg.solve(problem, data.draw(st.sampled_from(["auto", "clarabel", "scs"])), tol=1e-5)
    assert result.state.is_physical and result.gap <= 1e-4
    assert result.value == pytest.approx(peer_optimum(literal.best_state(witness, parts)), rel=1e-4)


@pytest.mark.parametrize("name", WITH_REDUCED_FORM)
@given(cases(reduced=st.just(True)))
def test_full_agrees_with_reduced(name, case):
    reduced, full = solved(name, *case), solved(name, *case, reduced=False)
    assert reduced.problem.reduced and not full.problem.reduced
    assert_agree(reduced, full, slack=0)


@given(cases(), randoms)
def test_scaling_is_unchanged_by_local_symplectic_maps(case, random):
    state, family = case
    local = local_symplectic(state.modes, random, 15)
    assert_agree(
        solved("scaling", state, family), solved("scaling", local @ state.matrix @ local.T, family)
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", TESTS)
@given(cases(), randoms, st.sampled_from([0.25, 1, 2, 3.7]))
def test_values_are_unchanged_by_relabelling_and_conventions(name, case, random, vacuum):
    state, modes = case[0], case[0].modes
    family, order = list(TESTS[name](*case).partitions), random.permutation(modes)
    rows = np.column_stack([order, order + modes]).ravel()
    matrix, sigma = (2 * vacuum * one[np.ix_(rows, rows)] for one in (state.matrix, state.sigma))
    renamed = [[np.argsort(order)[list(part)] for part in partition] for partition in family]
    other = cg.Covariance(matrix, sigma, "xpxp", vacuum)
    assert_agree(solved(name, state, family), solved(name, other, renamed))


def entanglement(result):
    """Bounds on the convex measure that grows with entanglement."""
    sign = 1 if result.problem.theorem.symbol == "s" else -1
    return sorted([sign * result.lower, sign * result.upper])


@pytest.mark.slow
@pytest.mark.parametrize("name", TESTS)
@given(cases(modes=st.just(3)), testing.physical_states(3, 8), st.floats(0, 1))
def test_convexity(name, case, other, p):
    state, family = case
    matrices = state.matrix, other.matrix, p * state.matrix + (1 - p) * other.matrix
    one, two, mixed = (
        entanglement(solved(name, cg.Covariance(m, state.sigma), family)) for m in matrices
    )
    assert mixed[0] <= p * one[1] + (1 - p) * two[1] + 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("name", TESTS)
@given(cases(), randoms)
def test_noise_never_adds_entanglement(name, case, random):
    state, family = case
    noise = random.normal(size=(2 * state.modes, 2)) * random.uniform(0, 0.5)
    noisy = cg.Covariance(state.matrix + noise @ noise.T, state.sigma)
    assert (
        entanglement(solved(name, noisy, family))[0] <= entanglement(solved(name, *case))[1] + 1e-9
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_REDUCED_FORM)
@given(cases(modes=st.just(4)))
def test_coarser_families_see_less_entanglement(name, case):
    chain = ["fully-separable", "12|3|4", "3-separable", "genuine"]
    bounds = [entanglement(solved(name, case[0], family)) for family in chain]
    assert all(coarse[0] <= fine[1] for fine, coarse in pairwise(bounds))


@given(cases())
def test_all_tests_agree_on_the_sign(case):
    scaling, eigenvalue, significance, distance = (
        solved(name, *case) for name in WITH_REDUCED_FORM
    )
    if scaling.upper < 1:
        assert eigenvalue.lower < 0 < min(significance.upper, distance.upper)
    if scaling.lower > 1:
        assert eigenvalue.upper > 0 == significance.lower == distance.lower
    assert distance.lower <= significance.upper
    assert scaling.lower <= solved("refined", *case).upper


@pytest.mark.parametrize("name", ["scaling", "refined"])
@given(cases(), st.data())
def test_one_mode_cuts_agree_with_partial_transposition(name, case, data):
    state = case[0]
    mode = data.draw(st.integers(0, state.modes - 1))
    result = solved(name, state, [[mode], [other for other in range(state.modes) if other != mode]])
    least = min(one.symplectic_eigenvalues()[0] for one in (state, state.partial_transpose([mode])))
    assert_brackets(result, 2 * least)


@st.composite
def products_across_a_cut(draw):
    modes = draw(st.integers(4, 5) | st.just(8))
    side = draw(st.sets(st.integers(0, modes - 1), min_size=2, max_size=modes - 2))
    cut = [side, set(range(modes)) - side]
    return with_sigma(draw(testing.separable_states(modes, cut, reduced=True)), 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_REDUCED_FORM)
@given(products_across_a_cut())
def test_a_product_across_any_cut_is_found(name, state):
    result = cg.solve(TESTS[name](state), method="generate")
    assert result.verdict == "separable"
    least = min(slow_value(result.witness.M, cut) for cut in result.problem.partitions)
    assert least >= result.witness.bound - 1e-7 * np.trace(result.witness.M)


@st.composite
def separable_cases(draw):
    modes = draw(st.integers(2, 5) | st.sampled_from([3, 4, 8]))
    named = st.sampled_from(
        ["genuine", "fully-separable", "1-producible"] + ["2-producible"] * (2 < modes < 8)
    )
    family = draw(named | testing.families(modes))
    squeezing = {
        "max_db": draw(st.sampled_from([0, 3, 15])),
        "local_db": draw(st.sampled_from([0, 30])),
    }
    state = draw(testing.separable_states(modes, family, reduced=draw(st.booleans()), **squeezing))
    return with_sigma(state, draw(st.sampled_from([1e-15, 1e-8, 1e-2]))), family


@pytest.mark.slow
@pytest.mark.parametrize("name", TESTS)
@settings(max_examples=6 * settings.default.max_examples)
@given(separable_cases(), st.data())
def test_no_separable_state_is_ever_called_entangled(name, case, data):
    state, family = case
    solver, method = data.draw(st.sampled_from(ROUTES) | st.just(("auto", "auto")))
    options = {"threshold": 1e-9} if name in ("significance", "distance") else {}
    if name != "refined" and data.draw(st.integers(0, 4)) == 0:
        options["pairs"] = [(mode, mode + 1) for mode in range(state.modes - 1)]
    tol = data.draw(st.sampled_from([1e-14, 1e-10, 1e-7, 1e-3, 0.5]))
    limit = data.draw(st.sampled_from([0.1, 0.02, 1e-3, 0]))
    problem = TESTS[name](state, family, **options)
    result = cg.solve(problem, solver, "generate" if state.modes > 5 else method, tol, limit)
    assert result.verdict != "entangled"
    assert result.lower <= result.upper
    assert result.witness.expectation >= result.witness.bound * (1 - 1e-6)
