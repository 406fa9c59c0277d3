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


class Windows:
    """A window is a set of units: of modes for entries, and else of combinations."""

    def __init__(self, moments: Moments) -> None:
        self._moments, n = moments, moments.modes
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
        np.fill_diagonal(self.coupling, 0.0)

    def around(self, node: Node, smallest: int, largest: int) -> Iterator[Array]:
        """The rows of ever larger windows, where the two sides of a node are tied most."""
        units = len(self._affinity)
        if smallest >= units:
            yield self._rows(np.arange(units))
            return
        plus, minus = np.flatnonzero(node.sides > 0), np.flatnonzero(node.sides < 0)
        one, other = divmod(int(self.coupling[:, minus][plus].argmax()), len(minus))
        chosen = self._first(plus[one], minus[other])
        scores = self._affinity[chosen].sum(axis=0)
        largest = min(largest, units)
        for size in [*(size for size in _SIZES if smallest <= size < largest), largest]:
            while len(chosen) < size < units:
                scores[chosen] = -np.inf
                chosen.append(int(scores.argmax()))
                scores += self._affinity[chosen[-1]]
            yield self._rows(np.unique(chosen) if size < units else np.arange(units))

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
