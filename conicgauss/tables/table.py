"""One table, in each of its forms."""

import csv
import html
import io
import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

from conicgauss.errors import InputError, printable
from conicgauss.runtime.atomic import PathLike, atomic_write, checked_path
from conicgauss.runtime.optional import require
from conicgauss.spelling import legible
from conicgauss.tables import latex
from conicgauss.tables.spreadsheet import as_text_cell

if TYPE_CHECKING:
    from pandas import DataFrame

VERSION = 1
Cell = str | float | None
Row = Mapping[str, Cell]
_MOST_SHOWN = 64  # rows in a notebook


class Column(NamedTuple):
    """How a column is printed for people."""

    title: str
    rounded: Callable[[float], str] = "{:.4g}".format


class Table:
    """What ``table()`` of an outcome gives. It prints as text, and shows itself in a notebook.

    A frame and a CSV file have every column, with all digits. The forms for people have the main
    ones, with each bound rounded so that it still holds.

    Attributes
    ----------
    caption : str
        The headline of the outcome's report.
    notes : tuple of str
        What that claim assumes and survives, and the report's notes.
    """

    def __init__(
        self, caption: str, rows: Sequence[Row], printed: Mapping[str, Column], notes: Sequence[str]
    ) -> None:
        self.caption, self.notes = caption, tuple(notes)
        self._names = [*dict.fromkeys(name for row in rows for name in row)]
        self._rows = [[row.get(name) for name in self._names] for row in rows]
        self._printed = printed

    def to_pandas(self) -> "DataFrame":
        """Make a frame. That needs the extra ``pandas``.

        Returns
        -------
        pandas.DataFrame
            A missing number is NaN. Its ``attrs`` have the ``"caption"`` and the ``"notes"``.
        """
        frame = require("pandas", "pandas", "a frame").DataFrame(self._rows, columns=self._names)
        frame = frame.astype({name: float for name in frame if frame[name].isna().all()})
        frame.attrs = {"caption": self.caption, "notes": self.notes}
        return frame

    def to_csv(self) -> str:
        """Write the rows as CSV.

        Returns
        -------
        str
            Two columns are added: ``notes``, which in the first row has the caption and the notes,
            and the ``format`` version. Text that a spreadsheet would take for a formula, a number
            or a date gets an apostrophe in front.
        """
        text, about = io.StringIO(), " ".join([f"{self.caption}.", *self.notes])
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow([*self._names, "notes", "format"])
        for at, row in enumerate(self._rows):
            cells = [*row, "" if at else about, VERSION]
            writer.writerow([as_text_cell(one) if isinstance(one, str) else one for one in cells])
        return text.getvalue()

    def to_latex(self) -> str:
        """Write a table for a manuscript, with the caption above and the notes below.

        Returns
        -------
        str
            It needs no package; but from 33 rows on it is a ``longtable``, and says so.
        """
        caption = f"{self.caption[0].upper()}{self.caption[1:]}."
        table = latex.table(caption, *self._for_people(), self.notes)
        return f"% conicgauss table, format {VERSION}\n{table}"

    def save(self, path: PathLike) -> None:
        """Write `to_csv` or `to_latex` to a file.

        Parameters
        ----------
        path : path
            It ends in .csv or .tex. It appears whole or not at all, and replaces any other.
        """
        text = self.to_csv() if checked_suffix(path) == ".csv" else self.to_latex()
        with atomic_write(path) as stream:
            stream.write(text.encode())

    def __repr__(self) -> str:
        titles, rows = self._for_people()
        cells = [[legible(cell) for cell in row] for row in (titles, *rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
        notes = (printable(note) for note in self.notes)
        return legible("\n".join([printable(self.caption), *lines, *notes]))

    def _repr_html_(self) -> str:
        titles, rows = self._for_people()
        more = [f"{len(rows) - _MOST_SHOWN:,} more rows are not shown."] * (len(rows) > _MOST_SHOWN)
        cells = [[("th", one) for one in titles]]
        cells += [[("td", one) for one in row] for row in rows[:_MOST_SHOWN]]
        return as_html(self.caption, cells, " ".join([*more, *self.notes]))

    def _for_people(self) -> tuple[list[str], list[list[str]]]:
        """The titles and the cells of those printed columns that have anything in them."""
        kept = [
            (at, self._printed[name])
            for at, name in enumerate(self._names)
            if name in self._printed and any(row[at] not in (None, "") for row in self._rows)
        ]
        rows = [[_shown(row[at], column) for at, column in kept] for row in self._rows]
        return [column.title for _, column in kept], rows


class Tabled(Protocol):
    def table(self) -> Table: ...


def _shown(cell: Cell, column: Column) -> str:
    return "" if cell is None else cell if isinstance(cell, str) else column.rounded(cell)


def checked_suffix(path: PathLike) -> str:
    if (suffix := os.path.splitext(checked_path(path))[1].lower()) not in (".csv", ".tex"):
        raise InputError(f"a table is written as .csv or .tex, not as {os.fspath(path)!r}")
    return suffix


def as_html(headline: str, rows: Sequence[Sequence[tuple[str, str]]], footnote: str = "") -> str:
    """Each cell is its tag and its text. The classes keep MathJax from a user's $ signs."""

    def tagged(tag: str, text: str) -> str:
        style = ' style="text-align: left; padding: 0.1em 0.6em"' * (tag in ("th", "td"))
        return f"<{tag}{style}>{html.escape(printable(text))}</{tag}>"

    table = "".join(f"<tr>{''.join(tagged(*cell) for cell in row)}</tr>" for row in rows)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{tagged("b", headline)}</p>'
        f"<table>{table}</table>{tagged('small', footnote) * bool(footnote)}</div>"
    )
