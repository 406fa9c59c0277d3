"""The paper's families of states."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from conicgauss.api.entanglement import EigenvalueTest, ScalingTest
from conicgauss.api.solve import solve
from conicgauss.gaussian import closed_forms, states
from conicgauss.gaussian.covariance import Covariance
from conicgauss.plots.style import BLUE, GREEN, ORANGE, RED, new_figure, open_frame
from conicgauss.runtime.arrays import one_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# For each boundary, the region that begins there and reaches up to the next one, and its colour.
_REGIONS = {
    "three-mode": {
        "positive": ("positive definite, but unphysical", "#dddddd"),
        "physical": ("genuinely entangled", RED),
        "genuine": ("biseparable only with all three cuts", BLUE),
        "1|23;2|13": ("a mixture over 1|23 and 2|13", ORANGE),
        "1|23": ("separable across 1|23", GREEN),
        "1|2|3": ("fully separable", "#a6d4f2"),
    },
    "four-mode": {
        "positive": ("positive definite, but unphysical", "#dddddd"),
        "physical": ("genuinely entangled", RED),
        "refined": ("genuinely entangled, unseen by the refined test", "#cc79a7"),
        "genuine": ("biseparable", ORANGE),
        "12|34": ("separable across 12|34", GREEN),
        "1|2|3|4": ("fully separable", "#a6d4f2"),
    },
}
_BOUNDARIES = {
    "three-mode": closed_forms.three_mode_boundaries,
    "four-mode": closed_forms.four_mode_boundaries,
}
REGION_FAMILIES = tuple(_REGIONS)
MEASURE_FAMILIES = ("four-mode", "squeezed-pair")
_LARGEST_BETA = 0.8  # far enough for every region to show
_POINTS = 41  # a smooth curve in a few seconds


def regions(family: str) -> "Figure":
    """Draw the kinds of separability of the paper's matrices in the (α, β) plane.

    Parameters
    ----------
    family : {"three-mode", "four-mode"}
        The matrices of `~conicgauss.states.three_mode` or `~conicgauss.states.four_mode`. In
        the latter's legend, "the refined test" is the one over the four one-mode cuts.

    Returns
    -------
    matplotlib.figure.Figure
        The plane, and the same with α measured from the edge of the physical region, which
        shows the thin regions.
    """
    kinds = _REGIONS[one_of(family, _REGIONS, "family")]
    figure = new_figure(11, 5.6, f"The {family} (α, β) family; only |β| matters")
    betas = np.linspace(0, _LARGEST_BETA, 241)
    rows = [_BOUNDARIES[family](beta) for beta in betas]
    edges = np.array([[row[name] for row in rows] for name in kinds])
    edges = np.vstack([edges, np.full(len(betas), 2 * edges.max())])
    plane, magnified = figure.subplots(1, 2)
    for axes, curves in ((plane, edges), (magnified, edges - edges[1])):
        for (label, colour), low, high in zip(kinds.values(), curves, curves[1:], strict=False):
            axes.fill_between(betas, low, high, color=colour, linewidth=0, label=label)
        axes.set(xlabel="β", xlim=(0, _LARGEST_BETA))
    plane.set(ylabel="α", ylim=(0, 1.05 * edges[-2].max()))
    depth = float((edges[-2] - edges[1]).max())
    magnified.set(ylabel="α above its least physical value", ylim=(-0.05 * depth, 1.05 * depth))
    figure.legend(handles=plane.collections, loc="outside lower center", ncols=3, frameon=False)
    return figure


def measures(family: str) -> "Figure":
    """Draw the entanglement measures along one of the paper's families of states.

    The curves are ℰ = −λ of the eigenvalue test and 𝒯 = 1 − t of the scaling test, for several
    families of partitions. The state is entangled above zero, where they equal the measures ℰ⁺
    and 𝒯⁺. Each point is solved, which takes a few seconds in all.

    Parameters
    ----------
    family : {"four-mode", "squeezed-pair"}
        The pure four-mode state against α, or `~conicgauss.states.squeezed_pair_mixture`
        against the squeezing r.

    Returns
    -------
    matplotlib.figure.Figure
        One panel for each measure.
    """
    member: Callable[[float], Covariance]
    if one_of(family, MEASURE_FAMILIES, "family") == "four-mode":
        title, parameter = "The pure four-mode state, with 8β² = 4α² − 1", "α"
        # Closer together near the vacuum, where the curves are steep.
        member, points = _pure_four_mode, 0.5 + 2.5 * np.linspace(0, 1, _POINTS) ** 2
        families: tuple[str, ...] = ("1|2|3|4", "12|34", "genuine")
    else:
        title, parameter = "The mixture of two-mode squeezed pairs on three modes", "squeezing r"
        member, points = states.squeezed_pair_mixture, np.linspace(0, 1.4, 2 * _POINTS - 1)
        families = closed_forms.THREE_MODE_FAMILIES
    figure = new_figure(11, 4.6, f"{title}; entangled above zero")
    panels = (
        (EigenvalueTest, 0, r"eigenvalue measure $\mathcal{E}$"),
        (ScalingTest, 1, r"scaling measure $\mathcal{T}$"),
    )
    lines = [(RED, "-"), (BLUE, "--"), (GREEN, "-."), (ORANGE, ":")]
    for axes, (test, edge, name) in zip(figure.subplots(1, 2), panels, strict=True):
        for partitions, (colour, dashes) in zip(families[::-1], lines, strict=False):
            values = [edge - solve(test(member(x), partitions)).value for x in points]
            axes.plot(points, values, dashes, color=colour, label=partitions)
        axes.set(xlabel=parameter, ylabel=name, xlim=(points[0], points[-1]), ymargin=0.03)
        bottom, top = axes.get_ylim()
        axes.axhspan(bottom, 0, color="#eeeeee", zorder=0)
        axes.set_ylim(bottom, top)
        open_frame(axes)
    figure.legend(handles=axes.lines, title="partitions", loc="outside right center", frameon=False)
    return figure


def _pure_four_mode(alpha: float) -> Covariance:
    return states.four_mode(alpha, math.sqrt((4 * alpha**2 - 1) / 8))
