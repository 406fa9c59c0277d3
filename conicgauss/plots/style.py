"""What all pictures share."""

import os
import textwrap
from itertools import count
from typing import TYPE_CHECKING

from conicgauss.api.problem import EntanglementTest
from conicgauss.api.verify import verify
from conicgauss.errors import InputError
from conicgauss.reports.evaluations import Evaluation
from conicgauss.reports.inseparability import Inseparability
from conicgauss.reports.result import Result, value_line, wording
from conicgauss.runtime.atomic import PathLike
from conicgauss.runtime.optional import require
from conicgauss.runtime.threads import Item

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#999999"
_LETTERS_AN_INCH = 11  # of a title, with room to spare


def require_matplotlib() -> None:
    require("matplotlib", "plot", "drawing a picture")


def new_figure(width: float, height: float, title: str) -> "Figure":
    require_matplotlib()
    from conicgauss.plots.notebook import NotebookFigure

    figure = NotebookFigure(figsize=(width, height), layout="constrained")
    wrapper = textwrap.TextWrapper(int(_LETTERS_AN_INCH * width), max_lines=2, placeholder=" …")
    figure.suptitle("\n".join(map(wrapper.fill, title.splitlines())), fontsize="medium")
    return figure


def open_frame(axes: "Axes") -> None:
    axes.spines[["top", "right"]].set_visible(False)


def round_numbers(last: int, most: int) -> list[int]:
    """1, and at most `most` multiples of a round step up to `last`."""
    steps = (digit * 10**power for power in count() for digit in (1, 2, 5))
    step = next(step for step in steps if last // step <= most)
    return sorted({1, *range(step, last + 1, step)})


def tested(result: Result | PathLike) -> Result:
    """That of an entanglement test, or of its certificate once verified; nothing else."""
    found = verified(result)
    if not (isinstance(found, Result) and isinstance(found.problem, EntanglementTest)):
        given = found.problem if isinstance(found, Result) else found
        raise InputError(f"this picture needs the result of an entanglement test, not {given!r}")
    return found


def verified(subject: Item | PathLike) -> Item | Result | Inseparability | Evaluation:
    return verify(subject) if isinstance(subject, str | os.PathLike) else subject


def caption(result: Result) -> str:
    """The verdict and the bounds."""
    stopped = f"; stopped early ({result.stopped})" if result.stopped else ""
    return f"{wording(result).headline()}\n{value_line(result)}{stopped}"
