"""A design and its measured levels, from a TOML file."""

import os
import re
import tomllib
from contextlib import suppress
from typing import NamedTuple

from conicgauss.errors import InputError
from conicgauss.gaussian.conventions import Vacuum
from conicgauss.gaussian.labelled.stated import as_declared
from conicgauss.observations.series.design import Design
from conicgauss.readers.decoding import decode
from conicgauss.readers.formats import title_of
from conicgauss.readers.level_tables import load_levels
from conicgauss.readers.messages import about
from conicgauss.runtime.arrays import Array, number_array, truth_value, whole_number
from conicgauss.runtime.atomic import PathLike
from conicgauss.spelling import listing

_KEYS = ("nullifiers", "delays", "bins", "variances", "sigma", "db", "vacuum", "uncorrelated")
_LARGEST = 2**24  # bytes; longer lists of numbers belong in files of their own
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


def load_design(path: PathLike, in_db: bool = False) -> DesignFile:
    """`in_db` is what the user has declared."""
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
        if isinstance(delays := table.get("delays"), dict) and delays.keys() & {*_KEYS}:
            raise InputError("all keys after [delays] are delays; write delays = {N = 12} instead")
        if "nullifiers" not in table:
            raise InputError("a design needs nullifiers: a list of patterns, or the name of one")
        design = Design(table["nullifiers"], delays)
        db, uncorrelated = (
            truth_value(table[key], key) if key in table else None for key in ("db", "uncorrelated")
        )
        stated, numbers = as_declared(None, table.get("vacuum"), None), {}
        for key in (key for key in ("variances", "sigma") if key in table):
            if isinstance(table[key], str):
                file, how = os.path.join(os.path.dirname(path), table[key]), bool(db or in_db)
                numbers[key], stated = load_levels(file, key, design, how, stated, "sigma" in table)
            else:
                numbers[key] = number_array(table[key], key, False)
        bins = whole_number(table["bins"], "bins", design.depth) if "bins" in table else None
    stated.warn_of_unread(["vacuum"] * (not (db or in_db)))
    variances, sigma = numbers.get("variances"), numbers.get("sigma")
    return DesignFile(design, bins, variances, sigma, db, stated.vacuum, uncorrelated)
