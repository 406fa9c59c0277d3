"""A matrix from its xx and pp blocks, and its xp block if there is one."""

from collections.abc import Mapping

import numpy as np

from conicgauss.errors import InputError
from conicgauss.gaussian.conventions import vacuum_text
from conicgauss.gaussian.labelled.alignment import check_mode_order
from conicgauss.gaussian.labelled.labels import Label, Labels, letter_pair, listed_modes
from conicgauss.gaussian.labelled.matrices import Matrices
from conicgauss.gaussian.labelled.one_axis import unlabelled_axis
from conicgauss.gaussian.labelled.stated import Stated
from conicgauss.runtime.arrays import Array
from conicgauss.spelling import listing

# The row and the column of a block: (0, 0) is xx, (0, 1) is xp and (1, 1) is pp.
Quadrant = tuple[int, int]


def labelled_letters(labels: Labels | None) -> str | None:
    """The block that labels spell, such as "xx", if they have one letter on each axis."""
    letters = [{label.letter for label in axis} for axis in (labels.axes if labels else ())]
    if not letters or any(len(axis) > 1 for axis in letters):
        return None
    return letters[0].pop() + letters[1].pop()


def join_blocks(blocks: Mapping[Quadrant, Matrices]) -> Matrices:
    xx, pp = blocks[0, 0], blocks[1, 1]
    for block in blocks.values():
        if (block.side, block.axes) != (xx.side, xx.axes):
            raise InputError(f"the blocks {xx} and {block} differ in size; each must be n×n")
    vacua = {block.stated.vacuum for block in blocks.values() if block.stated.vacuum is not None}
    if len(vacua) > 1:
        raise InputError(
            f"the blocks {xx} and {pp} state different vacuum variances, "
            f"{' and '.join(sorted(map(vacuum_text, vacua)))}; write them in the same units"
        )
    _check_letters(xx, pp)
    # Blocks without labels are laid out like the first one that has them.
    first = next((block.labels for block in blocks.values() if block.labels), None)
    modes = [label.mode for label in first.rows] if first else []
    aligned = {corner: _in_mode_order(block, modes) for corner, block in blocks.items()}
    _check_crossed(blocks, modes)
    side = xx.side
    halves = slice(side), slice(side, None)

    def read(index: int) -> Array:
        parts = {corner: block.read(index) for corner, block in aligned.items()}
        matrix = np.zeros((2 * side, 2 * side), np.result_type(float, *parts.values()))
        for (row, column), part in parts.items():
            matrix[halves[row], halves[column]] = part
            if (column, row) not in parts:
                matrix[halves[column], halves[row]] = part.T
        return matrix

    axis = tuple(Label(letter, mode) for letter in "xp" for mode in modes)
    labels = Labels(axis, axis) if axis else None
    name = " + ".join(dict.fromkeys(block.name for block in blocks.values()))
    unread = tuple(hint for block in blocks.values() for hint in block.stated.unread)
    stated = Stated("xxpp", next(iter(vacua), None), xx.stated.basis, unread)
    return Matrices(name, 2 * side, xx.axes, read, labels, stated)


def _check_letters(xx: Matrices, pp: Matrices) -> None:
    first, second = labelled_letters(xx.labels), labelled_letters(pp.labels)
    fitting = (
        (not xx.labels or first in ("xx", "qq", "ii"))
        and (not pp.labels or second in ("pp", "qq", "yy"))
        and (not first or not second or letter_pair(first + second) == first[0] + second[0])
    )
    if not fitting:
        seen = [listing(block.labels.rows) if block.labels else "none" for block in (xx, pp)]
        raise InputError(
            f"the xx block has the labels {seen[0]} and the pp block {seen[1]}; the first must "
            "hold only positions, and the second only momenta"
        )


def _check_crossed(blocks: Mapping[Quadrant, Matrices], modes: list[str]) -> None:
    """An xp block has no symmetry that would show the order of an axis without labels."""
    for corner, block in blocks.items():
        if corner[0] != corner[1] and block.labels and block.labels.assumed is not None:
            half = corner[block.labels.assumed]
            beside = blocks[half, half].labels
            if listed_modes(block.labels.rows) != (listed_modes(beside.rows) if beside else modes):
                raise unlabelled_axis(repr(block.name), block.labels)


def _in_mode_order(block: Matrices, modes: list[str]) -> Matrices:
    if not block.labels:
        return block
    orders = []
    for axis in block.labels.axes:
        position = {label.mode: number for number, label in enumerate(axis)}
        if len(position) != len(axis) or position.keys() != set(modes):
            raise InputError(
                f"the labels {listing(axis)} of {block.name!r} do not name each of the modes "
                f"{listing(modes)} once; correct the labels"
            )
        orders.append([position[mode] for mode in modes])
    check_mode_order(listed_modes(block.labels.rows), modes, block.stated.vacuum)
    return block.permuted(*orders)
