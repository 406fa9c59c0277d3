"""What happens to a test before and after a conic solver has it."""

from dataclasses import replace

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.api.catalogue import TESTS
from conicgauss.conic import refinement
from conicgauss.conic.data import PrimalDual
from conicgauss.methods import polish
from conicgauss.methods.programs import compile_partitions
from conicgauss.runtime.stopping import Stop
from conicgauss.solvers import clarabel_backend
from conicgauss.solvers.interface import BACKENDS
from tests.programs import KNOWN, offered
from tests.support import local_symplectic, nullifiers, path_graph, variances_of, with_error_bars

NAMES = ("eigenvalue", "scaling", "significance", "distance", "refined")


def random_test(name, reduced=False, **options):
    state = with_error_bars(cg.states.random_state(4, 5, reduced))
    return TESTS[name](state, calibrate=False, **options)


def install(monkeypatch, digits=6, change=lambda solution: solution):
    """A back end that stops early, and whose only solution goes through `change`."""

    class Rough:
        memory = staticmethod(clarabel_backend.memory)

        def solve(self, program, tol, stop, accept):
            accept(change(offered("clarabel", program, 10.0 ** (3 - digits))[0]))

    monkeypatch.setitem(BACKENDS, "rough", Rough())


def assert_overlap(*results):
    assert max(one.lower for one in results) <= min(one.upper for one in results)


@pytest.mark.parametrize("case", ["linear", "second-order", "unequal-psd", "hermitian"])
def test_steps_lead_from_three_digits_to_the_known_solution(case):
    known, random = KNOWN[case], np.random.default_rng(0)
    x, y = (vector + 1e-3 * random.normal(size=len(vector)) for vector in (known.x, known.y))
    fourth = list(refinement.refinements(PrimalDual(known.program, x, y)))[3]
    np.testing.assert_allclose(np.r_[fourth.x, fourth.y], np.r_[known.x, known.y], atol=1e-11)


@pytest.mark.parametrize("reduced", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_six_digits_are_polished_to_ten(monkeypatch, name, reduced):
    install(monkeypatch)
    problem = random_test(name, reduced)
    result = cg.solve(problem, "rough", "direct", tol=1e-10)
    assert result.converged and result.route.status == "Solved, polished"
    assert max(result.kkt.values()) < 1e-5
    assert_overlap(result, cg.solve(problem))


def test_partial_data_are_polished(monkeypatch):
    install(monkeypatch, digits=8)
    rows = nullifiers(path_graph(3))
    variances = variances_of(rows, cg.states.random_state(3, 0))
    for problem in (
        random_test("scaling", pairs="12;23;34;14"),
        cg.VarianceTest(rows, variances, convention="paper"),
    ):
        result = cg.solve(problem, "rough", "direct", tol=1e-10)
        assert result.converged and "polished" in result.route.status
        assert_overlap(result, cg.solve(problem))


def test_an_answer_of_scs_is_polished():
    result = cg.solve(random_test("distance", True), "scs", "direct", tol=1e-9)
    assert result.converged and "polished" in result.route.status


@pytest.mark.parametrize("size", [0.0, 1.0, 1e90])
@pytest.mark.parametrize("name", NAMES)
def test_garbage_is_not_polished_into_an_answer_or_a_false_bound(monkeypatch, name, size):
    def garbage(solution):
        x, y = (np.random.default_rng(0).normal(size=len(v)) for v in (solution.x, solution.y))
        return replace(solution, x=size * x, y=size * y)

    install(monkeypatch, change=garbage)
    result = cg.solve(problem := random_test(name, True), "rough", "direct")
    assert not result.converged
    assert_overlap(result, cg.solve(problem))


def test_the_polish_keeps_to_the_partitions_in_use_and_to_its_limits(monkeypatch):
    problem = cg.ScalingTest(cg.states.random_state(5, 0, True))
    test = problem.theorem
    program, blocks = compile_partitions(problem, test, test.family.labels())
    solution, stop = offered("clarabel", program)[0], Stop()
    solved = PrimalDual(program, solution.x, solution.y)
    points = polish.polished(test, solved, blocks, stop)
    assert len(next(points)[1].labels) == np.count_nonzero(solved.primal("p") > 1e-6) < 15
    stop.interrupt()
    assert not list(points) and not list(polish.polished(test, solved, blocks, stop))
    monkeypatch.setattr(refinement, "MOST_COLUMNS", 10)
    assert not list(polish.polished(test, solved, blocks, Stop()))


@pytest.mark.parametrize("test", [cg.ScalingTest, cg.RefinedTest])
def test_squeezing_single_modes_costs_no_digits(test):
    state, S = cg.states.random_state(4, 5), local_symplectic(4, np.random.default_rng(1), 30)
    squeezed = cg.Covariance(S @ state.matrix @ S.T, convention="paper")
    plain, result = (cg.solve(test(one), "clarabel", "direct") for one in (state, squeezed))
    assert result.converged and result.value == pytest.approx(plain.value, abs=2e-7)
    size = np.abs(result.witness.M).max()
    assert result.kkt["block_positivity"] < 1e-7 * size and result.kkt["active_partitions"] < 1e-6
