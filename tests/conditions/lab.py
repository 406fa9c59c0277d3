"""What a lab with faults measures of separable states, and what the library then says."""

import math
import warnings
from functools import cache, partial

import numpy as np
from scipy.optimize import brentq
from scipy.signal import lfilter

import conicgauss as cg
from tests import support
from tests.links import states

FULLY, EACH_CUT = "fully-separable", "each cut"
DETECTIONS = {"homodyne": 0, "heterodyne": 1, "subtracted": -1}
GAIN, SIGMA = 0.05, 0.002


@cache
def boundary(name):
    """A matrix in xxpp order with vacuum ½, and the family against which it has t = 1."""
    kind, modes = name.split(", ")
    modes = int(modes)
    if kind == "vacuum":
        return np.eye(2 * modes) / 2, FULLY
    if kind == "two halves":
        halves = (states.squeezers(modes // 2, 0, seed) for seed in (1, 2))
        return support.side_by_side(*halves), EACH_CUT
    made = {
        "mixed": lambda: cg.states.random_state(modes, 7),
        "comb": lambda: support.squeezed_path(modes, 0.3),
    }[kind]()
    family = EACH_CUT if modes == 2 and kind == "comb" else "genuine"
    return support.on_boundary(made, "genuine").matrix, family


def detected(gamma, detection, gains, angles=0.0):
    """The matrix that a lab writes down, if its gains and its right angles are off."""
    modes = len(gamma) // 2
    turns, vacua = angles + np.zeros(modes), DETECTIONS[detection] * np.eye(2 * modes) / 2
    skew = np.block(
        [[np.eye(modes), np.zeros((modes, modes))], [*map(np.diag, (np.sin(turns), np.cos(turns)))]]
    )
    detector = np.tile(np.sqrt(gains + np.zeros(modes)), 2)[:, None] * skew
    matrix = detector @ (gamma + vacua) @ detector.T - vacua
    return (matrix + matrix.T) / 2


def corner(random, modes, detection):
    """Half of the draws have the corner that does most harm on all modes, and half any corner."""
    worst = 1 if detection == "subtracted" else -1
    return 1 + GAIN * (random.choice([-1, 1], modes) if random.random() < 0.5 else worst)


def stated(detection, **bounds):
    systematics = cg.Systematics(**bounds, subtracted=detection == "subtracted")
    return {"systematics": systematics, "heterodyne": detection == "heterodyne"}


def samples(gamma, count, random, correlation=0.0):
    white = random.normal(size=(count + 1000 * bool(correlation), len(gamma)))
    white = lfilter([math.sqrt(1 - correlation**2)], [1, -correlation], white, axis=0)[-count:]
    return white @ np.linalg.cholesky(gamma).T


def drifting(gamma, count, random):
    """Each mode's phase and offset wander, and so does an excess of noise. All that is local."""
    modes, time = len(gamma) // 2, np.linspace(0, 1, count)[:, None]

    def wave(size):
        return size * np.sin(
            2 * np.pi * (random.uniform(0.3, 3, modes) * time + random.random(modes))
        )

    x, p = np.hsplit(samples(gamma, count, random), 2)
    turned = (x + 1j * p) * np.exp(1j * wave(0.03)) + wave(0.05)
    return np.hstack([turned.real, turned.imag]) + random.normal(size=(count, 2 * modes)) * np.tile(
        wave(0.05), 2
    )


def outcome(data, family):
    """Of the test that suits the data."""
    if family == EACH_CUT:
        return cg.inseparability(data, progress=False)
    if isinstance(data, cg.Shots):
        return cg.evaluate_samples(data, partitions=family)
    if isinstance(data, cg.Variances):
        return cg.solve(cg.VarianceTest(data, partitions=family), progress=False)
    if data.origin.conditions.run is None:
        data = cg.reconstruct(data, math.inf, tol=1e-4, progress=False).state
    return cg.solve(cg.SignificanceTest(data, family), tol=1e-4, progress=False)


@cache
def _telling_combinations(entries):
    """Those of the best witness against the cut through the middle, or against all cuts."""
    gamma = np.frombuffer(entries).reshape(math.isqrt(len(entries) // 8), -1)
    modes = len(gamma) // 2
    halves = [[range(modes // 2), range(modes // 2, modes)]]
    family = "genuine" if gamma[0, modes // 2 : modes].any() else halves
    return cg.solve(cg.ScalingTest(states.exact(gamma), family)).witness.measurement().combinations


def with_gains(detection, kind, gamma, random, declared=True):
    seen = detected(gamma, detection, corner(random, len(gamma) // 2, detection))
    conditions = stated(detection, gain=GAIN * declared)
    if kind == "matrix":
        return states.measured(seen, SIGMA, random, **conditions)
    if kind == "shots":
        seen = seen + conditions["heterodyne"] * np.eye(len(seen)) / 2
        return cg.Shots(samples(seen, 20_000, random), convention="paper", **conditions)
    rows = _telling_combinations(gamma.tobytes())
    values = (rows @ seen * rows).sum(axis=1) + random.normal(0, SIGMA, len(rows))
    return cg.Variances(rows, values, SIGMA, convention="paper", **conditions)


def from_repeats(count, gamma, random):
    repeats = [states.measured(gamma, 0.02, random).matrix for _ in range(count)]
    return cg.Covariance(repeats, convention="paper")


def from_matrix_of_shots(gamma, random, heterodyne=False, count=5000):
    added = heterodyne * np.eye(len(gamma)) / 2
    matrix = np.cov(samples(gamma + added, count, random).T) - added
    return cg.Covariance(matrix, convention="paper", shots=count, heterodyne=heterodyne)


def from_correlated_shots(correlation, gamma, random, count=20_000):
    return cg.Shots(samples(gamma, count, random, correlation), convention="paper")


FAULTS = {
    **{
        f"gains, {detection} {kind}": partial(with_gains, detection, kind)
        for detection in DETECTIONS
        for kind in ("matrix", "variances", "shots")
        if (detection, kind) != ("subtracted", "shots")
    },
    "5 repeats": partial(from_repeats, 5),
    "10 repeats": partial(from_repeats, 10),
    "matrix of shots": from_matrix_of_shots,
    "matrix of heterodyne shots": partial(from_matrix_of_shots, heterodyne=True),
    "shots correlated by 0.8": partial(from_correlated_shots, 0.8),
    "shots correlated by 0.98": partial(from_correlated_shots, 0.98),
    "2,000 shots correlated by 0.98": partial(from_correlated_shots, 0.98, count=2000),
    "drifting shots": lambda gamma, random: cg.Shots(
        drifting(gamma, 20_000, random), convention="paper"
    ),
    "errors 1.2 times the bars": lambda gamma, random: states.measured(gamma, 0.01, random, 0.012),
}


def draw(fault, state, seed, **options):
    """p, whether the verdict is "entangled", and whether the headline says so with no caveat."""
    (gamma, family), random = boundary(state), np.random.default_rng([seed, [*FAULTS].index(fault)])
    try:
        with warnings.catch_warnings(action="ignore"):
            found = outcome(FAULTS[fault](gamma, random, **options), family)
    except cg.UnphysicalError:
        return 1.0, False, False
    entangled = found.verdict == "entangled"
    return found.p_value, entangled, entangled and "only if" not in str(found).splitlines()[0]


@cache
def ghz_with(t, modes):
    """A GHZ state from 10 dB squeezers, with the loss that leaves it this t in the genuine test."""
    pure = cg.states.symmetric(modes, 10, 0.1).matrix

    def excess(loss):
        return cg.solve(cg.ScalingTest(states.exact(states.lossy(pure, loss)))).value - t

    return states.lossy(pure, brentq(excess, 0, 0.99, xtol=1e-6))


def comb_shots(modes, count, gain, random):
    """Complex heterodyne shots of a lossy microwave comb, whose gains lie at a corner."""
    graph = states.ladder(modes + modes % 2)[:modes, :modes]
    gamma = states.lossy(states.comb(graph, 0.2), 0.3)
    seen = detected(gamma, "heterodyne", 1 + gain * random.choice([-1, 1], modes))
    root, table = (
        np.linalg.cholesky(seen + np.eye(2 * modes) / 2),
        np.empty((count, modes), complex),
    )
    for piece in np.array_split(table, 1 + count // 10_000):
        x, p = np.hsplit(random.normal(size=(len(piece), 2 * modes)) @ root.T, 2)
        piece[:] = x + 1j * p
    return table


def plain_significance(judged, found, heterodyne=False):
    """That of a witness on these shots, if each of them counts as independent."""
    centred, bound = judged - judged.mean(axis=0), found.bound + heterodyne * found.M.trace() / 2
    each = (centred @ found.M * centred).sum(axis=1)
    error = each.std(ddof=1) / math.sqrt(len(each)) * max(1, bound / each.mean())
    return (bound - each.mean()) / error
