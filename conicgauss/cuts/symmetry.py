"""Modes that can be exchanged without changing a matrix."""

from collections.abc import Sequence

import numpy as np

from conicgauss.gaussian.symplectic import diagonal_scale
from conicgauss.runtime.arrays import Array


def interchangeable(matrices: Sequence[Array], tolerance: float = 0.0) -> Array:
    """For each mode, the first mode with which it can be swapped in all of `matrices`."""
    modes = len(matrices[0]) // 2
    classes = np.arange(modes)
    limits = [tolerance * np.outer(scale, scale) for scale in map(diagonal_scale, matrices)]
    diagonal = matrices[0].diagonal()[:modes]
    alike = np.abs(diagonal[:, None] - diagonal) <= limits[0].diagonal()[:modes]
    for mode, leader in np.argwhere(np.tril(alike, -1)):
        if classes[mode] == mode and classes[leader] == leader:
            rows = np.array([leader, mode, leader + modes, mode + modes])
            swap = np.arange(2 * modes)
            swap[rows] = rows[[1, 0, 3, 2]]
            if all(
                (np.abs(matrix[swap[rows]][:, swap] - matrix[rows]) <= limit[rows]).all()
                for matrix, limit in zip(matrices, limits, strict=True)
            ):
                classes[mode] = leader
    return classes


def twin_parties(matrix: Array, owner: Array) -> Array:
    """For each party, a name that it shares with those that it can be swapped with in `matrix`.

    Only parties of one mode are compared. The name is the number of one of them.
    """
    classes, names = interchangeable([matrix]), np.arange(owner.max() + 1)
    leaders: dict[int, int] = {}
    for mode in np.flatnonzero(np.bincount(owner)[owner] == 1):
        names[owner[mode]] = leaders.setdefault(classes[mode], owner[mode])
    return names


def symmetrised(matrix: Array, classes: Array) -> Array:
    """The average over all exchanges within classes; it is invariant to the last bit."""
    modes = len(classes)
    kind, mode = np.concatenate([classes, classes + modes]), np.tile(np.arange(modes), 2)
    pair = np.minimum.outer(kind, kind) * 2 * modes + np.maximum.outer(kind, kind)
    orbit = (2 * pair + np.equal.outer(mode, mode)).ravel()
    means = np.bincount(orbit, matrix.ravel()) / np.maximum(np.bincount(orbit), 1)
    return np.asarray(means[orbit].reshape(matrix.shape))
