"""Tables that mark the entries that were measured."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from conicgauss.errors import InputError
from conicgauss.gaussian.labelled import names
from conicgauss.gaussian.labelled.alignment import align_mask
from conicgauss.gaussian.labelled.captions import captions
from conicgauss.gaussian.labelled.labels import Labels
from conicgauss.gaussian.labelled.one_axis import guard_axis_order
from conicgauss.gaussian.labelled.statements import OWN
from conicgauss.readers.cells import Line, line_of
from conicgauss.readers.formats import Parsers, open_file
from conicgauss.readers.frames import with_matrices
from conicgauss.readers.grid import read_grid
from conicgauss.readers.json_files import matrix_rows
from conicgauss.readers.matrices import matrices_of
from conicgauss.readers.scope import attach_labels
from conicgauss.readers.text import read_text
from conicgauss.readers.variable import BOOLEANS, Content, Variable
from conicgauss.runtime.arrays import Array, first_entry
from conicgauss.runtime.atomic import PathLike
from conicgauss.spelling import listing

_TRUTH = re.compile(r"\b(?:(true)|false)\b", re.I)
_OPPOSITE = re.compile(r"unmeasured|not measured|missing|excluded?|masked|\b0 ?[=:] ?measured")
_LEGEND = re.compile(r"\b0 ?[=:] ?(?:unmeasured|not measured|missing)")


def load_mask(path: PathLike, matrix: Labels | None = None) -> tuple[Array, str | None]:
    """Read 2n × 2n ones and zeros, or truth values, and their order if the file states it.

    `matrix` has the labels of the matrix that the mask is for.
    """
    with open_file(path, "measured", Parsers(_text, _sheet, matrix_rows)) as variables:
        variable = _choose_mask(with_matrices(variables))
        for statement, text in captions(variable):
            if statement.rank == OWN and _OPPOSITE.search(_LEGEND.sub("", text)):
                raise InputError(
                    f"{statement} marks what is missing, but 1 must mean measured; invert the mask"
                )
        # A triangle of zeros is no way to write a mask, whose zeros mean something.
        mask = matrices_of(variable, symmetric=False)
        if mask.count > 1 or mask.side % 2:
            raise InputError(f"a mask is one table of 2n×2n, not {mask}")
        mask = guard_axis_order(mask, [matrix] if matrix else [], errors=False)
        mask = align_mask(mask, matrix)
        values = mask.read(0)
        if (other := ~np.isin(values, (0, 1))).any():
            where = first_entry(values, other).replace(" is nan", " is blank")
            raise InputError(f"a mask holds 1 for measured and 0 for not, but {where}")
    mask.stated.warn_of_unread(["order"])
    return np.asarray(values != 0), mask.stated.order


def _digits(text: str) -> str:
    return _TRUTH.sub(lambda match: "1" if match[1] else "0", text)


def _text(text: str) -> Content:
    return read_text(_digits(text))


def _sheet(lines: Iterator[Line], sheet: str) -> Content:
    def with_digits(line: Line) -> Line:
        slots = [_digits(cell) if isinstance(cell, str) else cell for cell in line.slots]
        return line_of(line.place, slots) if slots else line

    return read_grid(map(with_digits, lines), sheet)


def _choose_mask(variables: list[Variable]) -> Variable:
    tables = [
        attach_labels(replace(one, fault=None)) if one.fault == BOOLEANS else one
        for one in variables
    ]
    tables = [one for one in tables if not one.is_list] or tables
    masks = [one for one in tables if names.says_mask(one.name)] or tables
    if len(masks) != 1:
        advice = f'{listing(masks)}; call the mask "measured"' if masks else "no table"
        raise InputError(f"it holds {advice}")
    return masks[0]
