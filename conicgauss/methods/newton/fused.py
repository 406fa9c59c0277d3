"""Many ordinary steps on M with a dense Hessian, in one call that frees the interpreter.

A small problem would otherwise spend most of its time between the kernels. Anything unusual ends
the run, and is left to `iteration`, which takes the same steps.
"""

from typing import NamedTuple

import numpy as np

from conicgauss.cuts.spectra import fill_spectra
from conicgauss.methods.newton import hessian, linear, steps
from conicgauss.methods.newton.steps import (
    CENTRING_FRACTION,
    MOST_ATTEMPTS,
    SETTLING_STEPS,
    SHORTENING,
    TRUSTED_LENGTH,
)
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.jit import inlined, kernel


class Track(NamedTuple):
    """Iterates, the first given: `matrices` as `steps.move` writes them, and τ, y and the gap."""

    matrices: Array
    scalars: Array
    numbers: Array


@kernel
def follow(
    layout: hessian.Layout,
    quadric: Array,
    labels: Array,
    sizes: Array,
    spectra: tuple[Array, Array, Array],
    path: Track,
    taken: int,
    goal: float,
    centring: bool,
) -> tuple[int, bool]:
    """Extend `path` until the gap is down to `goal`, and return the place of its last iterate.

    `quadric` is that of `Objective`. `spectra` belong to the first iterate at the start. Also
    returns whether they belong to the last at the end. `centring` steps keep μ as it is.
    """
    count, order = len(labels), len(layout.position)
    for here in range(len(path.numbers) - 1):
        if not _step(layout, quadric, labels, sizes, spectra, path, here, centring):
            return here, False
        matrices, numbers = path.matrices[here + 1], path.numbers[here + 1]
        numbers[0], least, total = steps.settle(
            spectra[0], np.trace(matrices[2]), numbers[0], path.scalars[here + 1]
        )
        if not (total > 0 and least > 0):
            return here, False
        cost = 0.0
        for a in range(order):
            for b in range(order):
                cost += quadric[0, a, b] * matrices[3, a, b]
        in_sigmas = path.scalars.shape[2] > count
        value = max(least - cost, 0.0) if in_sigmas else abs(least - cost)
        numbers[2] = total / least / max(least, 1.0) if cost == 0 else total / max(1.0, value)
        if numbers[2] <= goal or (in_sigmas and value == 0 and taken + here + 1 >= SETTLING_STEPS):
            return here + 1, True
    return len(path.numbers) - 1, True


@inlined
def _step(
    layout: hessian.Layout,
    quadric: Array,
    labels: Array,
    sizes: Array,
    spectra: tuple[Array, Array, Array],
    path: Track,
    here: int,
    centring: bool,
) -> bool:
    matrices, scalars, numbers = path.matrices[here], path.scalars[here], path.numbers[here]
    (traces, values, vectors), position = spectra, layout.position
    count, order, unknowns, pairs = len(labels), len(position), len(layout.rows), scalars.shape[1]
    # The equation's row lies below the gradients, where it gets its sign for the border.
    border, lines = np.zeros((count + 1, unknowns)), np.zeros((4, unknowns))
    mean, rhs, step, cost = lines[0], lines[1], lines[2], lines[3]
    work, lists = np.zeros((4, order, order)), np.zeros((3, pairs))
    target, curvature, changes = work[0], work[1], work[2:]
    targets, moves, ends = lists[0], lists[1:], np.zeros(2)
    ends[0] = 1.0 if pairs == count else 0.5 - scalars[0, count]
    ends[1] = 0.0 if pairs == count else scalars[0, count] / scalars[1, count]
    for a in range(order):
        for b in range(order):
            weighted = quadric[2, a, b] * matrices[3, a, b]
            changes[0, a, b] = quadric[1, a, b] + weighted
            ends[0] -= (quadric[1, a, b] + weighted / 2) * matrices[3, a, b]
            curvature[a, b] = quadric[2, a, b] * scalars[1, pairs - 1]
    steps.packed_gradients(vectors, position, border[:count])
    steps.add_congruence(quadric[0], matrices[0], position, cost)
    steps.add_congruence(changes[0], matrices[0], position, border[count])
    steps.centre(border[:count], scalars, cost, border[count:], numbers[1:2], lines)
    for j in range(pairs):
        targets[j] = -scalars[0, j] * scalars[1, j]
    for i in range(unknowns):
        border[count, i] = -border[count, i]
    blocks, curvature = (sizes, scalars[1], values, vectors), curvature[: order * (pairs - count)]
    lower = hessian.hessian_of(layout, blocks, matrices[0], matrices[2], curvature)
    factors, failed = linear.factorise(lower, border, scalars, ends[1:])
    if failed:
        return False
    residual, length = np.empty(1), 1.0
    total = steps.settle(traces, np.trace(matrices[2]), numbers[0], scalars)[2]
    for is_final in range(centring, 2):
        if centring:
            for a in range(order):
                target[a, a] = total / (order + pairs)
            for j in range(pairs):
                targets[j] += total / (order + pairs)
        elif is_final:
            share = min(1.0, length / TRUSTED_LENGTH) ** 0.5
            for i in range(changes.size):
                changes.flat[i] *= share
            for i in range(moves.size):
                moves.flat[i] *= share
            steps.corrector(matrices[1:3], changes, scalars, moves, length / share, target, targets)
            steps.add_curvature(
                sizes, values, vectors, changes[0], scalars, moves, position, rhs, targets
            )
        for i in range(unknowns):
            step[i] = rhs[i]
        steps.add_packed(1.0, target, position, step)
        residual[0] = ends[0] - (targets[count] / scalars[1, count] if pairs > count else 0.0)
        solution = linear.substitute(factors, scalars, targets, residual, step, moves)
        for i in range(count, pairs):
            moves[0, i] = (targets[i] - scalars[0, i] * solution[count]) / scalars[1, i]
            moves[1, i] = solution[count]
        rise = solution[count + 1]
        rise += steps.matrix_steps(step, mean, position, matrices[2], target, changes)
        share = steps.adaptive_fraction(length) if is_final else 1.0
        share = CENTRING_FRACTION if centring else share
        length = share * steps.longest_step(matrices[1:3], changes, scalars, moves, 1 / share)
        if not length > 0:
            return False
    moved, after, ahead = path.matrices[here + 1], path.scalars[here + 1], path.numbers[here + 1]
    for _ in range(MOST_ATTEMPTS):
        if not steps.move(matrices[0], matrices[1:3], changes, length, moved):
            return False
        for i in range(after.size):
            after.flat[i] = scalars.flat[i] + length * moves.flat[i]
        ahead[0], ahead[1] = numbers[0] + length * rise, numbers[1] + length * solution[count]
        fill_spectra(moved[0], labels, np.bool_(True), traces, values, vectors)
        if not ahead[0] - steps.highest_level(traces, after) > total:
            break
        length *= SHORTENING
    return True
