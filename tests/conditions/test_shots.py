"""Raw shots, and a matrix with its number of shots."""

import warnings

import numpy as np
import pytest
from scipy import stats

import conicgauss as cg
from conicgauss.gaussian import runs
from conicgauss.observations.kinds import prepared
from tests import support
from tests.conditions import lab
from tests.links import states
from tests.support import altered, path_graph

GHZ = states.lossy(cg.states.ghz().matrix, 0.05)


def drawn(gamma, count, seed=0, correlation=0.0):
    return lab.samples(gamma, count, np.random.default_rng(seed), correlation)


def shots_of(samples, **options):
    return cg.Shots(samples, convention="paper", **options)


def test_the_pieces_add_up_to_the_plain_estimates(monkeypatch):
    monkeypatch.setattr(runs, "_NUMBERS_AT_ONCE", 50)
    samples = drawn(GHZ, 3000) + 7
    state = shots_of(samples).covariance
    run = state.origin.conditions.run
    assert np.allclose(state.matrix, np.cov(samples.T), 0, 1e-12)
    for half, rows in ((run.first, samples[:1500]), (run.rest, samples[1500:])):
        assert np.allclose(half.moments, np.cov(rows.T), 0, 1e-12)
    last = (samples[1500:] - samples[1500:].mean(axis=0))[-8:]
    assert len(run.rest.blocks) == 192 and np.allclose(run.rest.blocks[-1], last.T @ last / 8)


@pytest.mark.parametrize("correlation", [0, 0.5, 0.8, 0.98])
def test_the_effective_number_is_that_of_the_correlation(correlation):
    shots = shots_of(drawn(np.eye(6), 100_000, 0, correlation))
    expected = 100_000 * (1 - correlation**2) / (1 + correlation**2)
    assert shots.count == 100_000 and shots.effective == pytest.approx(expected, rel=0.25)
    assert (shots.effective == shots.count) == (correlation == 0)


def test_a_narrow_band_is_seen_though_it_has_no_mean():
    samples = drawn(np.eye(4), 40_000, 0, 0.95) * (-1) ** np.arange(40_000)[:, None]
    assert shots_of(samples).effective < 4000


def test_a_slow_squeezed_mode_under_fast_noise_widens_the_error():
    """Each column looks nearly white."""
    fast, slow = drawn(np.eye(2) * 20, 20_000, 1), drawn(np.eye(2) * 0.3, 20_000, 2, 0.98)
    samples = (
        np.column_stack(
            [fast[:, 0] + s * slow[:, 0] for s in (1, -1)]
            + [slow[:, 1] + s * fast[:, 1] for s in (1, -1)]
        )
        / 2**0.5
    )
    found = cg.evaluate(["x1 - x2", "p1 + p2"], shots_of(samples))
    assert (
        found.significance
        < 12
        < cg.evaluate(found.M, shots_of(np.random.default_rng(0).permutation(samples))).significance
    )


def test_independent_shots_lose_little_to_the_blocks():
    shares = []
    for seed in range(10):
        samples = drawn(GHZ, 10_000, seed)
        found = cg.evaluate_samples(samples, convention="paper")
        shares.append(found.significance / lab.plain_significance(samples[5000:], found))
    assert 0.9 < np.mean(shares) < 1.01


@pytest.mark.parametrize(
    "repeat",
    [
        lambda rows: np.vstack([rows, rows]),
        lambda rows: rows.repeat(2, axis=0),
        lambda rows: np.vstack([rows, rows[np.random.default_rng(0).permutation(len(rows))]]),
    ],
    ids=["appended", "in place", "shuffled"],
)
def test_repeated_rows_are_left_out(repeat):
    samples = drawn(GHZ, 1000)
    with pytest.warns(UserWarning, match="1,000 of the 2,000 rows of samples repeat"):
        shots = shots_of(repeat(samples))
    assert np.array_equal(shots.covariance.matrix, shots_of(samples).covariance.matrix)


def test_coarse_numbers_repeat_by_chance_but_a_whole_run_does_not():
    coarse = np.rint(drawn(np.eye(4) * 4, 50_000)).astype(np.int8)
    assert len(np.unique(coarse, axis=0)) < 10_000 and shots_of(coarse).count == 50_000
    with pytest.warns(UserWarning, match="50,000 of the 100,000 rows"):
        assert shots_of(np.vstack([coarse, coarse])).count == 50_000


@pytest.mark.parametrize("digits", [2, 12])
def test_a_column_that_clips_or_drops_out_is_named(digits):
    samples = drawn(np.eye(4), 50_000).round(digits)
    with warnings.catch_warnings(action="error"):
        shots_of(samples)
    with pytest.warns(UserWarning, match=r"0\.\d\d% of column \d of samples is exactly -?2\.5"):
        shots = shots_of(samples.clip(-2.5, 2.5))
    assert "can feign entanglement" in " ".join(str(cg.inseparability(shots)).split())
    samples[1000:3000, 2] = 0
    with pytest.warns(UserWarning, match=r"4\.\d\d% of column 3 of samples is exactly -?0,"):
        shots_of(samples)


