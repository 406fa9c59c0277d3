"""A claim with declared systematics holds for every calibration within them."""

import itertools

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.api.catalogue import TESTS
from tests import support
from tests.conditions import lab
from tests.links import states
from tests.support import altered, path_graph

VACUUM = np.eye(6) / 2
GHZ = states.lossy(cg.states.ghz().matrix, 0.05)


def as_tested(matrix, **conditions):
    state = cg.Covariance(matrix, convention="paper", **conditions)
    return cg.ScalingTest(state).state.matrix


@pytest.mark.parametrize(
    ("detection", "expected"),
    [
        ("homodyne", GHZ + 0.05 * VACUUM),
        ("heterodyne", (GHZ + VACUUM) / 0.95 - VACUUM),
        ("subtracted", (GHZ - VACUUM) / 1.05 + VACUUM),
    ],
)
def test_the_allowance_for_a_gain(detection, expected):
    assert np.allclose(as_tested(GHZ, **lab.stated(detection, gain=0.05)), expected, 0, 1e-15)


def test_noise_is_in_the_units_of_the_data_and_the_input_stays_as_it_was():
    bounds = cg.Systematics(noise=[0.02, 0, 0.06])
    state = cg.Covariance(2 * GHZ, order="xxpp", vacuum=1, systematics=bounds)
    assert np.allclose(
        cg.ScalingTest(state).state.to_user(), 2 * GHZ + np.diag([0.02, 0, 0.06] * 2)
    )
    assert np.array_equal(state.matrix, GHZ)
    pair = cg.ScalingTest(state.marginal([2, 0])).state.to_user() - state.marginal([2, 0]).to_user()
    assert np.allclose(pair, np.diag([0.06, 0.02] * 2))


def at_every_corner(gamma, detection, gain, noise, angle):
    for signs in itertools.product((-1, 1), repeat=4):
        gains, angles = 1 + gain * np.array(signs[:2]), angle * np.array(signs[2:])
        yield lab.detected(gamma, detection, gains, angles) - np.diag(np.tile(noise, 2))


@pytest.mark.parametrize("detection", lab.DETECTIONS)
@pytest.mark.parametrize("which", range(4), ids=["gain", "noise", "angle", "all"])
def test_no_corner_makes_a_separable_pair_entangled_or_unphysical(detection, which):
    random, caught = np.random.default_rng(which), 0
    for seed in range(6):
        sizes = random.uniform(0, [[0.2], [0.05], [0.3]], (3, 2))
        sizes *= (np.arange(3)[:, None] == which) | (which == 3)
        pure = support.side_by_side(
            *(states.squeezers(1, 0, seed + 10 * mode, True) for mode in (0, 1))
        )
        mixed = support.on_boundary(cg.states.random_state(2, seed), "1|2").matrix
        conditions = lab.stated(detection, gain=sizes[0], noise=sizes[1], angle=sizes[2])
        for gamma in (pure, mixed):
            for seen in at_every_corner(gamma, detection, *sizes):
                covered = states.exact(as_tested(seen, **conditions))
                assert covered.is_physical and covered.least_transposed_eigenvalue(0) > 0.5 - 1e-7
                caught += not states.exact(seen).partial_transpose(0).is_physical
    assert caught > 20


def test_a_skew_of_heterodyne_data_costs_its_first_order():
    """The skew turns the added vacuum too, so 1 − cos ε does not cover it."""
    turn = np.array([[1, 1], [-1, 1]]) / np.sqrt(2)
    squeezed = support.side_by_side(turn @ np.diag([5, 0.05]) @ turn.T, np.eye(2) / 2)
    seen = [lab.detected(squeezed, "heterodyne", 1.0, angle) for angle in (-0.1, 0.1)]
    assert not all(
        states.exact(one + (1 - np.cos(0.1)) / 2 * np.eye(4)).is_physical for one in seen
    )
    assert all(
        states.exact(as_tested(one, **lab.stated("heterodyne", angle=0.1))).is_physical
        for one in seen
    )


@pytest.mark.parametrize("name", TESTS)
def test_every_test_allows_for_them_and_never_says_separable(name):
    boundary = support.on_boundary(cg.states.ghz(), "genuine").matrix
    seen, family = lab.detected(boundary, "homodyne", 0.95), "genuine"
    plain = cg.solve(TESTS[name](states.exact(seen, sigma=1e-4), family))
    assert plain.verdict == "entangled" or name == "refined"
    assert plain.tolerance is None or plain.tolerance.gain < 0.05
    covered = states.exact(seen, sigma=1e-4, systematics=cg.Systematics(gain=0.05))
    result = cg.solve(TESTS[name](covered, family))
    assert result.verdict == "inconclusive" and result.tolerance is None
    assert "a gain error of 5%" in str(result)


@pytest.mark.parametrize("detection", lab.DETECTIONS)
def test_variances_get_what_their_matrix_gets(detection):
    rows, bounds = support.nullifiers(path_graph(3)), {"gain": [0.01, 0.04, 0.02], "angle": 0.02}
    conditions = lab.stated(detection, **bounds, noise=0.01)
    gamma = states.lossy(support.linear_cluster(3, 8).matrix, 0.1)
    values, covered = (
        np.diag(rows @ one @ rows.T) for one in (gamma, as_tested(gamma, **conditions))
    )
    ours = cg.solve(cg.VarianceTest(cg.Variances(rows, values, vacuum=0.5, **conditions)))
    assert ours.value == pytest.approx(cg.solve(cg.VarianceTest(rows, covered, vacuum=0.5)).value)


