"""Refusal of jobs that cannot fit, and a hint to the allocator."""

from decimal import Decimal
from functools import cache
from pathlib import Path

import numpy as np

from conicgauss.errors import TooLargeError

_ALWAYS_FITS = 64e6  # less than the imports take, so the system need not be asked
_TEMPORARY_BYTES = 2**24  # within the 32 MB up to which glibc adapts
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_bytes() -> int:
    """The free memory of the machine, or its container's limit if that is lower."""
    import psutil

    limits = [int(psutil.virtual_memory().available)]
    for name in _CONTAINER_LIMITS:
        try:
            limits.append(int(Path(name).read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


@cache
def keep_temporaries_mapped() -> None:
    """Spare each Newton step the page faults of its temporary arrays, up to a third of its time.

    glibc hands freed memory back to the system unless it has seen a block this large freed.
    """
    np.empty(_TEMPORARY_BYTES, np.uint8)


def fits(needed: float) -> bool:
    return needed <= _ALWAYS_FITS or needed <= available_bytes()


def require_memory(needed: float, job: str, remedy: str) -> None:
    """Raise `TooLargeError` unless `needed` bytes are free."""
    if not fits(needed):
        raise TooLargeError(
            f"{job} needs about {Decimal(int(needed)) / 10**9:.3g} GB of memory, and "
            f"{available_bytes() / 1e9:.3g} GB are available. {remedy}"
        )
