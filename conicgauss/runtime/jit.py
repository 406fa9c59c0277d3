"""Kernels: functions that numba compiles on first use, or that run as plain Python."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import update_wrapper
from types import ModuleType
from typing import Any

from conicgauss.errors import MissingDependencyError
from conicgauss.runtime.address_space import COMPILATION, COMPILER, require_room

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
        function = self._plain if _INTERPRETED.get() else self._built or self.built()
        try:
            return function(*arguments)
        except Exception as error:
            if _compiler and _compiler[0].is_refusal(error):
                raise _unfit(f"cannot compile {self._plain.__name__}", error) from error
            raise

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


def _before_compilation() -> None:
    require_room(COMPILATION, "compiling a numerical kernel")
    for listener in _listeners:
        listener()


def _loaded_compiler() -> ModuleType:
    if not _compiler:
        if "numba" not in sys.modules:
            require_room(COMPILER, "loading the numerical kernels")
        try:
            from conicgauss.runtime import compiler

            compiler.accept_as_callee(Deferred, Deferred.built)
            compiler.call_on_compilation(_before_compilation)
        except (ImportError, AttributeError, OSError) as error:
            raise _unfit("cannot be loaded", error) from error
        _compiler.append(compiler)
    return _compiler[0]


def _unfit(failure: str, error: Exception) -> MissingDependencyError:
    cause = " ".join(str(error).split())
    return MissingDependencyError(
        f"numba {failure} ({type(error).__name__}: {cause:.300}). This release was tested with "
        'numba 0.61 to 0.68; try `pip install --force-reinstall "numba<0.69"`'
    )
