"""Where compiled kernels are kept. Nothing here loads numba.

The cache never lies beside the package: pip would leave it behind, and Python would import the
remaining folders in place of the next installation.
"""

import hashlib
import os
import re
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from conicgauss.runtime import IMPORTED_AT

_OWN_IMPORT = re.compile(rb"^from (conicgauss[\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_ABOVE_THE_PACKAGE = Path(__file__).parents[2]


@cache
def folder_for(module: str) -> Path | None:
    """A folder named after all the source that the module's kernels can depend on.

    There is none if that was replaced, as by an upgrade, while this process ran.
    """
    try:
        summary = hashlib.sha256(_numba_release())
        for source in sorted(_sources_behind(module, "conicgauss.runtime.compiler")):
            summary.update(source)
        return _cache_root() / "conicgauss" / summary.hexdigest()[:20]
    except (OSError, RuntimeError, ValueError):
        return None


def is_cached(module: str, name: str) -> bool:
    """Whether some process has compiled this kernel, perhaps for other arguments."""
    try:
        return (folder := folder_for(module)) is not None and any(folder.glob(f"{name}-*.kernel"))
    except OSError:
        return False


@cache
def _numba_release() -> bytes:
    if (found := find_spec("numba")) is None or found.origin is None:
        raise OSError("numba is not installed")
    return Path(found.origin).with_name("_version.py").read_bytes()


def _sources_behind(*modules: str) -> set[bytes]:
    """Of these modules and of every module of the package that they import, however indirectly."""
    sources: dict[str, bytes] = {}
    pending = list(modules)
    while pending:
        if (name := pending.pop()) in sources or (path := _path_of(name)) is None:
            continue
        sources[name] = path.read_bytes()
        if path.stat().st_ctime > IMPORTED_AT:
            raise OSError(f"{path} may differ from the code that is running")
        for origin, names in _OWN_IMPORT.findall(sources[name]):
            pending.append(origin.decode())
            pending += [f"{origin.decode()}.{one}" for one in re.findall(r"\w+", names.decode())]
    return set(sources.values())


@cache
def _path_of(module: str) -> Path | None:
    if module in sys.modules:
        return Path(str(sys.modules[module].__file__))
    path = _ABOVE_THE_PACKAGE.joinpath(*module.split(".")).with_suffix(".py")
    return path if path.is_file() else None


def _cache_root() -> Path:
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        if os.environ.get(name):
            return Path(os.environ[name])
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
