"""The one way in which kernels are compiled, and where they are cached.

The cache never lies beside the package: pip would leave it behind, and Python would import the
remaining folders in place of the next installation.
"""

import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import config

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}
_OWN_IMPORT = re.compile(rb"^from (conicgauss[\w.]*) import (\([^)]*|.*)", re.MULTILINE)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile with numba, cached on disk if the cache's folder is writable.

    Kernels are serial and release the GIL, so they are safe in threads and after a fork.
    Sums may be reordered and fused, but NaN and infinity keep their meaning.
    """
    return _compiled(function, _OPTIONS | {"nogil": True})


def short_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that keeps the GIL, because it ends sooner than another thread could wake up."""
    return _compiled(function, _OPTIONS)


def _compiled(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    settings: Any = config
    folder, chosen = _folder_for(function.__module__), settings.CACHE_DIR
    if folder is None or settings.DISABLE_JIT:
        return numba.njit(**options)(function)
    # numba reads this setting as it wraps the function, and other packages must keep their own.
    settings.CACHE_DIR = str(folder)
    try:
        compiled = numba.njit(cache=True, **options)(function)
        # If numba cannot write there after all, it falls back to the package's own folder.
        if Path(compiled.stats.cache_path).is_relative_to(folder):
            return compiled
    except RuntimeError:
        pass
    finally:
        settings.CACHE_DIR = chosen
    return numba.njit(**options)(function)


@cache
def _folder_for(module: str) -> Path | None:
    """A writable folder named after all the source that the module's kernels can depend on."""
    try:
        summary = hashlib.sha256(numba.__version__.encode())
        for source in sorted(_sources_behind(module)):
            summary.update(source)
        folder = _cache_root() / "conicgauss" / summary.hexdigest()[:20]
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return folder


def _sources_behind(module: str) -> list[bytes]:
    """Of the module and of every module of the package that it imports, however indirectly."""
    sources: dict[str, bytes] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        if name in sources or name not in sys.modules:
            continue
        sources[name] = Path(str(sys.modules[name].__file__)).read_bytes()
        for origin, names in _OWN_IMPORT.findall(sources[name]):
            pending.append(origin.decode())
            pending += [f"{origin.decode()}.{one}" for one in re.findall(r"\w+", names.decode())]
    return list(sources.values())


def _cache_root() -> Path:
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        if os.environ.get(name):
            return Path(os.environ[name])
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
