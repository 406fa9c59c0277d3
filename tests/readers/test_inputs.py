"""Files as laboratories write them, each with the value that it must give."""

import h5py
import numpy as np
import pytest

import conicgauss as cg
from conicgauss.readers.load import load_each
from conicgauss.readers.shots import load_shots
from tests.readers.writing import INPUTS, strict

pytestmark = strict
# The three-mode state that several of the files hold, in xpxp order with vacuum 1.
MEASURED = np.loadtxt(INPUTS / "units_row_db.dat", skiprows=2)


def load(name, **options):
    return cg.load(INPUTS / name, **{"vacuum": 1} | options)


def sigma_of(state):
    return state.convention.state_to_user(state.sigma)


def test_variances_are_not_standard_deviations():
    state = load("error_variance.csv")
    np.testing.assert_allclose(sigma_of(state), 0.02)
    result = cg.solve(cg.SignificanceTest(state))
    assert result.value == pytest.approx(1.14, abs=0.005) and result.verdict != "entangled"
    assert state.origin.sigma_source.startswith("'Error variance' in ")


@pytest.mark.parametrize(
    ("name", "order", "share"),
    [("relative_errors.csv", "xxpp", 0.05), ("errors_as_percent.xlsx", "xpxp", 0.02)],
)
def test_relative_errors_are_converted(name, order, share):
    state = load(name, order=order)
    np.testing.assert_allclose(state.sigma, share * np.abs(state.matrix), rtol=1e-15)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("errors_in_db.csv", r"'Errors \(dB\)'.*in dB.*Convert"),
        ("units_row_db.dat", "line 2.*in dB; convert"),
        ("triangle_cut_short.csv", "4 rows but has 6 columns"),
        ("shots.csv", "600 rows of 6 numbers.*conicgauss.estimate_covariance"),
    ],
)
def test_refusals(name, message):
    with pytest.raises(cg.InputError, match=message):
        load(name)
    with pytest.raises(cg.InputError, match=message):
        next(load_each(INPUTS / name, vacuum=1))


@pytest.mark.parametrize("name", ["order_attribute.h5", "labels_variable.npz"])
def test_the_order_is_read_from_attributes_and_variables(name):
    result = cg.solve(cg.ScalingTest(state := load(name)))
    assert state.convention.order == "xpxp" and result.verdict == "separable"
    assert result.value == pytest.approx(1.27744, abs=1e-5)


def test_attributes_give_the_vacuum_and_sigma_too():
    state = load("order_attribute.h5", vacuum=None)
    with h5py.File(INPUTS / "order_attribute.h5") as file:
        np.testing.assert_array_equal(state.to_user(), file["cov"])
    assert state.convention.vacuum == 1 and (sigma_of(state) == 0.02).all()


def test_a_sigma_that_is_no_number_is_pointed_out():
    with pytest.warns(UserWarning, match="'sigma'.*'n/a'.*not read"):
        assert load("sigma_not_given.json").sigma is None


def test_a_vacuum_that_was_read_needs_no_warning():
    state = load("vacuum_key.json", vacuum=None)
    assert state.convention.vacuum == 1 and state.matrix[0, 0] == 1.281 / 2


@pytest.mark.parametrize("name", ["units_row_milli.dat", "matlab4.mat", "labview.lvm"])
def test_the_same_digits_arrive(name):
    np.testing.assert_array_equal(load(name, order="xpxp").to_user(), MEASURED)


def test_an_applied_unit_is_noted():
    assert "1e-3 SNU" in load("units_row_milli.dat").origin.notes[0]


@pytest.mark.parametrize(
    ("name", "indices", "squeezing"),
    [
        ("two_sweep_axes.npz", list(np.ndindex(3, 2)), np.arange(1, 7) / 10),
        ("side_by_side.xlsx", [0, 1, 2], np.array([0.3, 0.5, 0.7])),
    ],
)
def test_sweeps(name, indices, squeezing):
    states = dict(load_each(INPUTS / name, vacuum=1))
    assert list(states) == indices
    values = [cg.solve(cg.ScalingTest(state)).value for state in states.values()]
    assert values == pytest.approx(np.exp(-2 * squeezing), abs=1e-6)


def test_blank_cells_were_not_measured():
    state = load("xp_left_blank.csv")
    assert state.convention.order == "xpxp"
    np.testing.assert_array_equal(state.measured, np.kron(np.eye(2), np.ones((3, 3))))
    np.testing.assert_array_equal(state.to_user(), MEASURED * np.tile(np.eye(2), (3, 3)))


def test_shots():
    samples, stated, *_ = load_shots(INPUTS / "shots.csv")
    np.testing.assert_array_equal(samples, np.loadtxt(INPUTS / "shots.csv", delimiter=","))
    assert (samples.shape, stated.order, stated.vacuum) == ((600, 6), None, None)
