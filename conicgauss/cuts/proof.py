"""A proof that a witness reaches some value on every partition, and what a prover offers."""

import math
from collections.abc import Generator, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from conicgauss.errors import LongRunWarning, warn
from conicgauss.evidence.kinds import TreeEvidence
from conicgauss.partitions.families import Family
from conicgauss.partitions.partition import LABEL
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.progress import duration
from conicgauss.runtime.stopping import Stop
from conicgauss.runtime.threads import cores

_ANNOUNCED_FROM_SECONDS = 3600  # longer than anyone would sit and wait
_MOST_KEPT_LEAVES = 2**20  # some hundreds of MB, after an hour's search
SAVED_LEAF = -math.inf  # the bound of a node that was closed before, and should not be split


@dataclass
class Frontier:
    """A tree's `order` and `twins`, and its open nodes, each with the bound proved for it so far.

    `closed` has all its other leaves, or is None if they were not kept.
    """

    order: Array
    twins: Array | None
    nodes: dict[bytes, float]
    closed: list[bytes] | None

    @classmethod
    def of(cls, tree: TreeEvidence) -> "Frontier":
        """The leaves of a finished tree, which must cover all cuts, opened again."""
        # A walk takes the last node first, and each leaf is the best warm start for the next.
        nodes = dict.fromkeys(nodes_of(tree.leaves[::-1]), SAVED_LEAF)
        return cls(tree.order, tree.twins, nodes, [])

    def close(self, nodes: Iterable[bytes]) -> None:
        if self.closed is not None:
            self.closed += nodes
            if len(self.closed) > _MOST_KEPT_LEAVES:
                self.closed = None

    def evidence(self) -> TreeEvidence | None:
        if self.closed is None or self.twins is None:
            return None
        leaves = rows_of([*self.closed, *self.nodes], len(self.order))
        return TreeEvidence(self.order.astype(LABEL), self.twins.astype(LABEL), leaves)


def rows_of(nodes: Iterable[bytes], parties: int) -> Array:
    """A row of sides for each node, with −1 for its free parties."""
    rows = b"".join(sides.ljust(parties, b"\xff") for sides in nodes)
    return np.frombuffer(rows, np.int8).reshape(-1, parties).astype(LABEL)


def nodes_of(rows: Array) -> list[bytes]:
    return [row.tobytes().replace(b"\xff", b"") for row in rows.astype(np.int8)]


@dataclass
class Proof:
    """The lowest partitions found below `ceiling`, ascending, in `done` of the family's `pieces`.

    The pieces of a tree are its leaves. A tree cannot prove a tie, so it passes over partitions
    that lie less than `slack` below what it looks for. `bound` holds for the whole family.
    `done` and `frontier` are the place from which a prover resumes.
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
    def below(
        cls, ceiling: float, modes: int, slack: float = 0.0, tree: TreeEvidence | None = None
    ) -> "Proof":
        frontier = None if tree is None else Frontier.of(tree)
        return cls(ceiling, np.empty((0, modes), LABEL), np.empty(0), slack, frontier=frontier)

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


@dataclass(frozen=True, eq=False)
class Limits:
    """Where a prover works, and when it stops short.

    It keeps the `keep` lowest partitions, among which `suspects` are likely to be. A long sweep
    ends once it finds a value below `give_up_below`, or expects more than `affordable` seconds.
    """

    stop: Stop = field(default_factory=Stop)
    executor: Executor | None = None
    keep: int = 1
    suspects: Array | None = None
    give_up_below: float = -math.inf
    affordable: float = math.inf


class SweepProgress(NamedTuple):
    swept: float
    seconds_left: float | None


class CutProver(Protocol):
    """A way to find the least value of one witness over one family."""

    def prove(self, proof: Proof, limits: Limits) -> Generator[SweepProgress, None, None]:
        """Carry `proof` on. At each yield, it can be saved, and its `bound`, if any, holds."""


def lowest(labels: Array, values: Array, threshold: float, keep: int) -> tuple[Array, Array]:
    order = np.argsort(values, kind="stable")[:keep]
    order = order[values[order] < threshold]
    return labels[order], values[order]


def announce(family: Family, seconds: float, condition: str = "") -> bool:
    """Warn of a sweep that takes so many seconds if that is very long, and say whether it is."""
    if seconds > _ANNOUNCED_FROM_SECONDS:
        warn(
            f"{condition}checking all {min(family.count, 10**300):.3g} partitions will take about "
            f"{duration(seconds)} on {cores()} cores of this machine. A time limit or Ctrl-C gives "
            "the bounds so far; parties, measured pairs or Dask workers make it shorter",
            LongRunWarning,
        )
    return seconds > _ANNOUNCED_FROM_SECONDS
