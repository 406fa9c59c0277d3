"""Fixed witnesses: published bounds, plain significances, and raw shots."""

import math

import numpy as np
import pytest
from scipy import stats

import conicgauss as cg
from conicgauss.evidence import archive
from conicgauss.gaussian.conventions import Convention
from tests import support
from tests.support import noisy_copy, slow_value, with_sigma

GHZ = with_sigma(cg.states.ghz(), 0.02)
EPR = ["x1 + x2", "p1 - p2"]


def vacuum(modes, level, sigma=None):
    return cg.Covariance(level * np.eye(2 * modes), sigma, "xxpp", level)


def assert_bound(found, published):
    assert published - 2e-6 * max(published, 1) <= found.bound <= published


@pytest.mark.parametrize("a", [1, 0.5, 3])
def test_the_bound_of_duan_giedke_cirac_and_zoller(a):
    """Phys. Rev. Lett. 84, 2722 (2000), Theorem 1, where [x, p] = i."""
    rows = [[a, 1 / a, 0, 0], [0, 0, a, -1 / a]]
    assert_bound(cg.evaluate(rows, vacuum(2, 0.5), weights=[1, 1]), a**2 + 1 / a**2)


def test_the_bounds_of_van_loock_and_furusawa():
    """Phys. Rev. A 67, 052315 (2003), where the vacuum has the variance ¼."""
    state, root = vacuum(3, 0.25), math.sqrt(0.5)
    for cut, published in (("1|23", 1), ("2|13", 1), ("3|12", 0)):
        assert_bound(cg.evaluate(["x1 - x2", "p1 + p2 + 0.7 p3"], state, cut), published)
    single = [f"x1 - {root} x2 - {root} x3", f"p1 + {root} p2 + {root} p3"]
    assert_bound(cg.evaluate(single, state), 0.5)
    h, g = np.random.default_rng(0).normal(size=(2, 5))
    rows, products = [[*h, *0 * g], [*0 * h, *g]], h * g
    found = cg.evaluate(rows, vacuum(5, 0.25), "14|235", weights=[1, 1])
    assert_bound(found, (abs(products[[0, 3]].sum()) + abs(products[[1, 2, 4]].sum())) / 2)


@pytest.mark.parametrize("family", ["genuine", "3-separable", "2-producible", "12|345;1|2|345"])
def test_the_bound_is_the_least_over_any_family(family):
    factor, state = np.random.default_rng(0).normal(size=(10, 10)), cg.states.random_state(5, 0)
    M, partitions = factor @ factor.T, cg.ScalingTest(state, family).partitions
    found = cg.evaluate(M, state, family)
    assert found.bound == pytest.approx(min(slow_value(M, one) for one in partitions), rel=1e-10)
    assert found.expectation == pytest.approx(np.vdot(M, state.matrix))
    assert (found.significance, found.p_value, found.verdict) == (None, None, "inconclusive")


@pytest.mark.slow
def test_a_large_family_is_proved_and_a_time_limit_leaves_a_weaker_bound():
    state = cg.states.random_state(24, 0, reduced=True)
    witness = cg.solve(cg.ScalingTest(state)).witness
    found, hurried = cg.evaluate(witness, state), cg.evaluate(witness, state, time_limit=0)
    assert found.verdict == "entangled" and found.bound == pytest.approx(witness.bound, rel=1e-6)
    assert hurried.verdict == "inconclusive" and "Stopped early" in str(hurried)
    assert "Let it run" in str(hurried)


def test_every_form_of_a_witness_gives_the_plain_significance_on_new_data(tmp_path):
    result = cg.solve(cg.SignificanceTest(GHZ))
    result.save(tmp_path / "proof.npz")
    witness, new = result.witness, noisy_copy(GHZ, np.random.default_rng(0))
    spread = 0.02 * np.linalg.norm(np.triu(witness.M * (2 - np.eye(6))))
    expected = (witness.bound - np.vdot(witness.M, new.matrix)) / spread
    lab = Convention("xpxp", 2)
    same = cg.Covariance(lab.state_to_user(new.matrix), 0.08, "xpxp", 2)
    assert not new.is_physical
    for form in (witness, witness.M, witness.measurement(), tmp_path / "proof.npz"):
        for state in (new, same, cg.reconstruct(new).state):
            found = cg.evaluate(form, state)
            assert found.significance == pytest.approx(expected) and found.verdict == "entangled"
            assert found.p_value == pytest.approx(stats.norm.sf(expected), rel=1e-4, abs=0)


