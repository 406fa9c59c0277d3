"""Every route reaches the same optimum, and a failed one has a fallback."""

import numpy as np
import pytest
from hypothesis import given

import conicgauss as cg
from conicgauss import testing
from conicgauss.api.catalogue import TESTS
from conicgauss.gaussian.symplectic import quadratures
from conicgauss.methods.newton.method import Newton
from conicgauss.methods.newton.model import Breakdown
from conicgauss.solvers.interface import backend
from tests.support import local_symplectic, with_sigma

NEWTON_TESTS = ["scaling", "eigenvalue", "significance", "distance"]


def product_state():
    local = local_symplectic(4, np.random.default_rng(0), 10)
    return local @ local.T / 2


SPECIAL = {
    "vacuum": np.eye(8) / 2,
    "thermal": np.diag(np.tile([0.5, 1, 2, 7], 2)),
    "product": product_state(),
    "pure": cg.states.random_state(4, 3, loss=0).matrix,
    "40 dB": cg.states.symmetric(4, 1e4, 1).matrix,
    "40 dB both ways": cg.states.symmetric(3, 1e4, 1e-4).matrix,
}


def assert_routes_agree(problem, direct_gap=1e-4):
    direct = cg.solve(problem, "clarabel", "direct")
    newton, generated = (cg.solve(problem, solver, "generate") for solver in ("newton", "clarabel"))
    assert newton.gap <= 1e-6 and max(direct.gap, generated.gap) <= direct_gap
    assert max(r.lower for r in (direct, newton, generated)) <= min(
        r.upper for r in (direct, newton, generated)
    )
    return newton


@pytest.mark.parametrize("name", NEWTON_TESTS[:2])
@pytest.mark.parametrize("kind", SPECIAL)
def test_routes_agree_on_special_states(kind, name):
    # Clarabel loses digits with the condition number; its bounds still hold.
    newton = assert_routes_agree(TESTS[name](SPECIAL[kind]), 1 if "dB" in kind else 1e-4)
    assert newton.verdict == (
        "separable" if kind in ("vacuum", "thermal", "product") else "entangled"
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "modes", "reduced", "family"),
    [
        ("scaling", 8, True, "genuine"),
        ("eigenvalue", 8, True, "genuine"),
        ("significance", 7, True, "genuine"),
        ("distance", 5, False, "genuine"),
        ("scaling", 6, True, "3-separable"),
        ("eigenvalue", 6, False, "2-producible"),
        ("scaling", 7, True, "3-producible"),
    ],
)
def test_routes_agree_on_random_states(name, modes, reduced, family):
    assert_routes_agree(
        TESTS[name](with_sigma(cg.states.random_state(modes, 5, reduced), 0.01), family)
    )


@given(testing.physical_states(8, 6, reduced=True), testing.families(8, max_size=20))
def test_routes_agree_on_random_families(state, family):
    assert_routes_agree(cg.ScalingTest(state, family))


def test_a_hidden_balanced_cut_makes_a_large_state_separable():
    side = np.random.default_rng(0).permutation(14) < 7
    matrix = np.zeros((28, 28))
    for seed, part in enumerate((np.flatnonzero(side), np.flatnonzero(~side))):
        rows = quadratures(part, 14)
        matrix[np.ix_(rows, rows)] = cg.states.random_state(7, seed).matrix
    result = cg.solve(cg.ScalingTest(matrix))
    assert result.verdict == "separable" and result.converged


def test_interchangeable_modes_need_no_long_sweep():
    result = cg.solve(cg.ScalingTest(cg.states.symmetric(36)))
    assert result.verdict == "entangled" and result.converged


def test_newton_recovers_from_a_breakdown(monkeypatch):
    honest, failures = Newton.step, []

    def failing_once(self, tol, goal):
        if self.gap < 1e-4 and not failures:
            failures.append(self.gap)
            raise Breakdown
        honest(self, tol, max(goal, self.gap / 10))

    monkeypatch.setattr(Newton, "step", failing_once)
    assert cg.solve(cg.ScalingTest(cg.states.swapping()), "newton").converged and failures


@pytest.mark.parametrize("seconds", [1e-12, 1.0])
def test_scs_has_a_first_try_at_full_separability_with_error_bars(seconds, follow):
    follow(scs_seconds=seconds)
    state = cg.Covariance(cg.states.random_state(16, 0).matrix, 0.002, convention="paper")
    result = cg.solve(cg.SignificanceTest(state, "fully-separable"))
    assert result.converged and result.route.solver == ("scs" if seconds == 1 else "newton")


def test_auto_falls_back_to_a_conic_solver(monkeypatch):
    def broken(self, tol, goal):
        raise Breakdown

    monkeypatch.setattr(Newton, "step", broken)
    problem = cg.ScalingTest(cg.states.ghz())
    rescued, alone = cg.solve(problem), cg.solve(problem, "newton")
    assert rescued.route.solver == "clarabel" and rescued.converged
    assert not alone.converged and "misses tol" in str(alone)


@pytest.mark.parametrize(
    "problem",
    [
        cg.ScalingTest(cg.states.ghz()),
        cg.BestState(np.eye(4) + np.diag([1, 0, -1], 1) / 2 + np.diag([1, 0, -1], -1) / 2, "1"),
    ],
    ids=["test", "best state"],
)
def test_a_fallback_without_memory_costs_no_result(problem, monkeypatch):
    name, asked = "clarabel" if isinstance(problem, cg.ScalingTest) else "scs", []
    monkeypatch.setattr(backend(name), "memory", lambda program: asked.append(program) or 5e8)
    monkeypatch.setattr("conicgauss.runtime.memory.available_bytes", lambda: 10**8)
    result = cg.solve(problem, tol=1e-16)
    assert asked and result.route.solver != name and result.upper - result.lower < 1e-6
