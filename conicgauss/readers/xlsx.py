"""Excel workbooks."""

import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing
from decimal import Decimal
from typing import Any, BinaryIO

from conicgauss.gaussian.labelled.typography import normalise
from conicgauss.readers.cells import Cell, Line, line_of
from conicgauss.readers.limits import MAX_LINES, MAX_TEXT_BYTES, check_amount
from conicgauss.readers.variable import Content
from conicgauss.runtime.optional import require


def read_xlsx(
    stream: BinaryIO, archive: zipfile.ZipFile, read_sheet: Callable[[Iterator[Line], str], Content]
) -> Content:
    unpacked = sum(member.file_size for member in archive.infolist())
    check_amount(unpacked, MAX_TEXT_BYTES, "bytes", "the unpacked workbook")
    openpyxl = require("openpyxl", "xlsx", "reading an .xlsx file")
    content: Content = []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # on styles and extensions
        with (
            closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as values,
            closing(openpyxl.load_workbook(stream, read_only=True)) as formulas,
        ):
            for sheet in values.worksheets:
                content += read_sheet(_lines(sheet, formulas[sheet.title]), sheet.title)
    return content


def _lines(values: Any, formulas: Any) -> Iterator[Line]:
    """A formula that was never calculated must not pass for an empty cell."""
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some writers state a wrong size
    for number, rows in enumerate(zip(values.rows, formulas.values, strict=True), 1):
        check_amount(number, MAX_LINES, "rows", f"sheet {values.title!r}")
        slots = [_cell(cell, formula) for cell, formula in zip(*rows, strict=True)]
        while slots and slots[-1] == "":  # cells that are only formatted
            slots.pop()
        line = line_of(f"row {number}", slots)
        if line.cells and str(line.cells[0]).startswith(("# ", "% ", "//")):
            yield Line(line.place, [str(line.cells[0])[2:].strip(), *line.cells[1:]], comment=True)
        elif line.cells:
            yield line


def _cell(cell: Any, formula: Any) -> Cell:
    # A formula that gave "" has no value either, but is marked as text.
    value = formula if cell.value is None and cell.data_type != "str" else cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else " ".join(normalise(str(value)).split())
    # The cell's format may show a unit that the value does not hold.
    shown = cell.number_format or ""
    if "db" in shown.lower().replace("dbnum", "").replace("\\", ""):
        return f"{value!r} dB"
    if "%" in (shown := re.sub(r"[_*].", "", shown)):
        scales = "%" in re.sub(r'"[^"]*"|\\.', "", shown)
        return f"{Decimal(repr(value)).scaleb(2 if scales else 0):f}%"
    return float(value)
