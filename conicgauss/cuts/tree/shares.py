"""What a pair of K matrices proves about many cuts at once.

If M[T] + iK ⪰ 0, so is each of its principal blocks, and Theorem 3 gives str M[S] ≥ Σ k_i over S
for every S within T, where the share k_i is K's entry at (x_i, p_i). Take one such matrix for each
side. A cut is then worth at least the sum of each mode's share on its own side, and a mode whose
side is still open counts with the lesser of its two shares.

This K has the opposite sign to that of Theorem 3, whose ½·tr KΩ sums the entries at (p_i, x_i).
Both are valid, since M − iK is semidefinite with M + iK.
"""

from typing import NamedTuple

import numpy as np

from conicgauss.cuts.values import PartitionValues
from conicgauss.runtime.arrays import EPS, Array
from conicgauss.runtime.jit import kernel
from conicgauss.runtime.lapack import LOWER, dpotrf, zpotrf


class Proposal(NamedTuple):
    """K on `modes`, with rows x, p, x, p, …; or, if M has no xp block, just the xp block of K."""

    modes: Array
    matrix: Array


Pair = tuple[Proposal, Proposal]


class Quota(NamedTuple):
    """The `costs` of the free parties on side 1 may add up to `room`. All have the same sign."""

    costs: Array
    room: int

    @property
    def least(self) -> int:
        return int(np.minimum(self.costs, 0).sum())

    def inside(self, weights: Array) -> Array:
        """Moved toward the cheapest corner, if they do not leave a little room."""
        corner, used = 1.0 * (self.costs < 0), float(self.costs @ weights) - self.least
        return corner + (weights - corner) * min(1.0, 0.95 * (self.room - self.least) / used)

    def least_sum(self, sides: Array, shares: Array) -> float:
        """A bound like `least_sum` within the quota: any price of the costs gives one."""
        prices = np.append(0.0, np.maximum((shares[0] - shares[1])[len(sides) :] / self.costs, 0))
        own, other = shares[:, len(sides) :]
        free = (
            np.minimum(own, other + prices[:, None] * self.costs).sum(axis=1) - prices * self.room
        )
        free -= prices * (4 * len(own) * EPS) * (np.abs(self.costs).sum() + abs(self.room))
        return float(shares[sides, np.arange(len(sides))].sum() + free.max())


class Checker:
    """`position` gives each mode the place of its party in the order of branching.

    K is checked by a Cholesky factorisation with `values.lowered`, whose margin on the diagonal is
    the allowance for that factorisation. `values.allowance` covers the rounding of the sum.
    """

    def __init__(self, values: PartitionValues, position: Array) -> None:
        self._values, self._position = values, position

    def bound(self, sides: bytes, proposals: Pair) -> float:
        """For all cuts whose first parties are on `sides`; −∞ if a proposal does not hold."""
        values, fixed = self._values, np.frombuffer(sides, np.uint8)
        given = *proposals[0], *proposals[1]
        total = _checked_sum(values.lowered, values.reduced, self._position, fixed, *given)
        return float(total) - values.allowance

    def shares(self, proposal: Proposal) -> Array | None:
        """Each party's, −∞ where K does not cover it; or None if the proposal does not hold."""
        values, shares = self._values, np.zeros(self._position.max() + 1)
        holds = _add_shares(values.lowered, values.reduced, *proposal, self._position, shares)
        return shares if holds else None


@kernel
def _checked_sum(
    lowered: Array,
    reduced: bool,
    position: Array,
    sides: Array,
    near_modes: Array,
    near: Array,
    far_modes: Array,
    far: Array,
) -> float:
    parties = 0
    for party in position:
        parties = max(parties, party + 1)
    shares = np.zeros((2, parties))
    holds = _add_shares(lowered, reduced, near_modes, near, position, shares[0])
    holds = holds and _add_shares(lowered, reduced, far_modes, far, position, shares[1])
    return least_sum(sides, shares) if holds else -np.inf


@kernel
def least_sum(sides: Array, shares: Array) -> float:
    """The least that two rows of shares give to a cut that begins with `sides`."""
    total = 0.0
    for party in range(shares.shape[1]):
        if party < len(sides):
            total += shares[sides[party], party]
        else:
            total += min(shares[0, party], shares[1, party])
    return total


@kernel
def _add_shares(
    lowered: Array, reduced: bool, modes: Array, matrix: Array, position: Array, out: Array
) -> bool:
    """If M + iK has a factor, add each party's share to `out`, or −∞ if K does not cover it."""
    count, size = len(position), len(modes)
    covered, order = np.zeros(count, np.bool_), size if reduced else 2 * size
    if matrix.shape[0] != order or matrix.shape[1] != order:
        return False
    for mode in modes:
        if not 0 <= mode < count or covered[mode]:
            return False
        covered[mode] = True
    if not (
        _has_real_factor(lowered, modes, matrix)
        if reduced
        else _has_complex_factor(lowered, modes, matrix)
    ):
        return False
    for i in range(size):
        out[position[modes[i]]] += matrix[i, i] if reduced else matrix[2 * i, 2 * i + 1]
    for mode in range(count):
        if not covered[mode]:
            out[position[mode]] = -np.inf
    return True


@kernel
def _has_real_factor(lowered: Array, modes: Array, cross: Array) -> bool:
    """Without an xp block, M + iK is unitarily similar to [[X, cross], [crossᵀ, P]]."""
    size, count = len(modes), len(lowered) // 2
    block = np.empty((2 * size, 2 * size))
    for i in range(size):
        x, p = lowered[modes[i], :count], lowered[count + modes[i], count:]
        top, bottom = block[i], block[size + i, size:]
        for j in range(size):
            top[j], bottom[j] = x[np.uintp(modes[j])], p[np.uintp(modes[j])]
        right = block[i, size:]
        for j in range(size):
            right[j] = cross[i, j]
    holds = dpotrf((LOWER, 2 * size, block, max(1, 2 * size))) == 0
    # Some LAPACKs let NaN pass as a pivot.
    for i in range(2 * size):
        holds &= 0 < block[i, i] < np.inf
    return holds


@kernel
def _has_complex_factor(lowered: Array, modes: Array, matrix: Array) -> bool:
    """K is the antisymmetric matrix with the strict upper triangle of `matrix`."""
    order, count = 2 * len(modes), len(lowered) // 2
    block = np.empty((order, order), np.complex128)
    for i in range(order):
        row = modes[i // 2] + count * (i % 2)
        for j in range(i + 1, order):
            block[i, j] = complex(lowered[row, modes[j // 2] + count * (j % 2)], matrix[i, j])
        block[i, i] = lowered[row, row]
    holds = zpotrf((LOWER, order, block, max(1, order))) == 0
    for i in range(order):
        holds &= 0 < block[i, i].real < np.inf
    return holds
