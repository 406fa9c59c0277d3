"""The K that gives the modes of one side their best weighted sum of shares.

With M = LLᵀ, every K = LYLᵀ with ‖Y‖ ≤ 1 has M + iK ⪰ 0, and Σ z_i·k_i is largest where Y is the
polar factor of LᵀΩ(z)L. Without an xp block the same holds for K's xp block L_x·Y·L_pᵀ, at half
the order. `roots` stacks L_xᵀ and L_pᵀ, or holds just Lᵀ, in the order x, p, x, p, ….
"""

import numpy as np

from conicgauss.cuts.tree.shares import least_sum
from conicgauss.runtime.arrays import EPS, Array
from conicgauss.runtime.jit import kernel
from conicgauss.runtime.lapack import LOWER, PLAIN, TRANSPOSED, dpotrf, multiply

# M's halves, the place of each mode's party, and about M's least symplectic eigenvalue.
PlacedWitness = tuple[Array, Array, float]
# Its modes, K, Y, and the flops spent.
Side = tuple[Array, Array, Array, float]
# Tuning a step to smaller singular values than this would fold the largest ones onto zero.
_LEAST_TUNED = 0.1


@kernel
def pair_at(
    witness: PlacedWitness, sides: Array, z: Array, near: Array, far: Array, accuracy: float
) -> tuple[Side, Side, Array, float]:
    """Both sides of a node, their shares, and the bound that these suggest.

    Side 1 has the weights z, and side 0 has 1 − z. `near` and `far` are their known contractions.
    """
    ranks, weights = ranks_at(sides, len(z)), np.empty((2, len(z)))
    for party in range(len(z)):
        weights[0, party], weights[1, party] = 1 - z[party], z[party]
    shares = np.zeros((2, len(z)))
    one = side_at(witness, ranks[0], weights[0], near, accuracy, shares[0])
    other = side_at(witness, ranks[1], weights[1], far, accuracy, shares[1])
    return one, other, shares, least_sum(sides, shares)


@kernel
def ranks_at(sides: Array, parties: int) -> Array:
    """For each side and party: 1 if a node has fixed it there, 2 if it is free, and else 0."""
    ranks = np.empty((2, parties), np.uint8)
    for party in range(parties):
        for side in range(2):
            ranks[side, party] = 2 if party >= len(sides) else sides[party] == side
    return ranks


