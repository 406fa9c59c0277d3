"""A wide `tol` loosens no verdict, and more data are advised only where they can help."""

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.readers.variances import load_variances
from tests.links.states import comb, exact
from tests.support import DATA, altered, path_graph

INPUTS = DATA / "inputs"
TESTS = cg.ScalingTest, cg.EigenvalueTest, cg.RefinedTest, cg.SignificanceTest, cg.DistanceTest


def said(result):
    return " ".join(str(result).split())


def barely_entangled(state, partitions="genuine"):
    """With t = 0.9999."""
    t = cg.solve(cg.ScalingTest(state, partitions)).value
    return exact(state.matrix * 0.9999 / t, sigma=1.0)


def test_a_weak_ghz_state_is_not_separable_within_a_wide_tol():
    state = cg.load(INPUTS / "ghz20_weak.txt", convention="paper")
    result = cg.solve(cg.ScalingTest(state), tol=1e-3)
    assert result.verdict != "separable" and result.lower <= 0.99961085 <= result.upper


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("partitions", ["genuine", "1|23"])
def test_no_test_calls_a_barely_entangled_state_separable(test, partitions):
    state = barely_entangled(cg.states.ghz(), partitions)
    for tol in (1e-3, 1e-2):
        assert cg.solve(test(state, partitions), tol=tol).verdict != "separable"


@pytest.mark.parametrize("test", TESTS)
def test_a_wide_tol_still_finds_a_plainly_separable_state(test):
    state = exact(barely_entangled(cg.states.ghz(), "1|23").matrix * 1.1, sigma=0.01)
    assert cg.solve(test(state, "1|23"), tol=1e-3).verdict == "separable"


def test_a_file_that_says_separable_within_its_tol_verifies_as_inconclusive(tmp_path):
    path = INPUTS / "separable_within_tol.npz"
    checked = cg.verify(path)
    assert checked.verdict == "inconclusive" and "a smaller one may decide" in said(checked)
    tight = altered(
        path, tmp_path / "tight.npz", lambda header, _: header["claim"].update(tol=1e-7)
    )
    with pytest.raises(cg.CertificateError, match="claims the verdict 'separable'"):
        cg.verify(tight)


def listed(name, vacuum):
    read = load_variances(INPUTS / name, vacuum=vacuum)
    return cg.VarianceTest(read.combinations, read.variances, read.sigma, vacuum=vacuum)


def lossy_chain(test, **options):
    state = exact(comb(path_graph(5), 0.3, 0.4), sigma=0.01, **options)
    return test(cg.reconstruct(state).state)


BISEPARABLE = {
    "dual rail": lambda: listed("dual_rail_12.csv", 0.5),
    "chain": lambda: listed("chain_every_cut.csv", 1),
    "neighbours": lambda: lossy_chain(
        cg.ScalingTest, measured=np.tile(path_graph(5) + np.eye(5), (2, 2)) > 0
    ),
    "gain": lambda: lossy_chain(cg.EigenvalueTest, systematics=cg.Systematics(gain=0.01)),
    "in σ": lambda: lossy_chain(cg.SignificanceTest, systematics=cg.Systematics(gain=0.01)),
}


@pytest.mark.parametrize("name", BISEPARABLE)
def test_biseparable_data_are_sent_to_full_inseparability_and_not_to_the_lab(name):
    text = said(cg.solve(BISEPARABLE[name]()))
    assert "cannot help" in text and "inseparability()" in text and "Take more data" not in text


def test_more_data_are_advised_where_only_noise_is_in_the_way():
    text = said(cg.solve(lossy_chain(cg.ScalingTest)))
    assert "Take more data" in text and "cannot help" not in text
