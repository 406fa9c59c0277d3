"""Solve one short stretch of long data afresh, for templates that serve elsewhere too."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from weakref import WeakKeyDictionary

import numpy as np

from conicgauss.checking.leaves import Leaf
from conicgauss.checking.long_noise import Standard
from conicgauss.checking.templates import TemplateJudge
from conicgauss.checking.translations import Measured, Translated
from conicgauss.evidence.links import LeafWitness, Node
from conicgauss.evidence.templates import Template, renumbered
from conicgauss.methods.links.finding import Found, WindowFinder
from conicgauss.methods.links.trees import Tree, Trees
from conicgauss.methods.templates.sweep import Sweep
from conicgauss.observations.moments import block
from conicgauss.observations.series.repetition import LEVEL_STEP, levels_of
from conicgauss.observations.series.table import Series
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop

_HERE = np.zeros(1, int)
# A template that clears the noise by this factor also holds where the noise is against it.
_CAUTION = 1.6
_BRANCHES, _LINKS_TRIED = (16, 128, 1024, 8192), 3  # for one tree, in turn; and for so many links
_MOST_POLISHED = 32  # leaves of one template
_HOPEFUL = 0.4  # the share of the noise on one number that a transpose is first asked to clear


class StretchJudge:
    """A `LeafJudge`, for a stretch that is typical of so many `pooled` ones."""

    def __init__(self, series: Series, standard: Standard, pooled: int = 1) -> None:
        self._series, self._standard, self._pooled = series, standard, pooled
        self.moments, self.codes = series.moments()
        self.level = standard.level
        self._known = WeakKeyDictionary[LeafWitness, tuple[Translated, Measured]]()

    def __call__(self, witness: LeafWitness, node: Node) -> Leaf:
        if witness not in self._known:
            coded = renumbered(witness, self.codes[witness.rows])
            leaf = Translated(self._series, self._standard, coded, len(node.blocks))
            self._known[witness] = leaf, leaf.measured(_HERE)
        leaf, measured = self._known[witness]
        bound = leaf.shares.bound(node)
        log_p = self._standard.log_p(leaf.lengths(bound, measured)[0], leaf.allotments)
        return Leaf(bound, measured.value[0], log_p, log_p)

    def sigmas(self, rows: Array, level: float) -> float:
        if not self._series.is_noisy:
            return 0.0
        known, starts = block(self.moments.known, rows), self.codes[rows] // self._series.kinds
        numbers = len(rows) if self._series.uncorrelated else int(np.triu(known).sum())
        return self._standard.needed(self._standard.allotments(starts, numbers))

    def raised(self, rows: Array, level: float) -> Array:
        moments, frames = self.moments, self._series.frames
        values, sigmas = block(moments.values, rows), self.sigmas(rows, level)
        if frames is not None:
            # A witness that is fitted to k quadratures of few frames gains up to this much.
            fitted = math.sqrt(len(rows) / (1 + moments.reduced) / frames.effective / self._pooled)
            kept = min(1 - sigmas / math.sqrt(frames.effective) / 2, max(0, 1 - fitted) ** 2)
            return values / max(kept, 1e-3)
        bars = 0.0 if moments.sigma is None else _HOPEFUL * sigmas * moments.sigma.diagonal()[rows]
        return np.asarray(values + np.diag(bars + moments.allowance[rows]))


@dataclass(frozen=True, eq=False)
class Stretch:
    """The data around a `core`, whose modes are to be joined, with the `blocks` that they have.

    It is typical of so many `pooled` ones, and repeats after `period` modes. With `seed_only`, it
    ends once a block has more than one period. All its trees may take so many `branches`.
    """

    series: Series
    standard: Standard
    blocks: Array
    core: range
    period: int
    reach: int
    pooled: int
    known: list[Template]
    branches: int
    polished: bool = True
    seed_only: bool = False


def new_templates(stretch: Stretch, stop: Stop | float) -> list[Template]:
    """On another process, it gets the seconds that are left."""
    if not len(stretch.series.diagonal) or not len(stretch.series.variances()[0]):
        return []
    with np.errstate(all="ignore"):
        return _Solver(stretch, stop if isinstance(stop, Stop) else Stop(stop)).run()


class _Solver:
    def __init__(self, stretch: Stretch, stop: Stop) -> None:
        self._stretch, self._stop, series = stretch, stop, stretch.series
        cautions = (_CAUTION, 1.0) if series.is_noisy else (1.0,)
        judges = [
            StretchJudge(series, replace(stretch.standard, caution=one), stretch.pooled)
            for one in cautions
        ]
        self._finders = [WindowFinder(judge, stop, stretch.reach) for judge in judges]
        self._judge = judges[-1]
        modes = np.arange(series.modes)
        self._coupling = self._finders[0].windows.coupling * (
            abs(modes[:, None] - modes) <= stretch.reach
        )
        self._sweep = Sweep(TemplateJudge(series, stretch.standard, False), stretch.blocks)
        self._sweep.add(stretch.known)
        self._branches, self._tried = stretch.branches, set[tuple[bytes, int]]()
        self._classes = np.zeros(series.modes, int)  # no cut that resisted parts a class

    def run(self) -> list[Template]:
        stretch, sweep = self._stretch, self._sweep
        sizes, core = np.bincount(stretch.blocks)[stretch.blocks], stretch.core
        # Where nothing is joined yet, one period shows what all of them can do.
        is_fresh = sizes[core].max() == 1
        middle = self._liveliest_period()
        if is_fresh and not all([self._links_to_all_earlier(mode) for mode in middle]):  # noqa: C419
            self._branches = min(self._branches, _BRANCHES[1])  # large trees would be in vain
        sweep.run()
        while self._join(middle if is_fresh and (stretch.pooled > 1 or not sweep.steps) else core):
            sweep.run()
            if stretch.seed_only and len(set(sweep.blocks[middle.start : middle.stop + 1])) == 1:
                break
        return sweep.templates[len(stretch.known) :]

    def _liveliest_period(self) -> range:
        """That in the middle of the core, unless another has clearly more squeezing around it."""
        series, core, period = self._stretch.series, self._stretch.core, self._stretch.period
        middle = core.start + max(0, len(core) - period) // 2
        starts = np.array(core[(middle - core.start) % period : len(core) - period + 1 : period])
        if len(starts) > 1:
            sums, span = levels_of(series), int(series.spans.max())
            levels = sums[starts + period] - sums[(starts + 1 - span).clip(0)]
            starts = starts[levels <= levels.min() + LEVEL_STEP * (period + span)]
            middle = int(starts[abs(starts - middle).argmin()])
        return range(middle, min(middle + period, core.stop))

    def _links_to_all_earlier(self, mode: int) -> bool:
        """Learn the link that serves the bulk, once there is a block. No other is easier."""
        modes = np.arange(len(self._coupling))
        if not self._coupling[mode, :mode].any():
            return True
        link = int(self._coupling[mode, :mode].argmax()), mode
        is_learnt = self._learn(Node.between(modes * (modes >= mode), *link), link, _BRANCHES[1])
        self._classes[:] = 0
        return is_learnt

    def _join(self, modes: range) -> bool:
        """Learn a link of these modes. Trees differ vastly in size, so each gets a brief try."""
        blocks = self._sweep.blocks
        for branches in _BRANCHES:
            for link in islice(self._likeliest(modes), _LINKS_TRIED):
                root = Node.between(blocks, *link)
                if self._branches <= 0 or self._stop.due():
                    return False
                if (key := (root.sides.tobytes(), branches)) in self._tried:
                    continue
                self._tried.add(key)
                classes = self._classes
                if self._learn(root, link, branches) or self._classes is not classes:
                    return True
        return False

    def _likeliest(self, modes: range) -> Iterator[tuple[int, int]]:
        """For the pairs of blocks that are tied most, the two modes that are."""
        blocks, classes = self._sweep.blocks, self._classes
        own = blocks[modes, None]
        ties = self._coupling[modes] * (own != blocks) * (classes[modes, None] == classes)
        pairs = np.minimum(own, blocks) * len(blocks) + np.maximum(own, blocks)
        # A tie between two of these modes is met from both ends.
        ties[:, modes] /= 2
        while ties.any():
            chosen = pairs == np.bincount(pairs.ravel(), ties.ravel()).argmax()
            one, other = divmod(int(np.where(chosen, ties, 0).argmax()), len(blocks))
            ties[chosen] = 0
            yield other, modes[one]

    def _resists(self, cut: Node) -> None:
        self._classes = np.unique(2 * self._classes + (cut.sides > 0), return_inverse=True)[1]

    def _learn(self, root: Node, link: tuple[int, int], branches: int) -> bool:
        for finder in self._finders[-1 if branches > _BRANCHES[1] else 0 :]:
            allowed = min(branches, self._branches)
            trees = Trees(
                finder, self._resists if finder is self._finders[-1] else _resists, allowed
            )
            tree = trees.of(root)
            self._branches -= allowed - int(trees.branches)
            if tree is not None:
                self._sweep.add([self._template(root, link, self._polished(tree))])
                return True
        return False

    def _polished(self, tree: Tree) -> Tree:
        finder = self._finders[-1]
        leaves = [
            Found(witness, node, self._judge(witness, node)) for witness, node, _ in tree.leaves
        ]
        weakest = sorted(range(len(leaves)), key=lambda at: leaves[at].leaf.weakness)
        for at in weakest[-_MOST_POLISHED:] if self._stretch.polished else ():
            leaves[at] = finder.improved(leaves[at], self._judge.moments.sigma is not None)
        return Tree(tree.nodes, leaves)

    def _template(self, root: Node, link: tuple[int, int], tree: Tree) -> Template:
        """On the modes that it needs, and with no premise about the others."""
        judge, kinds = self._judge, self._stretch.series.kinds
        needed = np.zeros(len(root.blocks), bool)
        needed[[*link]] = True
        for found in tree.leaves:
            needed[judge.moments.touched(found.witness.rows)] = True
        for mode in (abs(node) - 1 for node in tree.nodes if node):
            needed[mode] |= not needed[root.blocks == root.blocks[mode]].any()
        held = np.flatnonzero(needed)
        first, blocks = int(held[0]), np.arange(held[-1] + 1 - held[0])
        names = {root.blocks[mode]: int(mode) - first for mode in held[::-1]}
        blocks[held - first] = [names[name] for name in root.blocks[held]]
        nodes = [n and int(np.sign(n)) * (names[root.blocks[abs(n) - 1]] + 1) for n in tree.nodes]
        witnesses = [
            renumbered(found.witness, judge.codes[found.witness.rows] - first * kinds)
            for found in tree.leaves
        ]
        # A link to all earlier modes has the fewest cuts to rule out, and so the widest margin.
        rank = not (root.sides[: link[1]] > 0).all(), *max(one.leaf.weakness for one in tree.leaves)
        return Template(blocks, (link[0] - first, link[1] - first), nodes, witnesses, rank)


def _resists(_: Node) -> None:
    """A cut that resists only the cautious judge parts nothing."""
