"""A limit on BLAS's threads, which any number of our own threads may hold at once.

OpenBLAS has one limit for the process. MKL, and OpenBLAS on OpenMP, have one for each thread.
Apple's Accelerate has none that can be set.
"""

import os
import sys
import threading
from functools import cache
from typing import Any


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _is_for_each_thread(library: Any) -> bool:
    # The OpenMP of Windows has one limit for the process.
    on_openmp = library.internal_api == "openblas" and library.threading_layer == "openmp"
    return library.internal_api == "mkl" or (on_openmp and sys.platform != "win32")


class _Requests:
    """The largest one holds, and with none the libraries get back the limits that they had."""

    def __init__(self, for_each_thread: bool) -> None:
        self._for_each_thread = for_each_thread
        self._counts: list[int] = []
        self._before: list[tuple[Any, int]] = []

    def add(self, count: int) -> None:
        if not self._counts:
            self._before = [
                (library, library.num_threads)
                for library in _controller().lib_controllers
                if library.user_api == "blas"
                and _is_for_each_thread(library) == self._for_each_thread
            ]
        changes = count > max(self._counts, default=0)
        self._counts.append(count)
        if changes:
            self._apply()

    def remove(self, count: int) -> None:
        self._counts.remove(count)
        if count > max(self._counts, default=0):
            self._apply()

    def _apply(self) -> None:
        if self._before:
            # threadpoolctl heeds only the thread that first set OpenBLAS's limit, until that
            # leaves a `with`. This one has no libraries, so leaving it restores nothing.
            with _controller().select(user_api=[]).limit():
                for library, before in self._before:
                    library.set_num_threads(max(self._counts, default=before))


class _OfThread(threading.local):
    def __init__(self) -> None:
        self.requests = _Requests(for_each_thread=True)


_LOCK, _OF_PROCESS, _OF_THREAD = threading.RLock(), _Requests(for_each_thread=False), _OfThread()
if sys.platform != "win32":  # a child must not inherit the lock from a thread that it lacks
    os.register_at_fork(
        before=_LOCK.acquire, after_in_parent=_LOCK.release, after_in_child=_LOCK.release
    )


class BlasLimit:
    """A context in which BLAS has `count` threads, unless another such context allows more."""

    def __init__(self, count: int) -> None:
        self._count = count

    def __enter__(self) -> None:
        with _LOCK:
            _OF_PROCESS.add(self._count)
            _OF_THREAD.requests.add(self._count)

    def __exit__(self, *_: object) -> None:
        with _LOCK:
            _OF_THREAD.requests.remove(self._count)
            _OF_PROCESS.remove(self._count)
