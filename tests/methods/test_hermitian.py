"""Newton's method for the refined test."""

import numpy as np
import pytest
from hypothesis import given

import conicgauss as cg
from conicgauss.conic.svec import packing
from conicgauss.methods.newton import steps
from conicgauss.methods.newton.scaled_cone import ScaledCone
from tests.cuts.test_screen import seeds
from tests.support import linear_cluster, side_by_side, squeezed_path

STATES = {
    "random": cg.states.random_state(5, 4),
    "pure": cg.states.random_state(4, 1, loss=0),
    "noisy": cg.states.random_state(4, 2, loss=0.7),
    "vacuum": cg.Covariance(np.eye(6) / 2, convention="paper"),
    "product": cg.Covariance(side_by_side(*[squeezed_path(2, 0.5).matrix] * 2), convention="paper"),
    "cluster": linear_cluster(4, 25),
    "bound entangled": cg.states.bound_entangled(),
}


@given(seeds)
def test_the_elimination_of_K_solves_the_whole_system(seed):
    random, form = np.random.default_rng(seed), packing(6)
    factors = random.normal(size=(3, 6, 6)) + 1j * random.normal(size=(3, 6, 6))
    Lambda, dual, rhs = factors @ factors.conj().mT
    cone = ScaledCone(Lambda, dual, form)
    assert np.allclose(cone.turn @ cone.Lambda @ cone.turn.T, Lambda)
    assert np.allclose(cone.unscaled_dual(np.diag(cone.point)), cone.turn.T @ dual @ cone.turn)
    cone.add_barrier(hessian := np.zeros((form.size, form.size)))
    step = np.linalg.solve(hessian, form.pack(rhs.real) + cone.condensed(rhs.imag))
    change = cone.whole_step(form.unpack(step), rhs.imag)
    assert np.allclose(cone.unscaled_dual(cone.scaled_steps(change, 0 * change)[0]), rhs)


@given(seeds)
def test_the_corrector_takes_hermitian_matrices(seed):
    random, length = np.random.default_rng(seed), 0.1
    halves = random.normal(size=(2, 4, 4)) + 1j * random.normal(size=(2, 4, 4))
    changes, matrices = halves + halves.conj().mT, np.array([np.diag([1, 2, 3, 4 + 0j])] * 2)
    scalars, moves = random.uniform(1, 2, (2, 2, 3))
    target, targets = np.empty((4, 4), complex), np.empty(3)
    steps.corrector(matrices, changes, scalars, moves, length, target, targets)
    before, after = (
        np.vdot(*(matrices + t * changes)).real + np.vdot(*(scalars + t * moves))
        for t in (0, length)
    )
    mu, crossed = after**2 / before / 7, changes[0] @ changes[1]
    assert np.allclose(target, mu * np.eye(4) - (crossed + crossed.conj().T) / 2)
    assert np.allclose(targets, mu - scalars.prod(axis=0) - moves.prod(axis=0))


@pytest.mark.parametrize("name", STATES)
@pytest.mark.parametrize("partitions", ["genuine", "3-separable", "fully-separable"])
@pytest.mark.parametrize("drop", ["largest", "first"])
def test_it_closes_the_gap_where_clarabel_has_the_optimum(name, partitions, drop):
    problem = cg.RefinedTest(STATES[name], partitions, drop=drop)
    ours, theirs = cg.solve(problem, "newton"), cg.solve(problem, "clarabel", tol=1e-5)
    assert ours.converged and ours.route.solver == "newton"
    assert max(ours.lower, theirs.lower) <= min(ours.upper, theirs.upper)
