"""Grow one block by links, and after a cut that resists, go on within each of its sides."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from conicgauss.evidence.links import LinkProof, Node
from conicgauss.exact.checker import linked
from conicgauss.methods.links.finding import Found, WindowFinder
from conicgauss.methods.links.tracing import Tracing
from conicgauss.methods.links.trees import LastResort, Trees
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.progress import Reporter
from conicgauss.runtime.stopping import Stop

_TRACING_MARGIN = 0.02  # a link that is thinner with the rest traced out is worth a better witness


@dataclass(eq=False)
class Links:
    """A proof under way. `cuts` are those that resisted, each as booleans for one side."""

    blocks: Array
    links: list[tuple[int, int]] = field(default_factory=list)
    nodes: list[int] = field(default_factory=list)
    found: list[Found] = field(default_factory=list)
    cuts: list[Array] = field(default_factory=list)

    @property
    def missing(self) -> int:
        return len(np.unique(self.blocks)) - 1

    @property
    def weakest(self) -> Found:
        return max(self.found, key=lambda found: found.leaf.weakness)

    def add(self, link: tuple[int, int], nodes: list[int], found: list[Found]) -> None:
        self.links.append(link)
        self.nodes += nodes
        self.found += found
        self.blocks = linked(self.blocks, [link])

    def each(self) -> Iterator[tuple[tuple[int, int], list[int], list[Found]]]:
        """What `add` was given, in turn."""
        nodes, found = iter(self.nodes), iter(self.found)
        for link in self.links:
            own = [next(nodes)]
            while 2 * own.count(0) <= len(own):  # a tree has one more leaf than branches
                own.append(next(nodes))
            yield link, own, [next(found) for _ in range(own.count(0))]

    def root(self, one: int, other: int) -> Node:
        return Node.between(self.blocks, one, other)

    def classes(self) -> Array:
        """Modes are in one class if no cut that resisted parts them."""
        classes = np.zeros(len(self.blocks), int)
        for cut in self.cuts:
            classes = np.unique(2 * classes + cut, return_inverse=True)[1]
        return classes

    def proof(self, fitted_to: float | None = None) -> LinkProof:
        witnesses = [found.witness for found in self.found]
        return LinkProof(self.links, self.nodes, witnesses, fitted_to)


class Grower:
    """Adds to `links`. With a limit on `branches`, it gives up there or at the first cut."""

    def __init__(
        self,
        finder: WindowFinder,
        links: Links,
        of_cut: LastResort,
        stop: Stop,
        branches: int | None = None,
    ) -> None:
        self._finder, self._links, self._of_cut, self._stop = finder, links, of_cut, stop
        self._coupling, self._is_limited = finder.windows.coupling, branches is not None
        self._trees = Trees(finder, self._last_resort, math.inf if branches is None else branches)

    def run(self, report: Reporter) -> Links:
        links, moments, tracing = self._links, self._finder.judge.moments, None
        if moments.complete:
            raised = self._finder.judge.raised(
                np.arange(len(moments.values)), self._finder.judge.level
            )
            tracing = Tracing(raised * (1 + _TRACING_MARGIN), moments.reduced)
        classes, known = links.classes(), len(links.cuts)
        while not self._is_over():
            may_join = (classes[:, None] == classes) & (links.blocks[:, None] != links.blocks)
            if not may_join.any():
                break
            seed = int(np.where(may_join, self._coupling, -1).max(axis=1).argmax())
            inside = np.zeros(len(classes), bool)
            if tracing is not None:
                tracing.restart()
            while not self._is_over():
                new = (links.blocks == links.blocks[seed]) & ~inside
                inside |= new
                if not (candidates := (classes == classes[seed]) & ~inside).any():
                    break
                if tracing is None or not self._traced(tracing, new, inside, candidates):
                    other = int(np.where(candidates, self._coupling @ inside, -1).argmax())
                    self._by_tree(self._link(inside, other))
                if len(links.cuts) > known:
                    classes, known = links.classes(), len(links.cuts)
                self._tell(report)
        return links

    def _is_over(self) -> bool:
        return self._trees.is_over() or (self._is_limited and bool(self._links.cuts))

    def _link(self, inside: Array, other: int) -> tuple[int, int]:
        """A link is named by the two modes that are tied most."""
        return int(np.where(inside, self._coupling[other], -1).argmax()), other

    def _traced(self, tracing: Tracing, new: Array, inside: Array, candidates: Array) -> bool:
        tracing.add(np.flatnonzero(new))
        if (best := tracing.best(candidates)) is None:
            return False
        link = self._link(inside, best[0])
        if found := self._finder.judged(best[1], self._links.root(*link)):
            self._links.add(link, [0], [found])
        return found is not None

    def _by_tree(self, link: tuple[int, int]) -> None:
        """Add the link, or a cut that resists; or neither, if it is time to give up."""
        if (tree := self._trees.of(self._links.root(*link))) is not None:
            self._links.add(link, *tree)

    def _last_resort(self, cut: Node) -> Found | None:
        if (found := self._of_cut(cut)) is None and not self._stop.due():
            self._links.cuts.append(cut.sides > 0)
        return found

    def _tell(self, report: Reporter) -> None:
        if report.active:
            links = self._links
            share = min(
                1.0, (len(links.links) + len(links.cuts)) / (len(links.links) + links.missing)
            )
            left = self._stop.elapsed * (1 - share) / share if share else None
            report(1, (-math.inf, math.inf), share, left)
