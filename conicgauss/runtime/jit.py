"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Any:
    """Compile with numba, cached on disk where some folder is writable.

    Kernels are serial and release the GIL, so they are safe in threads and after a fork.
    Sums may be reordered and fused, but NaN and infinity keep their meaning.
    A kernel calls only kernels of its own file: the cache does not notice edits elsewhere.
    """
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"reassoc", "contract"},
        "no_cfunc_wrapper": True,
    }
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)
