"""Refusal of jobs that cannot fit, and a hint to the allocator."""

import math
from decimal import Decimal
from functools import cache

import numpy as np

from conicgauss.errors import TooLargeError
from conicgauss.runtime import address_space, cgroups
from conicgauss.runtime.threads import cores

_ALWAYS_FITS = 64e6  # less than the imports take, so the system need not be asked
_TEMPORARY_BYTES = 2**24  # within the 32 MB up to which glibc adapts
# Address space that is mapped but hardly used: a thread's stack, heap and BLAS buffers, and the
# libraries that a job loads. Native code that is denied it ends the process.
_MAPPED_BY_A_THREAD, _MAPPED_BY_LIBRARIES = 150e6, 250e6
_MAPPED_FOR_A_BYTE = 2  # SCS maps so much for each byte of its estimate


def available_bytes() -> int:
    """The free memory of the machine, or less if a control group or `ulimit` says so."""
    import psutil

    return int(max(0, min(psutil.virtual_memory().available, cgroups.free_bytes(), _mappable())))


def _mappable() -> float:
    """The largest job that `ulimit -v` and `ulimit -d` allow."""
    if (least := min(address_space.room())) == math.inf:
        return least
    # Under a tight limit, many threads share their heaps.
    threads = min(cores() * _MAPPED_BY_A_THREAD, least / 4)
    return (least - threads - _MAPPED_BY_LIBRARIES) / _MAPPED_FOR_A_BYTE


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
        cause = " under the process's `ulimit`" if needed > _mappable() else ""
        raise TooLargeError(
            f"{job} needs about {Decimal(int(needed)) / 10**9:.3g} GB of memory, and "
            f"{available_bytes() / 1e9:.3g} GB are available{cause}. {remedy}"
        )
