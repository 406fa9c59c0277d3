"""Symplectic spectra of the blocks of many partitions, in real arithmetic.

For a block M[I] = RRᵀ, the antisymmetric RᵀΩR is reduced to tridiagonal form by reflections.
Its even and odd rows then form a bidiagonal matrix, whose singular values are the symplectic
eigenvalues. Rows are interleaved (x, p, x, p, …), which keeps a reduced block's zeros exact.
NumPy's Cholesky and SVD take three to four times as long on blocks of 2 to 16 modes.
"""

from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from conicgauss.partitions.partition import part_sizes
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.cholesky import cholesky
from conicgauss.runtime.jit import kernel
from conicgauss.runtime.lapack import LOWER, dbdsqr

_MOST_LOOPED_MODES = 20, 80  # in a part, reduced and full; beyond them, LAPACK is faster


class Spectra(NamedTuple):
    """For each partition: its trace, n `values` ν part after part, and for each two `vectors`.

    With those vectors e and g, ½·Σ (eeᵀ + ggᵀ) is the gradient of the trace.
    """

    traces: Array
    values: Array
    vectors: Array


def spectra_of(root: Array, labels: Array, scaled: bool = True) -> Spectra:
    """Of the blocks of M = root·rootᵀ; `scaled` multiplies the vectors by rootᵀ.

    A failed block makes its partition's trace NaN.
    """
    count, modes = labels.shape
    spectra = Spectra(np.empty(count), np.zeros((count, modes)), np.zeros((count, *root.shape)))
    fill_spectra(root, labels, scaled, *spectra)
    return spectra


def partition_traces(matrix: Array, labels: Array, memo: Array, out: Array) -> None:
    """Write Σ str M[I] over the numbered parts of each row; a failed block counts as zero.

    `memo` is empty, or has 2ⁿ entries that are negative until their subset has been seen.
    """
    modes = labels.shape[1]
    most = _MOST_LOOPED_MODES[bool(matrix[:modes, modes:].any())]
    is_small = modes <= most or not len(labels) or part_sizes(labels).max(initial=0) <= most
    if is_small and looped_traces.pays():
        looped_traces(matrix, labels, memo, out)
        return
    with looped_traces.missed() if is_small else nullcontext():
        out[:] = 0.0
        for label in range(labels.max(initial=-1) + 1):
            members = labels == label
            sizes = members.sum(axis=1)
            for size in np.unique(sizes[sizes > 0]).tolist():
                parts = np.nonzero(members[sizes == size])[1].reshape(-1, size)
                out[sizes == size] += _block_traces(matrix, parts)


def _block_traces(matrix: Array, parts: Array) -> Array:
    """By LAPACK, for parts of one size."""
    modes, size = len(matrix) // 2, parts.shape[1]
    rows = np.hstack([parts, parts + modes])
    try:
        if matrix[:modes, modes:].any():
            root = np.linalg.cholesky(matrix[rows[:, :, None], rows[:, None]])
            cross = root[:, :size].mT @ root[:, size:]
            return np.asarray(np.linalg.svd(cross - cross.mT, compute_uv=False).sum(axis=1) / 2)
        rows = rows.reshape(-1, 2, size)
        roots = np.linalg.cholesky(matrix[rows[..., None], rows[:, :, None]])
        return np.asarray(np.linalg.svd(roots[:, 0].mT @ roots[:, 1], compute_uv=False).sum(axis=1))
    except np.linalg.LinAlgError:
        if len(parts) == 1:
            return np.zeros(1)
        return np.concatenate([_block_traces(matrix, one) for one in parts[:, None]])


@kernel
def looped_traces(matrix: Array, labels: Array, memo: Array, out: Array) -> None:
    modes = labels.shape[1]
    rows = np.empty(2 * modes, np.int64)
    work = np.empty((5, 2 * modes, 2 * modes))
    factor, line = work[0], np.empty(8 * modes)
    for index in range(len(labels)):
        out[index] = 0.0
        for label in range(modes):
            size = _gather(labels, index, label, rows)
            if size == 0:
                break
            key = 0
            if len(memo):
                for row in range(0, size, 2):
                    key += 1 << rows[row]
                if memo[key] >= 0:
                    out[index] += memo[key]
                    continue
            for i in range(size):
                for j in range(i + 1):
                    factor[i, j] = matrix[rows[i], rows[j]]
            trace = _spectrum(work, size, np.intp(0), line) if cholesky(factor, size) else 0.0
            trace = trace if trace >= 0 else 0.0
            out[index] += trace
            if len(memo):
                memo[key] = trace


