"""JSON: nested lists, anywhere inside objects, and the layouts that pandas writes."""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from conicgauss.errors import InputError
from conicgauss.gaussian.labelled.labels import mostly_labels, parse_label
from conicgauss.gaussian.labelled.statements import Statement
from conicgauss.readers.cells import Cell, line_of
from conicgauss.readers.entries import Row, array_variable, list_variable
from conicgauss.readers.grid import read_grid
from conicgauss.readers.table import table_variable
from conicgauss.readers.variable import BOOLEANS, Content, Variable
from conicgauss.runtime.arrays import Json

RowReader = Callable[[str, list], Variable]
_MOST_AXES = 16
_OBJECT = re.compile(r"(?:\s*(?:#|//).*\n)*[\s\[]*\{\s*(?:[\"']|//|/\*|\w+\s*:)")
_STRING_OR_COMMENT = re.compile(
    r'("(?:[^"\\\n]|\\.)*")|//.*|^\s*#.*|/\*[^*]*\*/|,(?=\s*[\]}])', re.M
)


def is_json(text: str) -> bool:
    return bool(_OBJECT.match(text[:10_000])) or text[:1000].lstrip().startswith("[")


def read_json(text: str, read_rows: RowReader) -> Content | None:
    """The content of `text`, or None if it is not meant as JSON."""
    if not is_json(text):
        return None
    has_object = _OBJECT.match(text[:10_000])
    try:
        try:
            document = _parse(text)
        except json.JSONDecodeError:
            if not has_object:
                return None  # perhaps a pasted matrix
            # Comments and trailing commas, as people add them.
            document = _parse(_STRING_OR_COMMENT.sub(lambda match: match[1] or "", text))
        return list(_content(document, "", read_rows))
    except json.JSONDecodeError as error:
        hint = "" if text.isascii() else "; if it is in another encoding, save it as UTF-8"
        raise InputError(f"line {error.lineno}: not valid JSON: {error.msg}{hint}") from error
    except RecursionError as error:
        raise InputError("its JSON is nested too deeply; save the matrix alone") from error


def _parse(text: str) -> object:
    """One document, or a list of those that follow each other, as in JSON Lines."""
    decoder = json.JSONDecoder(parse_int=float, object_pairs_hook=_without_repeats, strict=False)
    documents, position = [], 0
    while start := re.compile(r"\S").search(text, position):
        document, position = decoder.raw_decode(text, start.start())
        documents.append(document)
    return documents[0] if len(documents) == 1 else documents


def _without_repeats(pairs: list[tuple[str, object]]) -> Json:
    members: Json = {}
    for key, value in pairs:
        if members.setdefault(key.strip(), value) != value:
            raise InputError(f"the JSON key {key!r} appears twice in one object; keep one")
    return members


def _content(value: object, path: str, read_rows: RowReader) -> Iterator[Variable | Statement]:
    name = path or "matrix"
    if read_rows is matrix_rows and (records := _as_records(value)):
        yield replace(records, name=name)
    elif columns := _as_columns(value, read_rows is matrix_rows):
        for key, cells in columns.items():
            column = list_variable(f"{name}/{key}", [*map(_cell, cells)], (len(cells),))
            yield replace(column, is_column=True)
    elif isinstance(value, dict):
        for key, member in value.items():
            yield from _content(member, f"{path}/{key}" if path else key, read_rows)
    elif isinstance(value, list) and any(isinstance(item, dict) for item in value):
        for number, item in enumerate(value):
            yield from _content(item, f"{path}/{number}" if path else str(number), read_rows)
    elif isinstance(value, list) and any(isinstance(item, list) for item in value):
        yield read_rows(name, value)
    elif isinstance(value, bool):
        folder, _, key = path.rpartition("/")
        yield Statement("the key", key, (value,), folder)
    elif isinstance(value, list) and value:
        yield list_variable(name, [_cell(item) for item in value], (len(value),))
    elif isinstance(value, float | str) and value != "":
        yield list_variable(name, [_cell(value)], ())


