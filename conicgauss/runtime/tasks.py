"""Calls that run on an executor or on all cores, and are answered in order."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any, Generic, Self, TypeVar

from conicgauss.runtime.stopping import Stop
from conicgauss.runtime.threads import cores, serial

Answer = TypeVar("Answer")
_POLL_SECONDS = 0.1


class Tasks(Generic[Answer]):
    """Calls of `function`. One that fails or is cancelled elsewhere is made again in this process.

    Without an executor they go to threads, or, with `alone` or on one core, wait for their turn.
    Leaving the context cancels those that are not yet answered.
    """

    def __init__(
        self, function: Callable[..., Answer], executor: Executor | None, alone: bool = False
    ) -> None:
        self._function, self._executor = function, None if alone else executor
        self._pending: deque[tuple[tuple[Any, ...], Future[Answer] | None]] = deque()
        self._owned = executor is None and not alone and cores() > 1
        if self._owned:
            self._executor = ThreadPoolExecutor(cores())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for _arguments, future in self._pending:
            if future is not None:
                future.cancel()
        if self._owned and self._executor is not None:
            self._executor.shutdown(wait=False)

    def __len__(self) -> int:
        return len(self._pending)

    def submit(self, *arguments: Any) -> None:
        future = None
        if self._executor is not None:
            with suppress(Exception):
                future = self._executor.submit(partial(_on_one_core, self._function), *arguments)
        self._pending.append((arguments, future))

    def next(self, stop: Stop) -> tuple[tuple[Any, ...], Answer] | None:
        """The arguments and the answer of the oldest call, or None once it is time to stop."""
        arguments, future = self._pending[0]
        while not stop.due():
            if future is None or future.done():
                self._pending.popleft()
                with suppress(Exception, CancelledError):
                    if future is not None:
                        return arguments, future.result()
                return arguments, self._function(*arguments)
            with suppress(TimeoutError, CancelledError):
                future.exception(_POLL_SECONDS)
        return None


def _on_one_core(function: Callable[..., Answer], *arguments: Any) -> Answer:
    with serial():
        return function(*arguments)
