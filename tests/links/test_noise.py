"""Noise does not feign full inseparability, and real effects are found."""

import math

import numpy as np
import pytest
from scipy.stats import binom, kstest

import conicgauss as cg
from conicgauss.checking.leaves import Judge
from conicgauss.checking.noise_bounds import NoiseBounds
from conicgauss.evidence.links import LeafWitness, Node
from conicgauss.methods.links.search import Search
from conicgauss.observations.error_model import ErrorModel
from conicgauss.observations.kinds import prepared
from conicgauss.plan import Plan, following
from conicgauss.runtime.progress import Reporter
from conicgauss.runtime.stopping import Stop
from tests.links import states
from tests.links.cases import Boundary, found_by_both, with_weakest_at
from tests.links.states import exact, measured
from tests.support import path_graph, side_by_side

BY_HALVES = Plan(stages_up_to=0)


def assert_calibrated(p_values):
    for level in (0.1, 0.02):
        assert sum(p <= level for p in p_values) <= binom.ppf(0.999, len(p_values), level)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "plan", "draws"),
    [
        ("matrix, 3", Plan(), 150),
        ("pure product, 8", Plan(), 60),
        ("pure product, 8", BY_HALVES, 60),
        ("variances, 6", Plan(), 30),
        ("comb, 30", Plan(), 12),
    ],
)
def test_a_cut_on_the_boundary_is_claimed_at_most_at_the_stated_rate(name, plan, draws):
    case = Boundary(name)
    assert len(cg.inseparability(case.exact()).blocks) == 2
    with following(plan):
        found = [cg.inseparability(case.noisy(seed)) for seed in range(draws)]
    assert_calibrated([one.p_value for one in found])
    assert sum(len(one.blocks) == 2 for one in found) >= draws - 1


@pytest.mark.slow
def test_it_finds_a_weak_effect_at_least_as_often_as_a_scan():
    gamma = states.comb(path_graph(4), 0.3, 0.3)
    sigma = with_weakest_at(gamma, 5.0)
    by_links, by_scan = np.sum([found_by_both(gamma, sigma, seed) for seed in range(30)], axis=0)
    assert by_links >= by_scan > 0


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("modes", [2, 12])
def test_the_free_bounds_hold_for_witnesses_fitted_to_pure_noise(modes, full):
    random = np.random.default_rng(modes)
    sigma = np.triu(random.uniform(0.5, 1.5, (2 * modes, 2 * modes)))
    sigma += np.triu(sigma, 1).T
    moments = prepared(exact(states.squeezers(modes, full=full), sigma=sigma)).moments()
    bounds, p_values = NoiseBounds(moments, moments.sigma), []
    for _ in range(200):
        noise = np.triu(random.normal(size=sigma.shape)) * moments.sigma
        noise += np.triu(noise, 1).T
        values, vectors = np.linalg.eigh(noise)
        logs = []
        for W in (
            np.outer(vectors[:, -1], vectors[:, -1]),
            vectors * (values > 0) * values @ vectors.T,
        ):
            exposure = bounds.exposure(np.arange(2 * modes), W * moments.known)
            logs.append(bounds.log_p(np.vdot(W, noise), exposure))
        worst = np.unique(np.unravel_index(noise.argmax(), noise.shape))
        W = np.ones((len(worst),) * 2)
        logs.append(bounds.log_p(noise[np.ix_(worst, worst)].sum(), bounds.exposure(worst, W)))
        p_values.append(math.exp(min(logs)))
    assert_calibrated(p_values)
    # They can be passed: three times the noise is too much.
    W = np.outer(vectors[:, -1], vectors[:, -1]) * moments.known
    assert bounds.log_p(12 * np.vdot(W, noise), bounds.exposure(np.arange(2 * modes), W)) < -5


