"""A table for a manuscript. It is ASCII, and needs no package unless it is long."""

import re
import unicodedata
from collections.abc import Sequence

from conicgauss.errors import printable
from conicgauss.spelling import SPELLED_OUT

_PAGE_ROWS = 32  # with more, a table has to break across pages
# In characters: a line of an article, the same in small type, and the room between columns.
_LINE, _SMALL_LINE, _GAP = 64, 84, 2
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
    widths = [max(map(len, column)) + _GAP for column in zip(titles, *rows, strict=True)]
    kinds, size = _kinds(widths), r"\footnotesize\tabcolsep=3pt" * (sum(widths) > _LINE)
    head, *body = (_row(row, kinds) for row in (titles, *rows))
    title, shape = f"\\caption{{{escaped(caption)}}}", "".join(kinds)
    below = [rf"\par\smallskip{{\footnotesize\raggedright {escaped(' '.join(notes))}\par}}"]
    below *= bool(notes)
    if len(rows) > _PAGE_ROWS:
        start = [r"% It needs \usepackage{longtable}.", rf"{{{size}\begin{{longtable}}{{{shape}}}"]
        start += [rf"{title} \\ \hline", head, r"\hline \endfirsthead \hline", head]
        lines = [*start, r"\hline \endhead", *body, r"\hline", r"\end{longtable}}", *below]
    else:
        start = [r"\begin{table}", r"\centering\renewcommand{\arraystretch}{1.2}", title]
        start += [rf"\smallskip{size}\begin{{tabular}}{{{shape}}}", r"\hline", head, r"\hline"]
        lines = [*start, *body, r"\hline", r"\end{tabular}", *below, r"\end{table}"]
    return "\n".join([*lines, ""])


def _kinds(widths: list[int]) -> list[str]:
    """Of the columns. If they outgrow a line, the widest is wrapped."""
    kinds, widest = ["l"] * len(widths), max(widths)
    if sum(widths) > _SMALL_LINE:
        left = max(0.2, 1 - (sum(widths) - widest + _GAP) / _SMALL_LINE)
        kinds[widths.index(widest)] = f"p{{{left:.2f}\\linewidth}}"
    return kinds


def _row(row: list[str], kinds: list[str]) -> str:
    pairs = zip(kinds, map(_cell, row), strict=True)
    cells = [r"\raggedright " * (kind != "l") + cell for kind, cell in pairs]
    return " & ".join(cells) + (r" \\" if kinds[-1] == "l" else r" \tabularnewline")


def escaped(text: str) -> str:
    """So that it prints as it stands, whoever wrote it."""
    return re.sub("-(?=-)", "-{}", "".join(map(_letter, printable(text))))


def _letter(letter: str) -> str:
    if letter.isascii() or letter in _ESCAPES:
        return _ESCAPES.get(letter, letter)
    parts = unicodedata.normalize("NFD", letter)
    if parts[0].isascii() and parts[0].isalpha() and parts[1:] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
    return escaped(letter.encode("ascii", SPELLED_OUT).decode())


def _cell(text: str) -> str:
    if (number := _NUMBER.fullmatch(text)) is None:
        return escaped(re.sub(r"(?<!\S)-(?=\d)", "−", text))
    return f"${number[1]}" + (f" \\times 10^{{{int(number[2])}}}$" if number[2] else "$")
