"""The small dense work of a step, compiled because NumPy's overhead would dominate it.

Everything is in the basis where M is the identity. `position` is the svec place of each matrix
entry, or −1. `scalars` has the positive variables in one row and their partners in the other.
"""

import numpy as np

from conicgauss.runtime.arrays import Array
from conicgauss.runtime.cholesky import cholesky
from conicgauss.runtime.jit import kernel
from conicgauss.runtime.lapack import PLAIN, TRANSPOSED, dgemm, multiply

STEP_FRACTION = 0.92  # of the way to the boundary
CENTRING_FRACTION = 0.6  # likewise
SETTLING_STEPS = 5  # before these, a value of 0 says nothing about the optimum
# How often, and by how much, a step is shortened if it would widen the gap.
MOST_ATTEMPTS, SHORTENING = 4, 0.6
# A predictor that is stopped short of this length overstates the terms of second order.
TRUSTED_LENGTH = 0.7
LEAST_CENTRING = 0.01  # a step aims at no less than this share of the present μ
LENGTH_ACCURACY = 0.0041  # 0.004 would tie at 250/256
_ROOT_TWO = np.sqrt(2.0)


@kernel
def packed_gradients(vectors: Array, position: Array, out: Array) -> None:
    """Add to each row of `out` the svec of ½·Σ vvᵀ over that partition's `vectors`."""
    total = np.empty(position.shape)
    for index in range(len(vectors)):
        multiply(vectors[index], TRANSPOSED, vectors[index], PLAIN, total)
        add_packed(0.5, total, position, out[index])


@kernel
def add_packed(factor: float, matrix: Array, position: Array, out: Array) -> None:
    """Add factor·svec(matrix) to `out`."""
    for a in range(len(matrix)):
        for b in range(a + 1):
            if position[a, b] >= 0:
                out[position[a, b]] += factor * matrix[a, b] * (1.0 if a == b else _ROOT_TWO)


@kernel
def add_congruence(matrix: Array, root: Array, position: Array, out: Array) -> None:
    """Add svec(rootᵀ·matrix·root) to `out`."""
    work = np.empty((2, len(root), len(root)))
    multiply(matrix, PLAIN, root, PLAIN, work[0])
    multiply(root, TRANSPOSED, work[0], PLAIN, work[1])
    add_packed(1.0, work[1], position, out)


@kernel
def centre(
    gradients: Array, scalars: Array, gradient: Array, rows: Array, multipliers: Array, out: Array
) -> None:
    """Take their weighted mean off the `gradients`. `out` gets it, and the right-hand side."""
    total, mean, rhs = 0.0, out[0], out[1]
    for j in range(len(gradients)):
        total += scalars[1, j]
    for i in range(len(mean)):
        mean[i] = 0.0
    for j in range(len(gradients)):
        for i in range(len(mean)):
            mean[i] += scalars[1, j] / total * gradients[j, i]
    for j in range(len(gradients)):
        for i in range(len(mean)):
            gradients[j, i] -= mean[i]
    for i in range(len(mean)):
        rhs[i] = mean[i] - gradient[i]
        for j in range(len(rows)):
            rhs[i] -= multipliers[j] * rows[j, i]


@kernel
def matrix_steps(
    step: Array, mean: Array, position: Array, dual: Array, target: Array, out: Array
) -> float:
    """Put the change of M in out[0], and in out[1] that of Z which aims ZM at `target`.

    Returns the change along the `mean` gradient.
    """
    order = len(dual)
    for a in range(order):
        for b in range(order):
            scale = 1.0 if a == b else 1 / _ROOT_TWO
            out[0, a, b] = step[position[a, b]] * scale if position[a, b] >= 0 else 0.0
    crossed = np.empty((order, order))
    multiply(dual, PLAIN, out[0], PLAIN, crossed)
    for a in range(order):
        for b in range(order):
            out[1, a, b] = target[a, b] - dual[a, b] - (crossed[a, b] + crossed[b, a]) / 2
    rise = 0.0
    for i in range(len(step)):
        rise += mean[i] * step[i]
    return rise


@kernel
def longest_step(
    matrices: Array, changes: Array, scalars: Array, steps: Array, cap: float
) -> float:
    """Just under the length, at most `cap`, at which something stops being positive."""
    for row in range(2):
        for index in range(scalars.shape[1]):
            if not scalars[row, index] + cap * steps[row, index] > 0:
                cap = -scalars[row, index] / steps[row, index]
    factor = np.empty((matrices.shape[1], matrices.shape[1]))
    for which in range(2):
        good, length = 0.0, cap
        while cap > 1e-9 and cap - good > LENGTH_ACCURACY * cap:
            if _factor_after(matrices[which], changes[which], length, factor):
                good = length
            else:
                cap = length
            length = (good + cap) / 2
        cap = good
    return cap


@kernel
def adaptive_fraction(predicted: float) -> float:
    """The share of the way to the boundary for a small problem whose predictor got so far."""
    return min(0.97, max(STEP_FRACTION, 1 - (1 - predicted) / 5))


