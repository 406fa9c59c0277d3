"""A function mapped over a long stream on an executor: in order, in bounded memory, gapless."""

import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import dataclass
from functools import partial
from typing import Any

from conicgauss.errors import SolverError
from conicgauss.runtime.threads import serial

_CHUNK_SECONDS = 0.25
# A worker hands back the rest of a chunk that proves this much dearer than was expected.
_OVERRUN = 4
_LARGEST_CHUNK = 64
_MOST_CHUNKS = 256
_MOST_LOSSES = 3
_POLL_SECONDS = 0.1
# The names under which our own workers and Dask's report a task that died with its process.
_DEATHS = ("WorkerDied", "KilledWorker")


def in_order(
    function: Callable[[Any], Any],
    items: Iterable[Any],
    executor: Executor | None,
    on_fatal: Callable[[Any, SolverError], Any],
) -> Generator[Any, None, None]:
    """Yield `function(item)` for each item.

    Lost work is sent again, and at last done in this process. The exception is an item that
    keeps killing its worker, for which `on_fatal(item, error)` is yielded.
    """
    if executor is None:
        yield from map(function, items)
    else:
        yield from _Pipeline(function, items, executor, on_fatal).run()


def _work(function: Callable[[Any], Any], items: list[Any]) -> tuple[list[Any], float]:
    """The answers to the first of `items`, usually to all, and the seconds that they took."""
    began, answers = time.monotonic(), []
    with serial():
        for item in items:
            answers.append(function(item))
            if time.monotonic() - began > _OVERRUN * _CHUNK_SECONDS:
                break
    return answers, time.monotonic() - began


@dataclass(eq=False)
class _Chunk:
    """Under way while it has a `future`; then it has `answers`, or is left to this process."""

    items: list[Any]
    losses: int = 0
    future: Future[Any] | None = None
    answers: list[Any] | None = None


class _Pipeline:
    def __init__(
        self,
        function: Callable[[Any], Any],
        items: Iterable[Any],
        executor: Executor,
        on_fatal: Callable[[Any, SolverError], Any],
    ) -> None:
        self._function, self._executor, self._on_fatal = function, executor, on_fatal
        self._items, self._exhausted = iter(items), False
        self._fault: Exception | None = None
        self._chunks: deque[_Chunk] = deque()
        self._size, self._warned = 1, False
        # The standard pools tell their width; any other executor may be a whole cluster.
        self._width = 2 * getattr(executor, "_max_workers", _MOST_CHUNKS // 2)

    def run(self) -> Generator[Any, None, None]:
        try:
            while self._refill():
                head = self._chunks[0]
                if head.future is not None:
                    wait(self._under_way(), _POLL_SECONDS, FIRST_COMPLETED)
                    self._chunks = deque(new for old in self._chunks for new in self._settled(old))
                    continue
                self._chunks.popleft()
                yield from head.answers or map(self._function, head.items)
        finally:
            for future in self._under_way():
                future.cancel()
        if self._fault is not None:
            raise self._fault

    def _under_way(self) -> list[Future[Any]]:
        return [chunk.future for chunk in self._chunks if chunk.future is not None]

    def _refill(self) -> bool:
        """Keep the workers busy, also behind a slow chunk. Returns whether anything is left."""
        room = max(_MOST_CHUNKS, self._width) - len(self._chunks)
        busy = sum(chunk.answers is None for chunk in self._chunks)
        for _ in range(min(room, self._width - busy)):
            if not (items := self._take()):
                break
            self._chunks.append(self._sent(items))
        return bool(self._chunks)

    def _take(self) -> list[Any]:
        """The next items. An error of the stream waits until those before it are answered."""
        items: list[Any] = []
        while len(items) < self._size and not self._exhausted:
            try:
                items.append(next(self._items))
            except StopIteration:
                self._exhausted = True
            except Exception as error:
                self._exhausted, self._fault = True, error
        return items

    def _sent(self, items: list[Any], losses: int = 0) -> _Chunk:
        try:
            future = self._executor.submit(partial(_work, self._function, items))
        except Exception as error:
            return self._kept(items, repr(error))
        return _Chunk(items, losses, future)

    def _kept(self, items: list[Any], cause: str) -> _Chunk:
        if not self._warned:
            self._warned = True
            message = f"work that the executor fails to do is done in this process: {cause:.200}"
            warnings.warn(message, stacklevel=2)
        return _Chunk(items)

    def _settled(self, chunk: _Chunk) -> list[_Chunk]:
        """What takes the place of `chunk`."""
        future = chunk.future
        if future is None or not future.done():
            return [chunk]
        if future.cancelled() or future.exception() is not None:
            return self._after_loss(chunk, None if future.cancelled() else future.exception())
        answers, seconds = future.result()
        fitting = int(_CHUNK_SECONDS * len(answers) / max(seconds, 1e-6))
        size = self._size = max(1, min(fitting, 2 * self._size, _LARGEST_CHUNK))
        starts = range(len(answers), len(chunk.items), size)
        rest = [self._sent(chunk.items[start : start + size]) for start in starts]
        return [_Chunk([], answers=answers), *rest]

    def _after_loss(self, chunk: _Chunk, error: BaseException | None) -> list[_Chunk]:
        if isinstance(error, KeyboardInterrupt):
            raise KeyboardInterrupt
        if chunk.losses + 1 < _MOST_LOSSES:
            # One by one, so that an item that is at fault takes no other with it.
            return [self._sent([item], chunk.losses + 1) for item in chunk.items]
        if type(error).__name__ not in _DEATHS:
            return [self._kept(chunk.items, "it was cancelled" if error is None else repr(error))]
        fatal = SolverError(
            f"its worker died in each of {_MOST_LOSSES} attempts; it may need more memory"
        )
        return [_Chunk([], answers=[self._on_fatal(item, fatal) for item in chunk.items])]
