"""Whether one measurement was written out for many time bins, and must not count as many."""

import numpy as np

from conicgauss.observations.series.table import WIDEST, Series
from conicgauss.runtime.arrays import Array

_SAMPLED, _STRIDE = 2048, 2**31 - 1  # a prime, which keeps step with no period


def copies_in(series: Series) -> tuple[bool, int]:
    """Whether most values repeat after a period; and, if all do, how many measurements they are."""
    values, places = series.values, np.flatnonzero(np.isfinite(series.values))
    channels = np.searchsorted(series.edges, places, "right") - 1

    def twins(period: int, chosen: Array | slice) -> tuple[int, int]:
        """How many values equal that one period later, and how many differ from it."""
        own = places[chosen][places[chosen] + period < series.edges[channels[chosen] + 1]]
        change = abs(values[own + period] - values[own])
        return int((change == 0).sum()), int((change > 0).sum())

    sample = np.unique(np.arange(_SAMPLED) * _STRIDE % max(1, len(places)))[: len(places)]
    periods = [series.rails] if series.rails else range(1, WIDEST + 2)
    period = max(periods, key=lambda one: np.subtract(*twins(one, sample)))
    same, other = twins(period, slice(None))
    if not same or 2 * same < len(places):
        return False, 0
    if other:
        return True, 0
    # A gap hides a change of level from the twins.
    classes, firsts, own = np.unique(channels * period + places % period, True, True)
    return True, len(classes) * bool((values[places] == values[places[firsts]][own]).all())
