"""Which variables of a file are the shots."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from conicgauss.errors import InputError, warn
from conicgauss.gaussian.labelled import names
from conicgauss.gaussian.labelled.columns import (
    header_of,
    is_counter,
    is_setting,
)
from conicgauss.gaussian.labelled.labels import are_anonymous, letter_pair, parse_label
from conicgauss.gaussian.labelled.stated import stated_by
from conicgauss.readers.frames import joined
from conicgauss.readers.selection import Candidate, as_candidate, by_key, distinct
from conicgauss.readers.variable import Variable
from conicgauss.spelling import ONLY_QUADRATURES, listing, option

_LETTERS = {**{letter: letter for letter in "xpqiy"}, "xs": "x", "qs": "q", "ps": "p"}
_LETTERS |= {"position": "x", "positions": "x", "momentum": "p", "momenta": "p"}


def choose_shots(
    variables: list[Variable], key: str | None, listed: Sequence[str]
) -> list[Variable]:
    """The table of shots, or those of x and of p."""
    if not isinstance(key, str | None):
        raise InputError(f"key must be a name, not {key!r}")
    inside = [one for one in variables if f"/{key}/" in f"/{one.name}"] if key else []
    variables, key = (inside, None) if inside else (variables, key)
    if listed and all(any(name in (v.name, v.leaf) for v in variables) for name in listed):
        chosen = [
            by_key([*map(as_candidate, variables)], name, "columns=").first for name in listed
        ]
        return _one_table(chosen) if all(one.is_list for one in chosen) else chosen
    tables = [v for v in variables if len(v.shape) == 2 and not v.is_list and v.strings is None]
    choices = _paired([table for table in tables if not table.sides])
    runs = _possible_runs(choices)
    if key is not None:
        paired = {part.name for one in choices for part in one.parts.values()}
        others = [as_candidate(one) for one in variables if one.name not in paired]
        choice = by_key(choices + others, key)
        if any(choice.first is one for one in runs):
            warn(f"{choice} was read as both quadratures of its modes. {_if_runs(runs)}")
        if len(choice.parts) > 1:
            warn(f"{choice} were read together, as every x and every p")
        return [*choice.parts.values()]
    if lists := _quadrature_lists(variables, bool(choices)):
        return _one_table(lists)
    choices = distinct(choices or [*map(as_candidate, variables)])
    if len(choices) == 1:
        lone, letters = choices[0].first, _letters(choices[0].name)
        if len(choices[0].parts) == len(letters) == 1 and not header_of(lone.statements):
            warn(f"{lone} is named for one quadrature, but was read as both; label its columns")
        return [*choices[0].parts.values()]
    advice = f"Choose the shots with {option('key=')}"
    if runs:
        advice = f"{_if_runs(runs)}. If one has both, label its columns x1, p1, … to choose it"
    elif all(one.first.is_list for one in choices):
        advice = f"To read some as the quadratures, {option(ONLY_QUADRATURES)}"
    raise InputError(f"it holds {listing(choices)}. {advice}" if choices else "it holds no shots")


def _letters(name: str) -> str:
    return "".join(_LETTERS.get(word, "") for word in names.words(name))


def _paired(tables: list[Variable]) -> list[Candidate]:
    """Tables such as x_run and p_run belong together, and neither is ever read alone."""
    groups = defaultdict(list)
    for table in tables:
        rest = (word for word in names.words(table.name) if word not in _LETTERS)
        groups[(*rest,)].append((_letters(table.name), table))
    choices = []
    for group in groups.values():
        pair = letter_pair(letters for letters, _ in group) if len(group) == 2 else None
        if pair is None:
            choices += [as_candidate(table) for _, table in group]
        else:
            choices.append(Candidate({(at, at): dict(group)[pair[at]] for at in (0, 1)}))
    return choices


def _possible_runs(choices: list[Candidate]) -> list[Variable]:
    """Tables of one width, of which nothing shows that they have both quadratures."""
    tables = [one.first for one in distinct(choices) if len(one.parts) == 1 and not one.first.fault]
    tables = [
        v for v in tables if not (header_of(v.statements) or stated_by(v.statements, 0).order)
    ]
    widths = Counter(min(table.shape) for table in tables)
    tables = [table for table in tables if widths[min(table.shape)] > 1]
    is_sweep = len(tables) > 2 and are_anonymous(sorted((v.name for v in tables), key=_counted))
    return [] if is_sweep else tables


def _if_runs(tables: list[Variable]) -> str:
    both = f'"{tables[0].name},{tables[1].name}"' if len(tables) == 2 else ""
    return (
        f"If one has every x and another every p, name those two with {option(f'columns={both}')}"
    )


def _quadrature_lists(variables: list[Variable], beside_tables: bool) -> list[Variable]:
    """The columns of a table; or lists with labels, or that count, or of complex amplitudes."""
    lists = [v for v in variables if v.is_list and not v.is_number and v.shape]
    labelled = [v for v in lists if parse_label(v.leaf) and not v.fault and not is_counter(v.leaf)]
    folders = {v.name.rpartition("/")[0] for v in labelled or lists}
    table = [v for v in lists if v.is_column and v.name.rpartition("/")[0] in folders]
    if len(folders) == 1 and len({v.shape for v in table}) == 1 and (labelled or not beside_tables):
        return table
    if len(labelled) > 1:
        return labelled + [v for v in lists if is_setting(v.leaf) and v.shape == labelled[0].shape]
    lists = [v for v in lists if not v.fault and not beside_tables]
    counted = sorted(
        (v for v in lists if not is_counter(v.leaf)), key=lambda one: _counted(one.name)
    )
    amplitudes = [v for v in lists if len(folders) == 1 and v.whole().dtype.kind == "c"]
    is_counted = len(counted) >= len(amplitudes) and are_anonymous([one.name for one in counted])
    return counted if is_counted else amplitudes


def _counted(name: str) -> tuple[int, str]:
    return len(name), name


def _one_table(lists: list[Variable]) -> list[Variable]:
    if len({max(one.shape, default=1) for one in lists}) > 1:
        raise InputError(
            f"the quadratures {listing(lists)} differ in length; each needs every shot"
        )
    return joined(lists, "shots")[:1]
