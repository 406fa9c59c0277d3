"""Shots of many modes, left where they lie and read in pieces."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from conicgauss.errors import InputError
from conicgauss.gaussian.bases import is_complex
from conicgauss.gaussian.conventions import Convention
from conicgauss.runtime.arrays import Array

_FRAMES_AT_ONCE = 1024
_TELLING = 1000  # rows and columns that show whether a table is complex in more than its type


class Table(Protocol):
    """An array, or a data set on a disk."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, where: tuple[slice, slice], /) -> Array: ...


def holds_amplitudes(table: Table) -> bool:
    if np.asarray(table[:1, :1]).dtype.kind != "c":
        return False
    return is_complex(np.asarray(table[:: 1 + table.shape[0] // _TELLING, :_TELLING]))


@dataclass(frozen=True, eq=False)
class WideRun:
    """A frame in each row of the `table`. Its `quadratures` are 0 for x and 1 for p."""

    name: str
    table: Table
    quadratures: tuple[int, ...]
    read: Convention

    @cached_property
    def is_complex(self) -> bool:
        if len(self.quadratures) == 1 and np.asarray(self.table[:1, :1]).dtype.kind == "c":
            raise InputError(
                f"{self.name} is complex, but a homodyne run has one real number for each mode"
            )
        return holds_amplitudes(self.table)

    @cached_property
    def modes(self) -> int:
        modes, odd = divmod(self.table.shape[1], 1 if self.is_complex else len(self.quadratures))
        if odd:
            raise InputError(f"{self.name} has {self.table.shape[1]} columns, but n modes need 2n")
        return modes

    def pieces(self, frames: Array, start: int, end: int) -> Iterator[Array]:
        """Of these ascending frames and modes: frames × modes × quadratures, for vacuum ½."""
        units = np.sqrt(2 * self.read.levels(self.modes)[start:end, None])
        groups = np.split(frames, np.flatnonzero(np.diff(frames // _FRAMES_AT_ONCE)) + 1)
        for group in groups:
            piece = self._piece(slice(int(group[0]), int(group[-1]) + 1), start, end)
            piece = (piece if len(piece) == len(group) else piece[group - group[0]]) / units
            if not np.isfinite(piece.sum()):
                frame, mode, _ = np.unravel_index(np.argmin(np.isfinite(piece)), piece.shape)
                raise InputError(
                    f"{self.name} is not finite at the shot {group[frame] + 1} of the mode "
                    f"{start + mode + 1}"
                )
            yield piece

    def _piece(self, rows: slice, start: int, end: int) -> Array:
        def columns(first: int, last: int) -> Array:
            return np.asarray(self.table[rows, first:last])

        if len(self.quadratures) == 1:
            return columns(start, end)[..., None]
        if self.is_complex:
            return np.stack([(piece := columns(start, end)).real, piece.imag], axis=-1)
        if self.read.order == "xpxp":
            return columns(2 * start, 2 * end).real.reshape(-1, end - start, 2)
        halves = columns(start, end), columns(self.modes + start, self.modes + end)
        return np.stack(halves, axis=-1).real
