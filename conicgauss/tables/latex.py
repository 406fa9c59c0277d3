"""A table for a manuscript. It is ASCII, and needs no package unless it is long."""

import re
import unicodedata
from collections.abc import Sequence

from conicgauss.errors import printable
from conicgauss.spelling import SPELLED_OUT

_PAGE_ROWS = 36  # with more, a table has to break across pages
_LONGEST_CELL = 40  # in characters; a column with a longer one is wrapped
_ESCAPES = {
    **{letter: f"\\{letter}" for letter in "#$%&_{}"},
    # After the end of a row, TeX would take these for its options.
    **{letter: f"{{{letter}}}" for letter in "[]*"},
    **{"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", "`": r"\`{}", '"': "''"},
    **{"|": "$|$", "<": "$<$", ">": "$>$", "−": "$-$", "…": r"\dots{}", "\N{NO-BREAK SPACE}": "~"},
    **{"≤": r"$\le$", "≥": r"$\ge$", "±": r"$\pm$", "×": r"$\times$", "·": r"$\cdot$"},
    **{"→": r"$\to$", "∞": r"$\infty$", "σ": r"$\sigma$", "γ": r"$\gamma$", "λ": r"$\lambda$"},
    **{"ν": r"$\nu$", "χ": r"$\chi$", "²": "$^2$", "µ": r"$\mu$", "μ": r"$\mu$", "ß": r"\ss{}"},
}
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"'}
_NUMBER = re.compile(r"(-?[\d.]+)(?:e([-+]\d+))?")


def table(caption: str, titles: list[str], rows: list[list[str]], notes: Sequence[str]) -> str:
    columns = zip(titles, *rows, strict=True)
    is_wide = [max(map(len, column)) > _LONGEST_CELL for column in columns]
    wrapped = f"p{{{0.5 / max(1, sum(is_wide)):.2f}\\linewidth}}"
    shape = "".join(wrapped if wide else "l" for wide in is_wide)
    head, *body = (" & ".join(map(_cell, row)) + r" \\" for row in (titles, *rows))
    title = f"\\caption{{{escaped(caption)}}}"
    small = [rf"\par\smallskip{{\footnotesize\raggedright {escaped(' '.join(notes))}\par}}"]
    if len(rows) > _PAGE_ROWS:
        start = [r"% It needs \usepackage{longtable}.", rf"\begin{{longtable}}{{{shape}}}"]
        start += [rf"{title} \\ \hline", head, r"\hline \endfirsthead \hline", head]
        lines = [*start, r"\hline \endhead", *body, r"\hline", r"\end{longtable}"]
        return "\n".join([*lines, *small * bool(notes), ""])
    start = [r"\begin{table}", r"\centering", title, rf"\begin{{tabular}}{{{shape}}}", r"\hline"]
    lines = [*start, head, r"\hline", *body, r"\hline", r"\end{tabular}", *small * bool(notes)]
    return "\n".join([*lines, r"\end{table}", ""])


def escaped(text: str) -> str:
    """So that it prints as it stands, whoever wrote it."""
    return "".join(map(_letter, printable(text))).replace("--", "-{}-").replace("--", "-{}-")


def _letter(letter: str) -> str:
    if letter.isascii() or letter in _ESCAPES:
        return _ESCAPES.get(letter, letter)
    parts = unicodedata.normalize("NFD", letter)
    if parts[0].isascii() and parts[0].isalpha() and parts[1:] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
    return escaped(letter.encode("ascii", SPELLED_OUT).decode())


def _cell(text: str) -> str:
    if (number := _NUMBER.fullmatch(text)) is None:
        return escaped(text)
    return f"${number[1]}" + (f" \\times 10^{{{int(number[2])}}}$" if number[2] else "$")
