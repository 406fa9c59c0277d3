"""Linear combinations of quadratures, as rows of numbers or as text such as "x1 - 0.5 x2"."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.errors import InputError
from conicgauss.gaussian.conventions import Convention
from conicgauss.gaussian.grammar import Terms, parse_combination
from conicgauss.runtime.arrays import Array, real_array
from conicgauss.spelling import listing

MOST_DENSE_MODES = 1000  # more are long data
# The letters of the first and of the second quadrature. Beside I, Q comes second.
_LETTERS = (("xq", "p"), ("i", "q"), ("x", "y"))


class Combinations(NamedTuple):
    """A row for each, and a note if the text has other names for the modes than 1 to n."""

    rows: Array
    notes: tuple[str, ...] = ()


def read_combinations(
    given: Sequence[str] | ArrayLike, read: Convention, modes: int | None = None
) -> Combinations:
    """In the order of `read`. Without a number of `modes`, the combinations tell it."""
    if not is_text(given):
        return Combinations(combination_rows(given, modes))
    texts = [*cast(Sequence[str], given)]
    sums = [*map(parse_combination, texts)]
    names, second = _mode_names(sums, read, modes), second_letter(sums)
    place = {name: mode for mode, name in enumerate(names)}
    rows = np.zeros((len(sums), 2 * len(names)))
    for row, terms, text in zip(rows, sums, texts, strict=True):
        for label, factor in terms.items():
            if label.mode not in place:
                raise InputError(
                    f"the combination {text!r} has {label}, but the modes are 1 to {len(names)}"
                )
            row[(label.letter == second) * len(names) + place[label.mode]] += factor
    note = f"The modes {listing(names)} of the combinations are numbered 1 to {len(names)} here."
    return Combinations(rows[:, read.rows(len(names))], (note,) * (names[0] != "1"))


def combination_rows(given: ArrayLike, modes: int | None = None) -> Array:
    rows = real_array(given, "the combinations")
    width = rows.shape[1] if rows.ndim == 2 and rows.size else 1
    if width % 2 or (modes and width != 2 * modes):
        raise InputError(
            f"the combinations need one row each, of {2 * modes if modes else '2n'} numbers, but "
            f"have the shape {rows.shape}"
        )
    return rows


def is_text(combinations: object) -> bool:
    """Whether they are a list, an array or a Series of strings."""
    if not isinstance(combinations, list | tuple) and getattr(combinations, "ndim", 0) != 1:
        return False
    listed = cast(Sequence[object], combinations)
    return len(listed) > 0 and all(isinstance(one, str) for one in listed)


def second_letter(sums: list[Terms]) -> str:
    letters = {label.letter for terms in sums for label in terms}
    for first, second in _LETTERS:
        if letters <= {*first, second}:
            return second
    raise InputError(
        f"the combinations mix the letters {listing(sorted(letters))}: use x and p, q and p, "
        "I and Q, or X and Y"
    )


def _mode_names(sums: list[Terms], read: Convention, modes: int | None) -> list[str]:
    """Numbers count from 0 if that occurs. Single letters are sorted, and words come as they do."""
    named = [*dict.fromkeys(label.mode for terms in sums for label in terms)]
    numbers = [int(name) for name in named if name.isdecimal() and len(name) < 10]
    if modes is None and not numbers:
        words = max(map(len, named)) > 1
        if words and isinstance(read.vacuum, tuple):
            raise InputError(
                f"it is unclear which of the modes {listing(named)} has which vacuum level; "
                "number the modes"
            )
        first, count = None, len(named)
    elif modes is None:
        if len(numbers) < len(named):
            raise InputError(f"the modes {listing(named)} must all have numbers, or all names")
        first = min(1, *numbers)
        count = max(numbers) + 1 - first
    else:
        first, count = 1, modes
    if count > max(MOST_DENSE_MODES, modes or 0):
        raise InputError(f"the combinations name mode {count:,}; the limit is {MOST_DENSE_MODES:,}")
    if first is None:
        return named if words else sorted(named)
    return [str(first + mode) for mode in range(count)]
