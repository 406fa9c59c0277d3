"""Bounds all cuts by one quadratic form, in whole numbers. checker.py loads it from beside itself.

Let M ⪰ LLᵀ, and write the row of each x_m and p_m as complex numbers: the first half of L's
columns plus i times the second. Give each mode the sign s of its side.

1. Let G be antisymmetric with ‖G‖ ≤ ρ = √(1 − c²). Both maps v → −i·√(1 − GG†)·v ± G·v̄ are real,
   antisymmetric and orthogonal. Each Y of them gives a K = LYLᵀ with M + iK ⪰ 0, one for each side.
2. Their shares add up to tr N·√(1 − GG†) + Re⟨G, C⟩. N is the Hermitian part of −i·Σ p_m·x_m†,
   and C the antisymmetric part of Σ s_m·x_m·p_mᵀ.
3. Let D be N's absolute row sums, so that diag(D) ⪰ N. As 0 ⪯ 1 − √(1 − GG†) ⪯ GG†/(1 + c), the
   cut is worth at least tr N + Re⟨G, C⟩ − Σ d_ij·|G_ij|², where d_ij ≥ (D_i + D_j)/2(1 + c).
4. The singular values of G come in pairs, so ‖G‖_F² ≤ 2ρ² is enough. Take G = C/2(d + τ) with the
   least τ ≥ 0 that allows this. The cut is worth tr N + 2τρ² + ¼·Σ |C_ij|²/(d_ij + τ) at least.
5. Let t ≥ e/2ρ², and k ≤ 1/d where d ≥ t, and k ≤ 4t/(d + t)² elsewhere. For each τ < t, then,
   1/(d + τ) ≥ (1 − τ/t)·k. So a cut with ¼·Σ k_ij·|C_ij|² ≥ e is worth at least tr N + e.
6. For k = Σ ±aaᵀ that sum is sᵀQs, with Q = ⅛·Σ ±Re(F_xx∘F_pp − F_xp∘F_px) and F = L·a·L†.
   For a triangular R it is at least ‖Rs‖² − Σ |Q − RᵀR|. R's first rows need only the first s.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

Node = tuple[int, ...]
Scaled = tuple[np.ndarray, Fraction]  # integers, and what each counts
LIMIT = 2**50  # stands for e in the walk, whose sums then stay below 2^53
WIDEST = 2**16  # the walk gives up on more nodes at one depth


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Of two matrices of Python's integers, through limbs whose products stay below 2^53."""
    if len(right) > 2**13:
        raise ValueError("the form is too large")
    sums: dict[int, np.ndarray] = {}
    others = limbs_of(right)
    for j, one in enumerate(limbs_of(left)):
        for k, other in enumerate(others):
            sums[j + k] = sums.get(j + k, 0) + (one @ other).astype(np.int64)
    return np.asarray(sum(whole.astype(object) << 20 * place for place, whole in sums.items()))


def limbs_of(matrix: np.ndarray) -> list[np.ndarray]:
    """Doubles of at most 2^20, the j-th of which counts 2^(20·j) times."""
    count = int(abs(matrix).max()).bit_length() // 20
    if count > 2**9:  # then 64 bits might not hold the sums of their products
        raise ValueError("the form's numbers are too long")
    low = [matrix >> 20 * j & 2**20 - 1 for j in range(count)]
    return [limb.astype(float) for limb in (*low, matrix >> 20 * count)]


def shortened(matrix: np.ndarray, unit: int) -> Scaled:
    """With the smallest integers, for a matrix that counts in units of 1/`unit`."""
    common = math.gcd(*matrix.flat) or 1
    return matrix // common, Fraction(common, unit)


class Form:
    """`root` is L, and `rows` has the a. Each cut that `below` leaves out reaches `bound`.

    Raises `ValueError` if some premise fails.
    """

    def __init__(
        self,
        root: Scaled,
        rows: Scaled,
        signs: Sequence[int],
        c: Fraction,
        e: Fraction,
        parties: Sequence[Sequence[int]],
    ) -> None:
        (L, of_root), (columns, of_columns) = root, rows
        n, r = len(L) // 2, L.shape[1] // 2
        shapes = L.shape == (2 * n, 2 * r) and columns.shape == (len(signs), r)
        if not (shapes and set(signs) <= {1, -1} and 0 < c < 1 and e > 0):
            raise ValueError("the form is misshapen")
        A = product(L[:n].T, L[n:])
        A = A - A.T
        twice_D = (abs(A[:r, r:] + A[:r, r:].T) + abs(A[:r, :r] + A[r:, r:])).sum(axis=1)
        self.bound = A[:r, r:].trace() * of_root**2 + e
        # From here on, values count in units of the root's square.
        e, one = e / of_root**2, math.floor(1 / (of_root * of_columns) ** 2)
        halves = np.array([math.ceil(D / (4 + 4 * c)) for D in twice_D], object)
        d, t = halves[:, None] + halves, math.ceil(e / (2 - 2 * c**2))
        k = product(columns.T * np.array(signs, object), columns)
        if not np.where(d >= t, k * d <= one, k * (d + t) ** 2 <= 4 * t * one).all():
            raise ValueError("the form's weights are too large")
        Q = np.zeros((n, n), object)
        for a, sign in zip(columns, signs, strict=True):
            weighted = L * np.tile(a, 2)
            imaginary = product(weighted[:, r:], L[:, :r].T)
            for F, factor in (product(weighted, L.T), sign), (imaginary - imaginary.T, -sign):
                Q += factor * (F[:n, :n] * F[n:, n:] - F[:n, n:] * F[n:, :n])
        for _ in range(2):
            Q = np.array([Q[list(party)].sum(axis=0) for party in parties]).T
        scale = LIMIT * (of_root * of_columns) ** 2 / 8 / e
        self.R, lost = triangular(Q * scale.numerator // scale.denominator)
        self.limit = LIMIT + lost + Q.size
        if not (self.limit <= 2 * LIMIT and abs(self.R).sum(axis=1).max() < 2**52):
            raise ValueError("the form has no factor that is close enough")

    def below(self, node: Node) -> list[Node] | None:
        """The cuts, of two sides each, that the form leaves under a node. None if it gives up."""
        signs, costs = np.ones((1, 0)), np.zeros(1)
        for depth, row in enumerate(self.R):
            sides = np.array([1.0 - 2 * node[depth]] if depth < len(node) else [1.0, -1.0])
            terms = signs @ row[:depth] + sides[:, None] * row[depth]
            ahead = costs + np.minimum(abs(terms), 2**26) ** 2
            side, parent = np.nonzero(ahead < self.limit)
            if not 0 < len(side) <= WIDEST:
                return None if len(side) else []
            signs, costs = np.column_stack([signs[parent], sides[side]]), ahead[side, parent]
        return [tuple(cut) for cut in (signs != signs[:, :1]).astype(int).tolist() if any(cut)]


def triangular(Q: np.ndarray) -> tuple[np.ndarray, int]:
    """A lower triangular R of whole numbers, wherever it comes from, and Σ |Q − RᵀR|."""
    near = Q[::-1, ::-1].astype(float)
    ridge = np.eye(len(Q)) * (len(Q) + 1e-12 * abs(near).sum())
    R = np.tril(np.rint(np.linalg.cholesky(near + ridge).T[::-1, ::-1]))
    whole = np.array([[*map(int, row)] for row in R.tolist()], object)
    return R, abs(Q - product(whole.T, whole)).sum()