def test_the_held_out_half_is_standard_normal_whatever_the_other_half_chose():
    """On the vacuum, each of these witnesses is exactly at its bound."""
    node, scores = Node(np.arange(2), np.array([1, -1])), []
    choices = [np.array([[[1.0, sign, 0, 0]], [[0, 0, 1, -sign]]]) for sign in (1, -1)]
    for seed in range(1500):
        data = prepared(measured(np.eye(4) / 2, 0.01, np.random.default_rng(seed)))
        observed = data.observed
        early = observed.values + 2 * observed.errors.bridge(observed.values, np.array([0.5]))[0]
        witnesses = [LeafWitness(np.arange(4), pairs) for pairs in choices]
        chosen = min(witnesses, key=lambda one: np.vdot(one.matrix, data.as_moments(early)))
        scores.append(Judge(data, 3.0, 1)(chosen, node, 0.5).split)
    # A leaf that the whole data do not violate gets no score, which can only lower it.
    high = [score for score in scores if score is not None and score > 1.5]
    assert binom.ppf(1e-3, 1500, 0.05) <= len(high) <= binom.ppf(0.999, 1500, 0.0668)
    assert kstest(high, "truncnorm", (1.5, np.inf)).pvalue > 1e-3


def test_a_proof_by_halves_does_not_depend_on_the_half_that_judges_it(monkeypatch):
    gamma = states.comb(path_graph(12), 0.12, 0.3)
    early = prepared(measured(gamma, 0.008, np.random.default_rng(0))).observed.values
    early, proofs = np.rint(early * 2**20) / 2**20, []  # so that the sums below are exact
    monkeypatch.setattr(ErrorModel, "bridge", lambda _, values, __: (early - values)[None] / 2)
    for seed in (1, 2):
        noisy = measured(gamma, 0.008, np.random.default_rng(seed))
        data = prepared(exact(np.rint(noisy.matrix * 2**20) / 2**20, sigma=0.008))
        search = Search(Judge(data, 1.0, 1), np.arange(12), Stop(), Reporter(False, Stop()))
        offer = search._by_halves()[0]
        proofs.append(offer.to_file())
    assert all(np.array_equal(array, proofs[1][name]) for name, array in proofs[0].items())


@pytest.mark.parametrize(("sigma", "split"), [(0.001, False), (0.009, True)])
def test_a_noisy_comb_needs_the_split_only_near_its_limit(sigma, split, tmp_path):
    data = measured(states.comb(path_graph(24), 0.12, 0.3), sigma, np.random.default_rng(0))
    found = cg.inseparability(data)
    assert found.fully_inseparable and found.p_value == found.weakest.p_value <= 0.00135
    found.save(tmp_path / "proof.npz")
    checked = cg.verify(tmp_path / "proof.npz", exact=True, against=data)
    assert checked.p_value == pytest.approx(found.p_value, rel=1e-6)
    assert ("by splitting the noise" in str(checked)) == split == bool(checked.reproduced)


def test_blocks_that_the_data_picked_never_rest_on_the_split():
    pair = states.comb(path_graph(2), 0.03)
    alone = cg.inseparability(exact(pair, sigma=0.007))
    assert alone.fully_inseparable and alone._grounds.offer.is_split
    assert len(cg.inseparability(exact(side_by_side(pair, pair), sigma=0.007)).blocks) == 4


def test_a_reconstructed_state_is_judged_on_its_raw_data():
    data = measured(states.squeezers(4, 0.0), 0.01, np.random.default_rng(1))
    assert not data.is_physical
    raw, fitted = (cg.inseparability(one) for one in (data, cg.reconstruct(data).state))
    assert raw.fully_inseparable and raw.weakest == fitted.weakest


def test_claims_and_the_threshold_count():
    data = cg.Variances(["x1 - x2", "p1 + p2"], [0.7, 0.7], 0.05, vacuum=0.5)
    once, many = (cg.inseparability(data, claims=claims) for claims in (1, 100))
    assert many.p_value == pytest.approx(100 * once.p_value, rel=1e-3)
    strict = cg.inseparability(data, threshold=9)
    assert once.fully_inseparable and (strict.verdict, strict.cut) == ("inconclusive", (0,))


def test_a_matrix_that_noise_cannot_explain_is_refused():
    """Each entry is within 1σ of the vacuum's, but all are off together."""
    signs = np.kron(np.eye(2), np.ones((40, 40)))
    with pytest.raises(cg.UnphysicalError, match="noise cannot explain"):
        cg.inseparability(exact(np.eye(80) / 2 - 0.005 * signs, sigma=0.005))
    with pytest.raises(cg.UnphysicalError, match="within 3σ"):
        cg.inseparability(exact(np.eye(4) / 4, sigma=0.01))
