"""Computed and rounded pure states, which fall just short of physical."""

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.gaussian.masks import same_quadrature
from tests.support import linear_cluster, squeezed_path

PAIR = squeezed_path(2, 0.5).matrix


def scaled(matrix, lacking, **options):
    return cg.Covariance(matrix * (1 - lacking), convention="paper", **options)


@pytest.mark.parametrize(("lacking", "allowed"), [(1e-7, None), (1e-6, None), (3e-4, 4e-4)])
def test_a_small_shortfall_is_repaired_and_stated(lacking, allowed, tmp_path):
    state = scaled(PAIR, lacking, shortfall=allowed)
    result = cg.solve(cg.ScalingTest(state))
    assert not state.is_physical and result.problem.state.is_physical
    assert result.verdict == "entangled" and result.value == pytest.approx(np.exp(-1), abs=1e-3)
    assert state.log_negativity(0) == pytest.approx(1, abs=1e-3) and state.purity > 0.99
    result.save(tmp_path / "proof.npz")
    for found in (result, cg.verify(tmp_path / "proof.npz"), cg.evaluate(result.witness, state)):
        assert "each variance was raised" in " ".join(str(found).split())


def test_a_larger_one_is_refused_with_the_keyword_that_accepts_it():
    with pytest.raises(cg.UnphysicalError, match=r"shortfall=3e-06") as caught:
        cg.ScalingTest(scaled(PAIR, 2e-6))
    cg.ScalingTest(scaled(PAIR, 2e-6, shortfall=caught.value.shortfall))
    with pytest.raises(cg.UnphysicalError):
        cg.ScalingTest(scaled(PAIR, 1e-7, shortfall=0))
    with pytest.raises(cg.InputError, match="share from 0"):
        scaled(PAIR, 0, shortfall=1)


def test_the_repair_counts_against_the_claim(tmp_path):
    weak = squeezed_path(2, 1e-3).matrix
    assert cg.solve(cg.ScalingTest(scaled(weak, 1e-5, shortfall=0.01))).verdict == "entangled"
    result = cg.solve(cg.ScalingTest(scaled(weak, 1e-3, shortfall=0.01)))
    assert result.upper < 1 and result.verdict == "inconclusive"
    result.save(tmp_path / "proof.npz")
    assert cg.verify(tmp_path / "proof.npz").verdict == "inconclusive"


def test_rounding_a_state_on_the_boundary_is_not_taken_for_entanglement():
    """Squeezed modes with one classical noise are separable, and on the edge of both cones."""
    random, repaired, cautioned = np.random.default_rng(0), 0, 0
    for _ in range(60):
        noise = np.outer(*[random.normal(size=4)] * 2)
        squeezed = np.diag(np.exp(np.outer([1, -1], random.normal(size=2)).ravel())) / 2
        state = cg.Covariance((squeezed + noise).round(3), convention="paper")
        result = cg.solve(cg.ScalingTest(state))
        if not state.is_physical:
            assert result.verdict != "entangled"
            repaired += result.upper < 1
        elif result.verdict == "entangled":
            assert "last digit" in " ".join(result.to_dict()["notes"])
            cautioned += 1
    assert repaired and cautioned
    clear = cg.solve(cg.ScalingTest(scaled(PAIR.round(3) + np.eye(4) / 8, 0)))
    assert clear.verdict == "entangled" and not clear.to_dict()["notes"]


def test_digits_explain_only_what_they_can():
    with pytest.raises(cg.UnphysicalError):
        cg.ScalingTest(cg.Covariance(0.499 * np.eye(4), convention="paper"))


def test_with_error_bars_the_noise_is_judged_before_the_repair():
    state = cg.Covariance(PAIR * (1 - 1e-4), 0.01, convention="paper", shortfall=1e-3)
    result = cg.solve(cg.ScalingTest(state))
    assert result.problem.state.raw is state and result.p_value < 1e-9


@pytest.mark.parametrize("decimals", [3, 5])
def test_rounded_entries_of_a_mask(decimals):
    mask = same_quadrature(4) | (linear_cluster(4, 6).matrix != 0)
    mask[0, 3] = mask[3, 0] = False
    exact = cg.solve(cg.ScalingTest(linear_cluster(4, 6), measured=mask))
    rounded = linear_cluster(4, 6).matrix.round(decimals)
    state = cg.Covariance(rounded, convention="paper", measured=mask)
    result = cg.solve(cg.ScalingTest(state))
    assert result.verdict == "entangled" and result.value == pytest.approx(exact.value, abs=0.01)
