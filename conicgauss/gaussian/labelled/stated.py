"""The convention that a file states, in whatever format."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from conicgauss.errors import ConventionWarning, InputError, warn
from conicgauss.gaussian.conventions import NAMED, Vacuum, VacuumLike, declared, vacuum_text
from conicgauss.gaussian.labelled import names
from conicgauss.gaussian.labelled.labels import are_anonymous
from conicgauss.gaussian.labelled.statements import FOREIGN, Statement, listed_labels
from conicgauss.spelling import option

_ORDERS = {
    **dict.fromkeys(("xxpp", "qqpp", "iiqq", "xxyy"), "xxpp"),
    **dict.fromkeys(("xpxp", "qpqp", "iqiq", "xyxy", "interleaved"), "xpxp"),
}
_BASES = {"quadrature": "quadratures", "quadratures": "quadratures", "ladder": "ladder"}
_NAMED = {name.replace("-", ""): name for name in NAMED}
_TOPICS = {"order": ["order"], "vacuum": ["vacuum"], "hbar": ["vacuum"], "basis": ["order"]}
_TOPICS["convention"] = ["order", "vacuum"]
_SI = 1e-20  # a smaller hbar is the constant of nature, which a saved workspace holds anyway
_Value = TypeVar("_Value", str, Vacuum)


@dataclass(frozen=True)
class Stated:
    """`unread` pairs "order" or "vacuum" with what may speak of it, and was not understood.

    `name` is that of a named convention.
    """

    order: str | None = None
    vacuum: Vacuum | None = None
    basis: str | None = None
    unread: tuple[tuple[str, str], ...] = ()
    name: str | None = None

    def agreed(
        self, order: str | None, vacuum: Vacuum | None, basis: str | None = None
    ) -> "Stated":
        """Add what the user declared, which must not contradict the file."""
        if self.order and order not in (None, self.order):
            raise InputError(contradiction("it is", self.order, order))
        vacuum = _agreed_value("vacuum", self.vacuum, vacuum)
        basis = _agreed_value("basis", self.basis, basis)
        return replace(self, order=order or self.order, vacuum=vacuum, basis=basis)

    def joined(self, statements: Sequence[Statement], side: int) -> "Stated":
        """With what these say of a table of `side` columns, which must not contradict it."""
        own = stated_by(statements, side).agreed(self.order, self.vacuum, self.basis)
        return replace(own, name=self.name or own.name, unread=(*self.unread, *own.unread))

    def warn_of_unread(self, topics: Sequence[str]) -> None:
        """For those of "order" and "vacuum" that are open, though the file seems to state them."""
        still_open = [topic for topic in topics if getattr(self, topic) is None]
        if hints := [place for topic, place in self.unread if topic in still_open]:
            warn(
                f"{hints[0]} may state a convention, which was not read from it. Declare "
                f"{option('order=')} and {option('vacuum=')}; otherwise xxpp and 0.5 are assumed",
                ConventionWarning,
            )


def as_declared(order: str | None, vacuum: VacuumLike | None, convention: str | None) -> Stated:
    return Stated(*declared(order, vacuum, convention), name=convention)


def contradiction(subject: str, stated: str, order: str | None) -> str:
    return (
        f"{subject} in {stated} order, but {order} was declared. Leave out {option('order=')}, "
        f"and give {option('vacuum=')} in place of a named convention"
    )


def _agreed_value(topic: str, stated: _Value | None, given: _Value | None) -> _Value | None:
    if stated and given and stated != given:
        raise InputError(
            f"it states {topic} {_as_text(stated)}, but {_as_text(given)} was declared; "
            "leave out the declaration, or correct the file"
        )
    return given or stated


def _as_text(value: str | Vacuum) -> str:
    return value if isinstance(value, str) else vacuum_text(value)


def stated_by(statements: Sequence[Statement], side: int, axes: tuple[int, ...] = ()) -> Stated:
    """For a table of `side` columns. The nearest statement holds; equally near ones must agree."""
    stated = Stated()
    ranks: dict[str, int] = {}
    unread: list[tuple[str, str]] = []
    for statement in sorted(statements, key=lambda one: -one.rank):
        parsed = None if statement.rank == FOREIGN else _parse_statement(statement, side, axes)
        if parsed is None:
            unread += [(topic, str(statement)) for topic in _possible_topics(statement, side)]
            continue
        for topic in ("order", "vacuum", "basis", "name"):
            known, value = getattr(stated, topic), getattr(parsed, topic)
            if value is not None and ranks.setdefault(topic, statement.rank) == statement.rank:
                if known not in (None, value):
                    both = f"{_as_text(known)} and {_as_text(value)}"
                    raise InputError(f"{statement}: {topic} is given as both {both}; keep one")
                stated = replace(stated, **{topic: value})
    return replace(stated, unread=tuple(unread))


def _parse_statement(statement: Statement, side: int, axes: tuple[int, ...]) -> Stated | None:
    key, word = names.key_of(statement.name), re.sub(r"[\W_]", "", statement.text.lower())
    if listed_labels(statement):
        return Stated()
    if key in ("vacuum", "hbar"):
        return _vacuum(statement, 2 if key == "hbar" else 1, side, axes)
    if key not in _TOPICS:
        return None
    if word in _ORDERS:
        return Stated(order=_ORDERS[word])
    if re.fullmatch("[xpq]{4}", word):
        raise InputError(f'{statement}: the order must be "xxpp" or "xpxp", not {word!r}')
    if key == "convention" and word in _NAMED:
        return Stated(*declared(None, None, _NAMED[word]), name=_NAMED[word])
    return Stated(basis=_BASES[word]) if key == "basis" and word in _BASES else None


def _vacuum(statement: Statement, divisor: int, side: int, axes: tuple[int, ...]) -> Stated | None:
    levels = [one / divisor for one in statement.values if not isinstance(one, str | bool)]
    # A block has a column for each mode.
    fitting = len(levels) == len(statement.values) and len(levels) in (1, side // 2, side)
    if not (levels and fitting) or (divisor == 2 and 0 < levels[0] < _SI):
        return None
    try:
        vacuum = declared(None, levels if len(levels) > 1 else levels[0], None)[1]
    except InputError as error:
        raise InputError(f"{statement}: {error}") from None
    if isinstance(vacuum, tuple) and len(vacuum) in axes:
        raise InputError(
            f"{statement} may hold one level for each mode, or for each matrix; "
            "remove it, and declare the vacuum"
        )
    return Stated(vacuum=vacuum)


def _possible_topics(statement: Statement, side: int) -> Iterator[str]:
    key, values = names.key_of(statement.name), statement.values
    yield from _TOPICS.get(key or "", ())
    if key in ("rows", "columns"):
        is_text = bool(values) and isinstance(values[0], str)
        named = is_text and len(values) == side and not are_anonymous(values)
        if named or not values or listed_labels(statement):
            yield "order"
    yield from names.topics(f"{statement.name} {statement.text}")
