"""Row and column labels such as x1, P_2 or I3, and the order that they spell."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from conicgauss.errors import InputError
from conicgauss.spelling import listing, option

# The two quadratures of a mode. Beside p, q is the position; beside I, Q comes second.
_PAIRS = ("xp", "qp", "iq", "xy")
_MARKUP = re.compile(r"\\(?:hat|mathrm|text|mathbf|textbf|bm|delta|Delta)|[$^{}<>⟨⟩*'\"δΔ\u0302]")
_UNIT = re.compile(r"(?<=\w\w) ?[(\[]((?![0-9]+[)\]])[^()\[\]]+)[)\]]$")  # as in "x1 (SNU)"
_NUMBER = r"(?:(?:mode|ch|m)[_ ]?)?(?P<mode>[0-9]{1,6})"
_LETTER = r"(?P<letter>[xpqiy])"
_SIGNED = re.compile(r"x_?([0-9]{1,6})([-+−])")  # amplitude X1+ and phase X1-
_FORMS = [
    re.compile(form)
    for form in (
        rf"{_LETTER}[-_ .]?[(\[]?{_NUMBER}[)\]]?",
        rf"{_NUMBER}[-_ .:]?{_LETTER}",
        rf"{_LETTER}[ (]?(?P<mode>[a-his])\)?",
        rf"{_LETTER}_(?P<mode>[a-z][a-z0-9]*)",
        rf"(?P<mode>[a-z][a-z0-9]*)_{_LETTER}",
    )
]


class Label(NamedTuple):
    letter: str
    mode: str

    def __str__(self) -> str:
        return self.letter + self.mode


@dataclass(frozen=True)
class Labels:
    rows: tuple[Label, ...]
    columns: tuple[Label, ...]
    assumed: int | None = None  # the axis that has none in the file, and took those of the other

    @property
    def axes(self) -> tuple[tuple[Label, ...], tuple[Label, ...]]:
        return self.rows, self.columns


def parse_label(cell: object) -> Label | None:
    if not isinstance(cell, str) or len(cell) > 40:
        return None
    text = _MARKUP.sub("", unicodedata.normalize("NFKD", cell)).strip(" :").lower()
    text = _UNIT.sub("", text)
    if signed := _SIGNED.fullmatch(text):
        return Label("x" if signed[2] == "+" else "p", str(int(signed[1])))
    for form in _FORMS:
        if match := form.fullmatch(text):
            mode = match["mode"]
            return Label(match["letter"], str(int(mode)) if mode.isdigit() else mode)
    return None


def label_unit(cell: object) -> str | None:
    """What stands in brackets after a label."""
    unit = _UNIT.search(str(cell).strip(" :")) if parse_label(cell) else None
    return unit[1] if unit else None


def are_anonymous(names: Sequence[object]) -> bool:
    """Whether names only count, as a, b, c and Column1, Column2 do, and so spell no order."""
    parts = [re.fullmatch(r"(.*?)([0-9]{1,6}|[a-z])\W*", str(name).lower(), re.S) for name in names]
    if not all(parts) or len({part[1] for part in parts if part}) > 1:
        return False
    counts = [int(part[2]) if part[2].isdigit() else ord(part[2]) for part in parts if part]
    return all(count == counts[0] + step for step, count in enumerate(counts))


def mostly_labels(cells: Sequence[object]) -> bool:
    count = sum(parse_label(cell) is not None for cell in cells)
    return count >= 2 and 2 * count > len(cells)


def axis_labels(cells: Sequence[object], side: int) -> tuple[Label, ...] | None:
    """The labels among `cells`, or None if those are names of some other kind."""
    if not mostly_labels(cells):
        return None
    for part in (cells, cells[1:]):  # the corner may look like a label, as "id" does
        labels = tuple(label for cell in part if (label := parse_label(cell)))
        if len(labels) == side:
            return labels
    raise InputError(
        f"the labels {listing(cells)} do not name the {side} quadratures of the table; "
        "give one label for each"
    )


def both_axes(rows: tuple[Label, ...] | None, columns: tuple[Label, ...] | None) -> Labels | None:
    """Labels on one axis hold for the other too."""
    if rows:
        return Labels(rows, columns) if columns else Labels(rows, rows, assumed=1)
    return Labels(columns, columns, assumed=0) if columns else None


def letter_pair(letters: Iterable[str]) -> str | None:
    """The letters of the first and the second quadrature, if `letters` are such a pair."""
    distinct = set(letters)
    return next((pair for pair in _PAIRS if set(pair) == distinct), None)


def layout_of(labels: Sequence[Label]) -> list[tuple[int, str]]:
    """Each label as (0 for x or 1 for p, its mode). The one letter of a block counts as x."""
    pair = letter_pair(label.letter for label in labels)
    return [(pair.index(label.letter) if pair else 0, label.mode) for label in labels]


def quadratures(labels: Sequence[Label]) -> list[tuple[int, str]]:
    """The layout of labels that must name both quadratures of each mode once."""
    letters = {label.letter for label in labels}
    if len(letters) == 1:
        raise InputError(
            f"the labels {listing(labels)} name one quadrature per mode. If this is the xx "
            f"block, give the pp block with {option('pp=')}; otherwise correct the labels"
        )
    pair = letter_pair(letters)
    if pair is None:
        raise InputError(
            f"the labels {listing(labels)} mix their letters: use x and p, q and p, I and Q, "
            "or X and Y"
        )
    counts = Counter(labels)
    for label in labels:
        for needed in (Label(letter, label.mode) for letter in pair):
            if counts[needed] != 1:
                raise InputError(
                    f"the labels {listing(labels)} name {needed} {counts[needed]} times; "
                    "each quadrature must appear once"
                )
    return layout_of(labels)


def listed_modes(labels: Sequence[Label]) -> list[str]:
    return list(dict.fromkeys(label.mode for label in labels))


def sorted_modes(labels: Sequence[Label]) -> list[str]:
    """The modes as the state has them. Numbered ones are sorted; named ones stay as they come."""
    modes = listed_modes(labels)
    return sorted(modes, key=int) if all(mode.isdigit() for mode in modes) else modes


def in_order(labels: Sequence[Label], order: str) -> list[tuple[int, str]]:
    """The quadratures in `order`."""
    modes = sorted_modes(labels)
    if order == "xxpp":
        return [(kind, mode) for kind in (0, 1) for mode in modes]
    return [(kind, mode) for mode in modes for kind in (0, 1)]
