"""A design and its measured levels, from a TOML file."""

import os
import re
import tomllib
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from conicgauss.errors import InputError, warn
from conicgauss.gaussian.conventions import Vacuum, declared
from conicgauss.gaussian.labelled import names
from conicgauss.gaussian.labelled.columns import is_counter
from conicgauss.observations.series.design import Design
from conicgauss.readers import decibels
from conicgauss.readers.columns import sheet_columns
from conicgauss.readers.decoding import decode
from conicgauss.readers.formats import Parsers, open_file, title_of
from conicgauss.readers.json_files import plain_rows
from conicgauss.readers.messages import about
from conicgauss.readers.variable import Content, Variable
from conicgauss.runtime.arrays import Array, number_array, truth_value, whole_number
from conicgauss.runtime.atomic import PathLike
from conicgauss.spelling import listing

_KEYS = ("nullifiers", "delays", "bins", "variances", "sigma", "db", "vacuum", "uncorrelated")
_LARGEST = 2**24  # bytes; longer lists of numbers belong in files of their own
_OTHER = re.compile(r"\[k|^(?:k|t|time|(?:time[ _]?)?bins?)$", re.I)  # as the heading of a column
_HEAD = re.compile(
    r"^\s*nullifiers\s*=\s*(?:\[\s*)?(?:#.*\s*)*[\"'](?:[^\n]*\[|[a-z-]+[\"'])", re.M
)


class DesignFile(NamedTuple):
    """What the file leaves open is None."""

    design: Design
    bins: int | None
    variances: Array | None
    sigma: Array | None
    db: bool | None
    vacuum: Vacuum | None
    uncorrelated: bool | None


def is_design_file(path: PathLike) -> bool:
    if os.fspath(path).lower().endswith(".toml"):
        return True
    with suppress(OSError, ValueError):
        if os.path.isfile(path):
            with open(path, "rb") as stream:
                return bool(_HEAD.search(stream.read(2**12).decode("utf-8-sig", "replace")))
    return False


def load_design(path: PathLike) -> DesignFile:
    with about(title_of(path)):
        try:
            with open(path, "rb") as stream:
                data = stream.read(_LARGEST + 1)
            if len(data) > _LARGEST:
                raise InputError(
                    f"it has over {_LARGEST:,} bytes; name a file of the variances in it"
                )
            table = tomllib.loads(decode(data))
        except OSError as error:
            raise InputError(f"cannot read it: {error.strerror or error}") from error
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"it is not valid TOML: {error}") from error
        if unknown := [key for key in table if key not in _KEYS]:
            raise InputError(f"a design has no {listing(unknown)}, only {', '.join(_KEYS)}")
        if "nullifiers" not in table:
            raise InputError("a design needs nullifiers: a list of patterns, or the name of one")
        design = Design(table["nullifiers"], table.get("delays"))
        db, uncorrelated = (
            truth_value(table[key], key) if key in table else None for key in ("db", "uncorrelated")
        )
        variances, sigma = (
            _numbers(table.get(key), key, os.path.dirname(path), design, bool(db))
            for key in ("variances", "sigma")
        )
        bins = whole_number(table["bins"], "bins", design.depth) if "bins" in table else None
        vacuum = declared(None, table.get("vacuum"), None)[1]
    return DesignFile(design, bins, variances, sigma, db, vacuum, uncorrelated)


def _numbers(given: object, key: str, folder: str, design: Design, db: bool) -> Array | None:
    """Those in the design's own file, or in the one that it names."""
    if given is None:
        return None
    if not isinstance(given, str):
        return number_array(given, key, False)  # type: ignore[arg-type]
    parsers = Parsers(lambda text: _text_table(text, design, db), sheet_columns, plain_rows, True)
    with open_file(os.path.join(folder, given), key, parsers) as variables:
        tables = [one for one in variables if one.leaf == key] or variables
        if len(tables) != 1:
            raise InputError(f"it holds {listing(variables) or 'nothing'}; name one of them {key}")
        table = decibels.in_plain_units(tables[0])[0] if db else tables[0]
        unit = table.checked_unit("quadratures", "say db = true") if key == "variances" else None
        if table.percent or (unit and unit.power):
            raise InputError(f"{table} has a factor or is in percent; write the plain numbers")
        values = number_array(table.whole(), key, False)
    return values[:, None] if values.ndim == 1 and len(design.nullifiers) == 1 else values


def _text_table(text: str, design: Design, db: bool) -> Content:
    """A row for each time bin, under any comments and one heading."""
    lines, top = text.strip().split("\n"), 0
    while top < len(lines) and not re.match(r"\s*(?:[-+]?\.?[0-9]|nan\b)", lines[top], re.I):
        top += 1
    if top == len(lines):
        raise InputError("it holds no numbers")
    mark = next((mark for mark in ";\t," if mark in lines[top]), None)
    for line in filter(str.strip, lines[:top]):
        cells = [cell.strip(' "#') for cell in line.split(mark)]
        if tuple(cells) == design.nullifiers:
            continue
        is_foreign = [
            names.says_sigma(one) or is_counter(one) or _OTHER.search(one) for one in cells
        ]
        if (len(cells) > 1 and any(is_foreign)) or (re.search(r"\bdB\b", line) and not db):
            raise InputError(
                f"{line[:80]!r} does not fit the design: the columns are its nullifiers in turn, "
                "and levels in dB need db = true"
            )
        warn(f"{line[:80]!r} was not read; the columns are taken as the nullifiers in turn")
    if "" in lines[top:]:
        raise InputError("it has an empty line among its time bins; write nan for what is missing")
    try:
        table = np.loadtxt(lines[top:], delimiter=mark, comments=None, ndmin=2)
    except ValueError as error:
        raise InputError(f"from line {top + 1} on, it is no table of numbers: {error}") from error
    return [Variable.of_array("table", table)]
