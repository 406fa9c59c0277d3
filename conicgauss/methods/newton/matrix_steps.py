"""The work of `steps` on whole matrices, by NumPy: for large ones, and until those are compiled."""

import numpy as np
from scipy.linalg import lapack

from conicgauss.gaussian.symplectic import from_halves, halves
from conicgauss.methods.newton import steps
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.jit import beside

_LOOPED_ORDER = 40  # up to which NumPy's overhead outweighs its speed


def _blocks(*matrices: Array) -> list[Array]:
    """Their halves, if all are large and block diagonal."""
    if (half := len(matrices[0]) // 2) <= _LOOPED_ORDER // 2:
        return [one[None] for one in matrices]
    is_split = len(matrices[0]) == 2 * half and not any(
        one[:half, half:].any() or one[half:, :half].any() for one in matrices
    )
    return [halves(one, is_split) for one in matrices]


def congruence(matrix: Array, root: Array) -> Array:
    """rootᵀ·matrix·root"""
    matrix, root = _blocks(matrix, root)
    return from_halves(root.mT @ matrix @ root)


def dual_step(change: Array, dual: Array, target: Array) -> Array:
    """The change of Z that aims ZM at `target`."""
    left, right = _blocks(dual, change)
    crossed = left @ right
    return np.asarray(target - dual - from_halves(crossed + crossed.mT) / 2)


@beside(steps.longest_step, _LOOPED_ORDER)
def longest_step(
    matrices: Array, changes: Array, scalars: Array, moves: Array, cap: float
) -> float:
    falling = ~(scalars + cap * moves > 0)
    cap = float(np.min(-scalars[falling] / moves[falling], initial=cap))
    factor = lapack.zpotrf if np.iscomplexobj(matrices) else lapack.dpotrf
    for pair in zip(matrices, changes, strict=True):
        for matrix, change in zip(*_blocks(*pair), strict=True):
            good, length = 0.0, cap
            while cap > 1e-9 and cap - good > steps.LENGTH_ACCURACY * cap:
                found, failed = factor((matrix + length * change).T, 0, 0, 1)
                if failed or not np.isfinite(found[-1, -1]):
                    cap = length
                else:
                    good = length
                length = (good + cap) / 2
            cap = good
    return cap


@beside(steps.corrector, _LOOPED_ORDER)
def corrector(
    matrices: Array,
    changes: Array,
    scalars: Array,
    moves: Array,
    length: float,
    target: Array,
    targets: Array,
) -> None:
    before = np.vdot(*matrices).real + np.vdot(*scalars)
    after = np.vdot(*(matrices + length * changes)).real + np.vdot(*(scalars + length * moves))
    mu = max((after / before) ** 2, steps.LEAST_CENTRING) * before / (len(target) + len(targets))
    targets[:] = mu - scalars[0] * scalars[1] - moves[0] * moves[1]
    left, right = _blocks(*changes)
    crossed = left @ right.conj().mT
    target[:] = from_halves(mu * np.eye(left.shape[1]) - (crossed + crossed.conj().mT) / 2)


@beside(steps.move, _LOOPED_ORDER)
def move(root: Array, matrices: Array, changes: Array, length: float, out: Array) -> bool:
    root, primal, dual = _blocks(root, *(matrices + length * changes))
    try:
        factor = np.linalg.cholesky(primal)
    except np.linalg.LinAlgError:
        return False
    root = root @ factor
    out[0], out[1] = from_halves(root), np.eye(len(out[0]))
    out[2], out[3] = from_halves(factor.mT @ dual @ factor), from_halves(root @ root.mT)
    return bool(np.isfinite(factor).all())
