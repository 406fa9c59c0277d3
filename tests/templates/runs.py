"""Simulated runs of time-multiplexed clusters, with vacuum ½."""

import numpy as np
import scipy.sparse

import conicgauss as cg

DUAL_RAIL = cg.Design("dual-rail")
FOUR_RAIL_LEVELS = [-4.82, -4.81, -5.34, -4.93]  # arXiv:1903.03918, each ± 0.06 dB


def through_rails(sources, delays):
    """A beam splitter, and then a delay and another for each delay. The run is cut from a longer
    one. The last axis has the two rails of each time bin in turn.
    """
    a, b = sources[..., 0::2], sources[..., 1::2]
    for delay in (0, *delays):
        a, b = a[..., delay:], b[..., : b.shape[-1] - delay]
        a, b = (a - b) / 2**0.5, (a + b) / 2**0.5
    return np.stack([a, b], axis=-1).reshape(*sources.shape[:-1], -1)


def source_variances(bins, delays, db, loss, dark=()):
    """Those of x and of p, such that the nullifiers are at `db` after the loss.

    The squeezers are off in the `dark` time bins.
    """
    squeezed = (10 ** (db / 10) - loss) / (1 - loss)
    both = np.tile([squeezed, 1 / squeezed], bins + sum(delays))
    both.reshape(-1, 2)[[*dark]] = 1
    return [((1 - loss) * one + loss) / 2 for one in (both, 1 / both)]


def frames(bins, delays, db, count, seed=0, loss=0.3, dead=(), dark=()):
    """The runs of x and of p. A `dead` mode is the vacuum."""
    random, runs = np.random.default_rng(seed), []
    for variances in source_variances(bins, delays, db, loss, dark):
        sources = random.standard_normal((count, len(variances)), np.float32)
        runs.append(through_rails(sources * np.sqrt(variances, dtype=np.float32), delays))
        runs[-1][:, dead] = random.normal(0, 0.5**0.5, (count, len(dead)))
    return runs


def blocks_of_matrix(bins, delays, db, loss=0.3, dead=()):
    """The covariances of x and those of p."""
    blocks = []
    for variances in source_variances(bins, delays, db, loss):
        rows = through_rails(np.diag(np.sqrt(variances)), delays)
        rows[:, dead] = 0
        blocks.append(rows.T @ rows + np.diag(np.isin(np.arange(2 * bins), dead) / 2))
    return blocks


def band_of_matrix(bins, distance, dead=()):
    """Of a dual rail at −5 dB: the upper triangle up to this distance, with its zeros stored."""
    one, other = np.nonzero(np.tril(np.triu(np.ones((2 * bins, 2 * bins))), distance))
    blocks = blocks_of_matrix(bins, [1], -5, dead=dead)
    return scipy.sparse.block_diag(
        [scipy.sparse.coo_array((b[one, other], (one, other))) for b in blocks]
    )


def noisy_levels(design, bins, db, sigma, seed=0):
    """In dB, for each time bin."""
    shape = bins - design.depth + 1, len(design.nullifiers)
    return db + sigma * np.random.default_rng(seed).normal(size=shape)


def outside_largest(found):
    return sorted(mode for block in found.blocks[1:] for mode in block)


def with_boundary_cut(kind, bins, seed, excess=1.0):
    """A dual rail at −5 dB whose squeezers miss one time bin, which leaves one cut separable, and
    on the boundary of its witness. The true errors are `excess` times the bars.
    """
    if kind == "shots":
        runs = frames(bins, [1], -5, 600, seed, dark=[bins // 2])
        return cg.Shots.from_runs(*runs, vacuum=0.5, reach=5)
    levels = noisy_levels(DUAL_RAIL, bins, -5, 0.2 * excess, seed)
    levels[bins // 2] += 5
    return cg.Variances(DUAL_RAIL, levels, 0.2, db=True)


def write_design(folder, levels, sigma, suffix=".csv"):
    """Of a dual rail, with its levels in a file beside it."""
    table = folder / f"levels{suffix}"
    np.save(table, levels) if suffix == ".npy" else np.savetxt(table, levels, "%.4f", ",")
    text = f'nullifiers = "dual-rail"\ndb = true\nvariances = "{table.name}"\nsigma = {sigma}\n'
    (path := folder / "design.toml").write_text(text)
    return path


def texts_of_dual_rail(bins):
    for a, b, c, d in (range(first, first + 4) for first in range(1, 2 * bins - 2, 2)):
        yield from (f"x{a} + x{b} + x{c} - x{d}", f"p{a} + p{b} - p{c} + p{d}")


def write_list(path, levels, sigma):
    """The same with a row for each nullifier."""
    rows = zip(texts_of_dual_rail(len(levels) + 1), levels.ravel().tolist(), strict=True)
    with open(path, "w") as stream:
        stream.write("combination,variance (dB),sigma (dB)\n")
        stream.writelines(f"{text},{level:.4f},{sigma}\n" for text, level in rows)
    return path
