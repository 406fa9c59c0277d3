"""Kernels: functions that numba compiles, or that run as plain Python.

Compiling takes seconds. So where there is another way, a kernel is compiled only once that way has
cost about as much, and is from then on loaded from the cache.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property, update_wrapper, wraps
from types import ModuleType
from typing import Any, ParamSpec, TypeVar

from conicgauss.errors import MissingDependencyError
from conicgauss.runtime.address_space import COMPILATION, COMPILER, require_room
from conicgauss.runtime.kernel_folders import is_cached

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")
AT_ONCE = "CONICGAUSS_COMPILE"  # set to 1, no kernel waits until it pays
PRICE = 1.5  # about the seconds that it takes to compile one kernel
_INTERPRETED = ContextVar("interpreted", default=False)
is_interpreted = _INTERPRETED.get
_LOCK = threading.RLock()
_listeners: list[Callable[[], None]] = []
_unlinked: list["Deferred"] = []
_compiler: list[ModuleType] = []


class Deferred:
    """Runs as `plain` where `interpreted` says so, and else as what `build` makes of it.

    A `linked` one is for kernels to call. It is built before any other, since cached machine code
    may refer to it.
    """

    def __init__(
        self, plain: Callable[..., Any], build: Callable[[ModuleType], Any], linked: bool = False
    ) -> None:
        self._plain, self._build, self._linked = plain, build, linked
        self._built: Any = None
        self._lost = 0.0
        if linked:
            _unlinked.append(self)

    def pays(self, price: float = PRICE) -> bool:
        """Whether to use it where there is another way: it is at hand, or that has cost `price`."""
        if _INTERPRETED.get():
            return False
        return self._built is not None or self._lost >= price or self._is_at_hand

    @contextmanager
    def missed(self) -> Iterator[None]:
        """Count the time inside as lost for want of this kernel."""
        began = time.perf_counter()
        try:
            yield
        finally:
            self._lost += time.perf_counter() - began

    @cached_property
    def _is_at_hand(self) -> bool:
        name = self._plain.__module__, self._plain.__name__
        return os.environ.get(AT_ONCE) == "1" or is_cached(*name)

    def __call__(self, *arguments: Any) -> Any:
        is_plain = self._linked or _INTERPRETED.get()
        function = self._plain if is_plain else self._built or self.built()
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


def once_it_pays(function: Deferred, *arguments: object) -> Any:
    """Call a kernel that is short enough to run as Python meanwhile."""
    if function.pays():
        return function(*arguments)
    with function.missed(), interpreted():
        return function(*arguments)


def beside(
    compiled: Deferred, up_to: int
) -> Callable[[Callable[Arguments, Answer]], Callable[Arguments, Answer]]:
    """For a function in NumPy that does the same as a kernel.

    The kernel takes over once it pays, where the first argument is at most `up_to` wide.
    """

    def decorate(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
        @wraps(function)
        def faster(*arguments: Any) -> Any:
            if arguments[0].shape[-1] > up_to:
                return function(*arguments)  # type: ignore[call-arg]
            if compiled.pays():
                return compiled(*arguments)
            with compiled.missed():
                return function(*arguments)  # type: ignore[call-arg]

        return faster  # type: ignore[return-value]

    return decorate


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
