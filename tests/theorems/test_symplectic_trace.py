"""Theorem 3."""

import pickle

import numpy as np
import pytest
import scipy.linalg

import conicgauss as cg
from conicgauss.gaussian.symplectic import omega, physicality_matrix
from tests.support import assert_brackets

each_form = pytest.mark.parametrize("reduced", [False, True])


def with_diagonal(along_x, along_p, reduced):
    """A symplectic image of diag(along_x, along_p), whose trace is Σ √(along_x·along_p)."""
    root = scipy.linalg.sqrtm(2 * cg.states.random_state(len(along_x), 5, reduced, 0).matrix)
    factor = root * np.sqrt([*along_x, *along_p])
    return factor @ factor.T


@each_form
@pytest.mark.parametrize("solver", ["auto", "clarabel", "scs"])
@pytest.mark.parametrize("forced", [None, False])
def test_value_state_and_dual(reduced, solver, forced):
    matrix = with_diagonal([1, 2, 9], [4, 2, 1], reduced)
    result = cg.solve(cg.SymplecticTrace(matrix, reduced=forced), solver)
    assert result.route.solver == ("closed form" if solver == "auto" else solver)
    assert_brackets(result, 7, 1e-12)
    assert result.gap < (1e-12 if solver == "auto" else 1e-6)
    assert cg.symplectic_trace(matrix) == pytest.approx(7, rel=1e-14)

    close = 1e-10 if solver == "auto" else 1e-2
    root, form = scipy.linalg.sqrtm(matrix), omega(3)
    middle, inverse = scipy.linalg.sqrtm(root @ form.T @ matrix @ form @ root), np.linalg.inv(root)
    assert np.abs(result.state.matrix - inverse @ middle @ inverse / 2).max() < close
    assert result.state.is_physical and max(result.kkt.values()) < close
    assert np.trace(result.K @ form) / 2 == pytest.approx(7, rel=1e-6)
    assert np.abs(physicality_matrix(result.state.matrix) @ (matrix + 1j * result.K)).max() < close
    assert (result.Z is not None) == result.problem.reduced
    if result.Z is not None:
        dual = matrix - np.block([[0 * result.Z, result.Z], [result.Z.T, 0 * result.Z]])
        assert np.abs(physicality_matrix(result.state.matrix, True) @ dual).max() < close
        assert np.trace(result.Z) == pytest.approx(7, rel=1e-6)


@each_form
@pytest.mark.parametrize(
    ("along_x", "along_p", "value"),
    [
        ([1, 4, 0], [1, 1, 0], 3),
        ([1, 4, 1], [1, 1, 0], 3),
        ([1, 4, 1], [0, 0, 0], 0),
        ([0, 0, 0], [0, 0, 0], 0),
    ],
)
def test_singular_matrices_keep_their_digits(along_x, along_p, value, reduced, tmp_path):
    matrix = with_diagonal(along_x, along_p, reduced)
    result = pickle.loads(pickle.dumps(cg.solve(cg.SymplecticTrace(matrix))))
    for found in (result.value, result.lower, cg.symplectic_trace(matrix)):
        assert found == pytest.approx(value, abs=1e-11)
    assert result.state.is_physical
    assert value - 1e-8 <= np.vdot(matrix, result.state.matrix) <= result.upper < value + 1e-6
    assert np.linalg.eigvalsh(matrix + 1j * result.K)[0] > -1e-12
    assert np.trace(result.K @ omega(3)) / 2 == pytest.approx(value, abs=1e-11)
    result.save(tmp_path / "proof.npz")
    assert cg.verify(tmp_path / "proof.npz").upper == result.upper


@pytest.mark.parametrize("factor", [1e-30, 1e30])
def test_any_scale(factor):
    result = cg.solve(cg.SymplecticTrace(factor * with_diagonal([1, 9], [4, 1], False)))
    assert np.allclose([result.lower / factor, result.upper / factor], 5, rtol=1e-12)


def test_rounding_below_zero_is_accepted():
    result = cg.solve(cg.SymplecticTrace(np.diag([1.0, 1.0, 4.0, -1e-14])))
    assert result.converged and result.value == pytest.approx(2, abs=1e-12)


@pytest.mark.parametrize("call", [cg.SymplecticTrace, cg.symplectic_trace])
@pytest.mark.parametrize(
    ("matrix", "message"),
    [(np.diag([1, -0.1]), "semidefinite"), (np.eye(3), "odd"), ([[1, 1], [0, 1]], "symmetric")],
)
def test_errors(call, matrix, message):
    with pytest.raises(cg.InputError, match=message):
        call(matrix)
