"""Which variables of a file are the matrix, and which are its error bars."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from conicgauss.errors import InputError, warn
from conicgauss.gaussian.labelled import names
from conicgauss.gaussian.labelled.labels import Labels, letter_pair
from conicgauss.gaussian.labelled.matrices import Matrices
from conicgauss.gaussian.labelled.one_axis import guard_axis_order
from conicgauss.readers.blocks import Quadrant, join_blocks, labelled_letters
from conicgauss.readers.matrices import matrices_of
from conicgauss.readers.messages import if_shots
from conicgauss.readers.variable import BOOLEANS, Variable
from conicgauss.spelling import listing, option

_WHOLE = (0, 0)


@dataclass(frozen=True)
class Candidate:
    """One variable, or the blocks that make up one matrix."""

    parts: dict[Quadrant, Variable]

    @property
    def first(self) -> Variable:
        return self.parts[_WHOLE]

    @property
    def name(self) -> str:
        return self.first.name

    @property
    def is_matrix(self) -> bool:
        """Whether it is a matrix, or was evidently meant as one."""
        first = self.first
        if first.fault == BOOLEANS or first.is_list:
            return False
        # Raw data have many axes too, so a sweep over several needs a name that says so.
        if first.sides and (len(first.shape) <= 3 or names.says_sigma(first.name)):
            return True
        table = min(first.shape[:2]) > 1 or bool(first.sides)
        return table and (bool(first.fault) or names.says_matrix(first.name))

    def __str__(self) -> str:
        return " with ".join(map(str, self.parts.values()))

    @property
    def labels(self) -> list[Labels]:
        return [part.labels for part in self.parts.values() if part.labels]

    def matrices(self, errors_of: "Candidate | None" = None) -> Matrices:
        """Its entries. If they are error bars, `errors_of` is their matrix."""
        blocks, beside = {}, errors_of.labels if errors_of else []
        for (row, column), part in self.parts.items():
            block = matrices_of(part, symmetric=row == column)
            if row == column:
                block = guard_axis_order(block, beside, errors=errors_of is not None)
            blocks[row, column] = block
        return join_blocks(blocks) if len(blocks) > 1 else blocks[_WHOLE]

    def inline_errors(self) -> "Candidate | None":
        """The error bars that were written beside the entries."""
        if all(part.errors is None for part in self.parts.values()):
            return None
        return Candidate({at: _errors_of(part) for at, part in self.parts.items()})


def as_candidate(variable: Variable) -> Candidate:
    return Candidate({_WHOLE: variable})


def _errors_of(part: Variable) -> Variable:
    errors = np.zeros(part.shape) if part.errors is None else part.errors
    return replace(part.with_entries(errors), inline=True, percent=False)


def candidates_in(variables: Sequence[Variable]) -> list[Candidate]:
    """Group the blocks of one matrix; every other variable stands alone."""
    groups: dict[object, list[tuple[str, Variable]]] = defaultdict(list)
    for variable in variables:
        letters = labelled_letters(variable.labels)
        if len(variable.shape) >= 2 and not variable.is_number and variable.strings is None:
            named = names.block_letters(variable.name)
            # Labels on one axis alone cannot tell an xp block from a diagonal one.
            if named and (not variable.labels or (letters and named[0] != named[1])):
                letters = named
            if letters:
                role = names.says_errors(variable.name), names.says_sigma(variable.name)
                groups[role].append((letters, variable))
    grouped_blocks: list[Candidate] = []
    for group in groups.values():
        by_stem = defaultdict(list)
        for member in group:
            by_stem[names.stem(member[1].name)].append(member)
        whole = _as_blocks(group)
        grouped_blocks += [whole] if whole else filter(None, map(_as_blocks, by_stem.values()))
    grouped = {part.name for candidate in grouped_blocks for part in candidate.parts.values()}
    return grouped_blocks + [as_candidate(v) for v in variables if v.name not in grouped]


def _as_blocks(group: list[tuple[str, Variable]]) -> Candidate | None:
    pair = letter_pair("".join(letters for letters, _ in group))
    if pair is None:
        return None
    parts = {(pair.index(letters[0]), pair.index(letters[1])): part for letters, part in group}
    complete = len(parts) == len(group) and {(0, 0), (1, 1)} <= parts.keys()
    return Candidate(dict(sorted(parts.items()))) if complete else None


def distinct(candidates: Sequence[Candidate]) -> list[Candidate]:
    """An array with several names comes under its first."""
    firsts: dict[object, Candidate] = {}
    for one in candidates:
        firsts.setdefault(one.first.identity or id(one), one)
    return [*firsts.values()]


def by_key(candidates: Sequence[Candidate], key: str, keyword: str = "key=") -> Candidate:
    """The candidate with this name, or else the only one with this part of a path or title."""
    wanted = key.strip("/ ").lower()
    tests = (
        lambda name: name == key,
        lambda name: name.lower() == wanted,
        lambda name: name.lower() == wanted.replace(".", "/"),
        lambda name: f"/{wanted}/" in f"/{name.lower()}/",
        lambda name: f" {wanted} " in f" {name.lower().replace('/', ' ')} ",
    )
    for test in tests:
        matches = [c for c in candidates if any(test(part.name) for part in c.parts.values())]
        if len(matches) > 1:
            matches = [c for c in matches if c.is_matrix] or matches
            matches = (_states(matches) if keyword == "key=" else _sigmas(matches)) or matches
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise InputError(
                f"{key!r} fits {listing(matches)}; give the whole name with {option(keyword)}"
            )
    raise InputError(
        f"it has no variable {key!r}; {option(keyword)} can be {listing(candidates) or 'nothing'}"
    )


def _sigmas(candidates: Sequence[Candidate]) -> list[Candidate]:
    errors = [c for c in candidates if names.says_errors(c.name)]
    return errors or [c for c in candidates if names.says_sigma(c.name)]


def _states(candidates: Sequence[Candidate]) -> list[Candidate]:
    """The matrices that are not error bars. Something called sigma can be either."""
    not_errors = [c for c in candidates if not names.says_errors(c.name)]
    plain = [c for c in not_errors if not names.says_sigma(c.name)]
    # A title of several words is no symbol, such as S or W, for some other matrix.
    if plain and all(names.says_matrix(c.name) or " " in c.name or len(c.parts) > 1 for c in plain):
        return plain
    return not_errors or list(candidates)


def choose_matrix(candidates: Sequence[Candidate], key: str | None) -> Candidate:
    if key is not None:
        return by_key(candidates, key)
    candidates = distinct(candidates)
    states = _states([c for c in candidates if c.is_matrix])
    if not states or names.says_errors(states[0].name):
        squares = [c for c in candidates if c.is_matrix or (c.first.sides and not c.first.fault)]
        states = _states(squares)
    if len(states) > 1:
        raise InputError(
            f"it holds several matrices: {listing(states)}. Choose one with {option('key=')}"
        )
    if states and len(candidates) > 1 and names.says_errors(states[0].name):
        raise InputError(
            f"it holds error bars but no matrix: {listing(candidates)}. If one is the matrix, "
            f"name it with {option('key=')}"
        )
    if states or len(candidates) == 1:
        return (states or candidates)[0]
    tall = any(len(c.first.shape) == 2 and not c.first.is_list for c in candidates)
    only = f", only {listing(candidates)}" if candidates else ""
    raise InputError(f"it holds no matrix{only}" + (f". {if_shots()}" if tall else ""))


def check_block(chosen: Candidate, wanted: str | None, named: bool) -> None:
    """Refuse a block in place of the whole matrix (`wanted` is None), or of the other block."""
    blocks = {"xx", "pp"}.intersection(names.words(chosen.name))
    if wanted and (len(chosen.parts) > 1 or (blocks and wanted not in blocks)):
        raise InputError(
            f"with {option('pp=')} it must hold the {wanted} block alone, not {chosen}"
        )
    if not wanted and len(blocks) == len(chosen.parts) == 1:
        advice = f"give the xx block first and the pp block with {option('pp=')}"
        if not named:
            raise InputError(f"{chosen} is one block; {advice}, or rename it if it is the whole")
        warn(f"{chosen} was read as the whole matrix. If it is one block, {advice}")


def own_sigmas(candidates: Sequence[Candidate], matrix: Candidate) -> tuple[list[Candidate], bool]:
    """What may be the error bars of `matrix` in its own file, and whether that is certain."""
    if inline := matrix.inline_errors():
        return [inline], True
    # Once the matrix itself is called sigma, its namesakes are other states.
    says = names.says_errors if names.says_sigma(matrix.name) else names.says_sigma
    others = [c for c in candidates if c is not matrix]
    sigmas = [c for c in others if says(c.name) and (c.is_matrix or _is_bare(c, matrix))]
    states = distinct([matrix, *(c for c in others if c.is_matrix and not says(c.name))])
    other_stems = [names.stem(c.name) for c in states[1:]]
    stem = names.stem(matrix.name)
    matching = [c for c in sigmas if names.stem(c.name) == stem]
    sigmas = distinct(matching or [c for c in sigmas if names.stem(c.name) not in other_stems])
    certain = len(sigmas) == 1 and (stem not in other_stems if matching else not other_stems)
    # A lone number called "error" is as likely to be the residual of a fit.
    may_be_residual = any(
        c.first.is_number and "err" in c.name.lower() and not c.first.percent for c in sigmas
    )
    return sigmas, certain and not may_be_residual


def _is_bare(candidate: Candidate, matrix: Candidate) -> bool:
    """Whether a number or list is called sigma and no more, unlike sigma_laser or delta."""
    first = candidate.first
    if first.strings is not None and not re.match(r"[-+±. ]*[0-9]", first.strings[0]):
        return False
    further = set(names.stem(candidate.name)) - set(names.stem(matrix.name))
    # A fit has a relative error too, but seldom in percent.
    is_error_bar = first.percent or "err" not in candidate.name.lower()
    qualifiers = {"rel", "relative", "percent", "pct", "abs", "absolute"} if is_error_bar else set()
    return further <= qualifiers and {"delta", "δ"}.isdisjoint(names.words(candidate.name))


def choose_sigma(candidates: Sequence[Candidate], key: str | None, matrix_name: str) -> Candidate:
    """The error bars in a file that was given for them."""
    if key:
        chosen = by_key(candidates, key, "sigma_key=")
    else:
        usable = [c for c in candidates if c.is_matrix] or list(candidates)
        sigmas = _sigmas(usable) or _sigmas([c for c in candidates if c.first.is_number]) or usable
        own = [c for c in sigmas if names.stem(c.name) == names.stem(matrix_name)]
        sigmas = distinct(own or sigmas)
        if not sigmas:
            raise InputError("it holds no error bars; write one number, or one for each entry")
        if len(sigmas) > 1:
            raise InputError(
                f"it holds {listing(sigmas)}. Choose the error bars with {option('sigma_key=')}"
            )
        chosen = sigmas[0]
    return chosen.inline_errors() or chosen
