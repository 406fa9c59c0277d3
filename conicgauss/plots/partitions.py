"""One number for each partition."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from conicgauss.errors import InputError
from conicgauss.partitions.families import Family
from conicgauss.partitions.partition import Partition, canonical, to_labels, undropped
from conicgauss.plots.style import (
    BLUE,
    GREY,
    RED,
    caption,
    new_figure,
    open_frame,
    round_numbers,
    tested,
)
from conicgauss.reports.layout import visible_count
from conicgauss.reports.result import Result
from conicgauss.reports.scan_table import (
    JOINT,
    LONGEST_NAME,
    PAGE,
    by_shape,
    name_of,
    weakest_first,
)
from conicgauss.reports.surveys import Scan
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.atomic import PathLike
from conicgauss.theorems.error_bars import ErrorBarTest

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, FigureBase

_WIDTH, _ROW = 9.0, 0.24  # inches
_MOST_ROWS = 300  # that still have two pixels each
_WEAKEST_SHOWN = 10
_MOST_GRIDDED = 40  # modes or rows; between more, white lines would swallow the cells
_LINEAR_RANGE = 30  # of weights, beyond which the lightest has no length on a linear scale


def mixture(result: Result | PathLike) -> "Figure":
    """Draw the weights of the partitions in the mixture of an entanglement test.

    The mixture is the separable matrix that comes closest, so its partitions are those across
    which the entanglement is weakest. Weights below 10⁻⁴ are left out. Up to 32 partitions are
    named, heaviest first. More of them, up to the heaviest 300, are drawn as rows of modes with
    a colour for each part, in the order of the modes; so are partitions with long names.

    Parameters
    ----------
    result : Result or path
        The result of an entanglement test, or its certificate, which is verified first.

    Returns
    -------
    matplotlib.figure.Figure
        A bar for each partition, under the verdict.

    Examples
    --------
    >>> from conicgauss import plots
    >>> figure = plots.mixture(cg.solve(cg.ScalingTest(cg.states.ghz())))
    """
    result = tested(result)
    closest = result.mixture
    assert closest is not None
    visible = visible_count(closest)
    count = max(1, min(visible, _MOST_ROWS))
    weights, partitions = closest.weights[:count], closest.partitions[:count]
    figure = new_figure(_WIDTH, 1.9 + _ROW * min(count, PAGE), caption(result))
    if count <= PAGE:
        axes = _rows_of_partitions(figure, partitions, result.problem.partitions)
        axes.bar_label(axes.barh(range(count), weights, color=BLUE), fmt="%.3g", padding=3)
        axes.set_xlim(0, 1.15 * weights[0])
    else:
        # Cuts of single modes then form a diagonal, and those along a chain a staircase.
        order = np.lexsort(canonical(undropped(closest.labels[:count])).T[::-1])[::-1]
        axes = _many_weights(figure, [partitions[row] for row in order], weights[order])
    rest = ""
    if count < visible:
        rest = (
            f"\n{len(closest) - count:,} more partitions carry {closest.weights[count:].sum():.3g}"
        )
    axes.set_xlabel(f"weight in the mixture{rest}")
    return figure


def significance(scan: Scan) -> "Figure":
    """Draw the significance across each partition of a scan, against the threshold.

    It is the p-value as a number of σ, which allows for fitting and for the scan's many claims.
    A scan with no p-value shows the paper's figure, and says so. The partitions are in the order
    of the scan, with the weakest marked and their mixtures hatched; grey is not shown to be
    entangled. Beyond 32 partitions each is a point, and the ten weakest have bars below.

    Parameters
    ----------
    scan : Scan
        What `~conicgauss.scan` returns for the significance or the distance test.

    Returns
    -------
    matplotlib.figure.Figure
        The significances, under the scan's conclusion.

    Examples
    --------
    >>> from conicgauss import plots
    >>> state = cg.Covariance(cg.states.ghz().matrix, 0.02, convention="paper")
    >>> figure = plots.significance(cg.scan(state))
    """
    if not isinstance(scan, Scan):
        raise InputError(f"this picture needs what scan returns, not {scan!r}")
    test = scan.joint.theorem
    if not isinstance(test, ErrorBarTest):
        raise InputError(
            f"this picture needs a scan by a test with error bars, not by the {test.name} test"
        )
    ranked, crowded = weakest_first(scan.results), len(scan.results) > PAGE
    shown = ranked[:_WEAKEST_SHOWN] if crowded else list(scan.results)
    figure = new_figure(_WIDTH, 2.1 + _ROW * len(shown) + 3.6 * crowded, scan.conclusion)
    kind = f"uncalibrated {test.name}" if test.errors is None else "significance"
    bars: FigureBase = figure
    if crowded:
        grid = figure.add_gridspec(2, 1, height_ratios=(6, 5))
        above, bars = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
        _draw_all(above.subplots(), scan, ranked[0], test.threshold)
    axes = _rows_of_partitions(bars, shown, test.partitions, last=JOINT)
    results = [*(scan.results[partition] for partition in shown), scan.joint]
    proved = list(map(_sigmas, results))
    drawn = axes.barh(range(len(results)), proved, color=list(map(_colour, results)))
    drawn[-1].set(hatch="///", edgecolor="white")
    # Rounded down, so that no label claims more than was proved.
    labels = [f"{value // 0.01 / 100:.2f}" for value in proved]
    if len(ranked) > 1:
        labels[shown.index(ranked[0])] += ", weakest"
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
    axes.bar_label(drawn, labels, padding=3, bbox=backing)
    axes.axvline(test.threshold, color=RED, linestyle="--")
    top = axes.get_xaxis_transform()
    axes.text(test.threshold, 1.01, f"{test.threshold:g}σ", color=RED, ha="center", transform=top)
    which = f", for the {len(shown)} weakest partitions" if crowded else ""
    axes.set(xlabel=f"{kind} in σ{which}", xlim=(0, 1.25 * max(*proved, test.threshold)))
    return figure


def _sigmas(result: Result) -> float:
    calibration = result.checked.calibration
    return max(0.0, result.lower) if calibration is None else calibration.sigmas


def _colour(result: Result) -> str:
    return BLUE if result.verdict == "entangled" else GREY


def _draw_all(axes: "Axes", scan: Scan, weakest: Partition, threshold: float) -> None:
    """A point for each partition, in the order of the scan."""
    partitions, results = list(scan.results), list(scan.results.values())
    places = _places(axes, partitions, scan.joint.problem.partitions)
    proved, lowest = list(map(_sigmas, results)), partitions.index(weakest)
    axes.scatter(places, proved, s=10, c=list(map(_colour, results)), linewidths=0, clip_on=False)
    x, y = places[lowest], proved[lowest]
    axes.scatter(x, y, s=90, color="none", edgecolor="black", clip_on=False, label="weakest")
    axes.axhline(threshold, color=RED, linestyle="--", label=f"{threshold:g}σ")
    axes.set(ylabel="σ", ylim=(0, None))
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2, frameon=False)
    open_frame(axes)


def _places(axes: "Axes", partitions: list[Partition], family: Family) -> Array:
    """Lay out the horizontal axis: a named family by the sizes of parts, and a list by names."""
    count = len(partitions)
    if len(shapes := by_shape(partitions, family)) > 1:
        axes.set_xticks(np.arange(len(shapes)) + 0.5, list(shapes), rotation=90 * (len(shapes) > 8))
        axes.set_xticks(range(len(shapes) + 1), minor=True)
        axes.tick_params(axis="x", which="both", length=0)
        axes.grid(axis="x", which="minor", color="#dddddd")
        axes.set_xlabel(f"all {count:,} partitions, by the sizes of their parts")
        axes.set_xlim(0, len(shapes))
        within = [np.linspace(0.05, 0.95, len(members) + 2)[1:-1] for members in shapes.values()]
        return np.concatenate([start + places for start, places in enumerate(within)])
    numbers = round_numbers(count, 10)
    names = [name_of(partitions[number - 1], family) for number in numbers]
    axes.set_xticks(numbers)
    if max(map(len, names)) <= LONGEST_NAME:
        axes.set_xticklabels(names, rotation=30, ha="right", fontsize="small")
    axes.set_xlabel(f"all {count:,} partitions, in the order of the scan")
    return np.arange(1, count + 1)


def _many_weights(figure: "Figure", partitions: Sequence[Partition], weights: Array) -> "Axes":
    key, axes = figure.subplots(1, 2, sharey=True, width_ratios=(2, 1))
    _draw_parts(key, partitions)
    key.set(yticks=[], ylabel=f"{len(weights)} partitions", ylim=(len(weights) - 0.5, -0.5))
    wide = bool(weights.max() > _LINEAR_RANGE * weights.min())
    axes.barh(range(len(weights)), weights, height=1, color=BLUE, log=wide)
    open_frame(axes)
    return axes


def _rows_of_partitions(
    figure: "FigureBase", partitions: Sequence[Partition], family: Family, last: str = ""
) -> "Axes":
    """Axes with a row for each partition: named, or drawn mode by mode if names are too long."""
    names, extra = [name_of(one, family) for one in partitions], [last] if last else []
    if all(len(name) <= LONGEST_NAME for name in names):
        axes = figure.subplots()
        axes.set_yticks(range(len(names + extra)), names + extra)
    else:
        key, axes = figure.subplots(1, 2, sharey=True)
        _draw_parts(key, partitions)
        key.set_yticks([len(names)] * len(extra), extra)
    axes.set_ylim(len(names + extra) - 0.4, -0.6)
    open_frame(axes)
    return axes


def _draw_parts(axes: "Axes", partitions: Sequence[Partition]) -> None:
    from matplotlib import colormaps
    from matplotlib.colors import to_rgb

    # The largest part is grey, so that the small ones stand out.
    labels = np.array([to_labels(Partition(sorted(p, key=len, reverse=True))) for p in partitions])
    count, (rows, modes) = int(labels.max()), labels.shape
    others = colormaps["turbo"](np.linspace(0.05, 0.95, count))[:, :3]
    palette = np.vstack([to_rgb("#e8e8e8"), [to_rgb(RED)] if count == 1 else others])
    across, down = np.arange(modes + 1) + 0.5, np.arange(rows + 1) - 0.5
    axes.pcolormesh(across, down, palette[labels], rasterized=True)
    if rows <= _MOST_GRIDDED:
        axes.hlines(down, across[0], across[-1], color="white", linewidth=1)
    if modes <= _MOST_GRIDDED:
        axes.vlines(across, down[0], down[-1], color="white", linewidth=0.5)
    else:
        axes.grid(axis="x", color="black", alpha=0.15, linewidth=0.5)
    axes.set(xlabel="mode; one colour for each part", xticks=round_numbers(modes, 10))
    axes.spines[:].set_visible(False)
