"""The margin of a proof by templates, against time."""

from typing import TYPE_CHECKING

import numpy as np

from conicgauss.plots.style import BLUE, ORANGE, RED, new_figure, open_frame
from conicgauss.reports.long_blocks import LongFindings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = 600


def against_time(findings: LongFindings) -> "Figure":
    """Each column has the least and the mean margin of its links, so no weak one is hidden."""
    series, structure = findings.series, findings.structure
    figure = new_figure(9.0, 4.2, findings.headline())
    axes, unit = figure.subplots(), series.rails or 1
    width = unit * -(-series.modes // unit // _COLUMNS)  # in modes, and whole time bins
    edges = np.append(np.arange(0, series.modes, width), series.modes) / unit + 0.5
    columns, margins = structure.links.max(axis=1, initial=0) // width, 100 * (1 - structure.ratios)
    least, counts = np.full(len(edges) - 1, np.nan), np.bincount(columns, minlength=len(edges) - 1)
    np.fmin.at(least, columns, margins)
    means = np.bincount(columns, margins, len(counts)) / np.where(counts, counts, np.nan)
    axes.stairs(means, edges, baseline=None, color=BLUE, label="mean of the links")
    axes.stairs(least, edges, baseline=None, color=ORANGE, label="least")
    top = 1.15 * margins.max(initial=1.0)
    if len(breaks := np.unique(np.flatnonzero(np.diff(findings.ranks)) // width)):
        heights = top * np.isin(np.arange(len(counts)), breaks)
        shade = axes.stairs(heights, edges, fill=True, label="the block changes")
        shade.set(color=RED, alpha=0.3, linewidth=0, zorder=0)
    if (step := structure.weakest_step) is not None:
        place = structure.links[step].max() // unit + 1
        axes.scatter(place, margins[step], 40, "black", zorder=3, label="weakest link")
    room = (edges[-1] - edges[0]) / 100
    axes.set(xlabel="time bin" if series.rails else "mode", ylabel="proved margin (%)")
    axes.set(xlim=(edges[0] - room, edges[-1] + room), ylim=(0, top))
    axes.ticklabel_format(axis="x", style="plain")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    open_frame(axes)
    return figure
