"""Single and half precision count as rounding."""

import numpy as np
import pandas as pd
import pytest

import conicgauss as cg
from conicgauss.gaussian.digits import precision_error, rounding_error
from tests.support import DATA, local_symplectic, side_by_side

INPUTS = DATA / "inputs"


def test_variances_of_a_separable_state(tmp_path):
    saved = np.load(INPUTS / "variances_single.npz")
    for variances in (saved["w"], saved["w"].astype(float), pd.Series(saved["w"])):
        data = cg.Variances(saved["rows"], variances, vacuum=0.5)
        result = cg.solve(cg.VarianceTest(data))
        assert result.value == pytest.approx(0.999976, abs=1e-6)
        assert result.verdict == cg.inseparability(data).verdict == "inconclusive"
    result.save(tmp_path / "proof.npz")
    assert cg.verify(tmp_path / "proof.npz").verdict == "inconclusive"


def test_a_matrix_that_was_computed_in_single_precision(tmp_path):
    matrix = np.load(INPUTS / "single_precision.npy")
    pd.DataFrame(matrix).to_csv(tmp_path / "shortest.csv")
    np.savetxt(tmp_path / "long.txt", matrix)
    for path in (INPUTS / "single_precision.npy", *tmp_path.iterdir()):
        result = cg.solve(cg.ScalingTest(cg.load(path, order="xxpp", vacuum=1)))
        assert (result.verdict, round(result.value, 5)) == ("entangled", 0.28437)
    result.save(tmp_path / "proof.npz")
    assert cg.verify(tmp_path / "proof.npz", exact=True).exact.entangled


def on_the_boundary(seed):
    """A mixed two-mode state that is just separable, and squeezed locally."""
    pair = np.array([[1.5, 1], [1, 1.5]])
    local = local_symplectic(2, np.random.default_rng(seed), 12)
    return local @ np.block([[pair, 0 * pair], [0 * pair, 3 * np.eye(2) - pair]]) @ local.T


@pytest.mark.parametrize("kind", [np.float32, np.float16, np.complex64])
@pytest.mark.parametrize("vacuum", [0.5, 0.3])
def test_rounding_makes_no_separable_matrix_entangled(kind, vacuum):
    below = 0
    for seed in range(8):
        state = cg.Covariance(
            (2 * vacuum * on_the_boundary(seed)).astype(kind), None, "xxpp", vacuum
        )
        result = cg.solve(cg.ScalingTest(state), tol=1e-9)
        below += result.upper < 1
        assert "entangled" not in (result.verdict, cg.inseparability(state).verdict)
    assert below


def test_half_precision_with_few_different_entries():
    pair = np.array([[1.6, 0.6], [0.6, 1.6]])
    matrix = np.block([[pair, 0 * pair], [0 * pair, 3.2 * np.eye(2) - pair]]).astype("f2")
    result = cg.solve(cg.ScalingTest(cg.Covariance(matrix, convention="thewalrus")))
    assert result.upper < 1 and result.verdict != "entangled"


def test_every_door_takes_the_asymmetry_of_singles():
    mixing = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0].astype("f4")
    levels = np.array([3, 0.4, 5, 0.3], "f4")
    xx, pp = (mixing * one @ mixing.T / 2 for one in (levels, 1 / levels))
    assert (xx != xx.T).any()
    whole = np.block([[xx, 0 * xx], [0 * xx, pp]])
    states = cg.Covariance.from_blocks(xx, pp, vacuum=0.5), cg.Covariance(whole, convention="paper")
    assert [cg.solve(cg.ScalingTest(state)).verdict for state in states] == ["entangled"] * 2
    assert cg.Covariance([whole, 1.1 * whole], convention="paper").modes == 4
    singular = mixing[:, :1] @ mixing[:, :1].T
    assert cg.symplectic_trace(side_by_side(singular).astype("f4")) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    "numbers",
    [[0.5, 1.25, 1540.0], [1 + 2**-10, 1, 0.5], [1_234_567.0, 2.5], [np.pi, 1], [0.1234567, 2.5]],
)
def test_numbers_that_are_round_by_design_are_no_singles(numbers):
    assert precision_error(np.array(numbers)) is None


def test_decimals_show_through_single_precision():
    assert rounding_error(np.array([1.54, 1.17], "f4").astype(float)) == pytest.approx([0.005] * 2)
