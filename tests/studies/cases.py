"""Simulated experiments for the confidence bounds and the planning, here and in the benchmark."""

import numpy as np

import conicgauss as cg
from tests.support import path_graph, squeezed_graph


def pair(r, kept=(1.0, 1.0)):
    """A two-mode squeezed vacuum, each of whose modes keeps this share."""
    pure, kept = cg.states.symmetric(2, np.exp(2 * r), np.exp(-2 * r)).matrix, np.tile(kept, 2)
    return np.sqrt(np.outer(kept, kept)) * pure + np.diag(1 - kept) / 2


def comb(modes, db=5.0, loss=0.0):
    """Two-mode squeezing between neighbours, with `db` in the best combination."""
    graph = path_graph(modes)
    return squeezed_graph(graph, db * np.log(10) / 20 / np.linalg.norm(graph, 2), loss).matrix


def shots_of(gamma, count, random, heterodyne=False, two_runs=False, gains=1.0, **stated):
    modes, vacuum = len(gamma) // 2, heterodyne * np.eye(len(gamma)) / 2
    root = np.linalg.cholesky(gamma + vacuum)
    root *= np.sqrt(np.tile(np.broadcast_to(gains, modes), 2))[:, None]
    one = random.normal(size=(count, 2 * modes)) @ root.T
    if not two_runs:
        return cg.Shots(one, convention="paper", heterodyne=heterodyne, **stated)
    other = random.normal(size=(count, 2 * modes)) @ root.T
    return cg.Shots.from_runs(one[:, :modes], other[:, modes:], vacuum=0.5, **stated)


def _noisy(gamma, sigma, random):
    noise = np.triu(random.normal(size=gamma.shape)) * sigma
    return gamma + noise + np.triu(noise, 1).T


def _with_bars(gamma, random, excess=1.0, **stated):
    return cg.Covariance(_noisy(gamma, 0.005 * excess, random), 0.005, convention="paper", **stated)


def _wrong_gains(gamma, random):
    stated = cg.Systematics(gain=0.02)
    return shots_of(gamma, 20_000, random, heterodyne=True, gains=0.98, systematics=stated)


def _only_their_matrix(gamma, random):
    samples = random.multivariate_normal(np.zeros(len(gamma)), gamma, 2000)
    return cg.Covariance(np.cov(samples.T), convention="paper", shots=2000)


MEASUREMENTS = {
    "error bars": _with_bars,
    "xx and pp": lambda gamma, random: _with_bars(gamma, random, measured="xx,pp"),
    "5 repeats": lambda gamma, random: cg.Covariance(
        [_noisy(gamma, 0.01, random) for _ in range(5)], convention="paper"
    ),
    "shots": lambda gamma, random: shots_of(gamma, 2000, random),
    "two runs": lambda gamma, random: shots_of(gamma, 2000, random, two_runs=True),
    "their matrix": _only_their_matrix,
    "heterodyne, gains 2% low": _wrong_gains,
    "errors 1.2 times the bars": lambda gamma, random: _with_bars(gamma, random, 1.2),
}
# Each with the modes of one side. In the second, that side just fails to steer the other.
TRUTHS = {
    "lossy pair": (pair(0.58, (0.7, 0.7)), [0]),
    "pair at 50% loss": (pair(0.58, (0.5, 1.0)), [0]),
    "6 random modes": (cg.states.random_state(6, 1, loss=0.3).matrix, [0, 1, 2]),
    "6 vacua": (np.eye(12) / 2, [0, 1, 2]),
}


def true_amounts(gamma, a):
    state = cg.Covariance(gamma, convention="paper")
    b = sorted(set(range(state.modes)) - set(a))
    return np.array([state.log_negativity(a), state.steerability(a, b), state.steerability(b, a)])


def bounds_from(truth, measurement, confidence, seed, plain=False):
    """A refusal claims nothing. If they have to be `plain`, nor do bounds with a caveat."""
    gamma, a = TRUTHS[truth]
    try:
        data = MEASUREMENTS[measurement](gamma, np.random.default_rng(seed))
        bounds = cg.confidence_bounds(data, a, confidence=confidence)
    except cg.UnphysicalError:
        return np.zeros(3)
    kept = not plain or (bounds.table().to_pandas().caveat == "").to_numpy()
    return kept * np.array(
        [bounds.log_negativity, bounds.steerability, bounds.reverse_steerability]
    )


# The matrix, the claim, and how it is measured.
PLANS = {
    "GHZ, heterodyne": (cg.states.ghz().matrix, "genuine", {"heterodyne": True}),
    "4 tones, two runs": (comb(4, loss=0.3), "genuine", {"two_runs": True}),
    "6 tones, depth 3": (comb(6, loss=0.3), "2-producible", {"heterodyne": True}),
    "12 tones, every cut, 2% gain": (
        comb(12, loss=0.3),
        "fully-inseparable",
        {"heterodyne": True, "systematics": cg.Systematics(gain=0.02)},
    ),
}


def planned(name, **options):
    gamma, claim, how = PLANS[name]
    stated = {key: value for key, value in how.items() if key != "two_runs"}
    mask = "xx,pp" if "two_runs" in how else None
    model = cg.Covariance(gamma, convention="paper", measured=mask, **stated)
    return cg.shots_needed(model, claim, **options)


def is_shown(name, count, seed):
    """By real samples."""
    gamma, claim, how = PLANS[name]
    shots = shots_of(gamma, count, np.random.default_rng(seed), **how)
    if claim == "fully-inseparable":
        return cg.inseparability(shots, progress=False).fully_inseparable
    return cg.evaluate_samples(shots, partitions=claim).verdict == "entangled"
