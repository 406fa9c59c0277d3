"""Which variables a file's statements are about. Every format goes through this."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

from conicgauss.errors import InputError
from conicgauss.readers import names
from conicgauss.readers.labels import Label, axis_labels, both_axes, mostly_labels
from conicgauss.readers.limits import MAX_SIDE
from conicgauss.readers.settings import values_of
from conicgauss.readers.variable import BOOLEANS, FOREIGN, OWN, Content, Statement, Variable
from conicgauss.spelling import listing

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


def nearest_first(statements: Iterable[Statement]) -> list[Statement]:
    """Those that hold for their variable. Of equally near ones, the later comes first."""
    in_scope = [one for one in statements if one.rank != FOREIGN]
    return sorted(in_scope, key=lambda one: one.rank)[::-1]


def attach_labels(variable: Variable) -> Variable:
    """Take the nearest lists of labels, unless the table has its own."""
    if variable.labels or variable.fault or not variable.sides:
        return variable
    lists: dict[str, list[Statement]] = {"rows": [], "columns": []}
    for one in filter(listed_labels, nearest_first(variable.statements)):
        lists["rows" if names.key_of(one.name) == "rows" else "columns"].append(one)
    axes = [listed_labels(of_axis[0]) if of_axis else () for of_axis in lists.values()]
    side = max(variable.sides, key=lambda side: side in map(len, axes))
    if names.block_letters(variable.name) and 2 * side in map(len, axes):
        return variable  # the labels of the whole matrix, beside its blocks
    try:
        rows, columns = (_nearest_labels(of_axis, side) for of_axis in lists.values())
    except InputError as error:
        return replace(variable, fault=str(error))
    if columns and not re.search("col|header", lists["columns"][0].name, re.I):
        rows = rows or columns  # a list called "labels" or "order" speaks of both axes
    return replace(variable, labels=both_axes(rows, columns))


def _nearest_labels(lists: list[Statement], side: int) -> tuple[Label, ...] | None:
    """Those of the first list. Another that is as near and as long has to agree."""
    if not lists:
        return None
    nearest = listed_labels(lists[0])
    labels = axis_labels(nearest, side)
    for other in lists[1:]:
        cells = listed_labels(other)
        competes = other.rank == lists[0].rank and len(cells) == len(nearest)
        if competes and axis_labels(cells, side) != labels:
            raise InputError(
                f"two lists of labels disagree, {listing(cells)} and {listing(nearest)}; keep one"
            )
    return labels


def listed_labels(statement: Statement) -> tuple[str | float, ...]:
    """The labels that a statement lists, in a list or in one string."""
    if names.key_of(statement.name) not in ("rows", "columns", "order", "basis"):
        return ()
    values = statement.values
    if len(values) == 1:
        values = tuple(re.findall(r"[^\s,;'\"\[\]]+", statement.text.strip("()")))
    return values if mostly_labels(values) else ()
