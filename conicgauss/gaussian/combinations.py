"""Linear combinations of quadratures, as rows of numbers or as text such as "x1 - 0.5 x2"."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.errors import InputError
from conicgauss.runtime.arrays import Array, real_array

_MOST_MODES = 1000  # beyond what any test can solve
_TERM = re.compile(
    r"\s*(?P<sign>[+-]?)\s*(?:(?P<factor>(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*\*?\s*)?"
    r"(?P<name>[xqp])_?(?P<mode>\d{1,9})\s*",
    re.ASCII,
)


def combination_rows(combinations: Sequence[str] | ArrayLike, names: list[str] | None) -> Array:
    """A row for each combination, and a column for each of the quadratures `names`.

    Rows of numbers need no names, and then tell the number of modes themselves.
    """
    if names and is_text(combinations):
        return np.array([_parsed(text, names) for text in np.asarray(combinations).tolist()])
    rows = real_array(combinations, "the combinations")
    width = rows.shape[1] if rows.ndim == 2 and rows.size else 1
    if width % 2 or (names and width != len(names)):
        wanted = f"{len(names)} numbers for {names[0]}, {names[1]}, …" if names else "2n numbers"
        raise InputError(
            f"the combinations need one row each, of {wanted}, but have the shape {rows.shape}"
        )
    return rows


def modes_named(combinations: Sequence[str] | ArrayLike) -> int:
    """The highest mode in combinations that are written as text."""
    texts = np.asarray(combinations).tolist()
    modes = max((int(t["mode"]) for text in texts for t in _TERM.finditer(text.lower())), default=1)
    if modes > _MOST_MODES:
        raise InputError(f"the combinations name mode {modes:,}; the limit is {_MOST_MODES:,}")
    return max(modes, 1)


def is_text(combinations: object) -> bool:
    listed = isinstance(combinations, list | tuple) and len(combinations) > 0
    return listed and all(isinstance(one, str) for one in combinations)  # type: ignore[attr-defined]


def _parsed(text: str, names: list[str]) -> Array:
    plain, row, at = text.lower().replace("\N{MINUS SIGN}", "-"), np.zeros(len(names)), 0
    while at < len(plain) or not at:
        term = _TERM.match(plain, at)
        if term is None or (at and not term["sign"]):
            raise InputError(
                f"cannot read the combination {text!r} from {plain[at:]!r} on; write a sum "
                "such as 'x1 - 0.7071 x2 + p3'"
            )
        name = f"{term['name'].replace('q', 'x')}{int(term['mode'])}"
        if name not in names:
            raise InputError(
                f"the combination {text!r} has {name}, but the modes are 1 to {len(names) // 2}"
            )
        row[names.index(name)] += float(term["sign"] + (term["factor"] or "1"))
        at = term.end()
    return real_array(row, f"the combination {text!r}")
