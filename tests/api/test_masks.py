"""Tests on some of the entries."""

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.api.catalogue import TESTS
from conicgauss.gaussian.conventions import Convention
from conicgauss.gaussian.masks import same_quadrature
from tests import literal
from tests.support import linear_cluster, listed, noisy_copy, with_error_bars, with_sigma

MASKED = [name for name in TESTS if name != "refined"]


def random_mask(modes, seed):
    upper = np.triu(np.random.default_rng(seed).random((2 * modes, 2 * modes)) < 0.85, 1)
    return upper | upper.T | np.eye(2 * modes, dtype=bool)


@pytest.mark.parametrize("name", MASKED)
@pytest.mark.parametrize("seed", range(4))
def test_random_masks_agree_with_the_literal_statement(name, seed):
    state, mask = with_error_bars(cg.states.random_state(3, seed)), random_mask(3, seed)
    family = ("genuine", "fully-separable")[seed % 2]
    stated = literal.masked(name, state.matrix, state.sigma, mask, listed(family, 3))
    expected = pytest.approx(literal.optimum(stated), rel=2e-5, abs=2e-5)
    assert cg.solve(TESTS[name](state, family, measured=mask)).value == expected
    # Without the other entries, and by a conic solver.
    blank = np.where(mask, state.matrix, np.nan)
    partial = cg.Covariance(blank, state.sigma, convention="paper", measured=mask)
    result = cg.solve(TESTS[name](partial, family), "clarabel")
    assert result.value == expected and not result.witness.M[~mask].any()


@pytest.mark.parametrize("measured", ["xx,pp", same_quadrature(4)], ids=["name", "mask"])
def test_a_cluster_without_its_xp_block_is_not_called_separable(measured):
    cluster = linear_cluster(4, 8)
    zeroed = cg.Covariance(cluster.matrix * same_quadrature(4), convention="paper")
    assert cg.solve(cg.ScalingTest(zeroed)).verdict == "separable"
    for state in (cluster, zeroed):
        result = cg.solve(cg.ScalingTest(state, measured=measured))
        assert result.verdict == "inconclusive" and "20 measured entries of 36" in str(result)
    assert cg.solve(cg.ScalingTest(cg.states.ghz(), measured="xx,pp")).verdict == "entangled"


def test_the_mask_is_in_the_declared_order():
    state, mask, read = cg.states.random_state(3, 1), random_mask(3, 1), Convention("xpxp", 1)
    other = cg.Covariance(read.state_to_user(state.matrix), order="xpxp", vacuum=1)
    value = cg.solve(cg.ScalingTest(state, measured=mask)).value
    turned = read.reordered(mask, inward=False)
    assert cg.solve(cg.ScalingTest(other, measured=turned)).value == pytest.approx(value, rel=1e-6)
    assert cg.solve(cg.ScalingTest(other, measured=mask)).value != pytest.approx(value, rel=1e-3)


@pytest.mark.parametrize("name", MASKED)
def test_a_quadrature_may_be_missing_altogether(name, tmp_path):
    state, kept = with_sigma(cg.states.ghz(), 0.01), np.arange(6) != 2
    mask = np.outer(kept, kept)
    result = cg.solve(TESTS[name](state, "1|23", measured=mask))
    assert result.verdict == "entangled" and result.gap < 1e-6
    assert np.abs(result.witness.M[2]).max() < 1e-25
    stated = literal.masked(name, state.matrix, state.sigma, mask, [[[0], [1, 2]]])
    # The literal statement has no interior, which costs its solver half the digits.
    assert result.value == pytest.approx(literal.optimum(stated), rel=2e-3)
    result.save(tmp_path / "proof.npz")
    assert cg.verify(tmp_path / "proof.npz").verdict == "entangled"
    assert cg.solve(TESTS[name](state, "12|3", measured=mask)).verdict == "inconclusive"


def test_p3_alone_helps_as_a_known_classical_number():
    """With p3 known, modes 1 and 2 are in their conditional state."""
    gamma, kept = cg.states.ghz().matrix, np.arange(6) != 2
    rest = np.ix_([0, 1, 3, 4], [0, 1, 3, 4])
    conditional = (gamma - np.outer(gamma[5], gamma[5]) / gamma[5, 5])[rest]
    expected = 2 * cg.Covariance(conditional, convention="paper").least_transposed_eigenvalue(0)
    found = cg.solve(cg.ScalingTest(cg.states.ghz(), "1|23", measured=np.outer(kept, kept)))
    assert found.value == pytest.approx(expected, abs=1e-6)


def test_a_reconstruction_and_its_certificate_remember_the_mask(tmp_path):
    mask = random_mask(3, 2)
    data = noisy_copy(with_sigma(cg.states.random_state(3, 2), 0.002), np.random.default_rng(0))
    state = cg.reconstruct(data, measured=mask).state
    assert np.array_equal(state.measured, mask) and state.is_physical
    result = cg.solve(cg.SignificanceTest(state))
    assert result.verdict == "entangled" and not result.witness.M[~mask].any()
    result.save(tmp_path / "proof.npz")
    again = cg.verify(tmp_path / "proof.npz")
    assert np.array_equal(again.problem.state.measured, mask)
    assert again.p_value == pytest.approx(result.p_value, rel=1e-3)
    with pytest.raises(cg.InputError, match=r"entry \(\w+, \w+\) was not measured: reconstruction"):
        cg.ScalingTest(state, measured=np.ones((6, 6)))
    with pytest.raises(cg.InputError, match="uses the entry"):
        cg.evaluate(np.ones((6, 6)), state)


def test_pairs_and_a_mask_both_hold():
    result = cg.solve(
        cg.ScalingTest(cg.states.random_state(3, 0), pairs="1-2,2-3", measured="xx,pp")
    )
    assert (
        not result.witness.M[:3, 3:].any() and result.witness.X[0, 2] == 0 != result.witness.X[0, 1]
    )


def test_a_program_is_not_reused_for_another_mask():
    state = cg.states.random_state(3, 0)
    first = cg.ScalingTest(state, measured=random_mask(3, 0)).compile()
    with pytest.raises(cg.InputError, match="measured entries"):
        cg.ScalingTest(state, measured=random_mask(3, 1)).compile(reuse=first)


@pytest.mark.parametrize(
    ("measured", "message"),
    [
        (np.ones((4, 4), bool), r"shape \(6, 6\), not \(4, 4\)"),
        (np.tri(6), r"symmetric, but has entry \(2, 1\) and not \(1, 2\)"),
        (np.full((6, 6), 0.5), "True and False.* 0.5"),
        (~np.eye(6, dtype=bool), "no variance"),
        ("xp", "'xx,pp' or a matrix"),
    ],
)
def test_bad_masks(measured, message):
    with pytest.raises(cg.InputError, match=message):
        cg.ScalingTest(cg.states.ghz(), measured=measured)


def test_entries_that_no_state_has_are_refused():
    with pytest.raises(cg.UnphysicalError):
        cg.ScalingTest(
            0.8 * cg.states.ghz().matrix, measured=random_mask(3, 0) | same_quadrature(3)
        )
