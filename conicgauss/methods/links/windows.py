"""How strongly the data tie modes together, and which rows lie near a link. Only speed and power
depend on this.
"""

from collections.abc import Iterator

import numpy as np

from conicgauss.evidence.links import Node
from conicgauss.gaussian.symplectic import quadratures
from conicgauss.observations.moments import Moments
from conicgauss.runtime.arrays import Array

_SIZES = (2, 4, 8, 16, 32, 64)
_HOLDS_THE_LINK, _MOST_PAIRED = 4.0, 64  # the head start of such combinations, and their number


class Windows:
    """A window is a set of units: of modes for entries, and else of combinations.

    With a `reach`, no two of its modes lie further apart.
    """

    def __init__(self, moments: Moments, reach: int | None = None) -> None:
        self._moments, self.reach, n = moments, reach, moments.modes
        self._ends = np.arange(n), np.arange(n)  # the first and the last mode of each unit
        if moments.combinations is None:
            squares = (moments.values / np.outer(moments.scale, moments.scale)) ** 2
            self.coupling = self._affinity = squares.reshape(2, n, 2, n).sum(axis=(0, 2))
        else:
            self._x, self._p = x, p = np.hsplit(moments.combinations / moments.scale[:, None], 2)
            # Each mode in units that balance its two quadratures, so that squeezing it is harmless.
            x2, p2 = (half**2 / np.maximum((half**2).sum(axis=0), 1e-300) for half in (x, p))
            self.coupling = (x2 + p2).T @ (x2 + p2)
            cross = np.abs(x) @ np.abs(p).T
            self._affinity = cross + cross.T + 1e-3 * (x2 + p2) @ (x2 + p2).T
            held = (x != 0) | (p != 0)
            self._ends = held.argmax(axis=1), n - 1 - held[:, ::-1].argmax(axis=1)
        np.fill_diagonal(self.coupling, 0.0)

    def around(self, node: Node, smallest: int, largest: int) -> Iterator[Array]:
        """The rows of ever larger windows, where the two sides of a node are tied most."""
        units = len(self._affinity)
        if smallest >= units:
            yield self._rows(np.arange(units))
            return
        plus, minus = np.flatnonzero(node.sides > 0), np.flatnonzero(node.sides < 0)
        one, other = divmod(int(self.coupling[:, minus][plus].argmax()), len(minus))
        if self.reach is not None:
            yield from self._within_reach(node, [plus[one], minus[other]], self.reach)
            return
        chosen = self._first(plus[one], minus[other])
        scores = self._affinity[chosen].sum(axis=0)
        largest = min(largest, units)
        for size in [*(size for size in _SIZES if smallest <= size < largest), largest]:
            while len(chosen) < size < units:
                scores[chosen] = -np.inf
                chosen.append(int(scores.argmax()))
                scores += self._affinity[chosen[-1]]
            yield self._rows(np.unique(chosen) if size < units else np.arange(units))

    def _within_reach(self, node: Node, link: list[int], reach: int) -> Iterator[Array]:
        """Designs are full of ties, so later units count less, and the windows stay centred.

        Entries also get all modes around the link, before it, and after it.
        """
        (firsts, lasts), chosen, scores = self._ends, [*link], np.zeros(len(self._affinity))
        if self._moments.combinations is not None:
            scores = (self._x[:, link] ** 2 + self._p[:, link] ** 2).sum(axis=1)
            chosen = self._best_pair(node, np.flatnonzero(scores))
            scores *= _HOLDS_THE_LINK * self._affinity.max() / scores.max()
        scores += self._affinity[chosen].sum(axis=0)
        while True:
            is_far = (lasts > firsts[chosen].min() + reach) | (firsts < lasts[chosen].max() - reach)
            scores[is_far] = scores[chosen] = -np.inf
            is_full = scores.max() == -np.inf or len(chosen) == _SIZES[-1]
            if is_full or len(chosen) in _SIZES:
                yield self._rows(np.unique(chosen))
            if is_full:
                break
            chosen.append(int(scores.argmax()))
            scores += self._affinity[chosen[-1]] / len(chosen)
        if self._moments.combinations is None:
            low, high = max(link) - reach, min(link)
            for start in dict.fromkeys(np.clip([(low + high) // 2, low, high], 0, None).tolist()):
                yield self._rows(np.arange(start, min(start + reach + 1, len(firsts))))

    def _best_pair(self, node: Node, rows: Array) -> list[int]:
        """The two of these combinations whose commutator gives the node the largest bound."""
        rows = rows[:_MOST_PAIRED]
        modes = self._moments.touched(rows)
        x, p, sides = self._x[rows][:, modes], self._p[rows][:, modes], node.sides[modes]
        shares = x[:, None] * p - p[:, None] * x
        members = node.blocks[modes, None] == np.unique(node.blocks[modes][sides == 0])
        bounds = np.abs(shares @ sides) - np.abs(shares @ members).sum(axis=-1)
        bounds[~shares.any(axis=-1)] = -np.inf
        return [int(rows[at]) for at in divmod(int(bounds.argmax()), len(rows))]

    def _first(self, one: int, other: int) -> list[int]:
        if self._moments.combinations is None:
            return [one, other]
        # The two combinations that commute least on both modes, or failing that on either.
        here, there = (np.outer(self._x[:, mode], self._p[:, mode]) for mode in (one, other))
        here, there = np.abs(here - here.T), np.abs(there - there.T)
        scores = np.minimum(here, there) + 1e-3 * (here + there)
        return list(divmod(int(scores.argmax()), len(scores)))

    def _rows(self, units: Array) -> Array:
        moments = self._moments
        rows = quadratures(units, moments.modes) if moments.combinations is None else units
        return np.asarray(rows[moments.known.diagonal()[rows]])
