"""Time limits and Ctrl-C, as one flag that long loops poll."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

# A solve this short finishes and passes Ctrl-C on, so that a caller's loop of them can be left.
_GRACE_SECONDS = 0.2


class Stop:
    """Says when to stop; `reason` is "time limit" or "interrupted" once it has said so."""

    def __init__(self, time_limit: float | None = None) -> None:
        self._start = time.monotonic()
        self.limit = math.inf if time_limit is None else time_limit
        self._signalled = False
        self.reason: str | None = None

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def remaining(self) -> float:
        return max(0.0, self.limit - self.elapsed)

    def interrupt(self) -> None:
        self.reason = "interrupted"

    def due(self) -> bool:
        if self.reason is None:
            if self._signalled and self.elapsed > _GRACE_SECONDS:
                self.interrupt()
            elif self.remaining == 0:
                self.reason = "time limit"
        return self.reason is not None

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
        self._signalled = True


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
