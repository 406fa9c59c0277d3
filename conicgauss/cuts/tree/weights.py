"""The weights z of the free parties: a first guess, and steps toward the best ones.

Both use the quadratic model Q of `coupling`. A step moves the logits u = log z/(1 − z). In the
metric of z·(1 − z), the true curvature stays close to Q even where z is small.
"""

import numpy as np

from conicgauss.runtime.arrays import Array
from conicgauss.runtime.jit import short_kernel
from conicgauss.runtime.lapack import LOWER, dpotrf, dpotrs

# The model puts weights on the boundary that belong well inside.
_LEAST_GUESS = 0.02
_LONGEST_STEP, _LARGEST_LOGIT = 2.0, 12.0  # in logits; they keep each weight off 0 and 1
_REMEMBERED_STEPS = 3  # a node takes few steps, so a longer memory would stay empty
# Idle parties make the model singular.
_RIDGE = 1e-11


def response(model: Array, depth: int) -> Array:
    """The matrix that takes the sides of the first parties to the model's best weights."""
    free = model[depth:, depth:]
    ridge = (_RIDGE * abs(model.trace()) + 1e-280) * np.eye(len(free))
    return np.ascontiguousarray(-np.linalg.solve(free + ridge, model[depth:, :depth]))


@short_kernel
def guessed(model: Array, response: Array, sides: Array) -> tuple[Array, float]:
    """The logits at the model's least value for the parties after `sides`, and that value.

    As NumPy expressions, this slows a tree by 3 to 7%.
    """
    depth, free = len(sides), len(response)
    weights, z = np.empty(free), np.empty(len(model))
    for i in range(depth):
        z[i] = sides[i]
    for i in range(free):
        best = 0.0
        for j in range(depth):
            best += response[i, j] * z[j]
        z[depth + i] = min(best, 1 - _LEAST_GUESS) if best > _LEAST_GUESS else _LEAST_GUESS
    value = 0.0
    for i in range(len(model)):
        for j in range(len(model)):
            value += z[i] * model[i, j] * z[j]
    for i in range(free):
        weights[i] = np.log(z[depth + i] / (1 - z[depth + i]))
    return weights, value


@short_kernel
def step(model: Array, z: Array, slope: Array, barrier: float, history: Array, count: int) -> float:
    """A Newton step on f − barrier·Σ log z(1 − z), with Anderson's acceleration.

    history[0, count] has the present logits, and history[0, count + 1] gets the next ones;
    history[1] keeps the plain steps. Returns the first-order decrease of f along the plain step.
    """
    free = len(z)
    matrix, plain, root = np.empty((free, free)), history[1, count], np.empty(free)
    for i in range(free):
        spread = z[i] * (1 - z[i])
        root[i] = np.sqrt(spread)
        for j in range(i, free):
            matrix[i, j] = model[i, j]
        matrix[i, i] += barrier * (1 - 2 * spread) / spread + abs(slope[i]) / 3
        plain[i] = root[i] * (barrier * (1 - 2 * z[i]) / spread - slope[i])
    _solve(matrix, plain)
    decrease = 0.0
    for i in range(free):
        plain[i] = min(max(plain[i] / root[i], -_LONGEST_STEP), _LONGEST_STEP)
        decrease -= plain[i] * root[i] ** 2 * slope[i]
    depth = min(count, _REMEMBERED_STEPS)
    gram, mix = np.zeros((depth, depth)), np.zeros(depth)
    for a in range(depth):
        for i in range(free):
            change = (history[1, count - 1 - a, i] - plain[i]) * root[i] ** 2
            mix[a] -= change * plain[i]
            for b in range(a, depth):
                gram[a, b] += change * (history[1, count - 1 - b, i] - plain[i])
    _solve(gram, mix)
    for i in range(free):
        move = plain[i]
        for a in range(depth):
            earlier = history[0, count - 1 - a, i] + history[1, count - 1 - a, i]
            move += mix[a] * (earlier - history[0, count, i] - plain[i])
        moved = history[0, count, i] + min(max(move, -_LONGEST_STEP), _LONGEST_STEP)
        history[0, count + 1, i] = min(max(moved, -_LARGEST_LOGIT), _LARGEST_LOGIT)
    return decrease


@short_kernel
def _solve(matrix: Array, vector: Array) -> None:
    """In place, from the upper triangle of a semidefinite matrix. Failure gives zero."""
    order, lead, trace = len(vector), max(1, len(vector)), 1e-280
    for i in range(order):
        trace += matrix[i, i]
    for i in range(order):
        matrix[i, i] += _RIDGE * trace
    failed = dpotrf((LOWER, order, matrix, lead))
    dpotrs((LOWER, order, 1, matrix, lead, vector, lead))
    for i in range(order):
        if failed or not abs(vector[i]) < np.inf:
            vector[i] = 0.0