@kernel
def side_at(
    witness: PlacedWitness,
    ranks: Array,
    weights: Array,
    known: Array,
    accuracy: float,
    shares: Array,
) -> Side:
    """The side with the parties of rank 1 and then those of rank 2. Adds to their `shares`.

    Y begins with the diagonal block `known`, if that fits, and the rest is the best for `weights`.
    `accuracy` is the error allowed in the sum of all shares.
    """
    halves, position, least = witness
    modes, roots = factored(halves, position, ranks)
    order, width = roots.shape[1], 3 - len(roots)
    start, contraction = len(known) * (len(known) <= order), np.zeros((order, order))
    for i in range(start):
        for j in range(start):
            contraction[i, j] = known[i, j]
    heavy = np.empty((order - start) // width)
    for i in range(len(heavy)):
        heavy[i] = weights[position[modes[start // width + i]]]
    steps = _aim(roots, heavy, least, accuracy, contraction) if start < order else 0
    half, matrix = np.empty((order, order)), np.empty((order, order))
    multiply(roots[0], TRANSPOSED, contraction, PLAIN, half)
    multiply(half, PLAIN, roots[-1], PLAIN, matrix)
    for i in range(order * (width - 1)):
        for j in range(i + 1, order):
            matrix[i, j] = (matrix[i, j] - matrix[j, i]) / 2
    for i in range(len(modes)):
        shares[position[modes[i]]] += matrix[width * i, width * (i + 1) - 1]
    return modes, matrix, contraction, 12.0 * order**3 + 4.0 * steps * (order - start) ** 3


@kernel
def factored(halves: Array, position: Array, ranks: Array) -> tuple[Array, Array]:
    """A side's modes and `roots`, which are zero if the factorisation fails."""
    modes, size = np.empty(len(position), np.int64), 0
    for rank in range(1, 3):
        for mode in range(len(position)):
            if ranks[position[mode]] == rank:
                modes[size] = mode
                size += 1
    width = 3 - len(halves)
    order = width * size
    rows, roots = np.empty(order, np.uintp), np.zeros((len(halves), order, order))
    for i in range(order):
        rows[i] = modes[i // width] + len(position) * (i % width)
    for half in range(len(halves)):
        for i in range(order):
            for j in range(i, order):
                roots[half, i, j] = halves[half, rows[i], rows[j]]
        if dpotrf((LOWER, order, roots[half], max(1, order))):
            return modes[:size], np.zeros((len(halves), order, order))
    return modes[:size], roots


@kernel
def _aim(roots: Array, weights: Array, least: float, accuracy: float, out: Array) -> int:
    """Fill Y's last diagonal block, for the modes with these `weights`, and count the steps."""
    width = 3 - len(roots)
    order, lightest, largest = width * len(weights), 1.0, 1e-300
    start = len(out) - order
    work = np.empty((3, order, order))
    for i in range(order):
        weight = weights[i // width]
        lightest = min(lightest, weight)
        partner, signed = (i ^ 1, weight * (1 - 2 * (i % 2))) if width == 2 else (i, weight)
        for j in range(order):
            work[1, i, j] = roots[0, start + j, start + i]
            work[2, i, j] = signed * roots[-1, start + j, start + partner]
    multiply(work[1], TRANSPOSED, work[2], PLAIN, work[0])
    for entry in work[0].ravel():
        largest = max(largest, abs(entry))
    for i in range(order):
        for j in range(order):
            work[0, i, j] /= largest
    least, accuracy = lightest * least / largest, accuracy / largest
    steps, polar = _polar_factor(work, least, lightest * accuracy / order, accuracy)
    for i in range(order):
        for j in range(order):
            out[start + i, start + j] = polar[i, j] * (1 - 4 * order * EPS)
    return steps


@kernel
def _polar_factor(work: Array, least: float, ignored: float, accuracy: float) -> tuple[int, Array]:
    """Of work[0], by Newton and Schulz's iteration, which needs only products.

    Each step is tuned to a guess at the least singular value, and keeps the norm at most 1.
    Singular values below `ignored` need not converge.
    """
    polar, spare, gram = work[0], work[1], work[2]
    order = len(polar)
    multiply(polar, TRANSPOSED, polar, PLAIN, gram)
    squares = widest = 0.0
    for i in range(order):
        row = 0.0
        for j in range(order):
            row += abs(gram[i, j])
            squares += gram[i, j] * gram[i, j]
        widest = max(widest, row)
    norm = np.sqrt(min(widest, np.sqrt(squares))) * (1 + 1e-9)
    if not 0 < norm < np.inf:
        return 0, np.zeros((order, order))
    ignored, tolerance = max(ignored / norm, EPS), min(max(accuracy / norm / order, 1e-14), 0.1)
    low = reached = min(max(least / norm, ignored), 0.5)
    steps = 0
    while True:
        tuned = max(low, _LEAST_TUNED)
        gain = np.sqrt(3 / (1 + tuned + tuned * tuned))
        low = gain * low * (1.5 - 0.5 * (gain * low) ** 2)
        linear, cubic, norm = 1.5 * gain / norm, -0.5 * (gain / norm) ** 3, 1.0
        for i in range(order):
            for j in range(order):
                gram[i, j] *= cubic
            gram[i, i] += linear
        multiply(polar, PLAIN, gram, PLAIN, spare)
        polar, spare, steps = spare, polar, steps + 1
        if low > 1 - tolerance:
            defect = 1.0 * order
            for i in range(order):
                for j in range(order):
                    defect -= polar[i, j] * polar[i, j]
            if reached <= ignored or not defect > 4 * order * tolerance:
                return steps, polar
            low = np.sqrt(max(1 - defect, 1e-3))
            reached *= min(low, 0.1)
        multiply(polar, TRANSPOSED, polar, PLAIN, gram)
