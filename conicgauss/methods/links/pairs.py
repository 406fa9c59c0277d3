"""From the matrices that a method finds to the pairs of combinations that a leaf keeps.

A pair (a, b) is the complex vector v = a + ib, and adds vv† to M + iK.
"""

from typing import NamedTuple

import numpy as np

from conicgauss.evidence.links import LeafWitness, squares
from conicgauss.evidence.rounding import rounding
from conicgauss.observations.moments import Moments
from conicgauss.runtime.arrays import Array

_NEGLIGIBLE = 1e-9  # of the largest factor or weight
_SPARE = 64  # roundings by which W is to lie above the pairs, so that the exact check sees it too


class Fit(NamedTuple):
    """A witness that may hold, the side to which each mode leans, and a program's optimum.

    `focus` is each mode's weight in the best witness that was met, even if that fails.
    """

    witness: LeafWitness | None
    leaning: Array
    optimum: float = 0.0
    focus: Array | None = None


def transposing(rows: Array, vectors: Array, scale: Array) -> LeafWitness:
    """The witness of a partial transpose. Single precision halves a file, and costs no bound."""
    pairs = np.array([vectors.real, vectors.imag])
    sizes = np.abs(pairs) * scale
    mantissas, exponents = np.frexp(pairs * (sizes > _NEGLIGIBLE * sizes.max()))
    pairs = np.ldexp(mantissas.astype(np.float32).astype(float), exponents)
    used = pairs.any(axis=(0, 1))
    return LeafWitness(rows[used], pairs[..., used])


def from_sides(moments: Moments, rows: Array, W: Array, sides: list[Array]) -> LeafWitness | None:
    """`sides` are about the two X + iY ⪰ 0 on `Moments.basis`, with X = TᵀWT. W is raised."""
    (places, T), sizes = moments.basis(rows), moments.scale[rows] ** 2
    largest = np.abs(W.diagonal() * sizes).max()
    if not all(np.isfinite(matrix).all() for matrix in (W, *sides)) or not largest > 0:
        return None
    spare = _SPARE * rounding(len(rows)) * largest
    slight = (W.diagonal() < 0) & (W.diagonal() * sizes > -_NEGLIGIBLE * largest)
    W = W + np.diag(spare / sizes - W.diagonal() * slight)
    scale = moments.scale[rows][places]
    metric, X = np.outer(scale, scale), T.T @ W @ T
    pairs = []
    for side in sides:
        values, vectors = np.linalg.eigh(side * metric)
        kept = values > spare
        columns = (vectors[:, kept] * np.sqrt(values[kept])).T / scale
        pairs.append(np.array([columns.real, columns.imag]))
    least = min(np.linalg.eigvalsh((X - squares(one)) * metric)[0] for one in pairs)
    lift = max(0.0, -least) + spare * np.linalg.norm(T * scale / np.sqrt(sizes)[:, None], 2) ** 2
    W = W + np.diag(lift / sizes)
    onto = np.eye(len(rows))[places]
    if len(places) < len(rows) and (W.diagonal() > 0).all():
        # Spread over all rows, the pairs lie below W itself, however exactly the rows depend.
        onto = np.linalg.solve(T.T @ W @ T, T.T @ W)
        W = W + np.diag(spare / sizes)
    return LeafWitness(rows, pairs[0] @ onto, pairs[1] @ onto, W)


def from_weights(moments: Moments, W: Array, side: Array) -> LeafWitness | None:
    """For one cut and a W on all rows. The best K of each side has a closed form."""
    rows = np.flatnonzero(W.any(axis=0))
    if not len(rows):
        return None
    W, (places, T) = W[np.ix_(rows, rows)], moments.basis(rows)
    W, scale = (W + W.T) / 2, moments.scale[rows][places]
    values, vectors = np.linalg.eigh(T.T @ W @ T * np.outer(scale, scale))
    factor = (vectors * np.sqrt(np.maximum(values, 0))).T / scale
    (x, p), sides = moments.amplitudes(factor, rows[places]), []
    for modes in (side, ~side):
        cross = x[:, modes] @ p[:, modes].T
        values, vectors = np.linalg.eigh(-1j * (cross - cross.T))
        columns = factor.T @ vectors[:, values > rounding(len(values)) * np.abs(values).max()]
        sides.append(2 * columns @ columns.conj().T)
    return from_sides(moments, rows, W, sides)
