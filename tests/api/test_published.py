"""`verify(against=...)`"""

import numpy as np
import pytest

import conicgauss as cg
from tests.support import altered, noisy_copy, with_sigma

STATE = cg.states.random_state(3, 0)
GAMMA, XPXP = STATE.matrix, np.ix_([0, 3, 1, 4, 2, 5], [0, 3, 1, 4, 2, 5])
NULLIFIERS = ["x1 - x2", "p1 + p2"]


def paper(matrix, sigma=None, **keywords):
    return cg.Covariance(matrix, sigma, convention="paper", **keywords)


def pair(link, variance=1.111, sigma=None):
    xx, pp = (np.array([[variance, one], [one, variance]]) for one in (link, -link))
    return cg.Covariance.from_blocks(xx, pp, sigma, vacuum=0.5)


def moved(matrix, row, column, by):
    matrix = matrix.copy()
    matrix[row, column] = matrix[column, row] = matrix[row, column] + by
    return matrix


@pytest.fixture
def compared(tmp_path):
    def compare(problem, published):
        cg.solve(problem).save(tmp_path / "proof.npz")
        return " ".join(cg.verify(tmp_path / "proof.npz", against=published).notes)

    return compare


@pytest.mark.parametrize(
    ("published", "said"),
    [
        (GAMMA, "agree fully"),
        (cg.Covariance(2 * GAMMA[XPXP], order="xpxp", vacuum=1), "fully with the stored matrix"),
        (paper(GAMMA.round(4)), "agree to the last digit given"),
    ],
)
def test_the_same_data_agree_in_any_convention(compared, published, said):
    assert said in compared(cg.ScalingTest(STATE), published)


@pytest.mark.parametrize(
    ("published", "fault"),
    [
        (paper(moved(GAMMA, 0, 4, 1e-9)), "x1.*p2"),
        (paper(moved(GAMMA.round(4), 2, 2, 2e-4)), "x3.*x3"),
        (cg.Covariance(GAMMA, order="xxpp", vacuum=0.25), "vacuum 0.25"),
        (STATE.marginal([0, 1]), "it has 3 modes, and they have 2"),
        (paper(GAMMA, measured=moved(np.ones((6, 6)), 0, 1, -1) > 0), "which they lack"),
    ],
)
def test_other_data_are_refused_with_the_entry(compared, published, fault):
    with pytest.raises(cg.CertificateError, match=f"not about the published data.*{fault}"):
        compared(cg.ScalingTest(STATE), published)


def test_entries_that_the_test_does_not_use_may_differ(compared):
    problem = cg.ScalingTest(STATE, pairs=[(0, 1), (1, 2)])
    assert "agree fully" in compared(problem, paper(moved(GAMMA, 0, 2, 0.01)))


def test_error_bars_may_be_wider_but_not_narrower(compared):
    problem = cg.SignificanceTest(with_sigma(STATE, 0.005))
    assert "or are wider" in compared(problem, with_sigma(STATE, 0.004))
    assert "could NOT be compared" in compared(problem, STATE)
    with pytest.raises(cg.CertificateError, match=r"σ at .* is 0\.005 in it and 0\.007 in them"):
        compared(problem, with_sigma(STATE, 0.007))


def test_either_the_raw_or_the_reconstructed_matrix_may_be_published(compared):
    raw = noisy_copy(with_sigma(cg.states.ghz(), 0.005), np.random.default_rng(0))
    fitted = cg.reconstruct(raw).state
    assert "stored raw data" in compared(cg.SignificanceTest(fitted), raw)
    said = compared(cg.SignificanceTest(fitted), paper(fitted.matrix, 0.005))
    assert "p rests on raw data that they lack" in said


def test_entanglement_that_hides_in_unpublished_digits_is_refused(compared):
    published, forged = pair(0.611), cg.ScalingTest(pair(0.6114))
    assert cg.solve(cg.ScalingTest(published)).verdict == "separable"
    assert cg.solve(forged).verdict == "entangled"
    with pytest.raises(cg.CertificateError, match="rests on the digits beyond"):
        compared(forged, published)


@pytest.mark.parametrize("test", [cg.ScalingTest, cg.SignificanceTest])
def test_raw_data_do_not_vouch_for_any_reconstruction(tmp_path, test):
    thermal, path = pair(0.0, sigma=0.001), tmp_path / "proof.npz"
    cg.solve(test(pair(0.9, sigma=0.01), calibrate=False)).save(path)

    def change(header, arrays):
        arrays["input.raw"], header["options"]["calibrate"] = thermal.matrix, False

    assert cg.verify(altered(path, path, change)).verdict == "entangled"
    with pytest.raises(cg.CertificateError, match="does not hold for the published"):
        cg.verify(path, against=thermal)


@pytest.mark.parametrize("sigma", [None, 0.001])
def test_a_repair_by_hand_does_not_escape_the_allowance_for_rounding(compared, sigma):
    upper = [[1.693, -0.077, 0.084, -0.181], [0, 0.19, -0.125, 0.269], [0, 0, 0.288, -0.292]]
    upper = np.array([*upper, [0, 0, 0, 3.961]])
    rounded = upper + np.triu(upper, 1).T
    assert cg.solve(cg.ScalingTest(paper(rounded))).verdict == "inconclusive"
    by_hand = cg.ScalingTest(paper(rounded + 1.2e-4 * np.diag(rounded.diagonal())))
    with pytest.raises(cg.CertificateError, match="does not hold for the published"):
        compared(by_hand, paper(rounded, sigma))


@pytest.mark.parametrize("given", [lambda m: m.round(3), lambda m: m * (1 - 5e-7)])
def test_a_true_repair_agrees_with_its_data(compared, given):
    published = paper(given(cg.states.random_state(3, 1, loss=0).matrix))
    assert not published.is_physical and "agree" in compared(cg.ScalingTest(published), published)


def test_a_claimed_repair_does_not_widen_the_comparison(tmp_path):
    cg.solve(cg.ScalingTest(pair(0.9))).save(path := tmp_path / "proof.npz")

    def change(header, arrays):
        arrays["input.blur"], header["options"]["lift"] = np.zeros((4, 4)), 0.3

    with pytest.raises(cg.CertificateError, match=r"is 1\.111 in it and 1\.371 in them"):
        cg.verify(altered(path, path, change), against=pair(0.9, 1.371))


def test_variances_are_matched_in_any_order_and_with_any_sign(compared):
    problem = cg.VarianceTest(NULLIFIERS, [0.31, 0.42], vacuum=0.5)
    longer = cg.VarianceTest(["x1", "p1 + p2", "x2 - x1"], [2.0, 0.42, 0.31], vacuum=0.5)
    assert "leave out 1 of them" in compared(problem, longer)
    for combinations, values, fault in (
        (NULLIFIERS, [0.31, 0.44], "variance number 2 is 0.42 in it and 0.44"),
        (["x1 + x2", "p1 - p2"], [0.31, 0.42], "lack its combination number 1"),
    ):
        with pytest.raises(cg.CertificateError, match=fault):
            compared(problem, cg.VarianceTest(combinations, values, vacuum=0.5))


def test_data_of_another_kind_are_bad_input(compared):
    variances = cg.VarianceTest(NULLIFIERS, [0.3, 0.4], vacuum=0.5)
    for problem, published in (
        (variances, STATE),
        (cg.ScalingTest(STATE), variances),
        (cg.SymplecticTrace(GAMMA), STATE),
    ):
        with pytest.raises(cg.InputError, match="compare"):
            compared(problem, published)