@kernel
def fill_spectra(
    root: Array, labels: Array, scaled: bool, traces: Array, values: Array, vectors: Array
) -> None:
    """Fill the arrays of `Spectra`, except for the places of dropped parts."""
    modes = labels.shape[1]
    order = 2 * modes
    rows = np.empty(order, np.int64)
    work = np.empty((6, order, order))
    factor, turned, basis, line = work[0], work[1], work[5], np.empty(8 * modes)
    for index in range(len(labels)):
        traces[index], done = 0.0, 0
        for label in range(modes):
            size = _gather(labels, index, label, rows)
            if size == 0:
                break
            for i in range(size):
                for t in range(order):
                    basis[i, t] = root[rows[i], t]
                    factor[i, t] = 0.0
                # Gram-Schmidt twice over gives R without squaring the condition number.
                for _ in range(2):
                    for j in range(i):
                        overlap = 0.0
                        for t in range(order):
                            overlap += basis[i, t] * basis[j, t]
                        factor[i, j] += overlap
                        if overlap != 0:
                            for t in range(order):
                                basis[i, t] -= overlap * basis[j, t]
                square = 0.0
                for t in range(order):
                    square += basis[i, t] * basis[i, t]
                factor[i, i] = np.sqrt(square)
                inverse = 1 / factor[i, i]
                for t in range(order):
                    basis[i, t] *= inverse
            traces[index] += _spectrum(work, size, size, line)
            for i in range(size):
                slot, length = 2 * done + i, np.sqrt(line[i // 2])
                values[index, slot // 2] = line[i // 2]
                for t in range(order):
                    vectors[index, slot, t] = 0.0
                for j in range(size - 1, -1, -1):
                    weight = length * turned[i, j]
                    if not scaled:
                        for t in range(j + 1, size):
                            weight -= vectors[index, slot, rows[t]] * factor[t, j]
                        vectors[index, slot, rows[j]] = weight / factor[j, j]
                    elif weight != 0:
                        for t in range(order):
                            vectors[index, slot, t] += weight * basis[j, t]
            done += size // 2


@kernel
def _gather(labels: Array, index: int, label: int, rows: Array) -> int:
    """List the interleaved rows of one part and return their number."""
    size = 0
    for mode in range(labels.shape[1]):
        if labels[index, mode] == label:
            rows[size], rows[size + 1] = mode, mode + labels.shape[1]
            size += 2
    return size


@kernel
def _spectrum(work: Array, size: int, width: int, line: Array) -> float:
    """From R in work[0], put ν in `line` and return their sum, or NaN.

    If `width` is `size` and not 0, rows 2i and 2i + 1 of work[1] receive the orthonormal pair
    on which RᵀΩR acts as ν_i.
    """
    factor, skew, frame, left, right = work[0], work[1], work[2], work[3], work[4]
    half, stride = size // 2, work.shape[1]
    for i in range(size):
        for j in range(size):
            skew[i, j] = 0.0
            frame[i, j] = left[i, j] = right[i, j] = i == j
    for x in range(0, size, 2):
        for i in range(x + 2):
            along_x, along_p = factor[x, i], factor[x + 1, i]
            for j in range(x + 2):
                skew[i, j] += along_x * factor[x + 1, j] - along_p * factor[x, j]
    for last in range(size - 1, 1, -1):
        tail = 0.0
        for j in range(last - 1):
            tail += skew[last, j] * skew[last, j]
        if tail == 0:
            continue
        corner = skew[last, last - 1]
        length = np.copysign(np.sqrt(tail + corner * corner), corner)
        skew[last, last - 1] = corner + length
        weight = 1 / (length * (corner + length))
        for i in range(last):
            total = 0.0
            for j in range(last):
                total += skew[i, j] * skew[last, j]
            line[i] = weight * total
        for i in range(last):
            normal, image = skew[last, i], line[i]
            for j in range(last):
                skew[i, j] += normal * line[j] - image * skew[last, j]
        for j in range(width):
            line[j] = 0.0
        for i in range(last):
            normal = weight * skew[last, i]
            for j in range(width):
                line[j] += normal * frame[i, j]
        for i in range(last):
            normal = skew[last, i]
            for j in range(width):
                frame[i, j] -= normal * line[j]
        skew[last, last - 1] = -length
    check = 0.0
    for i in range(half):
        line[i] = -skew[2 * i + 1, 2 * i]
        line[half + i] = skew[2 * i + 2, 2 * i + 1] if i < half - 1 else 0.0
        check += abs(line[i]) + abs(line[half + i])
    if not check < np.inf:
        return np.nan
    count, off, scratch = width // 2, line[half:], line[2 * half :]
    failed = dbdsqr(
        (LOWER, half, count, count, 0, line, off, right, stride, left, stride, left, 1, scratch)
    )
    trace = 0.0
    for i in range(half):
        trace += line[i]
        for j in range(width):
            skew[2 * i, j] = skew[2 * i + 1, j] = 0.0
        for t in range(width // 2):
            even, odd = left[i, t], right[t, i]
            for j in range(width):
                skew[2 * i, j] += even * frame[2 * t, j]
                skew[2 * i + 1, j] += odd * frame[2 * t + 1, j]
    return np.nan if failed else trace