def test_combinations_are_in_the_order_and_the_units_of_the_state():
    matrix = Convention("xpxp", 1).state_to_user(cg.states.symmetric(2).matrix)
    state, rows = cg.Covariance(matrix, None, "xpxp", 1), np.array([[1, 0, -1, 0], [0, 1, 0, 1]])
    for given in (rows, ["X_1 − q2", "+p1+1.0e0*p2"]):
        found = cg.evaluate(given, state, weights=[2, 0.5])
        assert found.expectation == pytest.approx([2, 0.5] @ np.diag(rows @ matrix @ rows.T))
        assert_bound(found, 4)


def test_a_witness_does_not_pass_for_fixed_on_the_data_that_it_was_fitted_to(tmp_path):
    data = noisy_copy(vacuum(8, 0.5, 0.01), np.random.default_rng(0))
    result = cg.solve(cg.SignificanceTest(state := cg.reconstruct(data).state, "fully-separable"))
    result.save(tmp_path / "proof.npz")
    for form in (result.witness, result.witness.measurement(), tmp_path / "proof.npz"):
        rounded = cg.Covariance(data.matrix.round(2), 0.01, convention="paper")
        for same in (data, state, rounded, cg.Covariance(data.matrix, 0.01, "xxpp", 0.502)):
            found = cg.evaluate(form, same, "fully-separable")
            assert found.significance > 3 and found.p_value > 0.01
            assert found.verdict == "inconclusive" and "too close" in str(found)


@pytest.mark.parametrize("modes", [3, 4, 8])
def test_nor_does_that_of_a_certificate_with_no_raw_data(tmp_path, modes):
    data, fresh = (noisy_copy(vacuum(modes, 0.5, 0.01), np.random.default_rng(n)) for n in (0, 1))
    forgotten = with_sigma(cg.reconstruct(data).state, 0.01)
    cg.solve(cg.SignificanceTest(forgotten, calibrate=False)).save(path := tmp_path / "old.npz")
    header, arrays = archive.read_archive(path, "certificate")
    archive.write_archive(path, "certificate", header, arrays, version=1)
    assert "too close" in str(cg.evaluate(path, data))
    assert "too close" not in str(cg.evaluate(path, fresh))


@pytest.mark.parametrize("count", [12, 100], ids=["independent", "redundant"])
def test_nor_does_one_that_was_fitted_to_variances_from_the_same_matrix(tmp_path, count):
    state = cg.Covariance(cg.states.random_state(6, 0).matrix, 0.01, convention="paper")
    data, fresh = (noisy_copy(state, np.random.default_rng(seed)) for seed in (0, 1))
    rows = np.random.default_rng(2).normal(size=(count, 12))
    variances = np.diag(rows @ data.matrix @ rows.T).round(3)
    result = cg.solve(cg.VarianceTest(rows, variances, 0.2, "fully-separable", "xxpp", 0.5))
    result.save(tmp_path / "proof.npz")
    for form in (result.witness, result.witness.measurement(), tmp_path / "proof.npz"):
        assert "too close" in str(cg.evaluate(form, data, "fully-separable"))
        assert "too close" not in str(cg.evaluate(form, fresh, "fully-separable"))


def test_nor_does_one_that_was_fitted_to_most_of_the_shots():
    samples = shots(vacuum(6, 0.5), 4000, 0)
    state = cg.reconstruct(cg.estimate_covariance(samples[:3500])).state
    witness = cg.solve(cg.SignificanceTest(state, "fully-separable")).witness
    found = cg.evaluate_samples(samples, "xxpp", 0.5, "fully-separable", witness=witness)
    assert found.significance > 3 and found.verdict == "inconclusive"


def test_p_is_exact_for_a_state_on_the_bound():
    random, state = np.random.default_rng(0), vacuum(2, 0.5, 0.01)
    found = [cg.evaluate(EPR, noisy_copy(state, random)).p_value for _ in range(150)]
    assert stats.kstest(found, "uniform").pvalue > 0.01


def test_a_misread_matrix_is_never_entangled():
    halved = cg.Covariance(np.eye(4) / 2, 0.01, "xxpp", 1)
    for state in (halved, cg.Covariance(halved.matrix, convention="paper")):
        with pytest.raises(cg.UnphysicalError, match="vacuum"):
            cg.evaluate(EPR, state)
    with pytest.raises(cg.UnphysicalError, match="vacuum"):
        cg.evaluate(EPR, cg.reconstruct(halved, math.inf).state)
    # Each entry is within 2σ of the vacuum, but together they fall below what any state gives.
    found = cg.evaluate(np.eye(12), cg.Covariance(0.48 * np.eye(12), 0.01, convention="paper"))
    assert found.significance > 3 and found.verdict == "inconclusive"
    assert str(found).startswith("inconclusive: no state at all")


