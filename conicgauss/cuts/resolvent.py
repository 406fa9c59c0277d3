"""Lower bounds on many cuts from one eigenproblem, that of the whole witness.

Let M = LLᵀ and A = LᵀΩL. The s modes of one side give a part A_S of that, and the cut is worth
the ν of A_S and of A − A_S. A `Quadrature` φ sums either spectrum through determinants, and
det(ω + A − A_S)/det(ω + A) has the order 2s. Taking A_S away changes the number of ν below any
value by at most s. As φ′ ≤ 1, the sum of the ν then changes by at least that of the φ(ν), less
s times ν − φ(ν) at the largest ν of A.
"""

from functools import cached_property

import numpy as np

from conicgauss.gaussian.normal_modes import NormalRows, squares
from conicgauss.gaussian.quadrature import Quadrature, quadrature, with_nodes
from conicgauss.runtime.arrays import EPS, Array
from conicgauss.runtime.jit import kernel

_ACCURACY = 1e-12  # of a one-mode cut, relative to the largest ν
_NODES, _OCTAVES = 8, 9  # of the bound for any side, which is right to 10⁻⁴ for each of its modes
_LANES = 2 * _NODES  # for A − A_S, and then for A_S


class Resolvent:
    """`allowance` covers the rounding of `rows`, and `whole` is below str M for all of it.

    A is taken as the normal form of the ν. What it has beyond that is subtracted in `whole`, and
    its norm is at most `misfit`.
    """

    def __init__(self, rows: NormalRows, allowance: float) -> None:
        self.rows, self.allowance, nu = rows, allowance, rows.nu
        self.misfit = float(sum(map(np.linalg.norm, rows.misfit()))) + allowance
        beyond = np.sqrt(len(nu)) * (self.misfit - allowance)
        self.whole, self._own = float(nu.sum() - beyond - 3 * allowance), rows.own()
        self._top = float(nu.max() + self._own.max()) + 1e-100

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_table"}

    @cached_property
    def one_mode_cuts(self) -> Array:
        """For each mode; −∞ where rounding leaves no bound."""
        (nu, X, P), rule = self.rows, quadrature(_ACCURACY * self._top, self._top, _ACCURACY)
        of_sum = 1 / (nu[:, None] ** 2 + rule.nodes**2)
        of_sum, of_skew, mixed = of_sum * rule.nodes, of_sum * nu[:, None], X.conj() * P
        x, p, error = squares(X), squares(P), (len(nu) + 8) * EPS
        skew = np.abs(1 - mixed.real @ of_skew) - error * np.sqrt((x @ of_skew) * (p @ of_skew))
        determinants = (1 - 4 * error) * (x @ of_sum) * (p @ of_sum)
        if np.iscomplexobj(mixed):
            determinants -= (mixed.imag @ of_sum) ** 2
        determinants += (1 - error) * np.maximum(skew, 0) ** 2
        with np.errstate(divide="ignore"):
            logarithms = np.log(np.maximum(determinants, 0))
        change = logarithms @ rule.weights - error * np.abs(logarithms) @ rule.weights
        return np.asarray(self.whole + self._own + change - self._lost_by(rule))

    def bounds(self, sides: Array, order: Array) -> Array:
        """For rows that mark one side. Neighbours that begin alike in `order` share their work."""
        table, rule, lost = self._table
        out = np.empty(len(sides))
        add_up_determinants(table, np.tile(rule.weights, 2), lost, sides, order, out)
        return out + self.whole

    def _lost_by(self, rule: Quadrature) -> float:
        """For each mode of a side."""
        largest = self.rows.nu.max(keepdims=True)
        return float((largest - rule.height(largest))[0] + 8 * len(rule.nodes) * EPS * largest[0])

    @cached_property
    def _table(self) -> tuple[Array, Quadrature, Array]:
        """Ω − L(ω + A)⁻¹Lᵀ and Ω − LLᵀ/ω for each node, and what a side of each size may lose.

        With the rows at equal lengths, every entry of their Schur complements and inverses is at
        most κ = 1 + length²/ω. So s eliminations move a logarithm by at most 32·s³·κ⁴ roundings.
        """
        nu, X, P = self.rows
        x, p = (np.sqrt(squares(one).sum(axis=1, keepdims=True)) + 1e-100 for one in (X, P))
        X, P, modes = X * np.sqrt(p / x), P * np.sqrt(x / p), len(X)
        table = np.empty((modes, modes, 2, 2, _LANES))

        def pairs(weights: Array) -> Array:
            """Complex: the real part is symmetric, and the imaginary one skew."""
            xp = 1j * (X.conj() * weights) @ P.T
            return np.array(
                [[X.conj() * weights @ X.T, xp], [xp.conj().T, P.conj() * weights @ P.T]]
            ).transpose(2, 3, 0, 1)

        plain = pairs(np.ones(len(nu))).real
        # No block has a ν beyond the norm of M.
        norm = np.linalg.eigvalsh(plain.swapaxes(1, 2).reshape(2 * modes, -1))[-1]
        rule = with_nodes(_NODES, _OCTAVES, max(self._top, norm / 2))
        for lane, node in enumerate(rule.nodes):
            table[..., lane] = -node * pairs(1 / (nu**2 + node**2)).real
            table[..., lane] -= pairs(nu / (nu**2 + node**2)).imag
            table[..., _NODES + lane] = -plain / node
        table[range(modes), range(modes)] += np.array([[0, 1], [-1, 0]])[:, :, None]
        sizes, growth = np.arange(modes // 2 + 1), 1 + (x * p).max() / rule.nodes
        rounding = 64 * (sizes + len(nu)) * sizes**2 * EPS * (rule.weights @ growth**4)
        return table.reshape(modes, modes, -1), rule, sizes * self._lost_by(rule) + rounding


@kernel
def add_up_determinants(
    table: Array, weights: Array, lost: Array, sides: Array, order: Array, out: Array
) -> None:
    """Σ weights·log det on the smaller side of each cut, by elimination in blocks of one mode.

    Row i of `lower` and of `upper` has the two factors' blocks with the modes before the i-th.
    """
    modes, most, n = sides.shape[1], len(lost), _LANES
    lower, upper = np.empty((most, most, 4 * n)), np.empty((most, most, 4 * n))
    inverse, products = np.empty((most, 4 * n)), np.ones((most + 1, n))
    row, members, known = np.empty(4 * n), np.empty(most, np.int64), 0
    for cut in range(len(sides)):
        ones = 0
        for mode in range(modes):
            ones += sides[cut, mode]
        smaller, i = 2 * ones <= modes, 0
        for mode in order:
            if sides[cut, mode] != smaller:
                continue
            if i >= known or members[i] != mode:
                members[i], known = mode, i + 1
                for j in range(i + 1):
                    there, back, column = (
                        table[mode, members[j]],
                        table[members[j], mode],
                        upper[i, j],
                    )
                    for lane in range(4 * n):
                        row[lane], column[lane] = there[lane], back[lane]
                    for k in range(j):
                        _subtract_product(row, lower[i, k], upper[j, k])
                        if j < i:
                            _subtract_product(column, lower[j, k], upper[i, k])
                    if j < i:
                        for lane in range(4 * n):
                            lower[i, j, lane] = 0.0
                        _subtract_product(lower[i, j], row, inverse[j])
                for lane in range(n):
                    a, b, c, d = row[lane], row[n + lane], row[2 * n + lane], row[3 * n + lane]
                    scale = 1 / (a * d - b * c)
                    products[i + 1, lane] = products[i, lane] / scale
                    inverse[i, lane], inverse[i, n + lane] = -d * scale, b * scale
                    inverse[i, 2 * n + lane], inverse[i, 3 * n + lane] = c * scale, -a * scale
            i += 1
        total = -lost[i]
        for lane in range(n):
            product = products[i, lane]
            total += weights[lane] * np.log(product) if 1e-200 < product < 1e200 else -np.inf
        out[cut] = total


@kernel
def _subtract_product(out: Array, one: Array, other: Array) -> None:
    """Of 2 × 2 blocks, in each lane."""
    n = _LANES
    for lane in range(n):
        a, b, c, d = one[lane], one[n + lane], one[2 * n + lane], one[3 * n + lane]
        e, f, g, h = other[lane], other[n + lane], other[2 * n + lane], other[3 * n + lane]
        out[lane] -= a * e + b * g
        out[n + lane] -= a * f + b * h
        out[2 * n + lane] -= c * e + d * g
        out[3 * n + lane] -= c * f + d * h
