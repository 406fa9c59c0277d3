"""The data behind the saved certificates of long data. Each has 60 modes."""

import conicgauss as cg
from tests.templates import runs
from tests.templates.runs import DUAL_RAIL


def _broken():
    levels = runs.noisy_levels(DUAL_RAIL, 30, -5, 0.1)
    levels[12] = 0
    return cg.Variances(DUAL_RAIL, levels, 0.1, db=True, systematics=cg.Systematics(gain=0.01))


DATA = {
    "variances": _broken,
    "uncorrelated": lambda: cg.Variances(DUAL_RAIL, -2.5, db=True, bins=30, uncorrelated=True),
    "entries": lambda: cg.SparseCovariance(2 * runs.band_of_matrix(30, 5), None, "xxpp", 1),
    "shots": lambda: cg.Shots.from_runs(*runs.frames(30, [1], -5, 2000), vacuum=0.5, reach=5),
}