def test_other_questions_allow_for_them():
    seen = lab.detected(
        support.on_boundary(support.squeezed_path(2, 0.4), "1|2").matrix, "homodyne", 0.96
    )
    duan = ["x1 - x2", "p1 + p2"]
    for gain, verdict in ((0.0, True), (0.04, False)):
        state = states.exact(seen, sigma=1e-4, systematics=cg.Systematics(gain))
        assert cg.inseparability(state).fully_inseparable == cg.scan(state).genuine == verdict
        assert (cg.evaluate(duan, state).verdict == "entangled") == verdict
        assert cg.entanglement_depth(cg.reconstruct(state).state).depth == 1 + verdict


def test_a_reconstruction_starts_behind_the_allowance_and_takes_it_once():
    seen = lab.detected(VACUUM, "homodyne", 0.95)
    assert cg.reconstruct(states.exact(seen, sigma=1e-3)).state is None
    fit = cg.reconstruct(states.exact(seen, sigma=1e-3, systematics=cg.Systematics(gain=0.05)))
    assert np.allclose(cg.SignificanceTest(fit.state).state.matrix, VACUUM)


def test_the_refined_test_of_one_cut_does_not_say_separable_either():
    state = states.exact(np.eye(4), systematics=cg.Systematics(gain=0.05))
    assert cg.solve(cg.RefinedTest(state)).verdict == "inconclusive"


@pytest.mark.parametrize("detection", ["heterodyne", "subtracted"])
@pytest.mark.parametrize("sigma", [None, 0.002])
def test_some_modes_of_a_tested_state_keep_their_own_allowance(detection, sigma, tmp_path):
    gamma = states.comb(path_graph(4), 0.4, 0.1)
    data = states.exact(gamma, sigma=sigma, **lab.stated(detection, gain=[0.01, 0.02, 0.005, 0.03]))
    state = cg.ScalingTest(data).state if sigma is None else cg.reconstruct(data).state
    (found := cg.inseparability(state.marginal([0, 1]))).save(tmp_path / "proof.npz")
    assert found.weakest.t == pytest.approx(cg.inseparability(data.marginal([0, 1])).weakest.t)
    assert cg.verify(
        tmp_path / "proof.npz", exact=True, against=data.marginal([0, 1])
    ).fully_inseparable


def test_another_kind_of_detection_does_not_pass_for_the_published_one(tmp_path):
    def data(detection, gain=0.02):
        return states.exact(GHZ, **lab.stated(detection, gain=gain))

    for own, published in itertools.permutations(lab.DETECTIONS, 2):
        cg.solve(cg.ScalingTest(data(own))).save(path := tmp_path / "proof.npz")
        if (own, published) == ("heterodyne", "homodyne"):
            assert cg.verify(path, against=data(published)).verdict == "entangled"
            continue
        with pytest.raises(cg.CertificateError, match="it takes them for"):
            cg.verify(path, against=data(published))
    assert "pump-on less pump-off" in str(cg.solve(cg.ScalingTest(data("subtracted", 0))))


def claims():
    bounds, rows = (
        cg.Systematics([0.02, 0.01, 0.03], 0.004, 0.01),
        support.nullifiers(path_graph(3)),
    )
    noisy = states.measured(cg.states.ghz().matrix, 0.005, np.random.default_rng(1)).matrix
    yield "exact", lambda s=bounds: states.exact(GHZ.round(4), systematics=s)
    yield (
        "noisy",
        lambda s=bounds: states.exact(noisy.round(4), sigma=0.005, systematics=s, heterodyne=True),
    )
    yield (
        "list",
        lambda s=bounds: cg.Variances(rows, [0.101, 0.152, 0.103], vacuum=0.5, systematics=s),
    )
    yield (
        "noisy list",
        lambda s=bounds: cg.Variances(rows, [-9, -9, -9.1], 0.1, db=True, systematics=s),
    )


@pytest.mark.parametrize("family", ["genuine", lab.EACH_CUT])
@pytest.mark.parametrize(("name", "make"), [*claims()])
def test_a_certificate_carries_them(name, make, family, tmp_path):
    data, path = make(), tmp_path / "proof.npz"
    is_plain = name == "exact" and family == "genuine"
    (found := cg.solve(cg.ScalingTest(data)) if is_plain else lab.outcome(data, family)).save(path)
    checked = cg.verify(path, exact=True, against=make(None))
    assert checked.verdict == "entangled" and "gain error of 1 to 3%" in " ".join(
        str(checked).split()
    )
    assert checked.tolerance.gain == pytest.approx(found.tolerance.gain, rel=1e-4)
    assert checked.exact.expectation < checked.exact.bound
    assert cg.verify(path, against=make()).verdict == "entangled"
    with pytest.raises(cg.CertificateError, match=r"error of 0\.02 in the gain of mode 1"):
        cg.verify(path, against=make(cg.Systematics(gain=0.025)))
    more = altered(
        path, tmp_path / "more", lambda h, _: h["options"]["systematics"].update(gain=0.6)
    )
    with pytest.raises(cg.CertificateError, match="not the given ones behind its systematics"):
        cg.verify(more)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({"gain": 2}, "such as 0.02 for 2%"),
        ({"gain": -0.01}, "it is -0.01"),
        ({"angle": [0, 3, 0]}, r"radians.*entry \(2\) is 3"),
        ({"noise": float("nan")}, "not finite"),
        ({"noise": [[0.1]]}, "one for each mode"),
        ({"gain": [0.01, 0.02]}, "2 bounds, but there are 3 modes"),
        ({"subtracted": "yes"}, "True or False"),
    ],
)
def test_bad_bounds_are_refused(bounds, message):
    with pytest.raises(cg.InputError, match=message):
        states.exact(GHZ, systematics=cg.Systematics(**bounds))


def test_a_number_is_no_systematics():
    with pytest.raises(cg.InputError, match=r"must be a Systematics, not 0\.02"):
        states.exact(GHZ, systematics=0.02)
