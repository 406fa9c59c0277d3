"""The flags that stand for the library's keywords."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from conicgauss.spelling import ONLY_QUADRATURES, OPTION_NAMES

_NEGATING = {"calibrate": "--no-calibrate", "reduced": "--full"}
_KEYWORD = re.compile(r"""(\w+)=(?:True|False|["'[]?(.*?)["'\]]?)(?:, |$)""")
# What is no keyword in Python, but has a flag.
_OTHERS = {
    "conicgauss.estimate_covariance": "--shots",
    "conicgauss.reconstruct": "conicgauss reconstruct --sigma ...",
    "inseparability": "`conicgauss inseparability`",
    ONLY_QUADRATURES: "name the columns of the quadratures with --columns",
    "shots=": "--shot-count",
    "systematics=": "--gain, --noise or --angle",
    "witness.measurement": "--witness",
}


def flag(name: str) -> str:
    """The flag that sets the argument `name`."""
    return _NEGATING.get(name, "--" + name.replace("_", "-"))


def as_flags(python: str) -> str:
    words = (f"{flag(name)} {value}".strip() for name, value in _KEYWORD.findall(python))
    return _OTHERS.get(python.partition("(")[0]) or " ".join(words)


@contextmanager
def naming_flags() -> Iterator[None]:
    """Inside, the library's messages and notes name flags in place of keywords."""
    token = OPTION_NAMES.set(as_flags)
    try:
        yield
    finally:
        OPTION_NAMES.reset(token)
