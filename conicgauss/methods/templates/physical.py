"""A look for long data that no state has, such as those of a wrong vacuum level.

It takes a few short stretches: some across the run, and those with the lowest variances. Each leaf
of a proof is also held against the bound for all states, wherever it is used.
"""

import numpy as np

from conicgauss.checking.long_noise import Standard
from conicgauss.checking.translations import Translated
from conicgauss.evidence.links import Node
from conicgauss.evidence.templates import renumbered
from conicgauss.methods.links.finding import WindowFinder
from conicgauss.methods.templates.stretch import StretchJudge
from conicgauss.observations.series.table import Series
from conicgauss.runtime.stopping import Stop

_SPREAD, _LOWEST, _MOST_ROWS, _MOST_MODES = 4, 8, 16, 64


def require_physical(series: Series, standard: Standard) -> None:
    seen = series.early or series
    kinds, starts, places = seen.variances()
    span = int(seen.spans.max())
    width = min(series.modes, min(span, _MOST_MODES) if series.of_entries else 2 * span)
    lowest = [
        starts[own][seen.values[places[own]].argmin()]
        - (width // 2 if seen.of_entries else span // 2)
        for own in (kinds == kind for kind in np.unique(kinds)[:_LOWEST])
    ]
    spread = np.linspace(0, series.modes - width, _SPREAD + 2)[1:-1].astype(int)
    for start in np.unique(np.clip([*spread, *lowest], 0, series.modes - width))[:, None]:
        stretch = seen.stretch(start, width)
        if not len(stretch.variances()[0]):
            continue
        judge = StretchJudge(stretch, standard)
        whole = Node(np.zeros(width, int), np.ones(width, int))
        rows = np.flatnonzero(judge.moments.known.diagonal())
        if not judge.moments.is_whole(rows):
            rows = np.sort(
                rows[np.argsort(abs(judge.codes[rows] // seen.kinds - width // 2))[:_MOST_ROWS]]
            )
        finder = WindowFinder(judge, Stop(), width)
        if found := finder.judged(
            finder.fit(rows, whole, np.ones(width), judge.level, True).witness, whole
        ):
            coded = renumbered(found.witness, judge.codes[found.witness.rows])
            leaf = Translated(series, standard, coded, width)
            leaf.require_physical(leaf.measured(start), start)
