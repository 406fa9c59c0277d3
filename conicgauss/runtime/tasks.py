"""Calls made on an executor or on all cores: answered in order, in bounded memory, none lost."""

import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Generic, Self

from conicgauss.errors import SolverError, warn
from conicgauss.runtime.stopping import Overdue, Stop, polling_here
from conicgauss.runtime.threads import Answer, Item, cores, serial

_CHUNK_SECONDS = 0.25  # long against a round trip to a worker, short against a user's patience
_OVERRUN = 4  # a worker hands back the rest of a chunk that proves this much dearer
_LARGEST_CHUNK, _MOST_CHUNKS = 64, 256  # these bound the answers that wait behind a slow one
_MOST_LOSSES = 3  # one death may be the machine's fault, and a second a neighbour's
_POLL_SECONDS = 0.1  # how late a time limit or Ctrl-C may be noticed
# The names under which our own workers and Dask's report a task that died with its process.
_DEATHS = ("WorkerDied", "KilledWorker")


@dataclass(eq=False)
class _Chunk(Generic[Answer]):
    """Under way while it has a `future`; then it has `answers`, or is left to this process."""

    calls: list[partial[Answer]]
    losses: int = 0
    future: Future[tuple[list[Answer], float]] | None = None
    answers: list[Answer] | None = None


class Tasks(Generic[Answer]):
    """A queue of calls. Leaving the context cancels those that are not yet answered.

    Without an executor they go to threads, or, with `alone` or on one core, wait for their turn.
    A call that is lost elsewhere is made in this process. Given `on_fatal`, it is first sent again,
    and if it keeps killing its worker, `on_fatal` answers in its place.
    """

    def __init__(
        self,
        executor: Executor | None,
        alone: bool = False,
        on_fatal: Callable[[partial[Answer], SolverError], Answer] | None = None,
    ) -> None:
        threaded = executor is None and not alone and cores() > 1
        self._threads = ThreadPoolExecutor(cores()) if threaded else None
        self._executor = self._threads if alone or executor is None else executor
        self._chunks: deque[_Chunk[Answer]] = deque()
        self._on_fatal, self._quiet = on_fatal, on_fatal is None
        self.chunk_size = 1  # how many calls are worth submitting together

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for future in self._under_way():
            future.cancel()
        if self._threads is not None:
            self._threads.shutdown(wait=False)

    def __len__(self) -> int:
        return len(self._chunks)

    @property
    def unfinished(self) -> int:
        return sum(chunk.answers is None for chunk in self._chunks)

    def submit(self, *calls: partial[Answer]) -> None:
        self._chunks.append(self._sent(list(calls)))

    def poll(self) -> Iterator[tuple[partial[Answer], Answer]]:
        """The oldest chunk's calls with their answers; if it is under way, none after a wait."""
        if self._chunks[0].future is not None:
            wait(self._under_way(), _POLL_SECONDS, FIRST_COMPLETED)
            self._chunks = deque(new for old in self._chunks for new in self._settled(old))
        if self._chunks[0].future is None:
            head = self._chunks.popleft()
            yield from zip(head.calls, head.answers or (call() for call in head.calls), strict=True)

    def next(self, stop: Stop) -> tuple[partial[Answer], Answer] | None:
        """The oldest call, submitted singly, with its answer; None once it is time to stop."""
        while not stop.due():
            for answered in self.poll():
                return answered
        return None

    def _under_way(self) -> list[Future[tuple[list[Answer], float]]]:
        return [chunk.future for chunk in self._chunks if chunk.future is not None]

    def _sent(self, calls: list[partial[Answer]], losses: int = 0) -> _Chunk[Answer]:
        if self._executor is None:
            return _Chunk(calls)
        work: Callable[[], tuple[list[Answer], float]] = partial(_work, calls)
        work = polling_here(work) if self._executor is self._threads else work
        try:
            return _Chunk(calls, losses, self._executor.submit(work))
        except Exception as error:
            return self._kept(calls, repr(error))

    def _kept(self, calls: list[partial[Answer]], cause: str) -> _Chunk[Answer]:
        if not self._quiet:
            self._quiet = True
            message = (
                f"work that the executor fails to do is done in this process: {cause:.200}. That "
                "is slower; check that its workers are running and can import conicgauss"
            )
            warn(message)
        return _Chunk(calls)

    def _settled(self, chunk: _Chunk[Answer]) -> list[_Chunk[Answer]]:
        """What takes the place of `chunk`."""
        future, calls = chunk.future, chunk.calls
        if future is None or not future.done():
            return [chunk]
        if future.cancelled() or future.exception() is not None:
            return self._after_loss(chunk, None if future.cancelled() else future.exception())
        answers, seconds = future.result()
        fitting = int(_CHUNK_SECONDS * len(answers) / max(seconds, 1e-6))
        size = self.chunk_size = max(1, min(fitting, 2 * self.chunk_size, _LARGEST_CHUNK))
        rest = [self._sent(calls[at : at + size]) for at in range(len(answers), len(calls), size)]
        return [_Chunk(calls[: len(answers)], answers=answers), *rest]

    def _after_loss(
        self, chunk: _Chunk[Answer], error: BaseException | None
    ) -> list[_Chunk[Answer]]:
        if isinstance(error, KeyboardInterrupt | Overdue):
            raise type(error)
        if self._on_fatal is not None and chunk.losses + 1 < _MOST_LOSSES:
            # One by one, so that a call that is at fault takes no other with it.
            return [self._sent([call], chunk.losses + 1) for call in chunk.calls]
        if self._on_fatal is None or type(error).__name__ not in _DEATHS:
            return [self._kept(chunk.calls, "it was cancelled" if error is None else repr(error))]
        fatal = SolverError(
            f"its worker died in each of {_MOST_LOSSES} attempts, perhaps for lack of memory; "
            "run it alone, or with fewer workers"
        )
        return [_Chunk(chunk.calls, answers=[self._on_fatal(call, fatal) for call in chunk.calls])]


