"""Excel workbooks."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from typing import Any, BinaryIO

from conicgauss.readers.cells import Cell
from conicgauss.readers.decoding import plain
from conicgauss.readers.grid import Line, read_grid
from conicgauss.readers.limits import MAX_LINES, MAX_TEXT_BYTES, check_amount
from conicgauss.readers.variable import Variable
from conicgauss.runtime.optional import require


def read_xlsx(stream: BinaryIO, archive: zipfile.ZipFile) -> list[Variable]:
    unpacked = sum(member.file_size for member in archive.infolist())
    check_amount(unpacked, MAX_TEXT_BYTES, "bytes", "the unpacked workbook")
    openpyxl = require("openpyxl", "xlsx", "reading an .xlsx file")
    variables = []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # on styles and extensions
        with (
            closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as values,
            closing(openpyxl.load_workbook(stream, read_only=True)) as formulas,
        ):
            for sheet in values.worksheets:
                variables += read_grid(_lines(sheet, formulas[sheet.title]), sheet.title)
    return variables


def _lines(values: Any, formulas: Any) -> Iterator[Line]:
    """A formula that was never calculated must not pass for an empty cell."""
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some writers state a wrong size
    for number, rows in enumerate(zip(values.values, formulas.values, strict=True), 1):
        check_amount(number, MAX_LINES, "rows", f"sheet {values.title!r}")
        stored = [formula if value is None else value for value, formula in zip(*rows, strict=True)]
        cells = [cell for value in stored if value is not None and (cell := _cell(value)) != ""]
        if cells:
            comment = isinstance(cells[0], str) and cells[0].startswith(("# ", "% ", "//"))
            if comment:
                cells[0] = str(cells[0])[2:].strip()
            yield Line(f"row {number}", cells, comment)


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return " ".join(plain(str(value)).split())
