"""`Variances`, wherever a covariance matrix can stand."""

import numpy as np
import pytest
from scipy import stats

import conicgauss as cg
from tests.support import nullifiers, path_graph, variances_of, with_sigma

DUAN, CHAIN = ["x1 - x2", "p1 + p2"], nullifiers(path_graph(4))


def test_they_cannot_be_changed():
    values = np.array([0.3, 0.4])
    data = cg.Variances(DUAN, values, 0.01, vacuum=1)
    values[0] = 9
    assert data.variances.tolist() == [0.3, 0.4] and data.sigma.tolist() == [0.01, 0.01]
    assert repr(data) == "<Variances: 2 of 2 modes with error bars, read in xxpp order, vacuum 1>"
    for name in ("variances", "sigma", "convention", "modes"):
        with pytest.raises(AttributeError):
            setattr(data, name, None)
    with pytest.raises(ValueError, match="read-only"):
        data.variances[0] = 0.1


@pytest.mark.parametrize("sigma", [None, 0.05])
def test_a_test_takes_them_in_place_of_their_numbers(sigma, tmp_path):
    data = cg.Variances(CHAIN, [0.4] * 4, sigma, vacuum=1)
    result = cg.solve(cg.VarianceTest(data, partitions="12|34"))
    same = cg.solve(cg.VarianceTest(CHAIN, [0.4] * 4, sigma, "12|34", vacuum=1))
    assert str(result) == str(same) and result.verdict == "entangled"
    result.save(tmp_path / "proof.npz")
    assert cg.verify(tmp_path / "proof.npz", exact=True, against=data).exact.entangled


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda data: cg.VarianceTest(data, "1|2"), r"take no variances. .*partitions="),
        (lambda data: cg.VarianceTest(data, vacuum=1), "take no vacuum"),
        (lambda data: cg.VarianceTest(DUAN), "combinations and their variances"),
        (cg.ScalingTest, "needs a covariance matrix, not variances; use VarianceTest"),
        (cg.reconstruct, "needs a covariance matrix"),
        (lambda data: cg.scan(data, test=cg.EigenvalueTest), "use VarianceTest"),
        (lambda data: cg.scan(data, pairs="1-2"), "takes no pairs"),
        (lambda data: cg.evaluate(DUAN, data, measured="xx,pp"), "not among variances"),
        (lambda data: cg.evaluate(["x1 - x2", "p1 - p2"], data), r"no weighted sum .* \(p"),
        (lambda data: cg.evaluate(["x1 - 1.001 x2", "p1 + p2"], data), "no weighted sum"),
    ],
)
def test_what_does_not_fit_is_refused(use, message):
    with pytest.raises(cg.InputError, match=message):
        use(cg.Variances(DUAN, [0.3, 0.3], vacuum=0.5))


def test_a_scan_and_the_depth_of_a_chain():
    """A link's two nullifiers need a sum below 2, and the genuine test each below ½."""
    data = cg.Variances(CHAIN, [0.8] * 4, vacuum=0.5)
    cuts = cg.scan(data)
    assert cuts.fully_inseparable and not cuts.genuine and cuts.transposes == {}
    assert cuts.results[(0, 1), (2, 3)].value == pytest.approx(0.8)
    assert cuts.joint.value == pytest.approx(1.6) and "4 variances of 4 modes" in str(cuts)
    assert 2 <= cg.entanglement_depth(data).depth < 4
    noisy = cg.Variances(CHAIN, [0.3] * 4, 0.01, vacuum=0.5)
    assert cg.entanglement_depth(noisy, threshold=5).depth == 4
    assert cg.scan(noisy).joint.to_dict()["claims"] == 2


def test_a_fixed_witness_has_a_plain_significance():
    data = cg.Variances(DUAN, [1.5, 2.1], [0.06, 0.08], vacuum=1)
    duan = cg.evaluate(DUAN, data)
    assert (duan.expectation, duan.bound, duan.significance) == pytest.approx((3.6, 4, 4))
    assert duan.verdict == "entangled" and duan.p_value == pytest.approx(stats.norm.sf(4))
    assert cg.evaluate(DUAN, data, threshold=5).verdict == "inconclusive"


@pytest.mark.parametrize(("excess", "verdict"), [(1e-9, "inconclusive"), (-1e-5, "entangled")])
def test_exact_variances_meet_a_sharp_bound(excess, verdict):
    data = cg.Variances(CHAIN, np.full(4, 0.5 + excess), vacuum=0.5)
    assert cg.evaluate(CHAIN, data, weights=np.ones(4)).verdict == verdict


