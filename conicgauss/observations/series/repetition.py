"""How long data repeat. Only speed and power depend on this."""

import numpy as np

from conicgauss.observations.series.table import Series
from conicgauss.runtime.arrays import Array

LEVEL_STEP = 0.1  # in the log of the variances; stretches that differ by more are not alike
_LONGEST_PERIOD, _SAMPLED_MODES, _SAMPLED_CHANNELS = 64, 2048, 256
_ALIKE = 1.5  # a shift is a period if it changes the data at most so many times as much as any
_FACTOR = 0x9E3779B97F4A7C1


def period_of(series: Series) -> int:
    """In modes, from the middle of the data."""
    length = min(series.modes, _SAMPLED_MODES)
    sample = series.stretch(np.array([(series.modes - length) // 2]), length, _SAMPLED_CHANNELS)
    table = sample.values.reshape(-1, length)[:, : max(1, length - sample.spans.max(initial=0))]
    table = np.nan_to_num(table) if series.of_entries else 1.0 * np.isfinite(table)
    # A quantile, unlike a mean, passes over a few dead modes.
    changes = np.array(
        [
            np.quantile(((table[:, shift:] - table[:, :-shift]) ** 2).sum(axis=0), 0.75)
            for shift in range(1, min(_LONGEST_PERIOD, table.shape[1] // 2) + 1)
        ]
    )
    if not len(changes):
        return 1
    return 1 + int((changes <= _ALIKE * changes.min() + 1e-12 * changes.max()).argmax())


def signatures_of(series: Series, period: int) -> Array:
    """For each mode, a number that tells the kinds of rows that start there, or its phase."""
    kinds, starts, _ = series.variances()
    signatures = np.arange(series.modes) % period * series.of_entries * _FACTOR
    np.add.at(signatures, starts, ((kinds + 2) * _FACTOR >> 20) ** 2)
    return signatures


def levels_of(series: Series) -> Array:
    """The sums, up to each mode, of the mean log of its variances over their usual ones.

    Squeezing lowers those of nullifiers and raises those of single modes, which count in reverse.
    """
    kinds, starts, places = series.variances()
    logs = np.log(np.maximum(series.values[places], 1e-300))
    logs -= (np.bincount(kinds, logs) / np.maximum(np.bincount(kinds), 1))[kinds]
    sums = np.bincount(starts, logs, series.modes).cumsum() * series.modes / max(1, len(logs))
    return np.concatenate([[0], -sums if series.of_entries else sums])