def in_order(
    function: Callable[[Item], Answer],
    items: Iterable[Item],
    executor: Executor | None,
    on_fatal: Callable[[Item, SolverError], Answer],
) -> Generator[Answer, None, None]:
    """Yield `function(item)` for each item of a long stream; see `Tasks` for `on_fatal`.

    An error of the stream itself waits until the items before it are answered.
    """
    if executor is None:
        yield from map(function, items)
        return
    faults: list[Exception] = []

    def calls() -> Iterator[partial[Answer]]:
        try:
            yield from (partial(function, item) for item in items)
        except Exception as error:
            faults.append(error)

    # The standard pools tell their width; any other executor may be a whole cluster.
    width, waiting = 2 * getattr(executor, "_max_workers", _MOST_CHUNKS // 2), calls()
    # A `function` that is a partial puts its own arguments before the item.
    with Tasks[Answer](executor, False, lambda call, why: on_fatal(call.args[-1], why)) as tasks:
        while True:
            # Keep the workers busy, also behind a slow chunk.
            for _ in range(min(max(_MOST_CHUNKS, width) - len(tasks), width - tasks.unfinished)):
                if chunk := list(islice(waiting, tasks.chunk_size)):
                    tasks.submit(*chunk)
            if not len(tasks):
                break
            yield from (answer for _, answer in tasks.poll())
    if faults:
        raise faults[0]


def _work(calls: list[partial[Answer]]) -> tuple[list[Answer], float]:
    """The answers to the first of `calls`, usually to all, and the seconds that they took."""
    began, answers = time.monotonic(), []
    with serial():
        for call in calls:
            answers.append(call())
            if time.monotonic() - began > _OVERRUN * _CHUNK_SECONDS:
                break
    return answers, time.monotonic() - began
