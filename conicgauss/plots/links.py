"""The blocks and links of a proof of full inseparability."""

from typing import TYPE_CHECKING

import numpy as np

from conicgauss.errors import InputError
from conicgauss.plots.margins import against_time
from conicgauss.plots.style import (
    BLUE,
    GREEN,
    GREY,
    RED,
    new_figure,
    open_frame,
    round_numbers,
    verified,
)
from conicgauss.reports.inseparability import Inseparability, wording
from conicgauss.reports.long_inseparability import LongInseparability, findings_of
from conicgauss.runtime.atomic import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = BLUE, GREEN, "#cc79a7", "#56b4e9"  # of blocks, in turn; none is near the weakest's


def blocks(found: Inseparability | PathLike) -> "Figure":
    """Draw the blocks of modes that no separable cut splits, and the links that prove it.

    Each mode is a dot in the colour of its block, and grey if it is alone. Each link is an arc,
    and below it a point for its margin. The weakest link is marked, and so is one side of any cut
    that was not ruled out. Long data get the margin against time, with lines where blocks end.

    Parameters
    ----------
    found : ~conicgauss.reports.inseparability.Inseparability or path
        The outcome of `~conicgauss.inseparability`, or its certificate, which is verified first.

    Returns
    -------
    matplotlib.figure.Figure
        Along the modes, under the verdict.

    Examples
    --------
    >>> from conicgauss import plots
    >>> figure = plots.blocks(cg.inseparability(cg.states.ghz()))
    """
    outcome = verified(found)
    if not isinstance(outcome, Inseparability):
        raise InputError(f"this picture needs the outcome of inseparability, not {outcome!r}")
    if isinstance(outcome, LongInseparability):
        return against_time(findings_of(outcome))
    modes = sum(map(len, outcome.blocks))
    figure = new_figure(9.0, 4.6, wording(outcome).headline())
    from matplotlib.collections import LineCollection

    arcs, margins = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    colours = [GREY] * modes
    for place, block in enumerate(outcome.blocks):
        for mode in block if len(block) > 1 else ():
            colours[mode] = _COLOURS[place % len(_COLOURS)]
    size, turn = min(60, 2e5 / modes**2 + 3), np.linspace(0, np.pi, 40)
    ends = np.array([link.modes for link in outcome.links]).reshape(-1, 2) + 1
    middles, radii = ends.mean(axis=1), np.ptp(ends, axis=1) / 2
    heights = np.sqrt(radii / radii.max(initial=0.5))
    curves = [
        np.column_stack([middle + radius * np.cos(turn), height * np.sin(turn)])
        for middle, radius, height in zip(middles, radii, heights, strict=True)
    ]
    tints = [colours[link.modes[0]] for link in outcome.links]
    arcs.add_collection(LineCollection(curves, colors=tints, linewidths=min(1.5, 0.2 + 50 / modes)))
    arcs.scatter(np.arange(1, modes + 1), np.zeros(modes), size, colours, zorder=3)
    percents = [100 * (1 - link.t) for link in outcome.links]
    margins.scatter(ends[:, 1], percents, size / 2, tints or None)
    if outcome.weakest is not None:
        at = outcome.links.index(outcome.weakest)
        arcs.plot(*curves[at].T, color=RED, linewidth=2.5, label="weakest link")
        margins.scatter(ends[at, 1], percents[at], 50, RED, zorder=3)
    if outcome.cut is not None:
        label = f"one side of the {'separable' if outcome.verdict == 'separable' else 'open'} cut"
        side = np.array(outcome.cut) + 1
        arcs.scatter(
            side, np.full(len(side), -0.12), max(size, 12), "black", marker="^", label=label
        )
    if outcome.weakest or outcome.cut:
        figure.legend(loc="outside lower center", ncols=2, frameon=False)
    arcs.set(ylim=(-0.2, 1.05), xlim=(0.5 - modes / 100, 0.5 + modes * 1.01))
    arcs.set_axis_off()
    margins.set(xlabel="mode", ylabel="proved margin (%)", xticks=round_numbers(modes, 20))
    margins.set_ylim(0, 1.15 * max(percents, default=1.0))
    open_frame(margins)
    return figure
