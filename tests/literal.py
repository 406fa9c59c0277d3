"""The primal of each theorem as the paper states it, in CVXPY. Shares no code with the package.

Matrices are xxpp with vacuum ½. A family is a list of partitions, each a list of parts.
"""

import warnings
from contextlib import suppress

import cvxpy as cp
import numpy as np


def omega(modes):
    return np.kron([[0, 1], [-1, 0]], np.eye(modes))


def selector(part, modes):
    """S with SᵀMS = M[I]."""
    return np.eye(2 * modes)[:, [*part, *(mode + modes for mode in part)]]


def matrix_variable(modes, reduced):
    if not reduced:
        return cp.Variable((2 * modes, 2 * modes), symmetric=True)
    xx, pp = (cp.Variable((modes, modes), symmetric=True) for _ in range(2))
    zero = np.zeros((modes, modes))
    return cp.bmat([[xx, zero], [zero, pp]])


def hermitian_psd(real, imaginary):
    return cp.bmat([[real, -imaginary], [imaginary, real]]) >> 0


def physical(gamma, reduced, weight=1.0):
    """γ + i·weight·Ω/2 ⪰ 0"""
    half = omega(gamma.shape[0] // 2) / 2
    if reduced:
        return gamma + weight * np.abs(half) >> 0
    return hermitian_psd(gamma, weight * half)


def positive(matrix, reduced):
    modes = matrix.shape[0] // 2
    if reduced:
        return [matrix[:modes, :modes] >> 0, matrix[modes:, modes:] >> 0]
    return [matrix >> 0]


def antisymmetric_variable(order):
    upper = cp.vec_to_upper_tri(cp.Variable(order * (order - 1) // 2), strict=True)
    return upper - upper.T


def witness_side(modes, family, reduced):
    """M, a lower bound f on its value for every partition, and the constraints."""
    witness, least = matrix_variable(modes, reduced), cp.Variable()
    constraints = positive(witness, reduced)
    for partition in family:
        value = 0
        for part in partition:
            chosen, size = selector(part, modes), len(part)
            block = chosen.T @ witness @ chosen
            if reduced:
                z, zero = cp.Variable((size, size)), np.zeros((size, size))
                constraints.append(block + cp.bmat([[zero, z], [z.T, zero]]) >> 0)
                value += cp.trace(z)
            else:
                K = antisymmetric_variable(2 * size)
                constraints.append(hermitian_psd(block, K))
                value += cp.trace(K @ omega(size)) / 2
        constraints.append(value >= least)
    return witness, least, constraints


def mixture_side(modes, family, reduced):
    """Σ p·⊕γ^(I), the weights p, and the constraints."""
    weights, terms, constraints = cp.Variable(len(family), nonneg=True), [], []
    for index, partition in enumerate(family):
        for part in partition:
            weighted, chosen = matrix_variable(len(part), reduced), selector(part, modes)
            constraints.append(physical(weighted, reduced, weights[index]))
            terms.append(chosen @ weighted @ chosen.T)
    return cp.sum(terms), weights, constraints


def eigenvalue(gamma, family, reduced=False):
    witness, least, constraints = witness_side(len(gamma) // 2, family, reduced)
    objective = cp.Minimize(cp.trace(witness @ gamma) - least)
    return cp.Problem(objective, [*constraints, cp.trace(witness) == 1])


def scaling(gamma, family, reduced=False):
    mixture, weights, constraints = mixture_side(len(gamma) // 2, family, reduced)
    return cp.Problem(
        cp.Maximize(cp.sum(weights)), constraints + positive(gamma - mixture, reduced)
    )


def significance(gamma, sigma, family, reduced=False):
    witness, least, constraints = witness_side(len(gamma) // 2, family, reduced)
    unit = cp.norm(cp.multiply(sigma, witness), "fro") <= 1
    return cp.Problem(cp.Maximize(least - cp.trace(witness @ gamma)), [*constraints, unit])


def distance(gamma, sigma, family, reduced=False):
    modes = len(gamma) // 2
    mixture, weights, constraints = mixture_side(modes, family, reduced)
    nearby, size = matrix_variable(modes, reduced), cp.Variable()
    constraints += [cp.sum(weights) == 1, cp.abs(nearby - gamma) <= size * sigma]
    constraints += [physical(nearby, reduced), *positive(nearby - mixture, reduced)]
    return cp.Problem(cp.Minimize(size), constraints)


def masked(name, gamma, sigma, mask, family):
    """Theorems 6 to 9 over the witnesses that vanish outside `mask`."""
    witness, least, constraints = witness_side(len(gamma) // 2, family, False)
    constraints.append(cp.multiply(~mask, witness) == 0)
    found, weighted = cp.trace(witness @ (gamma * mask)), cp.multiply(sigma, witness)
    if name == "scaling":
        return cp.Problem(cp.Minimize(found), [*constraints, least >= 1])
    if name == "eigenvalue":
        return cp.Problem(cp.Minimize(found - least), [*constraints, cp.trace(witness) == 1])
    norm = cp.norm(weighted, "fro") if name == "significance" else cp.sum(cp.abs(weighted))
    return cp.Problem(cp.Maximize(least - found), [*constraints, norm <= 1])


def variances(combinations, values, sigma, family):
    """Theorem 7, or with σ Theorem 8, over the witnesses Σ w·ccᵀ."""
    witness, least, constraints = witness_side(combinations.shape[1] // 2, family, False)
    weights = cp.Variable(len(values))
    constraints.append(witness == combinations.T @ cp.diag(weights) @ combinations)
    if sigma is None:
        return cp.Problem(cp.Minimize(weights @ values), [*constraints, least >= 1])
    unit = cp.norm(cp.multiply(sigma, weights)) <= 1
    return cp.Problem(cp.Maximize(least - weights @ values), [*constraints, unit])


def refined(gamma, family):
    """The last part of each partition is dropped."""
    modes = len(gamma) // 2
    mixture, weights, constraints = mixture_side(modes, [one[:-1] for one in family], False)
    dropped = [selector(partition[-1], modes) for partition in family]
    forms = [chosen @ omega(chosen.shape[1] // 2) @ chosen.T / 2 for chosen in dropped]
    imaginary = cp.sum([weights[index] * form for index, form in enumerate(forms)])
    constraints.append(hermitian_psd(gamma - mixture, -imaginary))
    return cp.Problem(cp.Maximize(cp.sum(weights)), constraints)


def closest(gamma, sigma, reduced=False):
    state, size = matrix_variable(len(gamma) // 2, reduced), cp.Variable()
    constraints = [physical(state, reduced), cp.abs(state - gamma) <= size * sigma]
    return cp.Problem(cp.Minimize(size), constraints)


def most_probable(gamma, sigma, s0=None, reduced=False):
    state = matrix_variable(len(gamma) // 2, reduced)
    constraints = [physical(state, reduced)]
    if s0 is not None:
        constraints.append(cp.abs(state - gamma) <= s0 * sigma)
    upper = np.triu(np.ones(gamma.shape)) / sigma
    return cp.Problem(
        cp.Minimize(cp.sum_squares(cp.multiply(upper, state - gamma)) / 2), constraints
    )


def best_state(witness, transposed=(), reduced=False):
    """With no `transposed` parts this is Theorem 3."""
    modes = len(witness) // 2
    state = matrix_variable(modes, reduced)
    constraints = [physical(state, reduced)]
    for part in transposed:
        flip = np.diag([1.0] * modes + [-1.0 if mode in part else 1.0 for mode in range(modes)])
        constraints.append(physical(flip @ state @ flip, reduced))
    return cp.Problem(cp.Minimize(cp.trace(witness @ state)), constraints)


def optimum(problem):
    """By the first solver that calls its answer optimal; each gives up on a few problems."""
    attempts = {
        cp.CLARABEL: {"chordal_decomposition_enable": False},
        cp.CVXOPT: {"kktsolver": "robust"},
        cp.SCS: {"eps": 1e-8, "max_iters": 500_000},
    }
    for solver, options in attempts.items():
        with suppress(cp.SolverError, ArithmeticError), warnings.catch_warnings(action="ignore"):
            problem.solve(solver=solver, **options)
            if problem.status == cp.OPTIMAL:
                return problem.value
    raise cp.SolverError(f"no solver finds the optimum; the last status is {problem.status}")
