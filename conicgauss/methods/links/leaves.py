"""The search for one leaf's witness: on a window of the data, or by the full test of one cut."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from conicgauss.checking.leaves import Judge, Leaf
from conicgauss.checking.p_values import mean_witness
from conicgauss.checking.structure import OpenCut, cut_family, cut_test
from conicgauss.conic.program import DEFAULT_TOL
from conicgauss.errors import InputError, SolverError, TooLargeError
from conicgauss.evidence.kinds import PartitionEvidence, StageEvidence
from conicgauss.evidence.links import LeafWitness, Node
from conicgauss.methods.generation import solve_quietly
from conicgauss.methods.links.pairs import Fit, from_weights
from conicgauss.methods.links.program import LeafProgram
from conicgauss.methods.links.relaxation import Relaxation
from conicgauss.methods.links.windows import Windows
from conicgauss.methods.stages import fitted_stages, rough_witness
from conicgauss.observations.moments import block
from conicgauss.plan import plan
from conicgauss.reports.notes import CUT_UNTESTED
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop

_NO_BOUND = 1e-3  # an optimum, or a relative gain in one, that is as good as none
_TELLING_P = 0.1  # up to which a p that misses the threshold is worth finishing the proof for


class Found(NamedTuple):
    """A witness, the node that it closes, and what it proves there."""

    witness: LeafWitness
    node: Node
    leaf: Leaf


class LeafFinder:
    """All that it returns has passed the `judge`."""

    def __init__(self, judge: Judge, stop: Stop) -> None:
        self.judge, self._stop, self._moments = judge, stop, judge.moments
        self.windows, moments = Windows(judge.moments), judge.moments
        self._sizes = 2, len(moments.values)
        if not moments.complete:
            rows = plan().window_rows[moments.reduced]
            self._sizes = 2, rows // 2 if moments.combinations is None else rows
        elif judge.noise is None:  # a window would save nothing
            self._sizes = moments.modes, moments.modes
        self._latest: dict[int, tuple[tuple[bytes, float], Relaxation]] = {}
        self._failures: dict[bytes, Fit] = {}
        self._mixtures: dict[bytes, PartitionEvidence] = {}
        self._stages: dict[bytes, StageEvidence | None] = {}
        self.notes: list[str] = []
        self._work = 0

    def judged(
        self, witness: LeafWitness | None, node: Node, level: float | None = None
    ) -> Found | None:
        """If its log of p is at most `level`, by default the judge's."""
        level = self.judge.level if level is None else level
        with suppress(InputError):
            if witness is not None and (leaf := self.judge(witness, node)).log_p <= level:
                return Found(witness, node, leaf) if leaf.bound > leaf.expectation else None
        return None

    def on_windows(self, node: Node, leaning: Array) -> tuple[Found | None, Array]:
        """The first that holds, or else the side to which each mode leans."""
        for fit in self._fits(node, leaning, self.judge.level, False):
            if found := self.judged(fit.witness, node):
                return found, fit.leaning
            leaning = fit.leaning
        return None, leaning

    def improved(self, found: Found) -> Found:
        """With all windows, and each to its optimum."""
        node, level = found.node, min(found.leaf.log_p, self.judge.level)
        for fit in self._fits(node, 1.0 * node.sides, level, True):
            other = self.judged(fit.witness, node, level)
            found = other if other and other.leaf.weakness < found.leaf.weakness else found
        return found

    def _fits(self, node: Node, leaning: Array, level: float, thorough: bool) -> Iterator[Fit]:
        """On ever larger windows. Large programs are spared once size has ceased to pay."""
        best, pays = 0.0, True
        for rows in self.windows.around(node, *self._sizes):
            if self._stop.due() or (not pays and len(rows) > plan().window_rows[0] // 2):
                return
            fit = self._fit(rows, node, leaning, level, thorough)
            # A descent ends as soon as it is content, and the judge may ask for more.
            if fit.witness and not (thorough or fit.optimum or self.judged(fit.witness, node)):
                fit = self._fit(rows, node, fit.leaning, level, True)
            pays = fit.optimum < _NO_BOUND or fit.optimum > best * (1 + _NO_BOUND)
            best, leaning = max(best, fit.optimum), fit.leaning
            yield fit

    def _fit(self, rows: Array, node: Node, leaning: Array, level: float, thorough: bool) -> Fit:
        moments = self._moments
        modes = rows[: len(rows) // 2] if moments.complete else moments.touched(rows)
        within, leaning = Node(node.blocks[modes], node.sides[modes]), leaning.copy()
        if moments.complete:
            try:
                fit = self._relaxation(rows, level).fit(within, leaning[modes], thorough)
            except np.linalg.LinAlgError:
                return Fit(None, leaning)
            leaning[modes] = fit.leaning
            return fit._replace(leaning=leaning)
        # Deeper nodes that differ only outside the window would fail alike.
        key = np.concatenate([rows, *within]).tobytes()
        if thorough or key not in self._failures:
            fit = LeafProgram(moments, rows, self._sigmas(rows, level)).fit(node, self._stop)
            if fit.witness is None and not thorough:
                self._failures[key] = fit
        else:
            fit = self._failures[key]
        leaning[modes] = fit.leaning[modes]
        return fit._replace(leaning=leaning)

    def _relaxation(self, rows: Array, level: float) -> Relaxation:
        key = rows.tobytes(), level
        if len(rows) not in self._latest or self._latest[len(rows)][0] != key:
            relaxation = Relaxation(self.raised(rows, level), rows, self._moments.reduced)
            self._latest[len(rows)] = key, relaxation
        return self._latest[len(rows)][1]

    def raised(self, rows: Array, level: float) -> Array:
        """A block of the data, with a lift that stands in for the judge's allowances."""
        noise, lift = self.judge.noise, np.diag(self._moments.allowance[rows])
        lift = lift if noise is None else lift + self._sigmas(rows, level) * noise.unit(rows)
        return np.asarray(block(self._moments.values, rows) + lift)

    def _sigmas(self, rows: Array, level: float) -> float:
        noise = self.judge.noise
        return 0.0 if noise is None else noise.needed(rows, level - self.judge.free_cost)

    def by_full_test(self, node: Node) -> Found | None:
        """For a cut whose windows have failed."""
        side, data = node.sides > 0, self.judge.data
        # A Gaussian state with one mode on a side is separable if its transpose is positive.
        settled = self._moments.complete and min(side.sum(), (~side).sum()) == 1
        if self._is_uncorrelated(side) or (settled and len(side) > plan().always_full_up_to):
            return None
        if self.judge.noise is None:
            evidence = self._solved(side)
            found = None if evidence is None else self._of_matrix(evidence.witness, node)
            if found is None and evidence is not None and not self._mixtures:
                self._mixtures[side.tobytes()] = evidence  # only the first such cut is reported
            return found
        self._work += len(side) ** 4
        if self._work > plan().noisy_full_work:
            self.notes.append(CUT_UNTESTED)
            return None
        M = rough_witness(data.observed, cut_family(side), self._stop)
        return None if M is None else self._of_matrix(M, node)

    def _of_matrix(
        self, M: Array, node: Node, stages: StageEvidence | None = None, level: float | None = None
    ) -> Found | None:
        witness = from_weights(self._moments, self.judge.data.on_moments(M), node.sides > 0)
        return self.judged(witness and replace(witness, stages=stages), node, level)

    def by_stages(self, node: Node) -> Found | None:
        """For a cut of noisy data. Its stages depend on nothing but the cut and their own data."""
        side = node.sides == node.sides[0]
        if (key := side.tobytes()) not in self._stages:
            self._stages[key] = fitted_stages(self.judge.data, cut_family(side), self._stop)
        if (stages := self._stages[key]) is None:
            return None
        level = max(self.judge.level, math.log(_TELLING_P))
        return self._of_matrix(mean_witness(stages.times, stages.witnesses), node, stages, level)

    def open_cut(self, side: Array) -> OpenCut:
        """With a mixture that may show it separable, if the data as they stand are a state's."""
        data = self.judge.data
        if (state := data.as_state()) is not None and not state.is_physical:
            return OpenCut(side)
        if not self._is_uncorrelated(side) or state is None:
            return OpenCut(side, self._mixtures.get(side.tobytes()) or self._solved(side))
        product, none = data.gamma * np.tile(side[:, None] == side, (2, 2)), 0 * data.gamma
        labels = cut_family(side).labels()
        mixture = PartitionEvidence(none, labels, np.ones(1), product[None], product - data.gamma)
        return OpenCut(side, mixture)

    def _is_uncorrelated(self, side: Array) -> bool:
        return not self.windows.coupling[side][:, ~side].any()

    def _solved(self, side: Array) -> PartitionEvidence | None:
        if self._stop.due():
            return None
        try:
            return solve_quietly(cut_test(self.judge.data, side), DEFAULT_TOL, self._stop).evidence
        except (TooLargeError, SolverError):
            self.notes.append(CUT_UNTESTED)
            return None
