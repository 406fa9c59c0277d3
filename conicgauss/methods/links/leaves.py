"""The search for one leaf's witness: beyond its windows, by the full test of one cut."""

import math
from dataclasses import replace

import numpy as np

from conicgauss.checking.leaves import Judge
from conicgauss.checking.p_values import mean_witness
from conicgauss.checking.structure import OpenCut, cut_family, cut_test
from conicgauss.conic.program import DEFAULT_TOL
from conicgauss.errors import SolverError, TooLargeError
from conicgauss.evidence.kinds import PartitionEvidence, StageEvidence
from conicgauss.evidence.links import Node
from conicgauss.methods.generation import solve_quietly
from conicgauss.methods.links.finding import Found, WindowFinder
from conicgauss.methods.links.pairs import from_weights
from conicgauss.methods.stages import fitted_stages, rough_witness
from conicgauss.plan import plan
from conicgauss.reports.notes import CUT_UNTESTED
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop

_TELLING_P = 0.1  # up to which a p that misses the threshold is worth finishing the proof for


class LeafFinder(WindowFinder):
    judge: Judge

    def __init__(self, judge: Judge, stop: Stop) -> None:
        super().__init__(judge, stop)
        self._mixtures: dict[bytes, PartitionEvidence] = {}
        self._stages: dict[bytes, StageEvidence | None] = {}
        self.notes: list[str] = []
        self._work = 0

    def by_full_test(self, node: Node) -> Found | None:
        """For a cut whose windows have failed."""
        side, data = node.sides > 0, self.judge.data
        # A Gaussian state with one mode on a side is separable if its transpose is positive.
        settled = self.judge.moments.complete and min(side.sum(), (~side).sum()) == 1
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
        M = rough_witness(data.observed, cut_family(side), self.stop)
        return None if M is None else self._of_matrix(M, node)

    def _of_matrix(
        self, M: Array, node: Node, stages: StageEvidence | None = None, level: float | None = None
    ) -> Found | None:
        witness = from_weights(self.judge.moments, self.judge.data.on_moments(M), node.sides > 0)
        return self.judged(witness and replace(witness, stages=stages), node, level)

    def by_stages(self, node: Node) -> Found | None:
        """For a cut of noisy data. Its stages depend on nothing but the cut and their own data."""
        side = node.sides == node.sides[0]
        if (key := side.tobytes()) not in self._stages:
            self._stages[key] = fitted_stages(self.judge.data, cut_family(side), self.stop)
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
        if self.stop.due():
            return None
        try:
            return solve_quietly(cut_test(self.judge.data, side), DEFAULT_TOL, self.stop).evidence
        except (TooLargeError, SolverError):
            self.notes.append(CUT_UNTESTED)
            return None
