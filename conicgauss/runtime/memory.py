"""Refusal of jobs that cannot fit."""

from decimal import Decimal
from pathlib import Path

from conicgauss.errors import TooLargeError

_ALWAYS_FITS = 64e6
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


def fits(needed: float) -> bool:
    return needed <= _ALWAYS_FITS or needed <= available_bytes()


def require_memory(needed: float, job: str, remedy: str) -> None:
    """Raise `TooLargeError` unless `needed` bytes are free."""
    if not fits(needed):
        raise TooLargeError(
            f"{job} needs about {Decimal(int(needed)) / 10**9:.3g} GB of memory, and "
            f"{available_bytes() / 1e9:.3g} GB are available. {remedy}"
        )
