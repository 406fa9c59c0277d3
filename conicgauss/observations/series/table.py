"""Long data as one table, in which a translation in time is a shift of the index.

A row is a combination of some `kind`, which starts at some mode; its code is start·kinds + kind.
A channel holds the covariances of two kinds at one distance, for a range of starts. Its key is
(distance·kinds + first kind)·kinds + second kind.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from conicgauss.errors import TooLargeError
from conicgauss.gaussian.conditions import Conditions
from conicgauss.gaussian.systematics import BOUNDS, Systematics, for_each_mode
from conicgauss.observations.moments import Moments
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.memory import require_memory

MOST_MODES, WIDEST = 10**7, 256  # in all; and between two modes of a row or an entry
QUADRATURES = {0: np.array([[1.0], [0.0]]), 1: np.array([[0.0], [1.0]])}
_BYTES_FOR_A_MODE, _BYTES_FOR_A_NUMBER = 600, 60  # with the search and the certificate


class Scatter(Protocol):
    def __call__(self, amplitudes: Array, shifts: Array) -> Array:
        """The standard error of the summed variances of some combinations, at each shift."""


class Frames(NamedTuple):
    """The shots behind a table, what they are worth, and the blocks that show their scatter."""

    shots: int
    effective: float
    blocks: int


class Places(NamedTuple):
    """Where some numbers lie in the table at the shift 0, and the shifts that keep them in it."""

    base: Array
    shifts: range


@dataclass(frozen=True, eq=False, kw_only=True)
class Series:
    """`shapes` has each kind's factors of x and of p, for vacuum ½. The channel with the key
    `channels[c]` begins at the mode `firsts[c]`, and lies from `edges[c]` on in `values`, where NaN
    was not measured. `digits` is what rounding can have done to each value, and `precision` to all
    of them, as a share.

    Values are `copied` if most repeat exactly after some period, and the errors within a channel
    may then be one. If all do, they are so many `levels`. Of shots, the values are those of the
    later ones, and witnesses may see the `early` ones.
    """

    modes: int
    kinds: int
    shapes: Mapping[int, Array]
    channels: Array
    firsts: Array
    edges: Array
    values: Array
    sigma: Array | None = None
    digits: Array | None = None
    precision: float = 0.0
    of_entries: bool = False
    uncorrelated: bool = False
    copied: bool = False
    levels: int = 0
    rails: int = 0
    conditions: Conditions
    notes: tuple[str, ...] = ()
    frames: Frames | None = None
    early: "Series | None" = None
    scatter: Scatter | None = None

    @property
    def is_noisy(self) -> bool:
        return self.sigma is not None or self.frames is not None

    @property
    def shared(self) -> bool:
        """Whether one level stands for all time bins."""
        return self.levels > 0

    @cached_property
    def count(self) -> int:
        """Of the measurements."""
        return self.levels or int(np.isfinite(self.values).sum())

    @cached_property
    def spans(self) -> Array:
        """For each channel, the number of modes from the first to the last that it holds."""
        distances, kinds = np.divmod(self.channels, self.kinds**2)
        return distances + [self.shapes[kind].shape[1] for kind in (kinds % self.kinds).tolist()]

    @cached_property
    def diagonal(self) -> Array:
        """The channels of variances."""
        return np.flatnonzero(
            (self.channels < self.kinds**2) & (self.channels % (self.kinds + 1) == 0)
        )

    def variances(self) -> tuple[Array, Array, Array]:
        """The kind, the start and the place of each measured one."""
        lengths = np.diff(self.edges)[self.diagonal]
        channel = np.repeat(self.diagonal, lengths)
        along = np.arange(len(channel)) - np.repeat(lengths.cumsum() - lengths, lengths)
        kept = np.isfinite(self.values[places := self.edges[channel] + along])
        kinds, starts = self.channels[channel] % self.kinds, self.firsts[channel] + along
        return kinds[kept], starts[kept], places[kept]

    @cached_property
    def allowance(self) -> tuple[float, float]:
        """The factor on all values, and what is then added to each quadrature's variance."""
        scale, added = self.conditions.allowance(1)
        vacua = self.conditions.heterodyne and self.frames is not None
        return scale, float(added[0]) - scale * vacua / 2

    def channels_of(self, one: Array, other: Array) -> Array:
        """For the codes of two rows, of which the first is not the larger; −1 if there is none."""
        (start, kind), (later, second) = np.divmod(one, self.kinds), np.divmod(other, self.kinds)
        keys = ((later - start) * self.kinds + kind) * self.kinds + second
        found = np.searchsorted(self.channels, keys).clip(max=len(self.channels) - 1)
        return np.where(self.channels[found] == keys, found, -1)

    def places(self, channels: Array, starts: Array) -> Places:
        along, lengths = (
            starts - self.firsts[channels],
            self.edges[channels + 1] - self.edges[channels],
        )
        shifts = range(int((-along).max()), int((lengths - along).min()))
        return Places(self.edges[channels] + along, shifts)

    def combinations(self, rows: Array, modes: int) -> Array:
        """Of the rows with these codes, in xxpp order."""
        C = np.zeros((len(rows), 2, modes))
        for row, code in zip(C, rows.tolist(), strict=True):
            start, kind = divmod(code, self.kinds)
            row[:, start : start + self.shapes[kind].shape[1]] = self.shapes[kind]
        return C.reshape(len(rows), -1)

    def stretch(self, starts: Array, modes: int, most: int | None = None) -> "Series":
        """What is typical of the stretches of so many modes at these starts, in `most` channels."""
        lengths = np.diff(self.edges)
        kept = np.flatnonzero(
            (self.firsts < starts[0] + modes) & (self.firsts + lengths > starts[0])
        )
        kept = kept[:most]
        fits, layers = np.arange(modes) + self.spans[kept, None] <= modes, []
        for start in starts:
            along = start + np.arange(modes) - self.firsts[kept, None]
            inside = fits & (along >= 0) & (along < lengths[kept, None])
            layers.append(np.where(inside, self.edges[kept, None] + along, -1).ravel())

        def typical(numbers: Array) -> Array:
            each = (np.where(places < 0, np.nan, numbers[places]) for places in layers)
            # Entries cancel one another, which only their mean keeps. A median ignores dead bins.
            return np.asarray(sum(each) / len(layers) if self.of_entries else np.median([*each], 0))

        return replace(
            self,
            modes=modes,
            shapes={
                kind: self.shapes[kind] for kind in (self.channels[kept] % self.kinds).tolist()
            },
            channels=self.channels[kept],
            firsts=np.zeros(len(kept), int),
            edges=modes * np.arange(len(kept) + 1),
            values=typical(self.values),
            sigma=None if self.sigma is None else typical(self.sigma),
            digits=None,
            early=None,
            scatter=None,
        )

    def moments(self) -> tuple[Moments, Array]:
        """Of a stretch, behind the allowance for systematics; and the code of each row."""
        kinds, starts, _ = self.variances()
        rows = measured = np.sort(starts * self.kinds + kinds)
        if self.of_entries:
            rows = np.arange(2 * self.modes).reshape(-1, 2).T.ravel()
        one, other = np.minimum.outer(rows, rows), np.maximum.outer(rows, rows)
        channels, has_variance = self.channels_of(one, other), np.isin(rows, measured)
        places = self.edges[channels] + one // self.kinds
        places = np.where((channels >= 0) & np.outer(has_variance, has_variance), places, -1)
        known: Array = (places >= 0) & np.isfinite(self.values[places])
        (scale, added), C = self.allowance, self.combinations(rows, self.modes)
        sigma = None if self.sigma is None else np.where(known, scale * self.sigma[places], 0)
        values = np.where(known, scale * self.values[places], 0)
        if self.uncorrelated:
            turned = np.asarray(~C[:, : self.modes].any(axis=1))
            is_reduced = not C[~turned, self.modes :].any()
            known = np.equal.outer(turned, turned) | (not is_reduced)
        values += added * (C @ C.T) * known
        combinations = None if self.of_entries else C
        return Moments(values, known, sigma, 0 * rows, combinations=combinations), rows


