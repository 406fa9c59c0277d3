"""The least value of a witness over a whole family."""

import math
import time
import warnings
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from conicgauss.certificates.pieces import Pieces, lowest, pieces_of
from conicgauss.certificates.values import PartitionValues
from conicgauss.errors import LongRunWarning
from conicgauss.partitions.families import Family
from conicgauss.partitions.partition import LABEL
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop
from conicgauss.runtime.threads import cores

_ANNOUNCED_FROM_SECONDS = 3600
_TIMED_FROM_PIECES = 100
_POLL_SECONDS = 0.1


@dataclass
class Findings:
    """The state of a sweep. The pieces before `done` hold nothing lower than `values`.

    `ceiling` is the value below which partitions are looked for; `values` ascend.
    """

    ceiling: float
    labels: Array
    values: Array
    done: int = 0
    pieces: int = 1

    @classmethod
    def below(cls, ceiling: float, modes: int) -> "Findings":
        return cls(ceiling, np.empty((0, modes), LABEL), np.empty(0))

    @property
    def complete(self) -> bool:
        return self.done == self.pieces

    @property
    def least(self) -> float:
        """The least value so far: a bound for the family only once the sweep is complete."""
        return float(self.values[0]) if len(self.values) else self.ceiling


@dataclass
class Control:
    """How a sweep runs. `watch` gets the findings and the seconds left after every task."""

    stop: Stop = field(default_factory=Stop)
    executor: Executor | None = None
    watch: Callable[[Findings, float], None] | None = None
    keep: int = 1
    # A long sweep ends early once a value below `give_up_below` is found,
    # and does not start if it would take more than `affordable` seconds.
    give_up_below: float = -math.inf
    affordable: float = math.inf


def sweep(values: PartitionValues, family: Family, findings: Findings, control: Control) -> None:
    """Carry `findings` on through the family, to its end unless `control` stops it."""
    pieces = pieces_of(family, values, findings.ceiling)
    findings.pieces = pieces.count
    is_long = pieces.count - findings.done >= _TIMED_FROM_PIECES
    if control.stop.due() or (is_long and not _go_ahead(pieces, family, findings, control)):
        return

    def threshold() -> float:
        full = len(findings.values) >= control.keep
        return float(findings.values[-1]) if full else findings.ceiling

    began, first = time.monotonic(), findings.done
    with closing(_answers(pieces, findings.done, threshold, control)) as answers:
        for end, labels, found in answers:
            if len(found):
                labels = np.concatenate([findings.labels, labels])
                found = np.concatenate([findings.values, found])
                findings.labels, findings.values = lowest(labels, found, math.inf, control.keep)
            findings.done = end
            if control.watch is not None:
                pace = (time.monotonic() - began) / (end - first)
                control.watch(findings, pace * (pieces.count - end))
            if is_long and findings.least < control.give_up_below:
                return


def _go_ahead(pieces: Pieces, family: Family, findings: Findings, control: Control) -> bool:
    """Time one piece, and announce a sweep that will take very long."""
    _, task = next(pieces.tasks(0, 1))
    pieces.run(task, -math.inf, 1)
    began = time.monotonic()
    pieces.run(task, -math.inf, 1)
    seconds = (time.monotonic() - began) * min(pieces.count - findings.done, 10**300) / cores()
    if seconds > control.affordable:
        return False
    announce(family, seconds)
    if control.watch is not None:
        control.watch(findings, seconds)
    return True


def announce(family: Family, seconds: float, condition: str = "") -> None:
    """Warn of a sweep that takes so many seconds, if that is very long."""
    if seconds > _ANNOUNCED_FROM_SECONDS:
        warnings.warn(
            f"{condition}checking all {min(family.count, 10**300):.3g} partitions will take about "
            f"{duration(seconds)} on {cores()} cores of this machine. A time limit or Ctrl-C gives "
            "the bounds so far; parties, measured pairs or a cluster make it shorter",
            LongRunWarning,
            stacklevel=2,
        )


def duration(seconds: float) -> str:
    units = (("years", 365.25 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60))
    unit, length = next((pair for pair in units if seconds >= 2 * pair[1]), ("s", 1))
    return f"{seconds / length:.3g} {unit}"


def _answers(pieces: Pieces, first: int, threshold: Callable[[], float], control: Control) -> Any:
    """Yield (end, labels, values) for one task after the other, with no gaps."""
    left = pieces.count - first
    if left <= 1 or (control.executor is None and cores() == 1):
        for end, task in pieces.tasks(first, 2):
            if control.stop.due():
                return
            yield end, *pieces.run(task, threshold(), control.keep)
        return
    with ExitStack() as cleanup:
        executor, size, window = control.executor, min(64, -(-left // 32)), 256
        if executor is None:
            executor, size, window = (
                ThreadPoolExecutor(cores()),
                min(4, -(-left // 16)),
                4 * cores(),
            )
            cleanup.callback(executor.shutdown, wait=False)
        pending: deque[tuple[int, Any, Future[Any]]] = deque()
        cleanup.callback(_cancel, pending)
        tasks = pieces.tasks(first, size)
        while True:
            while len(pending) < window and (following := next(tasks, None)):
                call = (pieces.run, following[1], threshold(), control.keep)
                pending.append((*following, _submitted(executor, call)))
            if not pending or not _wait_for(pending[0][2], control.stop):
                return
            end, task, future = pending.popleft()
            try:
                labels, values = future.result()
            except (Exception, CancelledError):
                # The piece never came back, so it has not been swept yet.
                labels, values = pieces.run(task, threshold(), control.keep)
            yield end, labels, values


def _submitted(executor: Executor, call: tuple[Any, ...]) -> Future[Any]:
    try:
        return executor.submit(*call)
    except Exception as error:
        failed: Future[Any] = Future()
        failed.set_exception(error)
        return failed


def _wait_for(future: Future[Any], stop: Stop) -> bool:
    while not stop.due():
        if future.done():
            return True
        with suppress(TimeoutError, CancelledError):
            future.exception(_POLL_SECONDS)
    return False


def _cancel(pending: deque[tuple[int, Any, Future[Any]]]) -> None:
    for *_, future in pending:
        future.cancel()