def test_measured_pairs():
    path, kept = support.squeezed_path(4, 0.4), np.tile(np.eye(4) + support.path_graph(4), (2, 2))
    state, pairs = cg.Covariance(path.matrix * kept, 0.002 * kept), "1-2,2-3,3-4"
    witness = cg.solve(cg.ScalingTest(path, pairs=pairs)).witness
    for form in (witness.M, witness.measurement()):
        assert cg.evaluate(form, state, pairs=pairs).verdict == "entangled"
    with pytest.raises(cg.InputError, match="pair 1-3, which was not measured"):
        cg.evaluate(["x1 - x3"], cg.reconstruct(state, pairs=pairs).state)


def test_a_witness_copied_with_few_digits_is_mended_and_says_so():
    rows = np.array([[1, -0.7777, 0, 0], [0, 0, 1, 0.7777]])
    found = cg.evaluate(np.floor(rows.T @ rows * 1e4) / 1e4, vacuum(2, 0.5))
    assert np.linalg.eigvalsh(found.M)[0] > -1e-15 and "added to its diagonal" in str(found)


@pytest.mark.parametrize(
    ("witness", "weights", "message"),
    [
        (np.eye(4), None, "has 2 modes, but the state 3"),
        (np.diag([1, 1, 1, 1, 1, -1]), None, "semidefinite"),
        (np.zeros((6, 6)), None, "not zero"),
        (["x1 - x1"], None, "not zero"),
        (["x1 - x4"], None, "has x4, but the modes are 1 to 3"),
        (["x1 x2"], None, "from 'x2' on"),
        (["x1 - 2/x2"], None, "not linear"),
        ([""], None, "ends early"),
        (["1e999 x1"], None, "no real value"),
        (EPR, [1], "as many weights"),
        (EPR, [1, -1], "negative"),
        ([[1, 2, 3]], [1], "6 numbers"),
        ("x1 - x2", None, "as a list"),
        ("absent.npz", None, "cannot read"),
        ("absent.npz", [1], "weights go with"),
        (support.DATA / "formats" / "certificate-1-closest.npz", None, "holds no witness"),
    ],
)
def test_bad_witnesses_are_refused(witness, weights, message):
    with pytest.raises(cg.InputError, match=message):
        cg.evaluate(witness, GHZ, weights=weights)


def shots(state, count, seed, heterodyne=False, tails=None):
    """With `tails`, Student's distribution with the same covariance matrix."""
    random, matrix = np.random.default_rng(seed), state.matrix
    matrix = matrix + heterodyne * np.eye(len(matrix)) / 2
    found = random.normal(size=(count, len(matrix))) @ np.linalg.cholesky(matrix).T
    if tails:
        found *= np.sqrt((tails - 2) / random.chisquare(tails, (count, 1)))
    return found + 3


@pytest.mark.parametrize("heterodyne", [False, True])
def test_shots_are_fitted_and_judged_in_one_call(heterodyne):
    samples = shots(GHZ, 20_000, 0, heterodyne)
    found = cg.evaluate_samples(samples, convention="paper", heterodyne=heterodyne)
    assert found.verdict == "entangled" and "fitted on the first 10,000" in " ".join(
        str(found).split()
    )
    lab = 2 * samples[:, [0, 3, 1, 4, 2, 5]]
    same = cg.evaluate_samples(lab, "xpxp", 2, heterodyne=heterodyne)
    assert same.significance == pytest.approx(found.significance, rel=1e-3)
    samples[10_000:] = shots(vacuum(3, 0.5), 10_000, 1, heterodyne)
    other = cg.evaluate_samples(samples, convention="paper", heterodyne=heterodyne)
    assert other.verdict == "inconclusive" and np.array_equal(other.M, found.M)


@pytest.mark.slow
@pytest.mark.parametrize("tails", [None, 9])
def test_shots_of_a_separable_state_pass_no_more_often_than_the_level(tails):
    state = support.on_boundary(cg.states.random_state(2, 0), "1|2")
    samples = (shots(state, 1000, seed, tails=tails) for seed in range(200))
    found = np.array([cg.evaluate_samples(one, "xxpp", 0.5).p_value for one in samples])
    assert 0 < (found <= 0.05).sum() <= stats.binom.ppf(0.999, 200, 0.05)


def test_all_shots_judge_a_fixed_witness():
    samples = shots(cg.states.symmetric(2), 4000, 0)
    found = cg.evaluate_samples(samples, "xxpp", 0.5, witness=["x1 - x2", "p1 + p2"])
    variances = np.var([samples @ [1, -1, 0, 0], samples @ [0, 0, 1, 1]], axis=1, ddof=1)
    assert found.expectation == pytest.approx(variances.sum())
    with pytest.raises(cg.InputError, match="at least 100"):
        cg.evaluate_samples(samples[:150])
    with pytest.raises(cg.InputError, match="4000 would fit"):
        cg.evaluate_samples(samples, fit_share=1)
