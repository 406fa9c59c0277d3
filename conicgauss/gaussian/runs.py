"""A long run of shots, read in pieces: its second moments, and how they scatter in time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from conicgauss.errors import InputError
from conicgauss.runtime.arrays import Array

_NUMBERS_AT_ONCE = 2**19
_BLOCK_COUNTS = (192, 96, 48, 24, 12, 6)
_MOST_KEPT = 2 * 10**6  # numbers in all blocks; a certificate holds them
_SHORTEST_BLOCK = 4  # that can show a correlation
_MEMORIES_IN_A_BLOCK = 10  # a block is this much longer than the shots stay correlated
_CHANCE = 5.0  # over the root of their number, how much more the blocks may scatter by chance
# If the means of the blocks hold this share of the variance, the run is too short to show how long
# its shots stay correlated, and counts as one.
_UNRESOLVED = 0.5
_SAMPLED_ROWS, _LONGEST_WINDOW = 4096, 64
_NUMBERS_FOR_A_SPIKE, _FEWEST_LEVELS = 2**22, 4
_FALSE_REPEAT = 1e-3  # the chance that a run without repeats loses a row
_ODD = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, eq=False)
class Trace:
    """The `rows` and `columns` of a table that count, with no copy of it.

    Each column of a complex table is two: all real parts come first.
    """

    table: Array
    columns: Array
    rows: Array | range

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, where: slice) -> "Trace":
        return replace(self, rows=self.rows[where])

    def pieces(self) -> Iterator[Array]:
        """New arrays of doubles."""
        step = max(1, _NUMBERS_AT_ONCE // self.table.shape[1])
        for start in range(0, len(self), step):
            rows = self.rows[start : start + step]
            piece = self.table[slice(rows.start, rows.stop) if isinstance(rows, range) else rows]
            if piece.dtype.kind == "c":
                piece = np.hstack([piece.real, piece.imag])
            yield piece.take(self.columns, axis=1).astype(float, copy=False)


@dataclass(frozen=True, eq=False)
class Summary:
    """Of `count` shots. `sums` adds up their products about the `mean`, and `spread` is the
    standard deviation of each. `blocks` are the covariance matrices of equal parts in turn.

    The variance of the mean is `memory` times that of independent shots, and that of the second
    moments `inflation` times. Both are 1 unless the blocks show more than chance.
    """

    count: int
    mean: Array
    sums: Array
    spread: Array
    blocks: Array
    memory: float
    inflation: float

    @property
    def covariance(self) -> Array:
        return np.asarray(self.sums / self.divisor)

    @property
    def divisor(self) -> float:
        """Correlated shots follow their own mean further, and so seem to spread less. Blocks of a
        short run show only a part of that, so it counts twice.
        """
        return max(self.count + 1 - 2 * self.memory, self.count / 2)

    def joined(self, later: "Summary") -> "Summary":
        count, apart = self.count + later.count, self.mean - later.mean
        share = self.count / count
        return Summary(
            count,
            later.mean + share * apart,
            self.sums + later.sums + share * later.count * np.outer(apart, apart),
            np.hypot(share**0.5 * self.spread, (1 - share) ** 0.5 * later.spread),
            later.blocks,
            max(self.memory, later.memory),
            max(self.inflation, later.inflation),
        )


def without_repeats(trace: Trace, name: str) -> Trace:
    """Leave out the rows that repeat earlier ones, and refuse what was not measured.

    Where coarse numbers repeat by chance, it takes several rows in a row.
    """
    hashes, first, varies, done = np.empty(len(trace), np.uint64), None, False, 0
    factors = np.cumprod(np.full(len(trace.columns), _ODD))
    for piece in trace.pieces():
        if not np.isfinite(piece).all():
            row, column = np.argwhere(~np.isfinite(piece))[0]
            place = f"({done + row + 1}, {trace.columns[column] % trace.table.shape[1] + 1})"
            raise InputError(f"{name} is not finite: entry {place} is {piece[row, column]}")
        first = piece[0] if first is None else first
        varies, bits = varies | (piece != first).any(axis=0), (piece + 0.0).view(np.uint64)
        hashes[done : done + len(piece)] = (bits ^ bits >> np.uint64(32)) @ factors
        done += len(piece)
    if len(constant := np.flatnonzero(np.logical_not(varies))):
        column = trace.columns[constant].min() % trace.table.shape[1] + 1
        raise InputError(f"column {column} of {name} is constant, so it was not measured")
    if (window := _telling_window(trace)) > min(_LONGEST_WINDOW, len(trace)):
        return trace
    windows = np.lib.stride_tricks.sliding_window_view(hashes, window)
    keys = windows @ np.cumprod(np.full(window, _ODD + np.uint64(2)))
    repeats = np.ones(len(keys))
    repeats[np.unique(keys, return_index=True)[1]] = 0
    if not repeats.any():
        return trace
    return replace(trace, rows=np.flatnonzero(np.convolve(repeats, np.ones(window)) == 0))


def _telling_window(trace: Trace) -> int:
    """So many Gaussian shots, on the grid that these lie on, do not come twice by chance."""
    sample = np.vstack([*trace[:_SAMPLED_ROWS].pieces()])
    gaps = np.diff(np.sort(sample, axis=0), axis=0)
    if not (sizes := gaps.sum(axis=0)).all():  # the run begins with copies of one number
        return 1
    steps = np.where(gaps > 0, gaps, np.inf).min(axis=0) / sizes
    # Rounding to the grid counts as noise, which keeps the matrix regular.
    moments = np.atleast_2d(np.cov((sample / sizes).T)) + np.diag(steps**2 / 12 + 1e-14)
    rarity = np.linalg.slogdet(4 * np.pi * moments)[1] / 2 - np.log(steps).sum()
    needed = math.log(len(trace) ** 2 / _FALSE_REPEAT)
    return math.ceil(needed / max(rarity, 1e-3))


def stuck_value(trace: Trace) -> tuple[int, float, float] | None:
    """The column, the value and its share, if one comes far more often than those beside it."""
    step = 1 + len(trace) * len(trace.columns) // _NUMBERS_FOR_A_SPIKE
    sample, spikes = np.vstack([*replace(trace, rows=np.asarray(trace.rows[::step])).pieces()]), []
    for column, numbers in zip(trace.columns % trace.table.shape[1], sample.T, strict=True):
        values, counts = np.unique(numbers, return_counts=True)
        beside = np.maximum(np.r_[0, counts[:-1]], np.r_[counts[1:], 0])
        excess = counts - 3 * beside - _CHANCE * np.sqrt(counts)
        if len(values) > _FEWEST_LEVELS and excess[at := excess.argmax()] > 0:
            spikes.append((int(column), float(values[at]), counts[at] / len(sample)))
    return max(spikes, key=lambda spike: spike[2], default=None)


def faults_of(given: Trace, kept: Trace, name: str) -> Iterator[str]:
    yield from repeats_of(given, kept, name)
    if stuck := stuck_value(kept):
        yield as_stuck(f"column {stuck[0] + 1} of {name}", *stuck[1:])


def repeats_of(given: Trace, kept: Trace, name: str) -> Iterator[str]:
    if repeated := len(given) - len(kept):
        rows = f"{repeated:,} of the {len(given):,} rows of {name}"
        yield f"{rows} repeat earlier ones, and were left out"


def as_stuck(place: str, value: float, share: float) -> str:
    return (
        f"{share:.2%} of {place} is exactly {value:g}, as if it clips or drops out. That lowers "
        "variances and can feign entanglement; p does not allow for it"
    )


def block_count(count: int, width: int) -> int:
    """For so many independent shots of so many quadratures."""
    most = min(count, max(12, 2 * _MOST_KEPT // width**2))
    return next((n for n in _BLOCK_COUNTS if n <= most), min(count, _BLOCK_COUNTS[-1]))


def summary_of(trace: Trace) -> Summary:
    count, width = len(trace), len(trace.columns)
    number = block_count(count, width)
    mean = np.sum([piece.sum(axis=0) for piece in trace.pieces()], axis=0) / count
    # Columns of about unit size keep the fourth powers in range, whatever the detector's units.
    scale = np.ldexp(1.0, np.frexp(np.abs(next(trace.pieces()) - mean).max(axis=0))[1])
    edges = np.arange(number + 1) * count // number
    sums, totals = np.zeros((number, width, width)), np.zeros((number, width))
    fourth = np.zeros((width, width))
    for block in range(number):
        for piece in trace[edges[block] : edges[block + 1]].pieces():
            piece -= mean
            piece /= scale
            sums[block] += piece.T @ piece
            totals[block] += piece.sum(axis=0)
            piece **= 2
            fourth += piece.T @ piece
    second = (whole := sums.sum(axis=0)) / (count - 1)
    # The variance of the unbiased sample covariance, with the sample's own moments put in.
    # Two-valued samples have no spread to first order; the second-order term remains.
    squares = np.outer(second.diagonal(), second.diagonal()) / (count - 1)
    spread = np.maximum(fourth / count + squares - second**2 * (count - 2) / (count - 1), squares)
    blocks, *factors = _in_time(sums, totals, np.diff(edges), spread)
    units = np.outer(scale, scale)
    return Summary(count, mean, whole * units, np.sqrt(spread) * units, blocks * units, *factors)


def _in_time(
    sums: Array, totals: Array, lengths: Array, spread: Array
) -> tuple[Array, float, float]:
    """The blocks, memory and inflation, from each block's sums of products and of shots.

    Blocks grow until they are much longer than the shots' correlations, or there are six.
    """
    (number, width), count = totals.shape, int(lengths.sum())
    second, kept = sums.sum(axis=0) / (count - 1), sums / lengths[:, None, None]
    inverse = np.linalg.pinv(second, hermitian=True)
    while True:
        blocks, length = sums / lengths[:, None, None], count / number
        means = totals / lengths[:, None]
        # In normal modes, which shows a slow one among fast ones, and in the columns themselves.
        memory = max(np.vdot(totals @ inverse, means), np.vdot(totals / second.diagonal(), means))
        memory /= width * (number - 1)
        inflation = length * np.mean(blocks.var(axis=0, ddof=1) / np.maximum(spread, 1e-300))
        reach = max(memory - 1, 2 * (inflation - 1))
        needed = max(_SHORTEST_BLOCK, _MEMORIES_IN_A_BLOCK * reach)
        # The finest serve a short run, unless the first that could show a correlation did.
        kept = blocks if length >= 2 * _SHORTEST_BLOCK else kept
        if length >= needed or number <= _BLOCK_COUNTS[-1]:
            break
        sums, totals, lengths = (one[::2] + one[1::2] for one in (sums, totals, lengths))
        number //= 2
    if max(memory, inflation) < 1 + _CHANCE / math.sqrt(number - 1):
        return kept, 1.0, 1.0
    inflation = count if memory > _UNRESOLVED * length else inflation
    return kept, max(1.0, float(memory)), max(1.0, float(inflation))
