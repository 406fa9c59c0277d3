"""What to do about a job that is too large, in terms of the command that was run."""

import re
from argparse import Namespace

from conicgauss.checking.programs import LARGE_FAMILY_REMEDY
from conicgauss.errors import TooLargeError

_GENERATE = "Use --method generate, which holds few partitions at a time."
_FEWER = "Choose fewer partitions with --partitions or --parties."
_KEYWORD = re.compile(r"""\b(solver|method)=['"](\w+)['"]""")


def too_large(error: TooLargeError | MemoryError, arguments: Namespace) -> TooLargeError:
    if isinstance(error, MemoryError):
        cause = f" ({error})" if str(error) else ""
        return TooLargeError(
            f"the memory ran out{cause}. Use fewer modes or partitions, or allow the job more "
            "memory; `ulimit -v`, a container or a batch system may limit it"
        )
    # An export holds the whole family, and has no --method.
    generates = getattr(arguments, "method", "generate") == "generate"
    text = str(error).replace(LARGE_FAMILY_REMEDY, _FEWER if generates else _GENERATE)
    return TooLargeError(*_KEYWORD.sub(r"--\1 \2", text).splitlines())
