"""Draw the manual's pictures into docs/pictures, and simulate the matrix in docs/data.

With names, such as `python docs/draw.py growth`, only those pictures are drawn.
"""

import json
import runpy
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.linalg import expm
from scipy.stats import norm

import conicgauss as cg
from conicgauss import plots
from conicgauss.plan import Plan, following
from conicgauss.plots.style import BLUE, GREY, ORANGE, RED, open_frame

DOCS = Path(__file__).parent


def with_noise(matrix: np.ndarray, sigma: np.ndarray | float, seed: int) -> np.ndarray:
    noise = np.triu(np.random.default_rng(seed).normal(size=matrix.shape) * sigma)
    return matrix + noise + np.triu(noise, 1).T


def simulate_lab(folder: Path) -> None:
    """A 5 dB pair of which each half is split in two, with about 30% loss. Vacuum 1.

    The error bars are those of 20,000 shots.
    """
    pair = 2 * cg.states.symmetric(2, 10**0.5, 10**-0.5).matrix
    kept = np.array([0.72, 0.70, 0.71, 0.67])
    split = np.kron(np.eye(2), np.repeat(np.eye(2), 2, axis=0) * np.sqrt(kept / 2)[:, None])
    lossy = split @ (pair - np.eye(4)) @ split.T + np.eye(8)
    xpxp = np.arange(8).reshape(2, 4).T.ravel()
    gamma = lossy[np.ix_(xpxp, xpxp)]
    sigma = np.sqrt((np.outer(gamma.diagonal(), gamma.diagonal()) + gamma**2) / 20_000).round(3)
    np.savetxt(folder / "lab.csv", with_noise(gamma, sigma, 0), "%6.3f", ",")
    np.savetxt(folder / "errors.csv", sigma, "%.3f", ",")


@cache
def lab() -> cg.Reconstruction:
    data = DOCS / "data"
    return cg.reconstruct(cg.load(data / "lab.csv", data / "errors.csv", order="xpxp", vacuum=1))


def comb_mixture() -> Figure:
    neighbours, loss = np.eye(60, k=1) + np.eye(60, k=-1), 0.02
    xx, pp = ((1 - loss) * expm(r * neighbours) + loss * np.eye(60) for r in (0.58, -0.58))
    return plots.mixture(cg.solve(cg.ScalingTest(cg.Covariance.from_blocks(xx, pp, vacuum=1))))


def tones() -> Figure:
    """The tutorial's proof."""
    samples = runpy.run_path(str(DOCS / "data" / "simulate_comb.py"))["simulate"]().round(4)
    how = {"heterodyne": True, "systematics": cg.Systematics(gain=0.02)}
    return plots.blocks(cg.inseparability(cg.Shots(samples, order="xpxp", vacuum=2, **how)))


def blocks() -> Figure:
    """A comb with 30% loss. One pump is weak, one has failed, and the last mode is dark."""
    pumps = np.full(23, 0.3)
    pumps[[5, 14, 22]] = 0.1, 0, 0
    neighbours = np.diag(pumps, 1) + np.diag(pumps, -1)
    xx, pp = (0.7 * expm(2 * sign * neighbours) + 0.3 * np.eye(24) for sign in (1, -1))
    return plots.blocks(cg.inseparability(cg.Covariance.from_blocks(xx, pp, vacuum=1)))


def margins() -> Figure:
    """A dual rail whose squeezing drifts, and fails in one time bin."""
    levels = np.random.default_rng(0).normal(np.linspace([-5, -5], [-4.2, -4.2], 19_999), 0.1)
    levels[11_999] = 0
    data = cg.Variances(cg.Design("dual-rail"), levels, sigma=0.1, db=True)
    return plots.blocks(cg.inseparability(data))


def growth() -> Figure:
    """From growth.json, which is a copy of what `python -m bench growth` writes."""
    timings = json.loads((DOCS / "pictures" / "growth.json").read_text())
    figure = Figure((8, 2.9), layout="constrained")
    axes = figure.subplots()
    for tool, colour in (("conicgauss", BLUE), ("CVXPY with Clarabel", ORANGE)):
        for form, line in (("full", "o-"), ("reduced", "o--")):
            rows = [row for row in timings if (row["tool"], row["form"]) == (tool, form)]
            points = [row["modes"] for row in rows], [row["measured"] for row in rows]
            axes.loglog(*points, line, color=colour, markersize=3.5)
    axes.text(3, 150, "CVXPY with Clarabel", color=ORANGE, weight="bold")
    axes.text(70, 0.05, "conicgauss", color=BLUE, weight="bold")
    axes.axvline(18, color=GREY, linewidth=1)
    axes.text(18.6, 400, "the paper's limit,\non 24 cores", color="#555555", va="top", size="small")
    axes.plot([], [], "k-", label="with x-p correlations")
    axes.plot([], [], "k--", label="without")
    axes.legend(loc="lower right", frameon=False, ncols=2, fontsize="small")
    ticks = 3, 5, 10, 20, 50, 100, 200, 500, 1000
    axes.set_xticks(ticks, map(str, ticks))
    axes.set_yticks([1e-3, 0.03, 1, 60], ["1 ms", "30 ms", "1 s", "1 min"])
    axes.minorticks_off()
    axes.set(xlabel="modes", ylim=(4e-4, 600))
    axes.set_title("Time to prove a random state genuinely entangled, on two cores", size="medium")
    open_frame(axes)
    return figure


