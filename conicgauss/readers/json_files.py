"""JSON: nested lists, anywhere inside objects, and the layouts that pandas writes."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from conicgauss.errors import InputError
from conicgauss.gaussian.conventions import ORDERS
from conicgauss.readers.cells import Cell, parse_number
from conicgauss.readers.grid import Line, read_grid
from conicgauss.readers.labels import axis_labels, both_axes, mostly_labels, parse_label
from conicgauss.readers.table import Row, stack_variable, table_variable
from conicgauss.readers.variable import Variable, held, unusable
from conicgauss.runtime.arrays import Json

_OBJECT = re.compile(r"(?:\s*(?:#|//).*\n)*[\s\[]*\{\s*(?:[\"']|//|/\*|\w+\s*:)")
_STRING_OR_COMMENT = re.compile(
    r'("(?:[^"\\\n]|\\.)*")|//.*|^\s*#.*|/\*[^*]*\*/|,(?=\s*[\]}])', re.M
)
_LABEL_KEYS = ("labels", "quadratures", "basis", "columns", "order", "ordering")


def read_json(text: str) -> list[Variable] | None:
    """The variables of `text`, or None if it is not meant as JSON."""
    has_object = _OBJECT.match(text[:10_000])
    if not has_object and not text[:1000].lstrip().startswith("["):
        return None
    try:
        try:
            document = _parse(text)
        except json.JSONDecodeError:
            if not has_object:
                return None  # perhaps a pasted matrix
            # Comments and trailing commas, as people add them.
            document = _parse(_STRING_OR_COMMENT.sub(lambda match: match[1] or "", text))
        return list(_variables(document, "", {}))
    except json.JSONDecodeError as error:
        hint = "" if text.isascii() else "; if it is in another encoding, save it as UTF-8"
        raise InputError(f"line {error.lineno}: not valid JSON: {error.msg}{hint}") from error
    except RecursionError as error:
        raise InputError("its JSON is nested too deeply") from error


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
            raise InputError(f"the JSON key {key!r} appears twice in one object")
    return members


def _variables(value: object, path: str, context: Json) -> Iterator[Variable]:
    """Walk the document. `context` holds the labels and the convention of enclosing objects."""
    name = path or "matrix"
    if records := _as_records(value):
        yield _annotated(replace(records, name=name), context)
    elif isinstance(value, dict):
        context = context | _declarations(value)
        for key, member in value.items():
            yield from _variables(member, f"{path}/{key}" if path else key, context)
    elif isinstance(value, list) and any(isinstance(item, dict) for item in value):
        for number, item in enumerate(value):
            yield from _variables(item, f"{path}/{number}" if path else str(number), context)
    elif isinstance(value, list) and value:
        yield _annotated(_array(name, value), context)
    elif isinstance(value, float | str) and (scalar := parse_number(_cell(value))) is not None:
        yield held(name, np.array(scalar))
    elif isinstance(value, str) and re.match(r"\s*[-+±.]*[0-9]", value):
        yield unusable(name, (), f"{value[:40]!r} is not a number")


def _declarations(members: Json) -> Json:
    found: Json = {}
    for key, value in members.items():
        key = key.lower()
        if key in ("meta", "metadata", "convention") and isinstance(value, dict):
            found |= _declarations(value)
        elif key == "vacuum" and value is not None and not isinstance(value, list | dict):
            found["vacuum"] = parse_number(_cell(value))
            if found["vacuum"] is None:
                raise InputError(f'"vacuum" must be a number, not {value!r}')
        elif key in ("order", "ordering") and isinstance(value, str):
            found["order"] = value.strip().lower()
            if found["order"] not in ORDERS:
                raise InputError(f'"{key}" must be "xxpp" or "xpxp", not {value[:40]!r}')
        elif isinstance(value, list) and key in ("index", *_LABEL_KEYS) and mostly_labels(value):
            found["rows" if key == "index" else "columns"] = value
    return found


def _annotated(variable: Variable, context: Json) -> Variable:
    labels = variable.labels
    if variable.is_square and not labels and not variable.fault:
        side = variable.shape[1]
        try:
            labels = both_axes(
                *(axis_labels(context.get(a, ()), side) for a in ("rows", "columns"))
            )
        except InputError as error:
            return unusable(variable.name, variable.shape, str(error))
    return replace(
        variable, labels=labels, order=context.get("order"), vacuum=context.get("vacuum")
    )


def _cell(value: object) -> Cell:
    if isinstance(value, float):
        return value
    return (value.strip() or "null") if isinstance(value, str) else json.dumps(value)[:40]


def _row(number: int, values: object, label: str | None = None) -> Row:
    cells = values if isinstance(values, list) else [values]
    return Row(f"row {number}", [_cell(value) for value in cells], label)


def _array(name: str, value: list) -> Variable:
    if not any(isinstance(item, list) for item in value):
        return unusable(name, (len(value),), "a flat list, not a list of rows")
    if all(isinstance(item, list) and item and isinstance(item[0], list) for item in value):
        layers = [[_row(i, row) for i, row in enumerate(layer, 1)] for layer in value]
        return stack_variable(name, layers)
    rows = [_row(number, row) for number, row in enumerate(value, 1)]
    if any(parse_label(cell) for cell in rows[0].cells):
        tables = read_grid(Line(row.place, [c for c in row.cells if c != "null"]) for row in rows)
        if len(tables) == 1:
            return replace(tables[0], name=name)
    return table_variable(name, rows)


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
