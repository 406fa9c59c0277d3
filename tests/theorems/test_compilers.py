import subprocess
import sys

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.api.catalogue import TESTS
from conicgauss.conic.svec import packing
from conicgauss.gaussian.symplectic import omega, physicality_matrix, quadratures, submatrix
from conicgauss.runtime import memory
from tests.support import with_sigma

FAMILY = "134|2;1|23|4;24|13"


def slow_svec(matrix):
    vector = []
    for column in range(len(matrix)):
        vector.append(matrix[column, column].real)
        for entry in matrix[column + 1 :, column] * np.sqrt(2):
            vector += [entry.real, entry.imag] if np.iscomplexobj(matrix) else [entry]
    return np.array(vector)


def random_symmetric(random, modes, reduced):
    matrix = random.normal(size=(2 * modes, 2 * modes))
    return (matrix + matrix.T) * (np.kron(np.eye(2), np.ones((modes, modes))) if reduced else 1)


def form_svec(matrix, reduced):
    half = len(matrix) // 2
    blocks = [matrix[:half, :half], matrix[half:, half:]] if reduced else [matrix]
    return np.concatenate([slow_svec(block) for block in blocks])


@pytest.mark.parametrize("order", [1, 3, 4])
@pytest.mark.parametrize("hermitian", [False, True])
def test_packing_matches_its_slow_twin(order, hermitian):
    real, imaginary = np.random.default_rng(0).normal(size=(2, order, order))
    matrix = real + 1j * imaginary if hermitian else real
    matrix = matrix + matrix.conj().T
    vector = packing(order, hermitian).pack(matrix)
    assert np.allclose(vector, slow_svec(matrix))
    assert np.allclose(packing(order, hermitian).unpack(vector), matrix)


@pytest.mark.parametrize("reduced", [False, True])
def test_witness_blocks_match_a_loop_over_partitions(reduced):
    random = np.random.default_rng(1)
    problem = cg.EigenvalueTest(cg.states.random_state(4, 0, reduced), FAMILY)
    witness, least = random_symmetric(random, 4, reduced), 0.3
    x, rows, blocks = [form_svec(witness, reduced), [least]], [], []
    for partition in problem.partitions:
        rows.append(-least)
        for part in partition:
            size = len(part)
            lower = np.tril(random.normal(size=(2 * size, 2 * size)), -1)
            own = np.tril(np.ones_like(lower, bool), -1)
            if reduced:
                own[:size, :size] = own[size:, size:] = False
                lower *= own
            x.append(np.sqrt(2) * lower.T[own.T])
            rows[-1] += np.trace((lower - lower.T) @ omega(size)) / 2
            extra = lower + lower.T if reduced else 1j * (lower - lower.T)
            blocks.append(slow_svec(submatrix(witness, part) + extra))
    program, x = problem.compile(), np.concatenate(x)
    expected = [[1 - witness.trace()], rows, form_svec(witness, reduced), *blocks]
    assert np.allclose(program.b - program.A @ x, np.concatenate(expected))
    assert program.c @ x == pytest.approx(np.vdot(witness, problem.state.matrix) - least)


@pytest.mark.parametrize("reduced", [False, True])
def test_mixture_blocks_match_a_loop_over_partitions(reduced):
    random = np.random.default_rng(2)
    problem = cg.ScalingTest(cg.states.random_state(4, 0, reduced), FAMILY)
    weights, slack = random.random(3), problem.state.matrix.copy()
    x, blocks = [weights], []
    for weight, partition in zip(weights, problem.partitions, strict=True):
        for part in partition:
            factor, rows = random_symmetric(random, len(part), reduced), quadratures(part, 4)
            slack[np.ix_(rows, rows)] -= weight * factor
            x.append(form_svec(weight * factor, reduced))
            blocks.append(slow_svec(weight * physicality_matrix(factor, reduced)))
    program, x = problem.compile(), np.concatenate(x)
    assert np.allclose(
        program.b - program.A @ x, np.concatenate([form_svec(slack, reduced), *blocks])
    )
    assert program.value_scale * (program.c @ x) == pytest.approx(weights.sum())


@pytest.mark.parametrize("n", [2, 3, 6, 11])
def test_variable_count_of_theorem_6(n):
    state, epigraph = cg.states.symmetric(n), 1
    assert (
        cg.EigenvalueTest(state).compile().A.shape[1] == n * ((n + 1) * 2 ** (n - 2) + 1) + epigraph
    )
    full = cg.EigenvalueTest(state, reduced=False).compile()
    assert full.A.shape[1] == 2 * n * (n * 2 ** (n - 2) + 1) + epigraph


@pytest.mark.parametrize("name", TESTS)
@pytest.mark.parametrize("reduced", [False, True])
def test_programs_are_canonical_csc(name, reduced):
    program = TESTS[name](with_sigma(cg.states.random_state(5, 0, reduced), 0.01)).compile()
    matrix = program.A
    assert matrix.format == "csc" and matrix.shape == (program.cones.rows, len(program.c))
    matrix.check_format(full_check=True)
    columns = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
    assert (np.diff(columns * matrix.shape[0] + matrix.indices) > 0).all()
    assert (matrix.data != 0).all() and (np.diff(matrix.indptr) > 0).all()


@pytest.mark.slow
def test_compiling_imports_no_solver():
    code = (
        "import sys, conicgauss as cg; cg.ScalingTest(cg.states.ghz()).compile();"
        "assert not {'clarabel', 'scs', 'mosek', 'cvxpy'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_what_cannot_fit_is_refused_with_an_estimate_and_a_remedy(monkeypatch):
    problem = cg.ScalingTest(cg.states.symmetric(40))
    with pytest.raises(cg.TooLargeError, match=r"GB of memory.*generate"):
        problem.compile()
    for solver in ("auto", "newton", "clarabel", "scs"):
        with pytest.raises(cg.TooLargeError, match=r"GB of memory.*generate"):
            cg.solve(problem, solver, "direct")
    wide = cg.ScalingTest(cg.states.random_state(160, 0), "1-80|81-160")
    with pytest.raises(cg.TooLargeError, match="newton"):
        cg.solve(wide, "clarabel")
    monkeypatch.setattr(memory, "available_bytes", lambda: 10**9)
    with pytest.raises(cg.TooLargeError, match=r"GB of memory.*fewer modes"):
        cg.solve(cg.ScalingTest(cg.states.random_state(600, 0)), "newton", time_limit=10)


def test_the_reduced_form_is_refused_where_it_is_not_exact():
    with pytest.raises(cg.InputError, match="vanishing xp block"):
        cg.ScalingTest(cg.states.random_state(3, 0), reduced=True)
