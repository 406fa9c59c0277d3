"""One number for each partition."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from conicgauss.checking.report import VISIBLE_WEIGHT
from conicgauss.checking.result import Result
from conicgauss.errors import InputError
from conicgauss.partitions.partition import Partition, to_labels
from conicgauss.plots.style import BLUE, GREY, ORANGE, RED, caption, new_figure, open_frame, tested
from conicgauss.runtime.atomic import PathLike
from conicgauss.studies.surveys import Scan
from conicgauss.theorems.error_bars import ErrorBarTest

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, FigureBase

_MOST_BARS, _WEAKEST_SHOWN = 32, 15  # rows that fit on a page, alone and under an overview
_LONGEST_NAME = 28  # characters that leave the bars most of the width


def mixture(result: Result | PathLike) -> "Figure":
    """The weights of the partitions in the mixture of an entanglement test, or its certificate."""
    result = tested(result)
    title, found = caption(result), result.mixture
    assert found is not None
    visible = int((found.weights >= VISIBLE_WEIGHT).sum())
    count = max(1, min(visible, _MOST_BARS))
    figure = new_figure(8.5, 1.9 + 0.24 * count, title)
    weights = found.weights[:count]
    axes = _rows_of_partitions(figure, found.partitions[:count])
    axes.bar_label(axes.barh(range(count), weights, color=BLUE), fmt="%.3g", padding=3)
    rest = ""
    if count < visible:
        rest = f"; {len(found) - count:,} more partitions carry {found.weights[count:].sum():.3g}"
    axes.set(xlabel=f"weight in the mixture{rest}", xlim=(0, 1.15 * weights[0]))
    return figure


def significance(scan: Scan) -> "Figure":
    """The significance across each partition of a `scan`, against the threshold.

    It is the p-value as a number of σ, which allows for fitting and for the scan's many claims.
    An uncalibrated scan shows the paper's figure, and says so.
    """
    if not isinstance(scan, Scan):
        raise InputError(f"this picture needs what scan returns, not {scan!r}")
    test = scan.joint.problem.theorem
    if not isinstance(test, ErrorBarTest):
        raise InputError(
            f"this picture needs a scan by a test with error bars, not by the {test.name} test"
        )
    ranked = sorted(scan.results.items(), key=lambda item: (_sigmas(item[1]), item[1].lower))
    crowded = len(ranked) > _MOST_BARS
    shown = ranked[:_WEAKEST_SHOWN] if crowded else ranked
    figure = new_figure(8.5, 2.1 + 0.24 * len(shown) + 2.6 * crowded, scan.conclusion)
    bars: FigureBase = figure
    if crowded:
        grid = figure.add_gridspec(2, 1, height_ratios=(2, 3))
        above, bars = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
        _draw_all(above.subplots(), [_sigmas(result) for _, result in ranked], test.threshold)
    axes = _rows_of_partitions(bars, [partition for partition, _ in shown], last="all, mixed")
    results = [*(result for _, result in shown), scan.joint]
    proved = list(map(_sigmas, results))
    colours = [BLUE if result.verdict == "entangled" else GREY for result in results]
    drawn = axes.barh(range(len(results)), proved, color=colours)
    drawn[-1].set(hatch="///", edgecolor="white")
    # Rounded down, so that no label claims more than was proved.
    labels = [f"{value // 0.01 / 100:.2f}" for value in proved]
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
    axes.bar_label(drawn, labels, padding=3, bbox=backing)
    axes.axvline(test.threshold, color=RED, linestyle="--")
    top = axes.get_xaxis_transform()
    axes.text(test.threshold, 1.01, f"{test.threshold:g}σ", color=RED, ha="center", transform=top)
    which = f", for the {len(shown)} weakest partitions" if crowded else ""
    kind = f"uncalibrated {test.name}" if test.noise is None else "calibrated significance"
    axes.set_xlabel(f"{kind} in σ{which}")
    axes.set_xlim(0, 1.15 * max(*proved, test.threshold))
    return figure


def _sigmas(result: Result) -> float:
    found = result.checked.calibration
    return max(0.0, result.lower) if found is None else found.sigmas


def _draw_all(axes: "Axes", proved: list[float], threshold: float) -> None:
    axes.plot(range(1, len(proved) + 1), proved, ".", color=BLUE, markersize=4)
    axes.axhline(threshold, color=RED, linestyle="--", label=f"{threshold:g}σ")
    axes.set(xlabel=f"all {len(proved):,} partitions, weakest first", ylabel="σ", ylim=(0, None))
    axes.legend(loc="upper left", frameon=False)
    open_frame(axes)


def _rows_of_partitions(
    figure: "FigureBase", partitions: Sequence[Partition], last: str = ""
) -> "Axes":
    """Axes with a row for each partition: named, or drawn mode by mode if names are too long."""
    names, extra = list(map(str, partitions)), [last] if last else []
    if max(map(len, names)) <= _LONGEST_NAME:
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
    palette = np.vstack([to_rgb("#dddddd"), [to_rgb(ORANGE)] if count == 1 else others])
    edges = np.arange(modes + 1) + 0.5, np.arange(rows + 1) - 0.5
    axes.pcolormesh(*edges, palette[labels], edgecolors="white", linewidth=0.5)
    axes.set_xlabel("mode; one colour for each part")
    axes.locator_params(axis="x", integer=True)
    axes.spines[:].set_visible(False)