def test_a_run_that_is_as_short_as_its_correlations_shows_nothing():
    shots = (shots_of(drawn(np.eye(4) / 2, 2000, seed, 0.999)) for seed in range(40))
    assert min(cg.evaluate_samples(one).p_value for one in shots) > 0.01


def two_runs(gamma, seed=0):
    modes = len(gamma) // 2
    return drawn(gamma[:modes, :modes], 4000, seed), drawn(gamma[modes:, modes:], 5000, seed + 1)


def test_two_runs():
    x, p = two_runs(GHZ)
    shots = cg.Shots.from_runs(2 * x, 2 * p, vacuum=2)
    assert shots.count == 4000 and np.allclose(shots.covariance.matrix[3:, 3:], np.cov(p.T))
    assert cg.evaluate_samples(shots).verdict == cg.inseparability(shots).verdict == "entangled"
    with pytest.raises(cg.InputError, match="not measured"):
        cg.evaluate(["x1 + p2"], shots)
    with pytest.raises(cg.InputError, match="x has 3 modes, but p has 2"):
        cg.Shots.from_runs(x, p[:, :2])


@pytest.mark.parametrize("test", [cg.ScalingTest, cg.SignificanceTest, cg.DistanceTest])
def test_every_test_of_shots_has_the_held_out_figure(test):
    shots = shots_of(drawn(cg.states.ghz().matrix, 4000))
    assert not shots.covariance.is_physical
    result, held_out = cg.solve(test(shots)), cg.evaluate_samples(shots)
    assert result.verdict == "entangled"
    assert result.significance == pytest.approx(held_out.significance, abs=0.02)


def test_links_do_not_depend_on_the_shots_that_judge_them():
    gamma = states.comb(path_graph(8), 0.3, 0.3)
    first, proofs = drawn(gamma, 5000), []
    for seed in (1, 2):
        found = cg.inseparability(shots_of(np.vstack([first, drawn(gamma, 5000, seed)])))
        proofs.append(found._grounds.offer.proof.to_file())
    assert all(np.array_equal(array, proofs[1][name]) for name, array in proofs[0].items())


def test_a_link_that_the_later_shots_lack_is_dropped():
    graph = path_graph(8)
    whole = states.comb(graph, 0.3, 0.3)
    graph[2, 3] = graph[3, 2] = 0
    samples = np.vstack([drawn(whole, 20_000), drawn(states.comb(graph, 0.3, 0.3), 20_000, 1)])
    found = cg.inseparability(shots_of(samples))
    assert found.verdict == "inconclusive" and found.blocks == ((3, 4, 5, 6, 7), (0, 1, 2))
    assert found.cut == (0, 1, 2)


@pytest.mark.parametrize("variances", [np.full(8, 0.485), [0.44] + [0.5] * 7], ids=["all", "one"])
def test_shots_below_the_vacuum_are_refused(variances):
    shots = shots_of(drawn(np.diag(variances), 50_000))
    for ask in (cg.evaluate_samples, cg.inseparability, cg.ScalingTest):
        with pytest.raises(cg.UnphysicalError, match=r"no state gives these shots.*systematics="):
            ask(shots)
    covered = shots_of(drawn(np.diag(variances), 50_000), systematics=cg.Systematics(gain=0.07))
    assert cg.evaluate_samples(covered, partitions=lab.FULLY).verdict == "inconclusive"


def test_a_time_limit_leaves_a_true_but_weaker_answer():
    found = cg.evaluate_samples(drawn(GHZ, 4000), convention="paper", time_limit=0)
    assert (found.stopped, found.verdict) == ("time limit", "inconclusive")


@pytest.mark.parametrize(
    "ask", [cg.evaluate_samples, cg.inseparability, lambda s: cg.solve(cg.ScalingTest(s))]
)
def test_a_certificate_is_about_just_these_shots(ask, tmp_path):
    samples, path = drawn(GHZ + np.eye(6) / 2, 30_000), tmp_path / "proof.npz"
    (found := ask(shots_of(samples, **lab.stated("heterodyne", gain=0.01)))).save(path)
    checked = cg.verify(path, exact=True, against=shots_of(samples, heterodyne=True), seed=1)
    assert type(checked) is type(found) and checked.verdict == "entangled" and checked.reproduced
    assert checked.significance == pytest.approx(found.significance, rel=1e-6)
    assert checked.exact.expectation < checked.exact.bound
    for other, fault in (
        (shots_of(samples[::-1], heterodyne=True), "first 15,000 shots are not their first"),
        (shots_of(samples), "for heterodyne data, and they are homodyne"),
        (
            cg.estimate_covariance(samples, convention="paper", heterodyne=True),
            "order of the shots",
        ),
    ):
        with pytest.raises(cg.CertificateError, match=fault):
            cg.verify(path, against=other)


