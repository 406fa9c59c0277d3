"""From wide shots to the band of their covariance matrix, for each half of the frames."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from conicgauss.errors import InputError, TooLargeError, warn
from conicgauss.gaussian.conditions import FEWEST_JUDGED
from conicgauss.gaussian.runs import (
    Trace,
    as_stuck,
    repeats_of,
    stuck_value,
    summary_of,
    without_repeats,
)
from conicgauss.gaussian.shots import Recording
from conicgauss.gaussian.traces import WideRun
from conicgauss.observations.series.table import (
    QUADRATURES,
    WIDEST,
    Frames,
    Series,
    alike_on_all_modes,
    require_size,
)
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.threads import on_all_cores, slices
from conicgauss.spelling import option

_MODES_AT_ONCE, _MODES_IN_A_PRODUCT = 2048, 64
_PROBES, _MODES_IN_A_PROBE = 4, 8  # show repeated frames, and correlations in time


@dataclass(frozen=True, eq=False)
class _Half:
    """Some frames of a run. Their `means` are filled in with the band, and so are the `ties`: how
    often each mode is at its extremes, and at zero.
    """

    run: WideRun
    frames: Array
    effective: float
    blocks: int
    divisor: float
    means: Array
    ties: Array


def series_of_shots(recording: Recording, reach: int, tick: Callable[[float], object]) -> Series:
    """`tick` gets the share of the shots that was read."""
    runs, modes = recording.runs, recording.runs[0].modes
    if reach > WIDEST:
        raise TooLargeError(f"{option('reach=')} is {reach:,}, and the limit is {WIDEST}")
    distances = np.arange(min(reach, modes - 1) + 1)
    keys = sorted(
        (2 * distance + one) * 2 + other
        for distance in distances.tolist()
        for run in runs
        for one in run.quadratures
        for other in run.quadratures
        if distance or one <= other
    )
    require_size(modes, 2 * len(keys) * modes)
    conditions, notes = alike_on_all_modes(recording.conditions, modes)
    split = [_halves(run, recording.fit_share) for run in runs]
    notes += (*recording.notes, *(note for one in split for note in one.notes))
    both = [one.early for one in split], [one.later for one in split]
    bands = np.full((2, len(keys), modes), np.nan)
    jobs = [
        (half, band, part)
        for halves, band in zip(both, bands, strict=True)
        for half in halves
        for part in slices(modes, _MODES_AT_ONCE)
    ]
    done = itertools.count(1)

    def work(job: tuple[_Half, Array, slice]) -> None:
        _fill(*job, keys)
        tick(next(done) / len(jobs))

    on_all_cores(work, jobs)
    for fault in filter(None, map(_stuck, split)):
        warn(fault)
        notes += (f"{fault}.",)
    if constant := int(np.isnan(bands[:, np.isin(keys, (0, 3))]).any(axis=0).sum()):
        warn(
            message := f"{constant:,} columns of the shots are constant, and count as not measured"
        )
        notes += (f"{message}.",)
    bands[:, np.isnan(bands).any(axis=0)] = np.nan
    early, later = (
        Series(
            modes=modes,
            kinds=2,
            shapes=QUADRATURES,
            channels=np.array(keys),
            firsts=np.zeros(len(keys), int),
            edges=modes * np.arange(len(keys) + 1),
            values=band.ravel(),
            of_entries=True,
            conditions=conditions,
            notes=notes,
            frames=Frames(
                min(len(half.frames) for half in halves),
                min(half.effective for half in halves),
                min(half.blocks for half in halves),
            ),
        )
        for halves, band in zip(both, bands, strict=True)
    )
    return replace(later, early=early, scatter=_Scatter(both[1]))


class _Split(NamedTuple):
    early: _Half
    later: _Half
    notes: list[str]


def _halves(run: WideRun, share: float) -> _Split:
    frames, width = np.arange(run.table.shape[0]), min(_MODES_IN_A_PROBE, run.modes)
    starts = np.unique(np.linspace(0, run.modes // width - 1, _PROBES).astype(int)) * width
    probes = (np.vstack([*run.pieces(frames, at, at + width)]) for at in starts.tolist())
    table = np.hstack([one.reshape(len(frames), -1) for one in probes])
    if not len(columns := np.flatnonzero(np.ptp(table, axis=0))):
        raise InputError(f"the columns of {run.name} are constant, so they were not measured")
    given = Trace(table, columns, range(len(table)))
    kept, notes = without_repeats(given, run.name), []
    for fault in repeats_of(given, kept, run.name):
        warn(fault)
        notes.append(f"{fault}.")
    cut = round(min(1.0, share) * len(kept))
    if min(cut, len(kept) - cut) < FEWEST_JUDGED:
        raise InputError(
            f"of {len(kept):,} different shots of {run.name}, {cut:,} would fit the witnesses and "
            f"{len(kept) - cut:,} judge them; each needs at least {FEWEST_JUDGED}"
            + ". If each column is a shot, pass the transpose"
            * (len(kept) < 2 * FEWEST_JUDGED)
        )
    halves = []
    for part in (kept[:cut], kept[cut:]):
        summary, means = summary_of(part), np.zeros((run.modes, len(run.quadratures)))
        worth = summary.count / summary.inflation, len(summary.blocks), summary.divisor
        halves.append(_Half(run, np.asarray(part.rows), *worth, means, np.zeros((2, run.modes))))
    return _Split(halves[0], halves[1], notes)


def _stuck(split: _Split) -> str | None:
    """Looks at the modes with the most ties, and at a few across the run."""
    run, frames = split.early.run, np.concatenate([split.early.frames, split.later.frames])
    suspects = np.argsort(-(split.early.ties + split.later.ties))[:, :_PROBES].ravel()
    modes = np.unique([*suspects, *np.linspace(0, run.modes - 1, _PROBES).astype(int)]).tolist()
    table = np.hstack([np.vstack([*run.pieces(frames, at, at + 1)])[:, 0] for at in modes])
    if not (stuck := stuck_value(Trace(table, np.arange(table.shape[1]), range(len(table))))):
        return None
    mode = modes[stuck[0] // len(run.quadratures)]
    value = stuck[1] * np.sqrt(2 * run.read.levels(run.modes)[mode])
    return as_stuck(f"the mode {mode + 1:,} of {run.name}", value, stuck[2])


def _fill(half: _Half, band: Array, part: slice, keys: list[int]) -> None:
    """The entries that start at the modes of this part."""
    run, count, each = half.run, len(half.frames), len(half.run.quadratures)
    end = min(part.stop + keys[-1] // 4, run.modes)
    width, reach = _MODES_IN_A_PRODUCT * each, keys[-1] // 4 * each
    heads = range(0, (part.stop - part.start) * each, width)
    products, origin, totals = [0.0] * len(heads), None, 0.0
    for piece in run.pieces(half.frames, part.start, end):
        own = piece[:, : part.stop - part.start]
        low, high = own.min(axis=0), own.max(axis=0)
        for ties, is_tied in zip(half.ties, ((own == low) | (own == high), own == 0), strict=True):
            ties[part] += (is_tied.sum(axis=0) * (low < high)).max(axis=1)
        piece = piece.reshape(len(piece), -1)
        origin = piece[0].copy() if origin is None else origin  # keeps a large mean from the sums
        piece -= origin
        totals = totals + piece.sum(axis=0)
        for at, head in enumerate(heads):
            products[at] += piece[:, head : head + width].T @ piece[:, head : head + width + reach]
    means, places = np.asarray(totals) / count, np.array(keys)
    half.means[part] = (origin + means).reshape(-1, each)[: part.stop - part.start]
    own = np.flatnonzero(
        np.isin(places % 2, run.quadratures) & np.isin(places // 2 % 2, run.quadratures)
    )
    distance, one, other = places[own, None] // 4, places[own, None] // 2 % 2, places[own, None] % 2
    for head, sums in zip(heads, map(np.asarray, products), strict=True):
        first, along = part.start + head // each, np.arange(len(sums) // each)
        along = along[along + first < part.stop]
        sums = sums - count * np.outer(
            means[head : head + width], means[head : head + width + reach]
        )
        np.fill_diagonal(sums, np.where(sums.diagonal() > 0, sums.diagonal(), np.nan))
        rows, columns = along * each + one % each, (along + distance) * each + other % each
        entries = sums[rows, columns.clip(max=sums.shape[1] - 1)] / half.divisor
        band[own, first : first + len(along)] = np.where(columns < sums.shape[1], entries, np.nan)


class _Scatter(NamedTuple):
    """From the means over blocks of frames, which need be neither Gaussian nor independent."""

    halves: list[_Half]

    def __call__(self, amplitudes: Array, shifts: Array) -> Array:
        order = np.argsort(shifts)
        parts = np.split(order, np.flatnonzero(np.diff(shifts[order] // _MODES_AT_ONCE)) + 1)

        def work(part: Array) -> Array:
            return np.sqrt(sum(_variance(half, amplitudes, shifts[part]) for half in self.halves))

        errors = np.empty(len(shifts))
        errors[order] = np.concatenate(on_all_cores(work, parts))
        return errors


def _variance(half: _Half, amplitudes: Array, shifts: Array) -> Array:
    """`amplitudes` is combinations × modes × 2, and the `shifts` ascend."""
    each, start = len(half.run.quadratures), int(shifts[0])
    R = amplitudes[..., half.run.quadratures].reshape(len(amplitudes), -1)
    R, end = R[R.any(axis=1)], int(shifts[-1]) + amplitudes.shape[1]
    blocks = np.arange(len(half.frames)) * half.blocks // len(half.frames)
    totals, heads, done = np.zeros((half.blocks, len(shifts))), (shifts - start) * each, 0
    edges = np.flatnonzero(np.diff(shifts // _MODES_IN_A_PRODUCT, prepend=-1, append=-1))
    for piece in half.run.pieces(half.frames, start, end):
        piece -= half.means[start:end]
        piece, own = piece.reshape(len(piece), -1), blocks[done : done + len(piece)]
        firsts, done = np.flatnonzero(np.diff(own, prepend=-1)), done + len(piece)
        for low, high in itertools.pairwise(edges):
            # All translations in one product.
            along = heads[low:high, None] - heads[low] + np.arange(R.shape[1])
            moved = np.zeros((len(R), high - low, along[-1, -1] + 1))
            moved[:, np.arange(high - low)[:, None], along] = R[:, None]
            columns = piece[:, heads[low] : heads[low] + moved.shape[2]]
            sums = (columns @ moved.reshape(-1, moved.shape[2]).T).reshape(
                len(piece), len(R), high - low
            )
            squares = np.einsum("fri,fri->fi", sums, sums)
            totals[own[firsts], low:high] += np.add.reduceat(squares, firsts)
    return np.asarray((totals / np.bincount(blocks)[:, None]).var(axis=0, ddof=1) / half.blocks)
