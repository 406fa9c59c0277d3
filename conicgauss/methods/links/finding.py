"""The search for one leaf's witness on windows of the data."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np

from conicgauss.checking.leaves import Leaf
from conicgauss.errors import InputError
from conicgauss.evidence.links import LeafWitness, Node
from conicgauss.gaussian.symplectic import quadratures
from conicgauss.methods.links.pairs import Fit
from conicgauss.methods.links.program import LeafProgram
from conicgauss.methods.links.relaxation import Relaxation
from conicgauss.methods.links.windows import Windows
from conicgauss.observations.moments import Moments
from conicgauss.plan import plan
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop

_NO_BOUND = 1e-3  # an optimum, or a relative gain in one, that is as good as none
_LIGHT = 0.03  # of the largest weight
_KEPT_RELAXATIONS = 2**20  # numbers in their matrices


class Found(NamedTuple):
    """A witness, the node that it closes, and what it proves there."""

    witness: LeafWitness
    node: Node
    leaf: Leaf


class LeafJudge(Protocol):
    """What a search needs of `checking.leaves.Judge`, or of the judge of a stretch."""

    moments: Moments
    level: float

    def __call__(self, witness: LeafWitness, node: Node) -> Leaf: ...

    def sigmas(self, rows: Array, level: float) -> float: ...

    def raised(self, rows: Array, level: float) -> Array: ...


class WindowFinder:
    """All that it returns has passed the `judge`, and spans at most `reach` modes."""

    def __init__(self, judge: LeafJudge, stop: Stop, reach: int | None = None) -> None:
        self.judge, self.stop, moments = judge, stop, judge.moments
        self._moments, self.windows = moments, Windows(moments, reach)
        rows = plan().window_rows[moments.reduced]
        self._most_rows, self._sizes = rows, (2, len(moments.values))
        if moments.complete and moments.sigma is None:  # a window would save nothing
            self._sizes = moments.modes, moments.modes
        elif not moments.complete and reach is None:
            self._sizes = 2, rows // 2 if moments.combinations is None else rows
        self._relaxations: dict[tuple[tuple[int, ...], float], Relaxation] = {}
        self._failures: dict[bytes, Fit] = {}

    def judged(
        self, witness: LeafWitness | None, node: Node, level: float | None = None
    ) -> Found | None:
        """If its log of p is at most `level`, by default the judge's."""
        level = self.judge.level if level is None else level
        with suppress(InputError):
            if witness is not None and (leaf := self.judge(witness, node)).log_p <= level:
                return Found(witness, node, leaf) if leaf.bound > leaf.expectation else None
        return None

    def on_windows(self, node: Node, leaning: Array) -> tuple[Found | None, Fit]:
        """The first that holds, and the last fit."""
        fit = Fit(None, leaning)
        for fit in self._fits(node, leaning, self.judge.level, False):
            if found := self.judged(fit.witness, node):
                return found, fit
        return None, fit

    def improved(self, found: Found, pruned: bool = False) -> Found:
        """With all windows, and each to its optimum; if `pruned`, on its heavier rows too."""
        node, level = found.node, min(found.leaf.log_p, self.judge.level)
        for fit in self._fits(node, 1.0 * node.sides, level, True):
            fits = [fit]
            if (
                pruned
                and fit.witness
                and len(rows := self._heavy(fit.witness)) < len(fit.witness.rows)
            ):
                fits.append(self.fit(rows, node, fit.leaning, level, True))
            for other in (self.judged(one.witness, node, level) for one in fits):
                found = other if other and other.leaf.weakness < found.leaf.weakness else found
        return found

    def _heavy(self, witness: LeafWitness) -> Array:
        """Each further row costs some significance, however little it weighs."""
        moments = self._moments
        weights = witness.matrix.diagonal() * moments.scale[witness.rows] ** 2
        rows = witness.rows[weights > _LIGHT * weights.max()]
        if moments.combinations is None:
            rows = quadratures(moments.touched(rows), moments.modes)
        return np.asarray(rows[moments.known.diagonal()[rows]])

    def _fits(self, node: Node, leaning: Array, level: float, thorough: bool) -> Iterator[Fit]:
        """On ever larger windows. Large programs are spared once size has ceased to pay."""
        best, pays = 0.0, True
        for rows in self.windows.around(node, *self._sizes):
            if self.stop.due() or (not pays and len(rows) > plan().window_rows[0] // 2):
                return
            if len(rows) > self._most_rows and not self._moments.is_whole(rows):
                continue
            fit = self.fit(rows, node, leaning, level, thorough)
            # A descent ends as soon as it is content, and the judge may ask for more.
            if fit.witness and not (thorough or fit.optimum or self.judged(fit.witness, node)):
                fit = self.fit(rows, node, fit.leaning, level, True)
            pays = fit.optimum < _NO_BOUND or fit.optimum > best * (1 + _NO_BOUND)
            best, leaning = max(best, fit.optimum), fit.leaning
            yield fit

    def fit(self, rows: Array, node: Node, leaning: Array, level: float, thorough: bool) -> Fit:
        moments, modes = self._moments, self._moments.touched(rows)
        within, leaning = Node(node.blocks[modes], node.sides[modes]), leaning.copy()
        if self._is_relaxed(rows, modes):
            try:
                fit = self._relaxation(rows, modes, level).fit(within, leaning[modes], thorough)
            except np.linalg.LinAlgError:
                return Fit(None, leaning)
            leaning[modes], focus = fit.leaning, np.zeros(len(leaning))
            focus[modes] = fit.focus
            return fit._replace(leaning=leaning, focus=focus)
        # Deeper nodes that differ only outside the window would fail alike.
        key = np.concatenate([rows, *within]).tobytes()
        if thorough or key not in self._failures:
            fit = LeafProgram(moments, rows, self.judge.sigmas(rows, level)).fit(node, self.stop)
            if fit.witness is None and not thorough:
                self._failures[key] = fit
        else:
            fit = self._failures[key]
        leaning[modes] = fit.leaning[modes]
        return fit._replace(leaning=leaning)

    def _is_relaxed(self, rows: Array, modes: Array) -> bool:
        """Without a reach, a mask gets programs, which also find what a transpose cannot."""
        moments, turned = self._moments, self._moments.turned[rows]
        if moments.complete or self.windows.reach is None:
            return moments.complete
        has_both = len(rows) == 2 * len(modes) if moments.combinations is None else len(rows) > 2
        return has_both and moments.is_whole(rows) and not (moments.reduced and len({*turned}) < 2)

    def _relaxation(self, rows: Array, modes: Array, level: float) -> Relaxation:
        moments, kept, key = self._moments, self._relaxations, ((*rows.tolist(),), level)
        if key not in kept:
            while sum(len(one) ** 2 for one, _ in kept) > _KEPT_RELAXATIONS:
                del kept[next(iter(kept))]
            C, turned = moments.combinations, moments.turned[rows] if moments.reduced else None
            C = None if C is None else C[rows][:, quadratures(modes, moments.modes)]
            kept[key] = Relaxation(self.judge.raised(rows, level), rows, turned, C)
        return kept[key]
