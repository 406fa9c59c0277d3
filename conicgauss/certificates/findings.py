"""The state of a sweep over a family, and the terms on which it runs."""

import math
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field

import numpy as np

from conicgauss.errors import LongRunWarning
from conicgauss.partitions.families import Family
from conicgauss.partitions.partition import LABEL
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop
from conicgauss.runtime.threads import cores

_ANNOUNCED_FROM_SECONDS = 3600


@dataclass
class Frontier:
    """A tree's order of parties, and its open nodes, each with the bound proved for it so far."""

    order: Array
    nodes: dict[bytes, float]


@dataclass
class Findings:
    """The lowest partitions found below `ceiling`, ascending, in `done` of the family's `pieces`.

    The pieces of a tree are its leaves. A tree cannot prove a tie, so it passes over partitions
    that lie less than `slack` below what it looks for. `bound` holds for the whole family.
    """

    ceiling: float
    labels: Array
    values: Array
    slack: float = 0.0
    done: int = 0
    pieces: int = 1
    frontier: Frontier | None = None
    bound: float | None = None

    @classmethod
    def below(cls, ceiling: float, modes: int, slack: float = 0.0) -> "Findings":
        return cls(ceiling, np.empty((0, modes), LABEL), np.empty(0), slack)

    @property
    def complete(self) -> bool:
        return self.done == self.pieces

    @property
    def least(self) -> float:
        """The least value met so far, which proves nothing about the rest."""
        return float(self.values[0]) if len(self.values) else self.ceiling

    def threshold(self, keep: int) -> float:
        """The value below which a partition would be among the `keep` lowest."""
        return float(self.values[keep - 1]) if len(self.values) >= keep else self.ceiling

    def add(self, labels: Array, values: Array, keep: int) -> None:
        if len(values):
            merged = np.concatenate([self.labels, labels]), np.concatenate([self.values, values])
            self.labels, self.values = lowest(*merged, self.ceiling, keep)


@dataclass
class Control:
    """How a sweep runs. After every task, `watch` gets the share done and the seconds left."""

    stop: Stop = field(default_factory=Stop)
    executor: Executor | None = None
    watch: Callable[[float, float], None] = lambda *_: None
    keep: int = 1
    # Partitions that are likely to be among the lowest, if any are known.
    suspects: Array | None = None
    # A long sweep ends early once a value below `give_up_below` is found,
    # and also if it would take more than `affordable` seconds.
    give_up_below: float = -math.inf
    affordable: float = math.inf


def lowest(labels: Array, values: Array, threshold: float, keep: int) -> tuple[Array, Array]:
    order = np.argsort(values, kind="stable")[:keep]
    order = order[values[order] < threshold]
    return labels[order], values[order]


def announce(family: Family, seconds: float, condition: str = "") -> bool:
    """Warn of a sweep that takes so many seconds if that is very long, and say whether it is."""
    if seconds > _ANNOUNCED_FROM_SECONDS:
        warnings.warn(
            f"{condition}checking all {min(family.count, 10**300):.3g} partitions will take about "
            f"{duration(seconds)} on {cores()} cores of this machine. A time limit or Ctrl-C gives "
            "the bounds so far; parties, measured pairs or a cluster make it shorter",
            LongRunWarning,
            stacklevel=2,
        )
    return seconds > _ANNOUNCED_FROM_SECONDS


def duration(seconds: float) -> str:
    units = (("years", 365.25 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60))
    unit, length = next((pair for pair in units if seconds >= 2 * pair[1]), ("s", 1))
    return f"{seconds / length:.3g} {unit}"