def test_variances_that_no_state_has_are_not_evaluated():
    with pytest.raises(cg.UnphysicalError, match="uncertainty relation"):
        cg.evaluate(DUAN, cg.Variances([*DUAN, "x1 + x2"], [0.3, 0.3, 1], vacuum=0.5))


@pytest.mark.parametrize("repeated", [False, True])
def test_a_witness_that_meets_its_own_variances_pays_for_the_fit(repeated, tmp_path):
    rows, random = np.vstack([CHAIN] * (1 + repeated)), np.random.default_rng(0)
    first, second = (
        cg.Variances(rows, 0.4 + 0.03 * random.normal(size=len(rows)), 0.03, vacuum=0.5)
        for _ in range(2)
    )
    (result := cg.solve(cg.VarianceTest(first))).save(tmp_path / "proof.npz")
    for witness in (result.witness, result.witness.measurement(), tmp_path / "proof.npz"):
        again, fresh = cg.evaluate(witness, first), cg.evaluate(witness, second)
        assert again.p_value == pytest.approx(stats.chi2.sf(again.significance**2, len(rows)))
        assert fresh.p_value == pytest.approx(stats.norm.sf(fresh.significance))


def test_a_witness_of_a_matrix_notices_that_matrix_among_variances():
    state = with_sigma(cg.states.random_state(2, 0), 0.01)
    rows = np.random.default_rng(0).normal(size=(10, 4))
    data = cg.Variances(rows, variances_of(rows, state), 0.01, vacuum=0.5)
    notes = cg.evaluate(cg.solve(cg.SignificanceTest(state)).witness, data).to_dict()["notes"]
    assert any("too close to the witness's own" in note for note in notes)


def test_a_small_unmeasured_term_is_refused_in_any_units():
    data = cg.Variances(DUAN, [3e-6, 3e4], vacuum=0.5)
    assert cg.evaluate(DUAN, data, weights=[1e5, 1e-5]).expectation == pytest.approx(0.6)
    with pytest.raises(cg.InputError, match="no weighted sum"):
        cg.evaluate([*DUAN, "p1"], data, weights=[1e5, 1e-5, 1e-5])


def test_nearly_dependent_combinations_take_their_own_witness():
    data = cg.Variances([*DUAN, "x1 - 0.99999 x2"], [0.65, 0.65, 0.6499935], vacuum=0.5)
    witness = cg.solve(cg.VarianceTest(data)).witness
    assert cg.evaluate(witness, data).verdict == "entangled"
    assert cg.evaluate(DUAN, data).expectation == pytest.approx(1.3, rel=1e-3)


@pytest.mark.parametrize("vacuum", [None, 0.25, 1, (1.0, 2.0)])
def test_levels_in_db_are_relative_to_each_combinations_shot_noise(vacuum):
    data = cg.Variances(["p1 - 2 x2", "x2"], [-10, 0], [0.1, 0.2], vacuum=vacuum, db=True)
    first, second = np.broadcast_to(vacuum or 0.5, 2)
    assert data.variances == pytest.approx([(first + 4 * second) / 10, second])
    assert data.sigma == pytest.approx(data.variances * [0.023026, 0.046052], rel=1e-4)
    notes = cg.solve(cg.VarianceTest(data)).to_dict()["notes"]
    assert "read in dB" in notes[0] and not any("No vacuum" in note for note in notes)


@pytest.mark.parametrize(("error", "noted"), [(0.1, False), (1.0, True)])
def test_wide_errors_in_db_get_a_note(error, noted):
    data = cg.Variances(["x1 - x2", "p1 + p2"], [-6, -6], error, db=True)
    notes = " ".join(cg.inseparability(data).to_dict()["notes"])
    assert ("1.44 times as far" in notes) == ("overstated" in notes) == noted


@pytest.mark.parametrize(
    ("levels", "options", "message"),
    [
        ([-3], {}, "2 combinations need as many"),
        ([-3, 400], {}, "within ±100 dB"),
        ([-3, -3], {"sigma": 5, "sigma_kind": "percent"}, "errors in dB are standard deviations"),
    ],
)
def test_bad_levels_are_refused(levels, options, message):
    with pytest.raises(cg.InputError, match=message):
        cg.Variances(["x1 - x2", "p1 + p2"], levels, db=True, **options)
