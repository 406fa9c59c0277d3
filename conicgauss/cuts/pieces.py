"""A family cut into numbered pieces, each of which can be swept anywhere."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator
from functools import partial
from itertools import islice
from typing import Generic, TypeVar

import numpy as np

from conicgauss.cuts.proof import Limits, Proof, SweepProgress, announce, lowest
from conicgauss.cuts.values import PartitionValues
from conicgauss.partitions.families import CHUNK, Family
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.tasks import Tasks
from conicgauss.runtime.threads import cores

Task = TypeVar("Task")
_MEMOISED_FROM, _MOST_MEMOISED_MODES = 64, 22  # parts then recur, and the table fits in 32 MB
_TIMED_FROM_PIECES = 100  # timing costs two pieces
_TASKS_ON_AN_EXECUTOR = 256  # under way at once: enough for many Dask workers


class Pieces(ABC, Generic[Task]):
    """A `CutProver` that visits `count` pieces, each with a task small enough to send away."""

    count: int

    def __init__(self, family: Family, values: PartitionValues) -> None:
        self._family, self.values = family, values

    @abstractmethod
    def tasks(self, first: int) -> Iterator[Task]:
        """Those of the pieces from number `first` on."""

    @abstractmethod
    def run(self, task: Task, threshold: float, keep: int) -> tuple[Array, Array]:
        """The labels and values of the task's `keep` lowest partitions below `threshold`."""

    def prove(self, proof: Proof, limits: Limits) -> Generator[SweepProgress, None, None]:
        """Sweep piece after piece, with no gaps."""
        proof.pieces, first, keep = self.count, proof.done, limits.keep
        if is_long := self.count - first >= _TIMED_FROM_PIECES:
            seconds = self._seconds_a_piece() * min(self.count - first, 10**300) / cores()
            if seconds > limits.affordable:
                return
            announce(self._family, seconds)
            yield SweepProgress(first / self.count, seconds)
        began, waiting = time.monotonic(), self.tasks(first)
        window = 4 * cores() if limits.executor is None else _TASKS_ON_AN_EXECUTOR
        with Tasks[tuple[Array, Array]](limits.executor, alone=self.count - first <= 1) as tasks:
            while not proof.complete:
                for _ in range(min(window, self.count - proof.done) - len(tasks)):
                    tasks.submit(partial(self.run, next(waiting), proof.threshold(keep), keep))
                if (answered := tasks.next(limits.stop)) is None:
                    return
                proof.add(*answered[1], keep)
                proof.done += 1
                each = (time.monotonic() - began) / (proof.done - first)
                yield SweepProgress(proof.done / self.count, each * (self.count - proof.done))
                if is_long and proof.least < limits.give_up_below and not proof.complete:
                    return
        proof.bound = proof.least

    def _seconds_a_piece(self) -> float:
        task = next(self.tasks(0))
        self.run(task, -math.inf, 1)  # loads the kernels
        began = time.monotonic()
        self.run(task, -math.inf, 1)
        return time.monotonic() - began


class Enumeration(Pieces[Array]):
    """Every partition evaluated in full; parts that recur are looked up."""

    def __init__(self, family: Family, values: PartitionValues) -> None:
        super().__init__(family, values)
        self.count = -(-family.count // CHUNK)
        memoised = family.count >= _MEMOISED_FROM and family.modes <= _MOST_MEMOISED_MODES
        self._memo = np.full(2**family.modes if memoised else 0, -1.0)

    def __getstate__(self) -> dict[str, object]:
        return {"values": self.values, "_memo": self._memo[:0]}

    def tasks(self, first: int) -> Iterator[Array]:
        return islice(self._family.chunks(), first, None)

    def run(self, task: Array, threshold: float, keep: int) -> tuple[Array, Array]:
        return lowest(task, self.values(task, self._memo), threshold, keep)
