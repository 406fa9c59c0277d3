"""Many small matrix cones, written by numba straight into the arrays of a CSC matrix.

Each row of `labels` is a group, and each label in it selects the indices I of one block, whose
cone is indexed by I ∪ (I + n). A template says, for one size of I, what each entry of the cone
holds. Columns before the blocks' own are described by the `head` matrix.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from conicgauss.conic.svec import Packing, packed_size
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.jit import kernel

# What an entry of a block's cone holds, and with that the row to which an own variable is tied.
EMPTY = 0
SHARED_VARIABLE = 1
GROUP_VARIABLE = 2
OWN = 3
OWN_IN_SHARED_ROW = 4
OWN_IN_GROUP_ROW = 5


@dataclass(frozen=True, eq=False)
class Template:
    """For each entry of `cone`: its role, its coefficient, and that in the tied row."""

    cone: Packing
    role: Array
    coefficient: Array
    tie: Array

    @property
    def own(self) -> Array:
        return np.asarray(self.role >= OWN)


class Blocks:
    """The blocks of all groups, with the rows and columns that each takes, counted from 0."""

    def __init__(self, labels: Array, sizes: Array, template: Callable[[int], Template]) -> None:
        self.labels, self.sizes = labels, sizes
        self.templates = {int(k): template(int(k)) for k in np.unique(sizes) if k}
        self.hermitian = any(one.cone.hermitian for one in self.templates.values())
        own = np.zeros(sizes.max() + 1, np.int64)
        for size, one in self.templates.items():
            own[size] = one.own.sum()
        heights, widths = packed_size(2 * sizes, self.hermitian), own[sizes]
        self.rows, self.columns = int(heights.sum()), int(widths.sum())
        self.row_start = np.cumsum(heights).reshape(sizes.shape) - heights
        self.column_start = np.cumsum(widths).reshape(sizes.shape) - widths

    @property
    def orders(self) -> Array:
        return np.asarray(2 * self.sizes[self.sizes > 0])

    def append_to(
        self, head: scipy.sparse.csc_matrix, shared: Array, first_of_groups: int
    ) -> scipy.sparse.csc_matrix:
        """Append the blocks' rows and columns to `head`.

        `shared[i, j]` is the column of a shared variable or the row of a shared tie, or −1.
        Group g has the column or row `first_of_groups` + g.
        """
        shape = head.shape[0] + self.rows, head.shape[1] + self.columns
        large = head.nnz + self.rows + self.columns + max(shape) >= 2**31
        index = np.int64 if large else np.int32
        pointers = np.zeros(shape[1] + 1, index)
        job = (self.labels, self.sizes, *self._tables(), shared, first_of_groups, *head.shape)
        _place(*job, False, pointers[1:], np.empty(0, index), np.empty(0))
        head_counts = np.diff(head.indptr)
        pointers[1 : head.shape[1] + 1] += head_counts
        np.cumsum(pointers, out=pointers)
        indices, data = np.empty(pointers[-1], index), np.empty(pointers[-1])
        places = head_places(head, pointers)
        indices[places], data[places] = head.indices, head.data
        cursors = pointers[:-1].copy()
        cursors[: head.shape[1]] += head_counts
        _place(*job, True, cursors, indices, data)
        matrix = scipy.sparse.csc_matrix(shape)
        matrix.data, matrix.indices, matrix.indptr = data, indices, pointers
        return matrix

    def _tables(self) -> tuple[Array, Array, Array]:
        """All templates end to end: where each size starts, their integers and their floats."""
        spans = np.zeros(self.labels.shape[1] + 2, np.int64)
        integers, floats = [np.empty((0, 3), np.int64)], [np.empty((0, 2))]
        for size, one in self.templates.items():
            spans[size + 1] = one.cone.size
            integers.append(np.column_stack([one.role, one.cone.rows, one.cone.columns]))
            floats.append(np.column_stack([one.coefficient, one.tie]))
        return np.cumsum(spans), np.concatenate(integers), np.concatenate(floats)


def head_places(head: scipy.sparse.csc_matrix, pointers: Array) -> Array:
    """Where the entries of `head` lie in the whole matrix: first in their columns."""
    shift = pointers[: head.shape[1]].astype(np.int64) - head.indptr[:-1]
    return np.asarray(np.arange(head.nnz) + np.repeat(shift, np.diff(head.indptr)))


@kernel
def _place(
    labels: Array,
    sizes: Array,
    spans: Array,
    integers: Array,
    floats: Array,
    shared: Array,
    first_of_groups: int,
    row: int,
    own_column: int,
    write: bool,
    cursors: Array,
    indices: Array,
    data: Array,
) -> None:
    """Advance each column's cursor over its entries, in row order; store them if `write`."""
    width = labels.shape[1]
    members = np.empty(2 * width, np.int64)
    for group in range(len(labels)):
        for label in range(sizes.shape[1]):
            size, count = sizes[group, label], 0
            for index in range(width):
                if labels[group, index] == label:
                    members[count], members[count + size] = index, index + width
                    count += 1
            for entry in range(spans[size], spans[size + 1]):
                role = integers[entry, 0]
                column = -1
                if role in (SHARED_VARIABLE, OWN_IN_SHARED_ROW):
                    column = shared[members[integers[entry, 1]], members[integers[entry, 2]]]
                elif role in (GROUP_VARIABLE, OWN_IN_GROUP_ROW):
                    column = first_of_groups + group
                if role >= OWN:
                    tied_row, column = column, own_column
                    own_column += 1
                    if tied_row >= 0:
                        if write:
                            indices[cursors[column]] = tied_row
                            data[cursors[column]] = floats[entry, 1]
                        cursors[column] += 1
                if column >= 0:
                    if write:
                        indices[cursors[column]] = row
                        data[cursors[column]] = floats[entry, 0]
                    cursors[column] += 1
                row += 1