def test_a_witness_that_has_seen_the_later_shots_is_caught(tmp_path):
    samples, path = drawn(np.eye(24) / 2, 4000), tmp_path / "proof.npz"
    cg.evaluate_samples(samples, convention="paper", partitions=lab.FULLY).save(path)
    peeked = cg.evaluate_samples(samples[::-1], convention="paper", partitions=lab.FULLY).M

    def forge(header, arrays):
        arrays["evidence.witness"] = peeked
        header["claim"] |= {"verdict": "entangled", "p_value": 1e-4}

    with pytest.raises(cg.CertificateError, match="not reproduced"):
        cg.verify(altered(path, tmp_path / "forged.npz", forge))


def test_a_given_witness_has_no_certificate(tmp_path):
    found = cg.evaluate_samples(drawn(GHZ, 400), convention="paper", witness=np.eye(6))
    with pytest.raises(cg.InputError, match="chosen before the data"):
        found.save(tmp_path / "proof.npz")


@pytest.mark.parametrize("reduced", [False, True])
def test_drawn_halves_are_those_of_independent_shots(reduced):
    """Each has the scatter of its number of shots, and they are uncorrelated."""
    gamma, direction, values = (
        cg.states.random_state(2, 0, reduced).matrix,
        np.array([1, 2, -1, 1]),
        [],
    )
    mask = np.kron(np.eye(2), np.ones((2, 2))) if reduced else 1
    for seed in range(600):
        matrix = np.cov(drawn(gamma, 201, seed).T) * mask
        halves = prepared(states.exact(matrix, shots=201)).observed.sampling
        assert np.allclose((halves.first.gamma + halves.rest.gamma) / 2, matrix)
        row = direction * [1, 1, not reduced, not reduced]
        values.append(
            [
                100 * row @ half.gamma @ row / (row @ gamma @ row)
                for half in (halves.first, halves.rest)
            ]
        )
    assert all(stats.kstest(one, "chi2", (100,)).pvalue > 0.01 for one in np.transpose(values))
    assert abs(np.corrcoef(np.transpose(values))[0, 1]) < 0.12


def test_a_strongly_squeezed_state_is_found_from_its_matrix_and_the_number_of_shots(tmp_path):
    matrix = np.cov(drawn(lab.ghz_with(0.85, 6), 3000).T)
    state = states.exact(matrix, shots=3000)
    assert lab.outcome(states.exact(matrix, sigma=state.sigma), "genuine").verdict != "entangled"
    (result := cg.solve(cg.SignificanceTest(state))).save(tmp_path / "proof.npz")
    checked = cg.verify(tmp_path / "proof.npz", exact=True, against=matrix, seed=5)
    assert (
        result.significance > 5
        and checked.reproduced
        and "NOT be compared" in " ".join(str(checked).split())
    )
    with pytest.raises(cg.CertificateError, match="counts 3,000 shots, and they 2,000"):
        cg.verify(tmp_path / "proof.npz", against=states.exact(matrix, shots=2000))
    with pytest.raises(cg.CertificateError, match="3,000 shots, and they have error bars"):
        cg.verify(tmp_path / "proof.npz", against=states.exact(matrix, sigma=1e-4))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: states.exact(GHZ, shots=1000, sigma=0.01), "either shots= or error bars"),
        (lambda: states.exact(GHZ, shots=50), "from 200 up"),
        (lambda: states.exact(GHZ, shots=1000, **lab.stated("subtracted")), "do not go with"),
        (lambda: shots_of(drawn(GHZ, 400), **lab.stated("subtracted")), "do not go with"),
        (
            lambda: states.exact(
                GHZ, shots=1000, measured=np.tile(path_graph(3) + np.eye(3), (2, 2))
            ),
            "whole matrix",
        ),
        (lambda: cg.inseparability(shots_of(drawn(GHZ, 400)[:, [0, 1, 2, 3, 4, 0]])), "a copy"),
        (lambda: cg.evaluate_samples(shots_of(drawn(GHZ, 400)), vacuum=1), "take no vacuum"),
        (lambda: cg.evaluate_samples(shots_of(drawn(GHZ, 400), fit_share=0)), "fit_share is 0"),
        (lambda: cg.evaluate_samples(support.with_sigma(cg.states.ghz(), 0.1)), "has no samples"),
    ],
)
def test_what_is_refused(make, message):
    with pytest.raises(cg.InputError, match=message):
        make()