def _cell(value: object) -> Cell:
    if isinstance(value, float):
        return value
    return (value.strip() or "null") if isinstance(value, str) else json.dumps(value)[:40]


def _row(number: int, values: object, label: str | None = None) -> Row:
    cells = values if isinstance(values, list) else [values]
    return Row(f"row {number}", [_cell(value) for value in cells], label)


def matrix_rows(name: str, value: list) -> Variable:
    """Nested lists as a matrix, or a stack of them."""
    shape = _regular_shape(value)
    if len(shape) > 2:
        return plain_rows(name, value)
    if all(isinstance(item, list) and item and isinstance(item[0], list) for item in value):
        return Variable.unusable(name, (len(value), len(value[0])), "its matrices differ in shape")
    if shape and all(isinstance(cell, bool) for row in value for cell in row):
        return replace(Variable.of_array(name, np.array(value)), fault=BOOLEANS)
    rows = [_row(number, row) for number, row in enumerate(value, 1)]
    if any(parse_label(cell) for cell in rows[0].cells):
        lines = (line_of(r.place, ["" if c == "null" else c for c in r.cells]) for r in rows)
        tables = [table for table in read_grid(lines) if isinstance(table, Variable)]
        if len(tables) == 1:
            return replace(tables[0], name=name)
    return table_variable(name, rows)


def plain_rows(name: str, value: list) -> Variable:
    """Nested lists as an array of just their shape."""
    shape = _regular_shape(value)
    if not shape:
        return Variable.unusable(name, (len(value),), "its rows differ in length, or are empty")
    rows = np.array(value, object).reshape(-1, shape[-1]).tolist()
    return array_variable(name, [_row(i % shape[-2] + 1, row) for i, row in enumerate(rows)], shape)


def _regular_shape(value: list) -> tuple[int, ...]:
    """The shape of nested lists, or () if they are ragged."""
    cells = np.array(value, object)
    usable = cells.size and cells.ndim <= _MOST_AXES
    return cells.shape if usable and not any(isinstance(one, list) for one in cells.flat) else ()


def _as_columns(value: object, of_matrix: bool) -> dict[str, list] | None:
    """Of a list of flat records, or of columns that are keyed by row, as pandas writes them."""
    members = [*value.values()] if isinstance(value, dict) else value
    if not isinstance(members, list) or len(members) < 2:
        return None
    if not all(isinstance(one, dict) and one.keys() == members[0].keys() for one in members):
        return None
    first = [*members[0].values()]
    if any(isinstance(cell, dict | list) for cell in first):
        return None
    if isinstance(value, dict):
        by_row = not of_matrix and all(map(str.isdigit, members[0]))
        return {key: [*map(one.get, members[0])] for key, one in value.items()} if by_row else None
    lists_entries = sum(map(bool, map(parse_label, first))) == 2
    columns = {key: [one[key] for one in members] for key in members[0]}
    return columns if lists_entries or not of_matrix else None


def _as_records(value: object) -> Variable | None:
    """A table whose rows, or columns, are keyed by labels or by 0, 1, 2, …"""
    if not isinstance(value, dict | list) or len(value) < 2:
        return None
    outer = list(value) if isinstance(value, dict) else [None] * len(value)
    members = list(value.values()) if isinstance(value, dict) else value
    if all(isinstance(member, dict) for member in members):
        header = list(members[0])
        flat = not any(isinstance(cell, dict | list) for cell in members[0].values())
        if not flat or not (mostly_labels(header) or header == [*map(str, range(len(value)))]):
            return None
        members = [[member.get(key) for key in header] for member in members]
    elif mostly_labels(outer) and all(isinstance(member, list) for member in members):
        header = []
    else:
        return None
    rows = []
    for number, (label, cells) in enumerate(zip(outer, members, strict=True), 1):
        inner = next((cell for cell in cells if parse_label(cell)), None)
        rows.append(_row(number, [c for c in cells if not parse_label(c)], inner or label))
    return table_variable("", rows, header)
