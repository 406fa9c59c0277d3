"""Matrices with a known structure, in xxpp order with vacuum ½."""

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import ortho_group

import conicgauss as cg
from tests.support import local_symplectic, path_graph, squeezed_graph


def exact(gamma, **options):
    return cg.Covariance((gamma + gamma.T) / 2, convention="paper", **options)


def lossy(gamma, loss, noise=0.0):
    """`loss` is one share, or one for each quadrature."""
    kept = np.sqrt(1 - loss + np.zeros(len(gamma)))
    return gamma * np.outer(kept, kept) + np.diag((1 - kept**2) / 2 + noise)


def squeezers(modes, loss=0.3, seed=1, full=False):
    """Behind a random interferometer, which is real unless `full`."""
    return cg.states.random_state(modes, seed, not full, loss).matrix


def comb(graph, r, loss=0.0):
    return squeezed_graph(graph, r, loss).matrix


def ladder(modes):
    half = modes // 2
    return np.kron(path_graph(2), np.eye(half)) + np.kron(np.eye(2), path_graph(half))


def rails(bins, delays, db):
    """A time-multiplexed cluster on two rails, closed to a ring."""
    splitters = np.kron(np.eye(bins), [[1, -1], [1, 1]]) / np.sqrt(2)
    circuit = splitters
    for delay in delays:
        shift = np.kron(np.roll(np.eye(bins), delay, axis=0), np.diag([0, 1]))
        circuit = splitters @ (shift + np.kron(np.eye(bins), np.diag([1, 0]))) @ circuit
    levels = 10 ** (db / 10 * (-1) ** np.arange(2 * bins))
    return block_diag(*(circuit * one @ circuit.T / 2 for one in (levels, 1 / levels)))


def uneven_ghz(modes):
    losses = np.random.default_rng(0).uniform(0, 0.3 / modes, modes)
    return lossy(cg.states.symmetric(modes, 4, 0.25).matrix, np.tile(losses, 2))


def _real_mixing(modes):
    random = np.random.default_rng(1)
    stretch = np.exp(random.uniform(0.3, 1.2, modes) * (-1) ** np.arange(modes))
    mixing = ortho_group.rvs(modes, random_state=random)
    return block_diag(*(one @ one.T / 2 for one in (mixing * stretch, mixing / stretch)))


def nearly_pure(modes):
    """With so little loss that it is genuinely entangled."""
    return lossy(_real_mixing(modes), 0.2 / modes)


LAB_STATES = {
    "lossy_100": lambda: lossy(_real_mixing(100), 0.3),
    "weak_comb_96": lambda: lossy(comb(ladder(96), 0.12), 0.4, 0.02),
    "dual_rail_200": lambda: lossy(rails(100, [1], 8), 0.2),
    "cylinder_240": lambda: lossy(rails(120, [1, 12], 8), 0.2),
    "lossy_300": lambda: lossy(_real_mixing(300), 0.3),
    "lossy_ghz_100": lambda: lossy(uneven_ghz(100), 0.3),
    "noisy_60": lambda: lossy(_real_mixing(60), 0.5, 0.1),
    "lossy_1000": lambda: lossy(_real_mixing(1000), 0.3),
}


def disguised(gamma, random, db=10.0, turned=True):
    """Under local squeezing, with any phases, and shuffled; and the former place of each mode."""
    modes = len(gamma) // 2
    stretch = 10 ** (random.uniform(-db, db, modes) / 20)
    local = local_symplectic(modes, random, db) if turned else np.diag([*stretch, *1 / stretch])
    places = random.permutation(modes)
    moved = local[np.concatenate([places, places + modes])]
    return moved @ gamma @ moved.T, places


def measured(gamma, sigma, random, true_sigma=None, **options):
    """With independent errors. An xp block that vanishes counts as not measured."""
    modes = len(gamma) // 2
    noise = np.triu(random.normal(size=gamma.shape)) * (true_sigma or sigma)
    if not gamma[:modes, modes:].any():
        noise[:modes, modes:] = 0
    return exact(gamma + noise + np.triu(noise, 1).T, sigma=sigma, **options)


def dual_rail(bins):
    """The nullifiers of two open rails."""
    rows = []
    for first in range(1, 2 * bins - 2, 2):
        a, b, c, d = range(first, first + 4)
        rows += [f"x{a} + x{b} + x{c} - x{d}", f"p{a} + p{b} - p{c} + p{d}"]
    return rows
