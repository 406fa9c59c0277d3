"""Use templates wherever they join two blocks, in the order of time."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from operator import itemgetter

import numpy as np

from conicgauss.checking.templates import TemplateJudge
from conicgauss.errors import InputError
from conicgauss.evidence.templates import Template, TemplateProof
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import poll

_PAGE, _MOST_PAGES = 16, 512  # shifts that are judged together, and such pages in one go
_SHORTEST_SEGMENT, _POLLED_EVERY = 32, 4096


class _Rule:
    """A template at the later mode of its link. The data are asked only where it could serve."""

    def __init__(self, number: int, template: Template, judge: TemplateJudge) -> None:
        self.number, self.template, self._judge = number, template, judge
        self.anchor, self.width = max(template.link), len(template.blocks)
        self.distance = self.anchor - min(template.link)
        ranges = [leaf.shifts for leaf, _ in judge.leaves(template)]
        self.first, self.end = max(one.start for one in ranges), min(one.stop for one in ranges)
        tied = [0, 0, *np.flatnonzero(template.blocks != np.arange(self.width)).tolist()]
        self.members = itemgetter(*tied)
        self.names = itemgetter(0, 0, *template.blocks[tied[2:]].tolist())
        self.pages: dict[int, bytes] = {}
        self._next, self._batch = -1, 1

    def judged(self, page: int) -> bytes:
        """A rule that is asked for page after page gets ever more of them at once."""
        self._batch = min(2 * self._batch, _MOST_PAGES) if page == self._next else 1
        self._next = page + self._batch
        holds = self._judge.holds(self.template, np.arange(page * _PAGE, self._next * _PAGE))
        self.pages.update(enumerate(map(bytes, holds.reshape(-1, _PAGE)), page))
        return self.pages[page]


class Sweep:
    """`blocks` name each mode's at the beginning."""

    def __init__(self, judge: TemplateJudge, blocks: Array) -> None:
        self.templates: list[Template] = []
        self._judge, self._labels = judge, blocks.tolist()
        self._members: dict[int, list[int]] = {}
        for mode in np.flatnonzero(np.bincount(blocks)[blocks] > 1).tolist():
            self._members.setdefault(self._labels[mode], []).append(mode)
        self._rules: list[_Rule] = []
        self._ranges = np.zeros((0, 2), int)  # the modes at which each can serve
        self._order: list[int] = []
        self._shifts: list[int] = []

    @property
    def blocks(self) -> Array:
        return np.array(self._labels)

    @property
    def steps(self) -> int:
        return len(self._order)

    def proof(self) -> TemplateProof:
        steps = np.array(self._order, int), np.array(self._shifts, int)
        return TemplateProof.of_steps(self.templates, *steps)

    def add(self, templates: Iterable[Template]) -> None:
        """One whose rows the data lack is passed over."""
        for template in templates:
            self.templates.append(template)
            with suppress(InputError):
                self._rules.append(_Rule(len(self.templates) - 1, template, self._judge))
        self._rules.sort(key=lambda rule: rule.template.rank)
        ranges = [(rule.first + rule.anchor, rule.end + rule.anchor) for rule in self._rules]
        self._ranges = np.array(ranges, int).reshape(-1, 2)

    def templates_within(self, start: int, end: int) -> list[Template]:
        """Those whose rows the data have somewhere among these modes."""
        return [rule.template for rule in self._rules_within(start, end)]

    def _rules_within(self, start: int, end: int) -> list[_Rule]:
        firsts, ends = self._ranges.T
        return [self._rules[at] for at in np.flatnonzero((firsts < end) & (ends > start))]

    def _join(self, one: int, other: int) -> None:
        labels, members = self._labels, self._members
        kept, gone = labels[one], labels[other]
        large, small = members.get(kept) or [one], members.pop(gone, None) or [other]
        if len(large) < len(small):
            members.pop(kept, None)
            kept, large, small = gone, small, large
        for mode in small:
            labels[mode] = kept
        large += small
        members[kept] = large

    def run(self, tick: Callable[[float], object] = id) -> None:
        """Until no template joins anything. `tick` gets the share of the modes that is behind."""
        if not self._rules:
            return
        self._distance = max(rule.distance for rule in self._rules)
        length = max(_SHORTEST_SEGMENT, *(rule.width for rule in self._rules))
        changes = np.concatenate([[0], np.diff(self.blocks) != 0]).cumsum()
        behind = changes[(np.arange(len(changes)) - self._distance).clip(0)]
        modes, before = np.flatnonzero(changes > behind).tolist(), -1
        # A short segment is finished before the next, so that a seed is needed only once.
        while modes and self.steps > before:
            before, left = self.steps, list[int]()
            for start in range(0, len(modes), length):
                if start % _POLLED_EVERY < length:
                    poll()
                    tick(modes[start] / len(self._labels))
                segment = self._visited(modes[start : start + length])
                near = [mode for mode in left[-length:] if abs(mode - modes[start]) <= length]
                if self.steps > before and (segment or near):
                    del left[len(left) - len(near) :]
                    segment = self._settled(near + segment)
                left += segment
            modes = left[::-1]

    def _settled(self, modes: list[int]) -> list[int]:
        while True:
            before, modes = self.steps, self._visited(modes[::-1])[::-1]
            if self.steps == before:
                return modes
            modes = self._visited(modes)

    def _visited(self, modes: list[int]) -> list[int]:
        """Those at which a link may still be of use."""
        labels, distance, left = self._labels, self._distance, []
        rules = self._rules_within(min(modes), max(modes) + 1) if modes else []
        for mode in modes:
            for rule in rules:
                shift = mode - rule.anchor
                if (
                    not rule.first <= shift < rule.end
                    or labels[mode] == labels[mode - rule.distance]
                ):
                    continue
                page = rule.pages.get(shift // _PAGE)
                if page and not page[shift % _PAGE]:
                    continue
                window = labels[shift : shift + rule.width]
                if rule.members(window) != rule.names(window):
                    continue
                if page or rule.judged(shift // _PAGE)[shift % _PAGE]:
                    self._join(mode - rule.distance, mode)
                    self._order.append(rule.number)
                    self._shifts.append(shift)
                    if (
                        mode >= distance
                        and labels[mode - distance : mode].count(labels[mode]) == distance
                    ):
                        break
            else:
                earlier = labels[max(0, mode - distance) : mode]
                left += [mode] * (earlier.count(labels[mode]) < len(earlier))
        return left
