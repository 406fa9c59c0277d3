"""Which variables a file's statements are about. Every format goes through this."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from conicgauss.errors import InputError
from conicgauss.gaussian.labelled import names
from conicgauss.gaussian.labelled.statements import (
    FOREIGN,
    OWN,
    Statement,
    labels_in,
    listed_labels,
)
from conicgauss.readers.limits import MAX_SIDE
from conicgauss.readers.settings import values_of
from conicgauss.readers.variable import BOOLEANS, Content, Variable

# Folders and sheets that describe their neighbours.
_META = re.compile(
    r"meta(?: ?data)?|conventions?|settings|info|attr(?:ibute)?s|header|notes|read ?me|units"
    r"|param(?:eter)?s|config"
)
# Beside the keys, the names of numbers that may bear on a matrix or its errors.
_RELEVANT = re.compile(r"vac|hbar|shot ?noise|snl|sigma|confidence|coverage|relative|percent|order")
_MOST_FOREIGN = 20


def attach_statements(content: Content) -> list[Variable]:
    """The variables, each with the statements of its own, of its folders and of the file."""
    variables = [one for one in content if isinstance(one, Variable)]
    statements = [one for one in content if isinstance(one, Statement)]
    statements += filter(None, map(_as_statement, variables))
    numeric = [one for one in variables if one.strings is None]
    arrays = {one.name for one in numeric if not one.is_list or names.says_sigma(one.name)}
    data_folders = {folder for name in ("", *arrays) for folder in _folders(name)}
    by_folder = defaultdict(list)
    foreign = []
    for statement in statements:
        statement = _find_owner(statement, arrays, data_folders)
        by_folder[statement.folder].append(statement)
        if statement.folder not in data_folders and _may_matter(statement):
            foreign.append(statement._replace(rank=FOREIGN))
    for position, variable in enumerate(variables):
        in_scope = foreign[:_MOST_FOREIGN]
        for depth, folder in enumerate(_folders(variable.name)):
            for one in by_folder.get(folder, ()):
                own = one.rank == OWN and folder == variable.name
                in_scope.append(one._replace(rank=OWN if own else depth))
        in_scope += variable.statements
        variables[position] = attach_labels(replace(variable, statements=tuple(in_scope)))
    return variables


def _may_matter(statement: Statement) -> bool:
    text = f"{statement.name} {statement.text[:2000]}"
    declares = names.key_of(statement.name) in ("order", "vacuum", "hbar", "convention")
    return bool(
        declares or listed_labels(statement) or names.topics(text) or names.says_errors(text)
    )


def _folders(path: str) -> Iterator[str]:
    parts = path.split("/")
    return ("/".join(parts[:length]) for length in range(len(parts) + 1))


def _as_statement(variable: Variable) -> Statement | None:
    """Text, and numbers whose names declare something."""
    folder, _, name = variable.name.rpartition("/")
    if variable.strings is not None:
        return Statement("the variable", name, variable.strings[: MAX_SIDE + 1], folder, OWN)
    words = names.spaced(name)
    relevant = names.key_of(name) or _RELEVANT.search(words) or variable.fault == BOOLEANS
    if not variable.is_list or not (relevant or names.key_of(words.rpartition(" ")[2])):
        return None
    values: list[float] = []
    if variable.fault in (None, BOOLEANS) and math.prod(variable.shape) <= MAX_SIDE:
        values = replace(variable, fault=None).whole().real.ravel().tolist()
    elif variable.fault is None and names.says_sigma(name):  # the error bars of a long list
        return None
    return Statement("the variable", name, tuple(values), folder, OWN)


def _find_owner(statement: Statement, arrays: set[str], data_folders: set[str]) -> Statement:
    """Find what a statement such as cov_units, units/cov or meta/order is about."""
    folder, name = statement.folder, statement.name
    parent, _, last = folder.rpartition("/")
    if folder not in data_folders and not name and names.key_of(last):  # a sheet called "order"
        folder, name = parent, last
        statement = statement._replace(values=values_of(statement.text))
    elif folder not in data_folders and (owner := f"{parent}/{name}".lstrip("/")) in arrays:
        folder, name = (owner, last) if names.key_of(last) else (folder, name)
    while folder not in data_folders and _META.fullmatch(names.spaced(folder.rpartition("/")[2])):
        folder = folder.rpartition("/")[0]
    path = f"{folder}/{name}".lstrip("/")
    for cut in reversed([match.start() for match in re.finditer(r"[_. ]", path)]):
        if path[:cut] in arrays and names.key_of(path[cut + 1 :]):
            return statement._replace(folder=path[:cut], name=path[cut + 1 :])
    return statement._replace(folder=folder, name=name)


def attach_labels(variable: Variable) -> Variable:
    """Take the nearest lists of labels, unless the table has its own."""
    if variable.labels or variable.fault or not variable.sides:
        return variable
    try:
        is_block = names.block_letters(variable.name) is not None
        return replace(variable, labels=labels_in(variable.statements, variable.sides, is_block))
    except InputError as error:
        return replace(variable, fault=str(error))