def geometry() -> Figure:
    """The scaling test in the plane of the three-mode family, where tr Mγ is linear."""
    alpha, beta = 0.86, 0.34
    result = cg.solve(cg.ScalingTest(cg.states.three_mode(alpha, beta)))
    M, bound, t = result.witness.M, result.witness.bound, result.value
    per_beta = (result.witness.expectation - alpha * M.trace()) / beta
    betas = np.linspace(-0.12, 0.5, 200)
    edges = [cg.states.three_mode_boundaries(one) for one in betas]
    physical, separable = ([edge[name] for edge in edges] for name in ("physical", "genuine"))
    figure = Figure((7.5, 4.2), layout="constrained")
    axes = figure.subplots()
    axes.fill_between(betas, separable, 2, color="#cfe4f3", linewidth=0)
    axes.fill_between(betas, physical, separable, color="#f7d9bf", linewidth=0)
    axes.plot(betas, (bound - per_beta * betas) / M.trace(), color="black", linewidth=1)
    axes.plot([0, beta / t], [0, alpha / t], ":", color="#555555")
    axes.plot(beta, alpha, "o", color=RED)
    axes.plot(beta / t, alpha / t, "o", color=BLUE)
    arrow = {"arrowstyle": "-", "color": "#555555", "linewidth": 0.7}
    axes.annotate("your matrix γ", (beta, alpha), (0.36, 0.72), color=RED, arrowprops=arrow)
    axes.annotate("γ/t, above a mixture", (beta / t, alpha / t), (0.2, 1.17), arrowprops=arrow)
    on_line = 0.05, (bound - per_beta * 0.05) / M.trace()
    axes.annotate("the witness: tr Mγ = f(M)", on_line, (0.06, 0.8), arrowprops=arrow)
    axes.annotate("genuinely entangled", (0.46, 1.07), (0.385, 0.82), arrowprops=arrow)
    axes.text(-0.05, 0.95, "biseparable", color=BLUE, size="large")
    axes.text(-0.1, 0.4, "unphysical", color="#555555", size="large")
    axes.set(xlim=(betas[0], betas[-1]), ylim=(0.35, 1.3))
    axes.set(xlabel="x-x covariance of any two modes, β", ylabel="variance, α")
    open_frame(axes)
    return figure


def noise(draws: int = 200) -> Figure:
    values, calibrated = [], []
    for seed in range(draws):
        measured = cg.Covariance(with_noise(np.eye(16) / 2, 0.01, seed), 0.01, convention="paper")
        if (state := cg.reconstruct(measured).state) is not None:
            result = cg.solve(cg.SignificanceTest(state, "fully-separable"))
            values.append(result.value)
            calibrated.append(max(0.0, norm.isf(result.p_value)))
    figure = Figure((7.5, 3), layout="constrained")
    axes = figure.subplots()
    bins = np.arange(0, 9, 0.25)
    axes.hist(calibrated, bins, color=BLUE, label="the p-value in σ, or 0 if p > ½")
    axes.hist(values, bins, color=ORANGE, label="the value s* of Theorem 8")
    axes.axvline(3, color=RED, linestyle="--")
    axes.set(xlabel="σ", ylabel="draws", xlim=(0, 9))
    axes.set_title("The vacuum of 8 modes with noise, against full separability", size="medium")
    axes.legend(frameon=False)
    open_frame(axes)
    return figure


def tree() -> Figure:
    """The tree that a certificate holds, with its leaves in the order of their sides."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "proof.npz"
        with following(Plan(prover="tree")):
            cg.solve(cg.ScalingTest(cg.states.random_state(24, 0, loss=0.005))).save(path)
        with np.load(path) as saved:
            leaves = sorted(tuple(row[row >= 0]) for row in saved["tree.leaves"])
    below: dict[tuple[int, ...], list[int]] = {}
    for place, leaf in enumerate(leaves):
        for depth in range(1, len(leaf) + 1):
            below.setdefault(leaf[:depth], []).append(place)
    figure = Figure((7.5, 3.4), layout="constrained")
    axes = figure.subplots()
    for node, places in below.items():
        if len(node) > 1:
            xs = np.mean(below[node[:-1]]), np.mean(places)
            axes.plot(xs, (len(node) - 1, len(node)), color=GREY, linewidth=0.7)
    axes.plot(range(len(leaves)), list(map(len, leaves)), ".", color=BLUE, markersize=4)
    axes.set(xticks=[], yticks=[1, 6, 12, 18, 24], ylabel="modes placed", ylim=(25, 0))
    axes.set_title(f"{len(leaves)} closed nodes cover {2**23 - 1:,} cuts", size="medium")
    axes.spines[["top", "right", "bottom"]].set_visible(False)
    return figure


PICTURES: dict[str, Callable[[], Figure]] = {
    "growth": growth,
    "tones": tones,
    "cuts": lambda: plots.significance(cg.scan(lab().state)),
    "witness": lambda: plots.witness(cg.solve(cg.SignificanceTest(lab().state))),
    "residuals": lambda: plots.residuals(lab()),
    "regions": lambda: plots.regions("three-mode"),
    "comb-mixture": comb_mixture,
    "blocks": blocks,
    "margins": margins,
    "geometry": geometry,
    "noise": noise,
    "tree": tree,
}

if __name__ == "__main__":
    simulate_lab(DOCS / "data")
    for name in sys.argv[1:] or PICTURES:
        PICTURES[name]().savefig(DOCS / "pictures" / f"{name}.png", dpi=110)
