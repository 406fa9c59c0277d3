"""Solve one short stretch of long data afresh, for templates that serve elsewhere too."""

import math
from dataclasses import dataclass, replace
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
from conicgauss.observations.series.table import Series
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop

_HERE = np.zeros(1, int)
# A template that clears the noise by this factor also holds where the noise is against it.
_CAUTION, _CAUTIOUS_BRANCHES = 1.6, 128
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
    ends once a block has more than that.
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
        self._classes = np.zeros(series.modes, int)  # no cut that resisted parts a class

    def run(self) -> list[Template]:
        stretch, sweep = self._stretch, self._sweep
        sizes, core = np.bincount(stretch.blocks)[stretch.blocks], stretch.core
        # Where nothing is joined yet, one period shows what all of them can do.
        is_fresh = sizes[core].max() == 1
        middle = core[max(0, len(core) - stretch.period) // 2 :][: stretch.period]
        for mode in middle if is_fresh and not stretch.seed_only else ():
            self._link_to_all_earlier(mode)
        sweep.run()
        while not self._stop.due():
            is_narrow = is_fresh and (stretch.pooled > 1 or not sweep.steps)
            if (link := self._likeliest(middle if is_narrow else core)) is None:
                break
            root = Node.between(sweep.blocks, *link)
            if self._learn(root, link):
                sweep.run()
            if sweep.blocks[link[0]] != sweep.blocks[link[1]]:
                self._part(root)
        return sweep.templates[len(stretch.known) :]

    def _link_to_all_earlier(self, mode: int) -> None:
        """The link that serves the bulk, once there is a block."""
        modes = np.arange(len(self._coupling))
        if mode and self._coupling[mode, :mode].any():
            link = int(self._coupling[mode, :mode].argmax()), mode
            self._learn(Node.between(modes * (modes >= mode), *link), link)
            self._classes[:] = 0

    def _likeliest(self, modes: range) -> tuple[int, int] | None:
        """Of the two blocks that are tied most, the two modes that are."""
        blocks, classes = self._sweep.blocks, self._classes
        ties = (
            self._coupling[modes]
            * (blocks[modes, None] != blocks)
            * (classes[modes, None] == classes)
        )
        if not ties.any():
            return None
        pairs = blocks[modes, None] * len(blocks) + blocks
        best = np.bincount(pairs.ravel(), ties.ravel()).argmax()
        one, other = divmod(int(np.where(pairs == best, ties, 0).argmax()), len(blocks))
        return other, modes[one]

    def _part(self, root: Node) -> None:
        """Give up the smaller block of a link, unless a cut has parted the two already."""
        one, other = sorted((root.sides > 0, root.sides < 0), key=np.count_nonzero)
        if self._classes[one][0] == self._classes[other][0]:
            self._resists(Node(root.blocks, np.where(one, 1, -1)))

    def _resists(self, cut: Node) -> None:
        self._classes = np.unique(2 * self._classes + (cut.sides > 0), return_inverse=True)[1]

    def _learn(self, root: Node, link: tuple[int, int]) -> bool:
        *cautious, plain = self._finders
        tree = next((Trees(one, _resists, _CAUTIOUS_BRANCHES).of(root) for one in cautious), None)
        if (tree := tree or Trees(plain, self._resists, self._stretch.branches).of(root)) is None:
            return False
        self._sweep.add([self._template(root, link, self._polished(tree))])
        return True

    def _polished(self, tree: Tree) -> Tree:
        finder = self._finders[-1]
        leaves = [
            Found(witness, node, self._judge(witness, node)) for witness, node, _ in tree.leaves
        ]
        weakest = sorted(range(len(leaves)), key=lambda at: leaves[at].leaf.weakness)
        for at in weakest[-_MOST_POLISHED:]:
            leaves[at] = finder.improved(leaves[at])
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
        weakness = max(found.leaf.weakness for found in tree.leaves)
        return Template(blocks, (link[0] - first, link[1] - first), nodes, witnesses, weakness)


def _resists(_: Node) -> None:
    """A cut that resists only the cautious judge parts nothing."""
