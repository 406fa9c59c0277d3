"""One matrix or a stack of them, with its labels and its convention."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from conicgauss.gaussian.labelled.labels import Labels
from conicgauss.gaussian.labelled.stated import Stated
from conicgauss.runtime.arrays import Array


@dataclass(frozen=True)
class Matrices:
    """`axes` are the lengths of a stack's axes, and `read` counts along the last one first.

    A lone matrix has no axes, and is returned for every number. `labels` stay as the file has
    them, also once the entries are sorted.
    """

    name: str
    side: int
    axes: tuple[int, ...]
    read: Callable[[int], Array]
    labels: Labels | None = None
    stated: Stated = field(default_factory=Stated)

    @property
    def count(self) -> int:
        return math.prod(self.axes)

    def __str__(self) -> str:
        stack = f"a stack of {'×'.join(map(str, self.axes))}, each " if self.axes else ""
        return f"{self.name!r} ({stack}{self.side}×{self.side})"

    def permuted(self, rows: Sequence[int], columns: Sequence[int]) -> "Matrices":
        if list(rows) == list(columns) == list(range(self.side)):
            return self
        mesh = np.ix_(rows, columns)
        return replace(self, read=lambda number: self.read(number)[mesh])
