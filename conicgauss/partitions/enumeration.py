"""Resumable enumeration of set partitions with limits on their parts."""

from conicgauss.runtime.arrays import Array
from conicgauss.runtime.jit import kernel


@kernel
def next_partitions(
    state: Array, sizes: Array, fewest: int, most: int, largest: int, maximal: bool, out: Array
) -> int:
    """Fill `out` with the next partitions in lexicographic order; return how many.

    They have `fewest` to `most` parts of at most `largest` elements. With `maximal`, no two
    parts could be merged within that size. `state` holds the labels, then the depth and the
    number of parts; it starts as (−1, …, −1, 0, 0), and `sizes` as zeros.
    """
    count = len(sizes)
    depth, parts = state[count], state[count + 1]
    filled = 0
    while depth >= 0 and filled < len(out):
        label = state[depth]
        if label >= 0:
            sizes[label] -= 1
            if sizes[label] == 0:
                parts -= 1
        label += 1
        if parts + count - depth == fewest and label < parts:
            label = parts
        while label < parts and sizes[label] == largest:
            label += 1
        if label > parts or label == most:
            state[depth] = -1
            depth -= 1
            continue
        state[depth] = label
        sizes[label] += 1
        if label == parts:
            parts += 1
        if depth < count - 1:
            depth += 1
            continue
        least, second = largest, largest
        for part in range(parts):
            second = min(second, max(least, sizes[part]))
            least = min(least, sizes[part])
        if not maximal or least + second > largest:
            for element in range(count):
                out[filled, element] = state[element]
            filled += 1
    state[count], state[count + 1] = depth, parts
    return filled
