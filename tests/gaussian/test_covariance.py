import warnings

import numpy as np
import pytest
from hypothesis import given

import conicgauss as cg
from conicgauss import testing
from conicgauss.gaussian.symplectic import omega
from tests.support import OUTSIDE, needs_outside

GHZ = cg.states.ghz().matrix


def changed(row, column, value):
    matrix = GHZ.astype(type(value))
    matrix[row, column] = value
    return matrix


def in_xpxp(matrix):
    rows = np.arange(len(matrix)).reshape(2, -1).T.ravel()
    return matrix[np.ix_(rows, rows)]


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.ones((4, 6)), r"square.*\(4, 6\)"),
        (np.ones(4), r"square.*\(4,\)"),
        (np.eye(3), "odd size 3×3"),
        (changed(0, 1, 0.3), r"not symmetric: entry \(1, 2\) is 0.3"),
        (changed(0, 0, 0.5 + 0.1j), r"complex.*\(1, 1\)"),
        (changed(1, 1, np.nan), r"not finite: entry \(2, 2\) is nan"),
        (changed(1, 1, np.inf), "not finite"),
        ([[1, 0], [0]], "not a rectangular array"),
        ([["a", "b"], ["c", "d"]], "not a rectangular array"),
        (0.9 * GHZ, "unphysical.*smallest symplectic eigenvalue is 0.45.*reconstruct"),
        (-GHZ, "unphysical.*not positive definite"),
        (0 * GHZ, "unphysical"),
    ],
)
def test_each_bad_matrix_gets_its_own_error(matrix, message):
    with pytest.raises(cg.InputError, match=message):
        cg.ScalingTest(matrix)


def test_rounding_is_accepted():
    assert cg.Covariance(changed(0, 1, GHZ[0, 1] + 1e-15)).is_physical
    assert cg.Covariance(GHZ.astype(complex)).is_pure
    assert cg.Covariance(GHZ * (1 - 1e-9)).is_physical
    assert not cg.Covariance(GHZ * (1 - 1e-7)).is_physical


@pytest.mark.parametrize("shortfall", [1e-15, 1e-12, 9e-9])
@pytest.mark.parametrize("test", [cg.ScalingTest, cg.EigenvalueTest, cg.RefinedTest])
def test_an_accepted_violation_is_never_entanglement(test, shortfall):
    problem = test(np.eye(6) / 2 * (1 - shortfall))
    assert cg.solve(problem, tol=1e-12).verdict != "entangled"


@pytest.mark.parametrize(
    ("sigma", "message"),
    [
        (None, "missing"),
        (0, "zero"),
        (1e-170, "too small"),
        (-0.1, "negative: it is -0.1"),
        (np.ones((3, 3)), r"shape \(6, 6\).*\(3, 3\)"),
        (np.eye(6), r"zero: entry \(1, 2\)"),
        (np.nan, "not finite"),
    ],
)
@pytest.mark.parametrize("test", [cg.SignificanceTest, cg.DistanceTest])
def test_bad_error_bars(test, sigma, message):
    with pytest.raises(cg.InputError, match=message):
        test(cg.Covariance(GHZ, sigma))


def test_error_bars_of_blocks_serve_the_reduced_form_only():
    state = cg.Covariance.from_blocks(GHZ[:3, :3], GHZ[3:, 3:], [np.full((3, 3), 0.01)] * 2)
    expected = cg.solve(cg.SignificanceTest(cg.Covariance(GHZ, 0.01))).value
    assert cg.solve(cg.SignificanceTest(state)).value == pytest.approx(expected)
    with pytest.raises(cg.InputError, match=r"zero at \(x1, p1\)"):
        cg.SignificanceTest(state, reduced=False)


def test_conventions_convert_sigma_and_back():
    gamma = cg.states.random_state(3, 0).matrix
    sigma = np.add.outer(*[np.arange(1.0, 7)] * 2) / 100
    state = cg.Covariance(4 * in_xpxp(gamma), 4 * in_xpxp(sigma), "xpxp", 2)
    assert np.allclose(state.matrix, gamma) and np.allclose(state.sigma, sigma)
    assert np.allclose(state.to_user(), 4 * in_xpxp(gamma))


@pytest.mark.parametrize(
    "options",
    [
        {"order": "pxpx"},
        {"vacuum": 0},
        {"convention": "x"},
        {"convention": "thewalrus", "vacuum": 2},
    ],
)
def test_bad_conventions(options):
    with pytest.raises(cg.InputError):
        cg.Covariance(GHZ, **options)


def test_warnings_name_the_convention_that_fits():
    with pytest.warns(cg.ConventionWarning, match='pass order="xxpp", vacuum=1[ ;,.]'):
        cg.Covariance(np.round(2 * cg.states.random_state(3, 0, loss=0).matrix, 3))
    with pytest.warns(cg.ConventionWarning, match='pass order="xpxp", vacuum=0.5;'):
        cg.Covariance(in_xpxp(GHZ))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        cg.Covariance(GHZ)
        cg.Covariance(2 * GHZ, vacuum=0.5)


def test_a_refusal_names_the_convention_that_fits():
    with pytest.raises(cg.UnphysicalError, match=r"physical in xxpp order, vacuum 0.25"):
        cg.ScalingTest(GHZ / 2)
    with pytest.raises(cg.UnphysicalError, match=r"physical in xpxp order, vacuum 0.5"):
        cg.ScalingTest(in_xpxp(cg.states.random_state(4, 0).matrix))


@needs_outside
def test_other_peoples_conventions_are_named_in_one_step():
    with pytest.warns(cg.ConventionWarning, match='pass order="xpxp", vacuum=1[ ;,.]'):
        cg.load(OUTSIDE / "hyllus_eisert" / "hyllus97.txt")
    jiuzhang = OUTSIDE / "jiuzhang" / "cov_0.npy"
    with pytest.warns(cg.ConventionWarning, match='pass order="xxpp", vacuum=1[ ;,.]'):
        cg.load(jiuzhang, order="xpxp")
    with pytest.raises(cg.UnphysicalError, match=r"physical in xxpp order, vacuum 1[ ;,.]"):
        cg.load(jiuzhang, order="xpxp", vacuum=1).require_physical()
    state = cg.load(jiuzhang, vacuum=1)
    assert state.is_physical
    assert np.sum(np.abs(state.symplectic_eigenvalues() - 0.5) < 1e-10) == 50


@given(testing.physical_states() | testing.pure_states(max_db=20))
def test_williamson_form(state):
    nu, symplectic = state.williamson()
    form = omega(state.modes)
    assert np.allclose(symplectic @ form @ symplectic.T, form, atol=1e-9)
    assert np.allclose(symplectic * np.tile(nu, 2) @ symplectic.T, state.matrix, atol=1e-9)
    assert np.allclose(nu, np.sort(np.linalg.eigvals(form @ state.matrix).imag)[state.modes :])
    assert state.purity == pytest.approx(1 / np.sqrt(np.linalg.det(2 * state.matrix)))


def test_partial_transposes_of_the_bound_entangled_state():
    state = cg.states.bound_entangled()
    assert state.is_physical and not state.is_pure
    assert all(state.partial_transpose([0, other]).is_physical for other in (1, 2, 3))
    assert not state.partial_transpose([0]).is_physical
    with pytest.raises(cg.InputError, match="from 0 to 3"):
        state.partial_transpose([4])
