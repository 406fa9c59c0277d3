"""How large an input may be. Each limit is checked before the memory is taken."""

from conicgauss.errors import TooLargeError

MAX_MODES = 1000  # of a dense matrix
MAX_SIDE = 2 * MAX_MODES
# A matrix as text, JSON, an unpacked workbook, and anything that comes through a pipe.
MAX_TEXT_BYTES = 128_000_000
MAX_LINES = 2**20  # as in a sheet; this and the cells bound the Python objects that parsing makes
MAX_CELLS = 8_000_000
# One variable that is read whole, and a long table as text.
MAX_UNPACKED_BYTES = 1_000_000_000
MAX_STRING_BYTES = 4_000_000  # the strings of one variable, which are read unasked

_STREAMED = "Long runs and stacks belong in .npy or HDF5 files, which are read in slices"


def check_side(side: int, what: str) -> None:
    if side > MAX_SIDE:
        raise TooLargeError(
            f"{what} is {side:,} entries wide; the limit is {MAX_SIDE:,}, or {MAX_MODES:,} modes. "
            "Save fewer modes"
        )


def check_row(cells: int, place: str, others: int = 2) -> None:
    """Beside the entries there may be some `others`, such as a label and a remark."""
    if cells > MAX_SIDE + others:
        check_side(cells, place)


def check_unpacked(size: int, what: str) -> None:
    """For so many bytes that are about to be read whole."""
    check_amount(size, MAX_UNPACKED_BYTES, "bytes", what)


def check_amount(amount: int, limit: int, unit: str, what: str) -> None:
    if amount > limit:
        raise TooLargeError(
            f"{what} has at least {amount:,} {unit}; the limit is {limit:,}. {_STREAMED}"
        )
