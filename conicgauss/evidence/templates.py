"""A proof by links for long data: a few templates, and the steps at which each is used.

A template is one link on a few modes. Its `blocks` are a premise: they must be proved before it
is used. The rows of its witnesses are the codes of a `Series`, counted from its first mode.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from conicgauss.errors import InputError
from conicgauss.evidence.archive import Arrays
from conicgauss.evidence.links import LeafWitness, LinkProof, Node
from conicgauss.exact import checker, long_checker
from conicgauss.runtime.arrays import Array, whole_number


@dataclass(frozen=True, eq=False)
class Template:
    """A search tries those of the lowest `rank` first."""

    blocks: Array
    link: tuple[int, int]
    nodes: list[int]
    witnesses: list[LeafWitness]
    rank: tuple[float, ...] = ()

    def is_like(self, other: "Template") -> bool:
        """To the single precision in which the witnesses of shots are kept."""
        if (self.link, self.nodes) != (other.link, other.nodes):
            return False
        return np.array_equal(self.blocks, other.blocks) and all(
            np.array_equal(one.rows, two.rows)
            and one.plus.shape == two.plus.shape
            and np.allclose(one.plus, two.plus, 0, 1e-6 * np.abs(two.plus).max())
            for one, two in zip(self.witnesses, other.witnesses, strict=True)
        )

    def leaves(self) -> Iterator[tuple[Node, LeafWitness]]:
        nodes = checker.leaves_of(self.blocks, [self.link], self.nodes, len(self.witnesses))
        return zip((Node(*node[1:]) for node in nodes), self.witnesses, strict=True)


class TemplateProof(NamedTuple):
    """Each step has the number of its template in `order`, and that one's first mode in `shifts`.

    Shots have so many `candidates`: leaves that the early ones had fixed. Their `scatter` has a
    standard error for each leaf of each template, at each of its steps.
    """

    templates: list[Template]
    order: Array
    shifts: Array
    candidates: int = 1
    scatter: Array | None = None

    @classmethod
    def of_steps(cls, templates: list[Template], order: Array, shifts: Array) -> "TemplateProof":
        """Without the templates that no step uses."""
        used, order = np.unique(order, return_inverse=True)
        count = sum(len(one.witnesses) for one in templates)
        return cls([templates[at] for at in used], order, shifts, max(1, count))

    def is_among(self, templates: list[Template]) -> bool:
        """Whether these are its candidates, and hold all of its own."""
        has_all = all(any(map(own.is_like, templates)) for own in self.templates)
        return has_all and sum(len(one.witnesses) for one in templates) <= self.candidates

    def steps(self) -> Iterator[tuple[Template, Array]]:
        steps = long_checker.steps_of(self.order, len(self.templates))
        return zip(self.templates, steps, strict=True)

    def blocks(self, owner: Array) -> Array:
        """Raises `checker.Refusal` unless each step's premise is proved before it."""
        plain = [long_checker.Template(t.blocks, t.link, t.nodes, []) for t in self.templates]
        return long_checker.joined(owner, plain, self.order, self.shifts)

    def to_file(self) -> Arrays:
        """The names and the order are those in saved files, and must stay."""
        each = self.templates
        arrays = LinkProof(
            [one.link for one in each],
            [node for one in each for node in one.nodes],
            [witness for one in each for witness in one.witnesses],
        ).to_file()
        lists = {
            "widths": [len(one.blocks) for one in each],
            "sizes": [len(one.nodes) for one in each],
            "blocks": np.concatenate([[], *(one.blocks for one in each)]),
            "order": self.order,
            "shifts": self.shifts,
        }
        arrays |= {name: np.array(one, np.int32) for name, one in lists.items()}
        if self.scatter is not None:
            arrays |= {"candidates": np.array([self.candidates]), "scatter": self.scatter}
        return arrays

    @classmethod
    def from_file(cls, arrays: Arrays, kinds: int, modes: int, of_shots: bool) -> "TemplateProof":
        """Of the right shapes. What they prove is still to be checked."""
        templates = [
            Template(blocks, link, nodes, [LeafWitness(*leaf) for leaf in leaves])
            for blocks, link, nodes, leaves in long_checker.saved_templates(arrays, kinds, modes)
        ]
        order = long_checker.integers(arrays, "order", 0, len(templates))
        proof = cls(templates, order, long_checker.integers(arrays, "shifts", 0, modes))
        counts = [(len(template.witnesses), len(steps)) for template, steps in proof.steps()]
        if proof.order.shape != proof.shifts.shape or not all(steps for _, steps in counts):
            raise InputError("each template needs a step, and each step a shift")
        if not of_shots:
            return proof
        (candidates,), scatter = arrays["candidates"].tolist(), arrays["scatter"]
        whole_number(candidates, "candidates", max(1, sum(leaves for leaves, _ in counts)))
        wanted = sum(leaves * steps for leaves, steps in counts)
        if scatter.shape != (wanted,) or scatter.dtype != float or (scatter < 0).any():
            raise InputError(f"its scatter must be {wanted:,} standard errors")
        return proof._replace(candidates=candidates, scatter=scatter)


def renumbered(witness: LeafWitness, rows: Array) -> LeafWitness:
    """With these rows in place of its own, sorted."""
    order = np.argsort(rows)
    return replace(
        witness,
        rows=rows[order],
        plus=witness.plus[..., order],
        minus=None if witness.minus is None else witness.minus[..., order],
        weights=None if witness.weights is None else witness.weights[np.ix_(order, order)],
    )
