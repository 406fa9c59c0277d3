"""Kernels: functions that numba compiles on first use, or that run as plain Python."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import update_wrapper
from types import ModuleType
from typing import Any

_INTERPRETED = ContextVar("interpreted", default=False)
_LOCK = threading.RLock()
_listeners: list[Callable[[], None]] = []
_unlinked: list["Deferred"] = []
_compiler: list[ModuleType] = []


class Deferred:
    """Runs as `plain` where `interpreted` says so, and else as what `build` makes of it.

    A `linked` one is built before any other, since cached machine code may refer to it.
    """

    def __init__(
        self, plain: Callable[..., Any], build: Callable[[ModuleType], Any], linked: bool = False
    ) -> None:
        self._plain, self._build = plain, build
        self._built: Any = None
        if linked:
            _unlinked.append(self)

    def __call__(self, *arguments: Any) -> Any:
        return (self._plain if _INTERPRETED.get() else self._built or self.built())(*arguments)

    def built(self) -> Any:
        with _LOCK:
            compiler = _loaded_compiler()
            while _unlinked:
                _unlinked.pop().built()
            if self._built is None:
                self._built = self._build(compiler)
        return self._built

    def __getattr__(self, name: str) -> object:
        """What numba reads in order to inline a callee."""
        if name not in ("targetoptions", "py_func"):
            raise AttributeError(name)
        return getattr(self.built(), name)

    @property
    def _numba_type_(self) -> Any:
        """numba asks for this when it meets a call in a kernel."""
        callee = self.built()
        return _loaded_compiler().type_of(callee)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile with numba, cached on disk if the cache's folder is writable.

    Kernels are serial and release the GIL, so they are safe in threads and after a fork.
    Sums may be reordered and fused, but NaN and infinity keep their meaning.
    """
    return _deferred(function, nogil=True)


def short_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that keeps the GIL, because it ends sooner than another thread could wake up."""
    return _deferred(function, nogil=False)


def inlined(function: Callable[..., Any]) -> Any:
    """For a large piece of one kernel, which numba would otherwise optimise once more."""
    return _deferred(function, inline="always")


def _deferred(function: Callable[..., Any], **options: object) -> Any:
    return update_wrapper(Deferred(function, lambda by: by.compiled(function, options)), function)


@contextmanager
def interpreted() -> Iterator[None]:
    """Run kernels as Python, which finishes a tiny problem before numba would have loaded."""
    import numpy as np

    token = _INTERPRETED.set(True)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _INTERPRETED.reset(token)


@contextmanager
def on_compilation(listener: Callable[[], None]) -> Iterator[None]:
    """Call `listener` whenever a kernel has to be compiled."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def _tell_listeners() -> None:
    for listener in _listeners:
        listener()


def _loaded_compiler() -> ModuleType:
    if not _compiler:
        from conicgauss.runtime import compiler

        compiler.call_on_compilation(_tell_listeners)
        _compiler.append(compiler)
    return _compiler[0]
