"""Theorems 1 and 2, timed to the checked gap on noisy random states in the full form."""

import numpy as np

import conicgauss as cg
from bench.harness import isolated, timed
from conicgauss.evidence.space import whole_space


def noisy_state(modes, seed=0, reduced=False):
    """A random state with σ uniform from 0.001 to 0.1, and noise of that size."""
    random = np.random.default_rng(seed)
    gamma = cg.states.random_state(modes, random, reduced).matrix
    sigma = _mirrored(random.uniform(0.001, 0.1, gamma.shape))
    noise = (
        sigma * _mirrored(random.normal(size=gamma.shape)) * whole_space(modes, reduced).form.mask
    )
    return cg.Covariance(gamma + noise, sigma, convention="paper")


def _mirrored(matrix):
    return np.triu(matrix) + np.triu(matrix, 1).T


def _solved(fit, modes, tol):
    """The seconds of one solve, infinite if the gap stayed open, and its details."""
    state = noisy_state(modes)
    result, seconds = timed(lambda: cg.solve(fit(state), tol=tol, progress=False))
    details = {"gap": result.gap, "route": result.route.solver, "iterations": result.route.rounds}
    return seconds if result.converged else np.inf, details


def _against_cvxpy(record, modes, target):
    from tests import literal

    state = noisy_state(modes)
    result, ours = timed(lambda: cg.solve(cg.MostProbable(state), progress=False), repeat=3)
    value, theirs = timed(
        lambda: literal.most_probable(state.matrix, state.sigma).solve(solver="CLARABEL")
    )
    record(
        f"Theorem 2, {modes} modes, against CVXPY with Clarabel",
        theirs / ours if result.converged else 0.0,
        "times",
        at_least=target,
        seconds=ours,
        cvxpy_seconds=theirs,
        gap=result.gap,
        difference=abs(value / result.value - 1),
    )


def run(record, quick):
    # The theorem, modes, tol, and the targets in seconds and in GB.
    cases = [(2, 200, 1e-4, 60, 1), (1, 50, 1e-4, 20, None), (1, 200, 1e-3, 900, None)]
    cases += [(2, 50, 1e-7, None, None), (1, 50, 1e-7, None, None)]
    if quick:
        cases = [(2, 8, 1e-4, None, None)]
    for theorem, modes, tol, most_seconds, most_gigabytes in cases:
        fit = {1: cg.ClosestPhysical, 2: cg.MostProbable}[theorem]
        (seconds, details), gigabytes = isolated(_solved, fit, modes, tol)
        name = f"Theorem {theorem}, {modes} modes, tol {tol:g}"
        record(name, seconds, "s", at_most=most_seconds, **details)
        record(f"{name}, memory", gigabytes, "GB", at_most=most_gigabytes)
    _against_cvxpy(record, *((3, None) if quick else (20, 20)))
