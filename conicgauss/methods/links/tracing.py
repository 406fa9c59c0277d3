"""Links to a growing block that need no other mode, from one Cholesky factorisation.

Eliminate the block from γ + iΩ/2. A mode is entangled with it, all others traced out, if its own
2 × 2 Schur complement is not positive once its Ω is reversed.
"""

import numpy as np
from scipy.linalg import get_blas_funcs

from conicgauss.evidence.links import LeafWitness
from conicgauss.gaussian.symplectic import physicality_matrix
from conicgauss.methods.links.pairs import transposing
from conicgauss.runtime.arrays import Array


class Tracing:
    """γ should lie above the data by the margin that a link is to have."""

    def __init__(self, gamma: Array, reduced: bool) -> None:
        self._H, self._modes = physicality_matrix(gamma, reduced), len(gamma) // 2
        self._factor = np.empty(self._H.shape, self._H.dtype)  # a row for each pivot
        self._packed = np.empty(self._modes * (len(gamma) + 1), self._H.dtype)  # their triangle
        self._solve = get_blas_funcs("tpsv", (self._packed,))
        self._scale, self._reduced = np.sqrt(np.abs(gamma.diagonal())), reduced
        self.restart()

    def restart(self) -> None:
        """With an empty block."""
        self._pivots: list[int] = []
        self._diagonal = self._H.diagonal().real.copy()
        self._cross = self._H.diagonal(self._modes).conj().copy()
        self._definite = bool((self._diagonal > 0).all())

    def add(self, modes: Array) -> None:
        for mode in modes.tolist():
            rows, done = [mode, mode + self._modes], self._factor[: len(self._pivots)]
            x, p = self._H[rows] - done[:, rows].conj().T @ done
            if self._pivot(rows[0], x):
                x = self._factor[len(done)]
                self._pivot(rows[1], p - x[rows[1]].conj() * x)

    def _pivot(self, row: int, rest: Array) -> bool:
        self._definite = self._definite and rest[row].real > 0
        if self._definite:
            count = len(self._pivots)
            self._factor[count] = new = rest / np.sqrt(rest[row].real)
            start = count * (count + 1) // 2
            self._packed[start : start + count + 1] = self._factor[: count + 1, row]
            self._pivots.append(row)
            self._diagonal -= np.abs(new) ** 2
            self._cross -= new[: self._modes].conj() * new[self._modes :]
        return self._definite

    def best(self, candidates: Array) -> tuple[int, LeafWitness] | None:
        """The mode that joins most clearly, and a witness that has it on the side −1."""
        if not self._definite:
            return None
        n, scale = self._modes, self._scale
        diagonal = self._diagonal / scale**2
        cross = self._cross - self._reduced  # in the real form, that reverses Ω
        xx, pp, xp = diagonal[:n], diagonal[n:], cross / (scale[:n] * scale[n:])
        least = np.where(candidates, (xx + pp) / 2 - np.hypot((xx - pp) / 2, np.abs(xp)), 0)
        mode = int(least.argmin())
        if not least[mode] < 0:
            return None
        rows, count = [mode, mode + n], len(self._pivots)
        corner = [[xx[mode], xp[mode]], [xp[mode].conj(), pp[mode]]]
        vector = np.zeros(2 * n, self._H.dtype)
        vector[rows] = np.linalg.eigh(corner)[1][:, 0] / scale[rows]
        vector[self._pivots] = -self._solve(
            count, self._packed, self._factor[:count, rows] @ vector[rows]
        )
        if self._reduced:
            vector = np.concatenate([vector[:n], -1j * vector[n:]])
        return mode, transposing(np.arange(2 * n), vector[None], scale)
