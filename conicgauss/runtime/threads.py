"""How many threads the library and BLAS may use."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

_SERIAL = ContextVar("serial", default=False)


def cores() -> int:
    """The number of threads for a sweep: all usable cores, or one inside `serial`."""
    if _SERIAL.get():
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _OneBlasThread:
    """Holds BLAS at one thread while any thread is inside; the limit is global to the process."""

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._inside == 0:
                self._limit = _blas().limit(limits=1)
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if self._inside == 0:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()


@contextmanager
def serial() -> Iterator[None]:
    """Keep everything inside on one core, as a worker of a pool should."""
    token = _SERIAL.set(True)
    try:
        with one_blas_thread:
            yield
    finally:
        _SERIAL.reset(token)
