"""What `ulimit -v` and `ulimit -d` leave. Native code that is denied memory aborts or hangs.

Nothing here loads NumPy, since the command asks before it does.
"""

import math
import sys
from typing import NamedTuple

from conicgauss.errors import TooLargeError

_TIGHT_BELOW = 1.5e9  # bytes; each further thread maps over 100 MB


class Need(NamedTuple):
    """The bytes that `ulimit -v` counts, and those of them that `ulimit -d` does."""

    mapped: float
    written: float


# Measured on x86-64, with some to spare. Whatever is loaded includes BLAS's buffers.
LIBRARIES, COMPILER, SCS = Need(300e6, 200e6), Need(300e6, 130e6), Need(280e6, 220e6)
COMPILATION = Need(110e6, 110e6)


def _limits() -> list[float]:
    if sys.platform != "linux":  # no other system enforces them
        return [math.inf, math.inf]
    import resource

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return [math.inf if limit == resource.RLIM_INFINITY else limit for limit in limits]


def is_tight() -> bool:
    """Whether there is no room for further threads."""
    return min(_limits()) < _TIGHT_BELOW


def room() -> Need:
    """The largest that can still be met."""
    mapped, written = _limits()
    if min(mapped, written) == math.inf:
        return Need(mapped, written)
    import psutil

    used = psutil.Process().memory_info()
    return Need(mapped - used.vms, written - used.data)


def require_room(need: Need, purpose: str) -> None:
    for flag, needed, left in zip("vd", need, room(), strict=True):
        if needed > left:
            raise TooLargeError(
                f"{purpose} needs about {needed / 1e6:.0f} MB, and `ulimit -{flag}` leaves "
                f"{max(left, 0) / 1e6:.0f} MB. Raise that limit to 1 GB or more"
            )
