"""Any matrices, made into products of physical factors."""

from contextlib import nullcontext

import numpy as np

from conicgauss.evidence.rounding import negative_part, rounding
from conicgauss.gaussian.symplectic import is_definite, physicality_matrix, scaled_least_eigenvalue
from conicgauss.partitions.partition import DROPPED
from conicgauss.runtime.arrays import LARGEST_USEFUL, Array, useful
from conicgauss.runtime.jit import kernel
from conicgauss.runtime.lapack import LOWER, zpotrf
from conicgauss.runtime.threads import on_all_cores, slices

_WORTH_AIMING = 1e-12  # a smaller fault costs nothing if the whole diagonal is raised
_NUMBERS_AT_ONCE = 2**16  # a thread's temporaries then stay in the cache
_MOST_COMPILED_ORDER = 24  # up to which NumPy's overhead outweighs the work
_LIFTS = 0, 2, 16, 128  # in allowances for rounding
_LEAST_SCALE = 1e-3  # of a row, as a share of its typical one


def repaired_products(labels: Array, products: Array, typical: Array) -> Array:
    """One for each row of `labels`. `typical` is the scale of each row of a matrix."""
    out, margin = np.empty(products.shape), rounding(len(typical))
    if (is_small := len(typical) <= _MOST_COMPILED_ORDER) and lifted_if_nearly_physical.pays():
        given = np.ascontiguousarray(labels), np.ascontiguousarray(products, float)
        if lifted_if_nearly_physical(*given, typical, margin, out):
            return out

    def repair(run: slice) -> None:
        out[run] = _repaired(labels[run], products[run], typical)

    with lifted_if_nearly_physical.missed() if is_small else nullcontext():
        on_all_cores(repair, slices(len(labels), _NUMBERS_AT_ONCE // len(typical) ** 2))
    return out


@kernel
def lifted_if_nearly_physical(
    labels: Array, products: Array, typical: Array, margin: float, out: Array
) -> bool:
    """The usual case of `_repaired`. Returns whether Cholesky's method has proved all of `out`."""
    order, modes = len(typical), labels.shape[1]
    cone = np.empty((order, order), np.complex128)
    for index in range(len(labels)):
        row, given, holds = labels[index], products[index], False
        for lift in _LIFTS:
            for a in range(order):
                for b in range(a + 1):
                    mean, is_kept = (given[a, b] + given[b, a]) / 2, row[a % modes] != DROPPED
                    if not abs(mean) < LARGEST_USEFUL:
                        return False
                    mean *= is_kept and row[a % modes] == row[b % modes]
                    spare = margin * max(mean, (_LEAST_SCALE * typical[a]) ** 2) * (a == b)
                    out[index, a, b] = out[index, b, a] = mean + lift * spare * is_kept
                    real = out[index, a, b] - spare if is_kept else 1.0 * (a == b)
                    cone[b, a] = complex(real, 0.5 * (a == b + modes))
            holds = zpotrf((LOWER, order, cone, order)) == 0
            for a in range(order):
                holds &= 0 < cone[a, a].real < np.inf
            if holds:
                break
        if not holds:
            return False
    return True


def _repaired(labels: Array, products: Array, typical: Array) -> Array:
    doubled = np.concatenate([labels, labels], axis=1)
    kept = doubled != DROPPED
    inside = (doubled[:, :, None] == doubled[:, None, :]) & kept[:, :, None]
    products = useful(products) * inside
    # A stand-in on dropped parts lets the whole stack be checked at once.
    products = (products + products.transpose(0, 2, 1)) / 2 + _diagonal(~kept)
    return np.asarray(_physical(products, inside, typical) * inside)


def _physical(products: Array, inside: Array, typical: Array) -> Array:
    margin = rounding(len(typical))
    scale = np.maximum(np.sqrt(np.abs(products.diagonal(0, 1, 2))), _LEAST_SCALE * typical)
    reduced = not products[:, : len(typical) // 2, len(typical) // 2 :].any()
    cones, margins = physicality_matrix(products, reduced), _diagonal(margin * scale**2)
    for lift in _LIFTS:
        if is_definite(cones + (lift - 1) * margins):
            return np.asarray(products + lift * margins)
    least = scaled_least_eigenvalue(physicality_matrix(products), scale)
    far = least < -_WORTH_AIMING
    if far.any():
        # Twice the real part of a Hermitian matrix ⪰ 0 outweighs that matrix.
        products[far] += 2 * negative_part(physicality_matrix(products[far]), typical) * inside[far]
        scale[far] = np.sqrt(np.abs(products[far].diagonal(0, 1, 2))) + _LEAST_SCALE * typical
        least[far] = scaled_least_eigenvalue(physicality_matrix(products[far]), scale[far])
    lifts = np.where(least < margin, 1.5 * margin - least, 0.0)
    return np.asarray(products + _diagonal(lifts[:, None] * scale**2))


def _diagonal(rows: Array) -> Array:
    return np.asarray(rows[:, :, None] * np.eye(rows.shape[1]))
