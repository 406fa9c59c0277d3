"""What a proof by templates shows: the blocks, and how surely."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from conicgauss.checking.long_noise import Allotment, Standard
from conicgauss.checking.tolerance import Margin, Tolerance
from conicgauss.checking.translations import Measured, Translated
from conicgauss.errors import InputError
from conicgauss.evidence.templates import Template, TemplateProof
from conicgauss.observations.series.table import Series
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import poll


class TemplateJudge:
    """If it is `final`, no witness has seen the data, or none that matters, and data that are
    unphysical for one are refused.
    """

    def __init__(self, series: Series, standard: Standard, final: bool = True) -> None:
        self.series, self.standard, self._final = series, standard, final
        self._leaves: dict[Template, list[tuple[Translated, float]]] = {}

    def leaves(self, template: Template) -> list[tuple[Translated, float]]:
        """Each with its bound. Raises `InputError` for a template of other data."""
        if template not in self._leaves:
            how = self.series, self.standard
            self._leaves[template] = [
                (leaf := Translated(*how, witness, len(node.blocks)), leaf.shares.bound(node))
                for node, witness in template.leaves()
            ]
        return self._leaves[template]

    def holds(self, template: Template, shifts: Array) -> Array:
        """Whether the data violate each of its leaves, at each shift."""
        left = np.arange(len(shifts))
        for leaf, bound in self.leaves(template):
            if not len(left):
                break
            measured = leaf.measured(shifts[left])
            if self._final:
                leaf.require_physical(measured, shifts[left])
            kept = leaf.holds(leaf.lengths(bound, measured))
            left = left[kept]
            if self.series.scatter is not None and len(left):
                measured = Measured(*(one[kept] for one in measured))
                left = left[leaf.holds(leaf.lengths(bound, measured, leaf.scatter(shifts[left])))]
        return np.isin(np.arange(len(shifts)), left)

    def with_scatter(self, proof: TemplateProof) -> TemplateProof:
        """From the frames, if the data are those."""
        if self.series.scatter is None:
            return proof
        each = (
            leaf.scatter(proof.shifts[steps])
            for template, steps in proof.steps()
            for leaf, _ in self.leaves(template)
        )
        return proof._replace(scatter=np.concatenate([[], *each]))


class _Least(NamedTuple):
    """Of a leaf over its steps: the least violation in σ, the factor by which that exceeds the
    needed one, and the margin to the threshold.
    """

    length: float
    factor: float
    margin: Margin


@dataclass(frozen=True, eq=False)
class LongStructure:
    """`blocks` names each mode's. For each step: the modes of its link, its largest ratio of tr WΓ
    to a bound, and the leaf that clears the noise least, with its violation in σ.
    """

    judge: TemplateJudge
    blocks: Array
    links: Array
    ratios: Array
    weakest: Array
    lengths: Array
    allotments: list[list[Allotment]]
    least: list[_Least]
    rests_on_digits: bool

    @cached_property
    def count(self) -> int:
        """Of the blocks."""
        return int(np.count_nonzero(np.bincount(self.blocks)))

    @property
    def is_whole(self) -> bool:
        return self.count == 1 and len(self.links) > 0

    def log_p_of(self, step: int) -> float:
        return self.judge.standard.log_p(self.lengths[step], self.allotments[self.weakest[step]])

    @cached_property
    def _log_ps(self) -> list[float]:
        each = zip(self.least, self.allotments, strict=True)
        return [self.judge.standard.log_p(least.length, shares) for least, shares in each]

    @property
    def log_p(self) -> float:
        """For all blocks together."""
        return max(self._log_ps, default=0.0)

    @cached_property
    def weakest_step(self) -> int | None:
        if not self.judge.series.is_noisy or not len(self.links):
            return int(self.ratios.argmax()) if len(self.links) else None
        # Each leaf's worst step, among those in which it is the weakest.
        order = np.lexsort([-self.ratios, self.lengths])
        steps = order[np.unique(self.weakest[order], return_index=True)[1]].tolist()
        return int(max(steps, key=lambda step: (self.log_p_of(step), self.ratios[step])))

    def tolerance(self) -> Tolerance:
        series = self.judge.series
        gain = min(least.margin.gain(series.conditions) for least in self.least)
        factor = min(least.factor for least in self.least)
        return Tolerance(gain, factor if series.is_noisy else None)


def structure_of(judge: TemplateJudge, owner: Array, proof: TemplateProof) -> LongStructure:
    """Raises `InputError` or `checker.Refusal` unless every step holds."""
    blocks, count, used = proof.blocks(owner), len(proof.order), 0
    ratios, factors, lengths = np.zeros(count), np.full(count, math.inf), np.full(count, math.inf)
    weakest, links = np.zeros(count, int), np.zeros((count, 2), int)
    allotments, least, on_digits = [], list[_Least](), False
    for template, steps in proof.steps():
        shifts = proof.shifts[steps]
        links[steps] = shifts[:, None] + template.link
        for leaf, bound in judge.leaves(template):
            poll()
            scatter = None if proof.scatter is None else proof.scatter[used : used + len(steps)]
            measured, used = leaf.measured(shifts), used + len(steps)
            leaf.require_physical(measured, shifts)
            own = leaf.lengths(bound, measured, scatter)
            for step in steps[~leaf.holds(own) | (not bound > 0)][:1]:
                one, other = sorted(links[step] + 1)
                raise InputError(
                    f"the data do not bear out its link of the modes {one} and {other}"
                )
            violation, factor = bound - measured.value, own / (leaf.needed or 1)
            ratios[steps] = np.maximum(ratios[steps], measured.value / bound)
            worse = factor < factors[steps]
            at = steps[worse]
            factors[at], lengths[at], weakest[at] = factor[worse], own[worse], len(least)
            spare = float((violation * (1 - 1 / factor)).min())
            margin = Margin(bound, spare, np.array([leaf.trace]))
            least.append(_Least(float(own.min()), float(factor.min()), margin))
            allotments.append(leaf.allotments)
            on_digits |= not judge.series.is_noisy and bool((violation <= measured.deviation).any())
    return LongStructure(
        judge, blocks, links, ratios, weakest, lengths, allotments, least, on_digits
    )
