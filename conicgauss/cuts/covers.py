"""The lowest partitions that can be made of some given parts, without visiting the others.

Give each party a price y, and each part a fee φ ≥ 0, such that no part is worth less than its
prices and its fee. Whatever is still uncovered then costs at least its prices, and a fee for each
part that it needs. Parts are added in the order of their first parties. A partial partition is
dropped once it cannot stay below the level, or if another covers the same parties for less.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from conicgauss.partitions.partition import DROPPED, LABEL
from conicgauss.runtime.arrays import EPS, Array
from conicgauss.runtime.threads import slices

_MOST_PARTIALS = 2**21  # some hundreds of MB
_PAIRS_AT_ONCE = 2**21  # some milliseconds of work
_MOST_PRICINGS, _PARTS_FOR_A_PARTY = 40, 20  # rounds of the linear program, and its new rows


class TooManyPartials(Exception):
    """The search at this level does not fit in memory."""


class _Partials(NamedTuple):
    """Partial partitions: a bit mask of the parties `covered`, and the `labels` of the parts.

    `least` is their value plus the prices of the `left` parties, which make `needed` more parts.
    """

    covered: Array
    least: Array
    left: Array
    needed: Array
    labels: Array

    def among(self, places: Array | slice) -> "_Partials":
        return _Partials(*(column[places] for column in self))


class Covers:
    """Partitions into at least `fewest` of the parts `members`, which are worth at least `worth`.

    `floor` holds for all of them. No part matters beyond the value `ceiling`.
    """

    def __init__(self, members: Array, worth: Array, fewest: int, ceiling: float) -> None:
        self._parties, self._fewest = members.shape[1], fewest
        sizes = members.sum(axis=1)
        self._largest = int(sizes.max(initial=1))
        needed = max(fewest, -(-self._parties // self._largest))
        prices, self._fee = _prices(members, worth, needed, ceiling)
        surplus = worth - _sums(members, prices)
        # The prices need no trust: any shortfall is taken off again, with the rounding of all sums.
        shortfall = max(0.0, float((self._fee - surplus).max(initial=0)))
        scale = np.abs(prices).sum() + self._parties * self._fee + abs(ceiling)
        self._allowance = self._parties * (shortfall + 8 * EPS * scale)
        self._total = float(prices.sum())
        self.floor = self._total + needed * self._fee - self._allowance
        order = np.argsort(surplus, kind="stable")
        self._members, self._sizes, self._surplus = members[order], sizes[order], surplus[order]
        bits = [1 << party for party in range(self._parties)]
        self._bits = np.array(bits, np.int64 if self._parties < 63 else object)
        self._masks, self._first = _sums(self._members, self._bits), self._members.argmax(axis=1)

    def below(self, level: float) -> Generator[float, None, tuple[Array, float]]:
        """Yields the share done. Returns some lowest partitions, and what holds for all."""
        limit, labels = level + self._allowance, np.full((1, self._parties), DROPPED, LABEL)
        left, needed = np.array([[self._parties], [self._fewest]])
        held = _Partials(0 * self._bits[:1], np.array([self._total]), left, needed, labels)
        whole = held.among(slice(0))
        for party in range(self._parties):
            is_next = held.labels[:, party] == DROPPED
            waiting, held = held.among(is_next), held.among(~is_next)
            parts, fresh = np.flatnonzero(self._first == party), []
            waiting = waiting.among(np.argsort(self._bound(waiting), kind="stable"))
            start = 0
            while start < len(waiting.least):
                room = limit - self._bound(waiting.among(slice(start, start + 1)))[0]
                parts = parts[self._surplus[parts] - self._fee < room]
                run = slice(start, start := start + max(1, _PAIRS_AT_ONCE // (len(parts) + 1)))
                grown = self._grown(waiting.among(run), parts, limit)
                whole = _joined([whole, grown.among(grown.left == 0)])
                whole = whole.among(np.argsort(whole.least)[: 4 * self._parties])
                fresh.append(grown.among(grown.left > 0))
                if sum(len(one.least) for one in fresh) > _MOST_PARTIALS:
                    held, fresh = _best_of([held, *fresh]), []
                yield party / self._parties
            held = _best_of([held, *fresh])
        return whole.labels, min(level, float(whole.least.min(initial=np.inf)) - self._allowance)

    def _bound(self, some: _Partials) -> Array:
        return self._with_fees(some.least, some.left, some.needed)

    def _with_fees(self, least: Array, left: Array, needed: Array) -> Array:
        return np.asarray(least + self._fee * np.maximum(needed, -(-left // self._largest)))

    def _grown(self, some: _Partials, parts: Array, limit: float) -> _Partials:
        """Each with each of the `parts` that fits, if it can then still end below `limit`."""
        old, new = np.nonzero((some.covered[:, None] & self._masks[parts]) == 0)
        new = parts[new]
        least, left = some.least[old] + self._surplus[new], some.left[old] - self._sizes[new]
        needed = np.maximum(some.needed[old] - 1, 0)
        viable = (self._with_fees(least, left, needed) < limit) & (needed <= left)
        old, new = old[viable], new[viable]
        names = some.labels.max(axis=1, keepdims=True) + 1
        labels = np.where(self._members[new], names[old], some.labels[old])
        covered = some.covered[old] | self._masks[new]
        return _Partials(covered, least[viable], left[viable], needed[viable], labels)


def _joined(pieces: list[_Partials]) -> _Partials:
    return _Partials(*map(np.concatenate, zip(*pieces, strict=True)))


def _best_of(pieces: list[_Partials]) -> _Partials:
    """The lowest of those that cover the same parties and need as many more parts."""
    every = _joined(pieces)
    order = np.lexsort((every.least, every.needed, every.covered))
    covered, needed, is_first = every.covered[order], every.needed[order], np.ones(len(order), bool)
    is_first[1:] = (covered[1:] != covered[:-1]) | (needed[1:] != needed[:-1])
    if is_first.sum() > _MOST_PARTIALS:
        raise TooManyPartials
    return every.among(order[is_first])


def _sums(members: Array, numbers: Array) -> Array:
    """Over the parties of each part, in bounded memory."""
    runs = slices(len(members), _PAIRS_AT_ONCE // len(numbers))
    return np.concatenate([numbers[:0], *(members[run] @ numbers for run in runs)])


def _prices(members: Array, worth: Array, needed: int, ceiling: float) -> tuple[Array, float]:
    """The prices and the fee with the highest floor, from a linear program over the tight parts."""
    from scipy.optimize import linprog

    parties, unit = members.shape[1], max(abs(ceiling), float(np.abs(worth).max(initial=1e-100)))
    prices, fee, rows = np.zeros(parties), 0.0, np.empty(0, np.intp)
    excess, gains = -worth / members.sum(axis=1), np.append(np.ones(parties), needed)
    for _ in range(_MOST_PRICINGS * bool(len(worth))):
        rows = np.union1d(rows, np.argsort(-excess)[: _PARTS_FOR_A_PARTY * parties])
        matrix = np.column_stack([members[rows], np.ones(len(rows))])
        box = [(-2, 2)] * parties + [(0, 2)]
        solution = linprog(-gains, matrix, worth[rows] / unit, bounds=box).x
        if solution is None:
            break
        prices, fee = unit * solution[:-1], max(0.0, unit * float(solution[-1]))
        excess = _sums(members, prices) + fee - worth
        if excess.max() <= max(excess[rows].max(), 0):
            break
    shortfall = np.max((_sums(members, prices) + fee - worth) / members.sum(axis=1), initial=0)
    return prices - shortfall, fee
