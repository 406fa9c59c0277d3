"""The blocks of partitions in their two roles, and how to read them back from a solution.

A witness block is M[I] + iK ⪰ 0, with M shared and K its own. A mixture block is
η + i(p/2)Ω ⪰ 0, with η = p·γ^(I) its own. Each is the dual of the other. The reduced form
keeps the imaginary part, with the opposite sign, in the xp corner of a real cone.
"""

from functools import lru_cache

import numpy as np

from conicgauss.conic import assembly
from conicgauss.conic.assembly import Blocks, Template
from conicgauss.conic.data import ConicData
from conicgauss.conic.svec import Packing, packing
from conicgauss.errors import InputError
from conicgauss.partitions import partition as parts
from conicgauss.partitions.partition import DROPPED, Part, canonical, part_sizes, undropped
from conicgauss.runtime.arrays import Array

_HALF_ROOT = np.sqrt(0.5)


def witness_blocks(labels: Array, reduced: bool, sizes: Array | None = None) -> Blocks:
    """Each partition's row gains ½·Σ tr KΩ, which is Σ tr Z when reduced."""
    sizes = part_sizes(labels) if sizes is None else sizes
    return Blocks(labels, sizes, lambda size: _template(size, reduced, True))


def mixture_blocks(labels: Array, reduced: bool) -> Blocks:
    """The shared rows lose Σ η, and each partition has a variable p."""
    return Blocks(labels, part_sizes(labels), lambda size: _template(size, reduced, False))


def _holds_K(cone: Packing) -> Array:
    """The entries that hold K, Z or Ω, as opposed to M or η."""
    size = cone.order // 2
    return cone.imaginary if cone.hermitian else (cone.rows >= size) & (cone.columns < size)


@lru_cache(maxsize=256)
def _template(size: int, reduced: bool, witness: bool) -> Template:
    cone = packing(2 * size, not reduced)
    of_K = _holds_K(cone)
    kind = of_K.astype(int) + (of_K & (cone.rows == cone.columns + size))
    # For the entries of M or η, those of K, and those of K where Ω is not zero.
    if witness:
        roles = [assembly.SHARED_VARIABLE, assembly.OWN, assembly.OWN_IN_GROUP_ROW]
        coefficients, ties = [-1.0, -1.0, -1.0], [0.0, 0.0, -_HALF_ROOT]
    else:
        roles = [assembly.OWN_IN_SHARED_ROW, assembly.EMPTY, assembly.GROUP_VARIABLE]
        coefficients, ties = [-1.0, 0.0, -_HALF_ROOT if reduced else _HALF_ROOT], [1.0, 0.0, 0.0]
    return Template(cone, *(np.array(table)[kind] for table in (roles, coefficients, ties)))


def find_block(
    program: ConicData, blocks: Blocks, partition: object, part: object
) -> tuple[slice, slice]:
    """The rows and the own columns of one block."""
    labels, modes = blocks.labels, blocks.labels.shape[1]
    wanted, members = parts.parse_partition(partition, modes), parts.parse_part(part, modes)
    matches = (canonical(undropped(labels)) == canonical(parts.to_labels(wanted)[None])).all(axis=1)
    holding = np.flatnonzero(matches & (labels[:, members[0]] != DROPPED))
    at = holding[:1], labels[holding[:1], members[0]]
    if members not in wanted or not blocks.sizes[at].any():
        raise InputError(f"this program has no block for the part {part!r} of {wanted}")
    template = blocks.templates[blocks.sizes[at].item()]
    row = program.rows["blocks"].start + blocks.row_start[at].item()
    column = program.columns["blocks"].start + blocks.column_start[at].item()
    return slice(row, row + template.cone.size), slice(column, column + int(template.own.sum()))


class SolvedBlocks:
    """The blocks' share of a solution: their `own` variables and the `duals` of their cones."""

    def __init__(
        self, blocks: Blocks, witness: bool, own: Array, duals: Array, weights: Array
    ) -> None:
        self._blocks, self._witness, self._own, self._duals = blocks, witness, own, duals
        self._weights = weights

    def weighted_products(self, chosen: Array) -> Array:
        """⊕η of the `chosen` partitions, as 2n × 2n matrices."""
        blocks, modes = self._blocks, self._blocks.labels.shape[1]
        labels, sizes = blocks.labels[chosen], blocks.sizes[chosen]
        starts = (blocks.row_start if self._witness else blocks.column_start)[chosen]
        source = self._duals if self._witness else self._own
        products = np.zeros((len(chosen), 2 * modes, 2 * modes))
        for size, template in blocks.templates.items():
            index, label = np.nonzero(sizes == size)
            members = np.nonzero(labels[index] == label[:, None])[1].reshape(-1, size)
            members = np.hstack([members, members + modes])
            cone, plain = template.cone, np.flatnonzero(~_holds_K(template.cone))
            places = plain if self._witness else np.arange(len(plain))
            values = source[starts[index, label, None] + places] / cone.scale[plain]
            rows, columns = members[:, cone.rows[plain]], members[:, cone.columns[plain]]
            products[index[:, None], rows, columns] = values
            products[index[:, None], columns, rows] = values
        return products

    def K(self, part: Part) -> Array | None:
        """K of `part`, from the heaviest partition that has it."""
        blocks = self._blocks
        label = blocks.labels[:, part[0]]
        wanted = np.isin(np.arange(blocks.labels.shape[1]), part)
        has_part = ((blocks.labels == label[:, None]) == wanted).all(axis=1) & (label != DROPPED)
        if not has_part.any():
            return None
        index = np.where(has_part, self._weights, -np.inf).argmax()
        cone = blocks.templates[len(part)].cone
        of_K = np.flatnonzero(_holds_K(cone))
        if self._witness:
            values = self._own[blocks.column_start[index, label[index]] + np.arange(len(of_K))]
        else:
            sign = 1 if cone.hermitian else -1
            values = sign * self._duals[blocks.row_start[index, label[index]] + of_K]
        lower = np.zeros((cone.order, cone.order))
        lower[cone.rows[of_K], cone.columns[of_K]] = values * _HALF_ROOT
        return lower - lower.T