def require_size(modes: int, numbers: int) -> None:
    if modes > MOST_MODES:
        raise TooLargeError(
            f"these data have {modes:,} modes, and the limit is {MOST_MODES:,}; test them in parts"
        )
    needed = _BYTES_FOR_A_MODE * modes + _BYTES_FOR_A_NUMBER * numbers
    job = f"testing {numbers:,} numbers of {modes:,} modes"
    require_memory(needed, job, "Test the run in parts, or with a smaller reach.")


class Layout(NamedTuple):
    """The table for some numbers, and the place of each in it."""

    channels: Array
    firsts: Array
    edges: Array
    places: Array

    @classmethod
    def of(cls, keys: Array, starts: Array, modes: int) -> "Layout":
        channels, own = np.unique(keys, return_inverse=True)
        firsts, lasts = np.full(len(channels), modes), np.zeros(len(channels), int)
        np.minimum.at(firsts, own, starts)
        np.maximum.at(lasts, own, starts)
        edges = np.concatenate([[0], (lasts + 1 - firsts).cumsum()])
        require_size(modes, int(edges[-1]))
        return cls(channels, firsts, edges, edges[own] + starts - firsts[own])

    def filled(self, numbers: Array) -> Array:
        table = np.full(self.edges[-1], np.nan)
        table[self.places] = numbers
        return table


def alike_on_all_modes(conditions: Conditions, modes: int) -> tuple[Conditions, tuple[str, ...]]:
    """With the widest of each bound and the lowest vacuum, so that one allowance serves every
    translation; and a note if that changes a bound.
    """
    bounds, levels = for_each_mode(conditions.systematics, modes), conditions.read.levels(modes)
    gain, noise, angle = bounds.max(axis=1)
    widest = Systematics(gain, noise, angle, conditions.systematics.subtracted)
    read = replace(conditions.read, vacuum=float(levels.min()))
    notes = [
        f"The widest bound on the {n} counts for all modes."
        for n in np.compress(np.ptp(bounds, axis=1) > 0, BOUNDS)
    ]
    if levels.max() > levels.min():
        notes.append(f"Each mode has its own vacuum level, up to {levels.max():.7g}.")
    return replace(conditions, systematics=widest, read=read, given=np.empty(0)), tuple(notes)
