"""Rounds of a sweep with the known templates, and of stretches that are solved afresh.

Stretches that look alike are solved once, on their typical data. Those that this leaves open get
their own data, for as long as that pays. For shots, all of this sees the early frames alone.
"""

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from functools import partial
from itertools import islice

import numpy as np

from conicgauss.checking.long_noise import Standard
from conicgauss.checking.templates import TemplateJudge
from conicgauss.errors import InputError, TooLargeError
from conicgauss.evidence.templates import Template, TemplateProof
from conicgauss.methods.templates.stretch import Stretch, new_templates
from conicgauss.methods.templates.sweep import Sweep
from conicgauss.observations.series.repetition import (
    LEVEL_STEP,
    levels_of,
    period_of,
    signatures_of,
)
from conicgauss.observations.series.table import WIDEST, Series
from conicgauss.plan import plan
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.progress import Reporter
from conicgauss.runtime.stopping import Stop
from conicgauss.runtime.tasks import Tasks
from conicgauss.spelling import option

_MOST_POOLED, _MOST_IN_A_ROUND = 64, 128
_POLISHED_ROUNDS = 3  # later stretches with their own data serve few places


def usual_reach(series: Series) -> int:
    """Any entry's, or that of the combinations around one mode and some more."""
    span = int(series.spans.max()) - 1
    if series.frames is not None:
        return span
    return max(span, 7) if series.of_entries else max(4 * span, 32)


def checked_reach(series: Series, reach: int) -> int:
    """That of a witness of numbers that are given."""
    if reach > 4 * WIDEST:
        raise TooLargeError(f"{option('reach=')} is {reach:,}, and the limit is {4 * WIDEST:,}")
    if not series.of_entries and reach < (span := int(series.spans.max()) - 1):
        raise InputError(f"{option('reach=')} is {reach}, but a combination spans {span} modes")
    return reach


def _gain(before: Array, after: Array) -> int:
    """The new links, or what the largest block would have to grow by to join as many pairs."""
    old, new = np.bincount(before), np.bincount(after)
    links = np.count_nonzero(old) - np.count_nonzero(new)
    return int(max(links, (new @ new - old @ old) // (2 * new.max())))


class TemplateSearch:
    """After `templates`, so many places are `untried`."""

    def __init__(
        self,
        series: Series,
        standard: Standard,
        owner: Array,
        reach: int,
        stop: Stop,
        report: Reporter,
        executor: Executor | None = None,
    ) -> None:
        self._whole, self._standard, self._owner = series, standard, owner
        self._stop, self._report, self._executor = stop, report, executor
        self._series = series = series.early or series
        self._reach, self._period = reach, period_of(series)
        self._core = self._period * math.ceil(reach / self._period)
        self._signatures, self._levels = signatures_of(series, self._period), levels_of(series)
        self._sweep = Sweep(TemplateJudge(series, standard, self._whole.early is None), owner)
        self._tried: set[object] = set()
        self._round, self.untried = 0, 0

    def templates(self) -> list[Template]:
        """All that it finds before any stop."""
        with self._stop.cutting_short(at_once=True):
            self._search()
        return self._sweep.templates

    def proof(self) -> tuple[TemplateJudge, TemplateProof]:
        """From the `templates`; and the judge that it has to pass."""
        sweep = self._sweep
        judge = TemplateJudge(
            self._whole, self._standard.among((proof := sweep.proof()).candidates)
        )
        if self._whole.early is None:
            return judge, proof
        later = Sweep(judge, self._owner)
        later.add(sweep.templates)
        with self._stop.cutting_short():
            later.run(self._tell)
        return judge, judge.with_scatter(later.proof())

    def _search(self) -> None:
        """Each stretch costs one credit, and earns it back by a gain of half a core's modes."""
        count, credit, sweep = 1, plan().stretch_credit, self._sweep
        with Tasks[list[Template]](self._executor) as tasks:
            while credit > 0:
                self._round += 1
                stretches = [*islice(self._stretches(), count)]
                left = self._stop if self._executor is None else self._stop.remaining
                for stretch in stretches:
                    tasks.submit(partial(new_templates, stretch, left))
                answers = [tasks.next(self._stop) for _ in stretches]
                if not stretches or None in answers:
                    return
                before = sweep.blocks
                if new := [one for answer in answers if answer for one in answer[1]]:
                    sweep.add(new)
                    sweep.run(self._tell)
                credit += 2 * _gain(before, sweep.blocks) // self._core - len(stretches)
                credit = min(credit, max(plan().stretch_credit, 8 * len(stretches)))
                count = min(max(2, credit // 4), _MOST_IN_A_ROUND)
        groups = self._groups(sweep.blocks)
        self.untried = sum((at, key) not in self._tried for key, group in groups for at in group)

    def _tell(self, share: float) -> None:
        self._report.of_share(self._round, share)

    def _stretches(self) -> Iterator[Stretch]:
        """Those that are not yet tried: first the common ones, and those of a promising level."""
        blocks = self._sweep.blocks
        groups = sorted(self._groups(blocks), key=lambda one: one[0][1] - math.log(len(one[1])))
        for key, group in groups:
            if len(group) > 1 and key not in self._tried:
                self._tried.add(key)
                yield self._stretch(blocks, group[:: math.ceil(len(group) / _MOST_POOLED)])
        alone = [
            (len(group) > 1, self._level(at), at, key) for key, group in groups for at in group
        ]
        for *_, at, key in sorted(alone):
            if (at, key) not in self._tried:
                stretch = self._stretch(blocks, [at])
                numbers = key, hash(stretch.series.values.tobytes())
                is_new = numbers not in self._tried
                self._tried.update([(at, key), numbers])
                if is_new:
                    yield stretch

    def _around(self, at: int) -> slice:
        return slice(max(0, at - self._reach), min(at + self._core + self._reach, len(self._owner)))

    def _level(self, at: int) -> float:
        around = self._around(at)
        return float(self._levels[around.stop] - self._levels[around.start]) / (
            around.stop - around.start
        )

    def _groups(self, blocks: Array) -> list[tuple[tuple[int, int, bytes], list[int]]]:
        """The first modes of cores that hold the beginning of a block, by what lies around them."""
        order = np.argsort(blocks, kind="stable")
        gaps = np.zeros(len(blocks), int)  # back to the last mode of the same block
        gaps[order[1:]] = np.diff(order) * (np.diff(blocks[order]) == 0)
        begins = np.flatnonzero(gaps == 0) if (blocks != blocks[0]).any() else order[:0]
        marks = self._signatures + np.minimum(gaps, self._reach + 1)
        groups: dict[tuple[int, int, bytes], list[int]] = {}
        at = 0
        while (index := begins.searchsorted(at)) < len(begins):
            at = int(begins[index])
            around, level = self._around(at), round(self._level(at) / LEVEL_STEP)
            groups.setdefault((at - around.start, level, marks[around].tobytes()), []).append(at)
            at += self._core
        return [*groups.items()]

    def _stretch(self, blocks: Array, places: list[int]) -> Stretch:
        around = self._around(places[0])
        before, length = places[0] - around.start, around.stop - around.start
        return Stretch(
            self._series.stretch(np.array(places) - before, length),
            self._standard,
            np.unique(blocks[around], return_inverse=True)[1],
            range(before, min(before + self._core, length)),
            self._period,
            self._reach,
            len(places),
            self._sweep.templates_within(around.start, around.stop),
            plan().stretch_branches[len(places) == 1 and self._round > 1],
            len(places) > 1 or self._round <= _POLISHED_ROUNDS,
        )