@kernel
def corrector(
    matrices: Array,
    changes: Array,
    scalars: Array,
    steps: Array,
    length: float,
    target: Array,
    targets: Array,
) -> None:
    """Mehrotra's aims for ZM and for the change of each product, after a predictor step.

    The matrices may be Hermitian, but the first must be diagonal.
    """
    order, count = matrices.shape[1], scalars.shape[1]
    before = after = 0.0
    for a in range(order):
        before += (matrices[0, a, a] * matrices[1, a, a]).real
        for b in range(order):
            moved = matrices[0, a, b] + length * changes[0, a, b]
            after += (moved * (matrices[1, a, b] + length * changes[1, a, b]).conjugate()).real
    for i in range(count):
        before += scalars[0, i] * scalars[1, i]
        after += (scalars[0, i] + length * steps[0, i]) * (scalars[1, i] + length * steps[1, i])
    mu = max((after / before) ** 2, LEAST_CENTRING) * before / (order + count)
    for i in range(count):
        targets[i] = mu - scalars[0, i] * scalars[1, i] - steps[0, i] * steps[1, i]
    for a in range(order):
        for b in range(a + 1):
            crossed = 0.0
            for t in range(order):
                crossed += changes[0, a, t] * changes[1, b, t].conjugate()
                crossed += changes[1, a, t] * changes[0, b, t].conjugate()
            target[a, b] = mu * (a == b) - crossed / 2
            target[b, a] = target[a, b].conjugate()


@kernel
def add_curvature(
    sizes: Array,
    values: Array,
    vectors: Array,
    change: Array,
    scalars: Array,
    steps: Array,
    position: Array,
    rhs: Array,
    targets: Array,
) -> None:
    """Add to `rhs` and `targets` the quadratic terms of Σ q_j·∇f_j and of f_j along a step.

    In a block's own basis V, M + Δ is ν + D, and the gradient is ½·VᵀΓV with Γ(ν + D)Γ =
    Ωᵀ(ν + D)Ω. The orders of Γ = E + Γ₁ + Γ₂ follow from two Lyapunov equations.
    """
    order = len(change)
    work = np.empty((4, order, order))
    wide, local, first, second = work[0], work[1], work[2], work[3]
    for index in range(len(vectors)):
        weight, start = scalars[1, index], 0
        for part in range(sizes.shape[1]):
            size, nu = 2 * sizes[index, part], values[index, start:]
            basis = vectors[index, 2 * start :]
            _multiply_blocks(basis, PLAIN, change, PLAIN, wide, (size, order, order))
            _multiply_blocks(wide, PLAIN, basis, TRANSPOSED, local, (size, order, size))
            for i in range(size):
                for j in range(size):
                    turned = local[i ^ 1, j ^ 1] * (1 - 2 * ((i + j) & 1))
                    first[i, j] = (turned - local[i, j]) / (nu[i // 2] + nu[j // 2])
                    targets[index] -= weight * local[i, j] * first[i, j] / 4
                    second[i, j] = local[i, j] + nu[i // 2] * first[i, j] / 2
            _multiply_blocks(first, PLAIN, second, PLAIN, wide, (size, size, size))
            for i in range(size):
                for j in range(size):
                    second[i, j] = steps[1, index] * first[i, j]
                    second[i, j] -= weight * (wide[i, j] + wide[j, i]) / (nu[i // 2] + nu[j // 2])
            _multiply_blocks(second, PLAIN, basis, PLAIN, wide, (size, size, order))
            _multiply_blocks(basis, TRANSPOSED, wide, PLAIN, local, (order, size, order))
            add_packed(0.5, local, position, rhs)
            start += size // 2


@kernel
def move(root: Array, matrices: Array, changes: Array, length: float, out: Array) -> bool:
    """Put into `out` the new root, then the identity and Z in the new basis, then M itself."""
    order = len(root)
    work = np.empty((3, order, order))
    factor, dual, half = work[0], work[1], work[2]
    if not _factor_after(matrices[0], changes[0], length, factor):
        return False
    for a in range(order):
        for b in range(order):
            dual[a, b] = matrices[1, a, b] + length * changes[1, a, b]
            out[1, a, b] = a == b
    multiply(root, PLAIN, factor, PLAIN, out[0])
    multiply(dual, PLAIN, factor, PLAIN, half)
    multiply(factor, TRANSPOSED, half, PLAIN, out[2])
    multiply(out[0], PLAIN, out[0], TRANSPOSED, out[3])
    return True


@kernel
def highest_level(traces: Array, scalars: Array) -> float:
    """The τ at which every partition keeps half of its predicted slack."""
    level = np.inf
    for j in range(len(traces)):
        level = min(level, traces[j] - scalars[0, j] / 2)
    return level


@kernel
def settle(
    traces: Array, matrix_gap: float, level: float, scalars: Array
) -> tuple[float, float, float]:
    """Replace the predicted slacks in `scalars` by the true ones, f_j − τ.

    Curvature eats slack, so τ gives way from `level` until each keeps half of its prediction.
    Returns τ, the least f_j, and `matrix_gap` plus all products, or NaN if one is not positive.
    """
    least, total, level = np.inf, 0.0, min(level, highest_level(traces, scalars))
    for j in range(len(traces)):
        least = min(least, traces[j])
    for j in range(scalars.shape[1]):
        if j < len(traces):
            scalars[0, j] = traces[j] - level
        total += scalars[0, j] * scalars[1, j] if min(scalars[0, j], scalars[1, j]) > 0 else np.nan
    return level, least, total + matrix_gap


@kernel
def _multiply_blocks(
    a: Array, turn_a: np.uint8, b: Array, turn_b: np.uint8, out: Array, shape: tuple[int, int, int]
) -> None:
    """As `multiply`, for leading blocks. All three arrays are equally wide."""
    (rows, inner, columns), lead = shape, len(out)
    dgemm((turn_b, turn_a, columns, rows, inner, 1.0, b, lead, a, lead, 0.0, out, lead))


@kernel
def _factor_after(matrix: Array, change: Array, length: float, factor: Array) -> bool:
    """Factor matrix + length·change, if it is positive definite."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            factor[i, j] = matrix[i, j] + length * change[i, j]
    return bool(cholesky(factor, len(matrix)))
