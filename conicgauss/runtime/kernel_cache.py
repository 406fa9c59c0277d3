"""Machine code on disk, in place of numba's own cache.

That one passes on the errors of a full disk, and runs whatever a damaged file holds. Here each
entry is one file with a checksum. One that cannot be read is compiled again and replaced.
"""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import caching, serialize

from conicgauss.runtime.atomic import atomic_write

_CHECKSUM_BYTES = 32


class _Packing(caching.CompileResultCacheImpl):
    def __init__(self) -> None:
        """numba's would look for a folder."""


class KernelCache(caching.NullCache):
    """Whatever fails here, also a change within numba, only costs a compilation."""

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        self._name, self._folder = f"{function.__module__}.{function.__qualname__}", folder

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            context.refresh()
            content = self._path(signature, context.codegen()).read_bytes()
            checksum, packed = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if hashlib.sha256(packed).digest() == checksum:
                compiled_for, code = serialize.loads(packed)
                return _Packing().rebuild(context, code) if compiled_for == signature else None
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            if compiled.library.has_dynamic_globals:  # addresses hold for this process only
                return
            packed = serialize.dumps((signature, _Packing().reduce(compiled)))
            self._folder.mkdir(parents=True, exist_ok=True)
            with atomic_write(self._path(signature, compiled.codegen)) as stream:
                stream.write(hashlib.sha256(packed).digest() + packed)

    def _path(self, signature: Any, generator: Any) -> Path:
        """Machines that share a home folder get a file each."""
        target = generator.magic_tuple(), sys.implementation.cache_tag, getattr(sys, "abiflags", "")
        key = hashlib.sha256(repr((self._name, signature, target)).encode()).hexdigest()
        return self._folder / f"{self._name.rpartition('.')[2]}-{key[:20]}.kernel"
