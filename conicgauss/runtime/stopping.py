"""Time limits and Ctrl-C, as one flag that long loops poll.

A loop that can end with something to show asks `Stop.due`. The work below it calls `poll` between
its pieces, or runs `aside` if it has none, and is dropped up to the nearest `Stop.cutting_short`.
"""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import partial
from typing import TypeVar

T = TypeVar("T")

# A solve this short finishes and passes Ctrl-C on, so that a caller's loop of them can be left.
_GRACE_SECONDS = 0.2
_FINISHING_SECONDS = 0.7  # for checking what was found before a stop
# A call that runs aside is looked at so often, and one of a few looks is never left behind.
_LOOK_SECONDS, _FEW_LOOKS = 0.02, 10
_ASIDE = "conicgauss-aside"
_IS_OVERDUE = ContextVar[Callable[[], bool] | None]("is_overdue", default=None)


class Overdue(BaseException):
    """Ends work that a stop leaves no time for. No handler of errors should take it for one."""


class Stop:
    """Says when to stop; `reason` is "time limit" or "interrupted" once it has said so."""

    def __init__(self, time_limit: float | None = None) -> None:
        self._start = time.monotonic()
        self.limit = math.inf if time_limit is None else time_limit
        self._signalled, self._asked_at = False, self.limit
        self.reason: str | None = None

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def remaining(self) -> float:
        return max(0.0, self.limit - self.elapsed)

    @property
    def unused(self) -> float:
        """The seconds that later work may take: none after Ctrl-C."""
        return 0.0 if self.reason else self.remaining

    def interrupt(self) -> None:
        self.reason, self._asked_at = "interrupted", min(self._asked_at, self.elapsed)

    def due(self) -> bool:
        if self.reason is None:
            if self._signalled and self.elapsed > _GRACE_SECONDS:
                self.interrupt()
            elif self.remaining == 0:
                self.reason = "time limit"
        return self.reason is not None

    def overdue(self, seconds: float) -> bool:
        """Whether it has been due for so long."""
        return self.due() and self.elapsed >= min(self._asked_at, self.elapsed) + seconds

    @contextmanager
    def cutting_short(self, at_once: bool = False) -> Iterator[None]:
        """Leave the block at a `poll` soon after the stop. Use only what it has finished."""
        token = _IS_OVERDUE.set(partial(self.overdue, 0.0 if at_once else _FINISHING_SECONDS))
        try:
            yield
        except Overdue:
            pass
        finally:
            _IS_OVERDUE.reset(token)

    def within(self, seconds: float) -> "Stop":
        """For a side task: due when this is, or after `seconds` of its own."""
        return _Slice(self, min(seconds, self.remaining))

    @contextmanager
    def catching_interrupt(self) -> Iterator[None]:
        """Turn a first Ctrl-C into the flag; a second one raises as usual."""
        if (
            threading.current_thread() is not threading.main_thread()
            or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
        ):
            yield
            return
        signal.signal(signal.SIGINT, self._on_signal)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self._signalled and self.reason != "interrupted":
            raise KeyboardInterrupt

    def _on_signal(self, *_: object) -> None:
        if self._signalled:
            raise KeyboardInterrupt
        self._signalled, self._asked_at = True, min(self._asked_at, self.elapsed)


class _Slice(Stop):
    def __init__(self, whole: Stop, seconds: float) -> None:
        super().__init__(seconds)
        self._whole = whole

    def interrupt(self) -> None:
        self._whole.interrupt()

    def due(self) -> bool:
        if self._whole.due():
            self.reason = self._whole.reason
        return super().due()

    def overdue(self, seconds: float) -> bool:
        return super().overdue(seconds) or self._whole.overdue(seconds)


def is_overdue() -> bool:
    """For work that can end early by itself. Outside `Stop.cutting_short` it never is."""
    return (ask := _IS_OVERDUE.get()) is not None and ask()


def poll() -> None:
    """Between two pieces of work."""
    if is_overdue():
        raise Overdue


def polled(items: Iterable[T]) -> Iterator[T]:
    """With a `poll` after each."""
    for item in items:
        yield item
        poll()


def polling_here(function: Callable[[], T]) -> Callable[[], T]:
    """For another thread, in which `poll` then acts as it does in this one."""
    ask = _IS_OVERDUE.get()

    def call() -> T:
        _IS_OVERDUE.set(ask)
        return function()

    return call


def aside(
    function: Callable[[], T],
    meanwhile: Callable[[], object] = lambda: None,
    on_leaving: Callable[[], object] = lambda: None,
    patience: float | None = _FEW_LOOKS * _LOOK_SECONDS / 2,
) -> T:
    """Make a long native call on another thread, so that a stop can leave it behind.

    It must release the GIL, and change nothing that is used after a stop. `on_leaving` may ask it
    to end, which is awaited for the seconds of `patience`. The thread is no daemon, since BLAS
    frees its buffers when the interpreter ends.
    """
    future, looks = Future[T](), 0

    def work() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=copy_context().run, args=(work,), name=_ASIDE)
    try:
        thread.start()  # a signal can come even here
        while not wait([future], _LOOK_SECONDS).done:
            meanwhile()
            if (looks := looks + 1) > _FEW_LOOKS:
                poll()
    except BaseException:
        on_leaving()
        if thread.is_alive():
            thread.join(patience)
        raise
    thread.join()
    return future.result()


def has_calls_left_behind() -> bool:
    """Whether the interpreter would wait for one at its end."""
    return any(thread.name.startswith(_ASIDE) for thread in threading.enumerate())
