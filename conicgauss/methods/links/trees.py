"""The tree of one link: place an open block on each side, until every leaf has a witness."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from conicgauss.evidence.links import Node
from conicgauss.methods.links.finding import Found, WindowFinder
from conicgauss.methods.links.pairs import Fit

_TIE_BREAK = 1e-3
LastResort = Callable[[Node], Found | None]  # for a cut whose windows have failed


class Tree(NamedTuple):
    """`nodes` are as in `LinkProof`."""

    nodes: list[int]
    leaves: list[Found]


class Trees:
    """All of them together may take so many `branches`."""

    def __init__(self, finder: WindowFinder, of_cut: LastResort, branches: float) -> None:
        self._finder, self._of_cut, self.branches = finder, of_cut, branches
        self._coupling = finder.windows.coupling

    def is_over(self) -> bool:
        return self.branches < 0 or self._finder.stop.due()

    def of(self, root: Node) -> Tree | None:
        """None after a cut that resists, or if it is time to give up."""
        finder, (nodes, leaves) = self._finder, Tree([], [])
        waiting = [(root, 1.0 * root.sides, root)]  # each with where it leans, and its parent
        while waiting and not self.is_over():
            node, leaning, _ = waiting.pop()
            found, fit = finder.on_windows(node, leaning)
            leaning, node = fit.leaning, node if found else self._within_reach(node, fit)
            if found is None and node.sides.all() and (found := self._of_cut(node)) is None:
                return None
            if found is None:
                if not nodes and self._has_lone_block(root):
                    return None
                mode, side = self._branch(node, fit)
                waiting += [(node.placed(mode, one), leaning, node) for one in (-side, side)]
                nodes.append(side * (mode + 1))
                continue
            # A witness from deep in the tree may serve the nodes above it too.
            while nodes and nodes[-1] and (higher := finder.judged(found.witness, waiting[-1][2])):
                found, _, _ = higher, nodes.pop(), waiting.pop()
            nodes.append(0)
            leaves.append(found)
        return None if waiting else Tree(nodes, leaves)

    def _within_reach(self, node: Node, fit: Fit) -> Node:
        """Once all that the windows hold is placed, the rest cannot help."""
        if self._finder.windows.reach is None or fit.focus is None:
            return node
        if fit.focus[node.sides == 0].any():
            return node
        return Node(node.blocks, np.where(node.sides, node.sides, np.sign(node.sides.sum() + 0.5)))

    def _branch(self, node: Node, fit: Fit) -> tuple[int, int]:
        """A block that is undecided and closely tied, and the side that is likelier to resist."""
        self.branches -= 1
        ties, leaning = self._coupling @ np.abs(node.sides), fit.leaning
        # Where the data repeat, ties are alike. The witness itself shows which modes hold it back.
        if self._finder.windows.reach is not None and fit.focus is not None and fit.focus.any():
            ties = fit.focus / fit.focus.max() + _TIE_BREAK * ties / max(ties.max(), 1e-300)
        ties = ties * (1.01 - leaning**2)
        mode = int(np.where(node.sides, -1, np.bincount(node.blocks, ties)[node.blocks]).argmax())
        return mode, 1 if (leaning[mode] or self._coupling[mode] @ node.sides) >= 0 else -1

    def _has_lone_block(self, root: Node) -> bool:
        """Most cuts that resist have one of a link's blocks alone on a side: a dead mode, say."""
        cuts = (Node(root.blocks, np.where(root.sides == one, one, -one)) for one in (-1, 1))
        return not all(
            self._finder.on_windows(cut, 1.0 * cut.sides)[0] or self._of_cut(cut) for cut in cuts
        )
