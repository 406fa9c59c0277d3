"""The tree of one link: place an open block on each side, until every leaf has a witness."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from conicgauss.evidence.links import Node
from conicgauss.methods.links.finding import Found, WindowFinder
from conicgauss.runtime.arrays import Array

LastResort = Callable[[Node], Found | None]  # for a cut whose windows have failed


class Tree(NamedTuple):
    """`nodes` are as in `LinkProof`."""

    nodes: list[int]
    leaves: list[Found]


class Trees:
    """All of them together may take so many `branches`."""

    def __init__(self, finder: WindowFinder, of_cut: LastResort, branches: float) -> None:
        self._finder, self._of_cut, self._branches = finder, of_cut, branches
        self._coupling = finder.windows.coupling

    def is_over(self) -> bool:
        return self._branches < 0 or self._finder.stop.due()

    def of(self, root: Node) -> Tree | None:
        """None after a cut that resists, or if it is time to give up."""
        finder, (nodes, leaves) = self._finder, Tree([], [])
        waiting = [(root, 1.0 * root.sides, root)]  # each with where it leans, and its parent
        while waiting and not self.is_over():
            node, leaning, _ = waiting.pop()
            found, leaning = finder.on_windows(node, leaning)
            if found is None and node.sides.all() and (found := self._of_cut(node)) is None:
                return None
            if found is None:
                if not nodes and self._has_lone_block(root):
                    return None
                mode, side = self._branch(node, leaning)
                waiting += [(node.placed(mode, one), leaning, node) for one in (-side, side)]
                nodes.append(side * (mode + 1))
                continue
            # A witness from deep in the tree may serve the nodes above it too.
            while nodes and nodes[-1] and (higher := finder.judged(found.witness, waiting[-1][2])):
                found, _, _ = higher, nodes.pop(), waiting.pop()
            nodes.append(0)
            leaves.append(found)
        return None if waiting else Tree(nodes, leaves)

    def _branch(self, node: Node, leaning: Array) -> tuple[int, int]:
        """A block that is undecided and closely tied, and the side that is likelier to resist."""
        self._branches -= 1
        ties = (self._coupling @ np.abs(node.sides)) * (1.01 - leaning**2)
        mode = int(np.where(node.sides, -1, np.bincount(node.blocks, ties)[node.blocks]).argmax())
        return mode, 1 if (leaning[mode] or self._coupling[mode] @ node.sides) >= 0 else -1

    def _has_lone_block(self, root: Node) -> bool:
        """Most cuts that resist have one of a link's blocks alone on a side: a dead mode, say."""
        cuts = (Node(root.blocks, np.where(root.sides == one, one, -one)) for one in (-1, 1))
        return not all(
            self._finder.on_windows(cut, 1.0 * cut.sides)[0] or self._of_cut(cut) for cut in cuts
        )
