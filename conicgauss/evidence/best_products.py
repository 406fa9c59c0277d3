"""The pure products that are best for a matrix root·rootᵀ, and their weighted sum.

Any root gives physical products. So a mixture of them is fixed by the root and the weights.
"""

from contextlib import suppress

import numpy as np

from conicgauss.evidence.products import repaired_products
from conicgauss.evidence.rounding import rounding
from conicgauss.gaussian.normal_modes import NormalRows, normal_modes
from conicgauss.gaussian.one_mode_cuts import OneModeCuts, Parts
from conicgauss.gaussian.symplectic import from_halves, halves, quadratures
from conicgauss.partitions.partition import lone_modes, parts_of
from conicgauss.plan import plan
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.threads import on_all_cores, slices

_NUMBERS_AT_ONCE = 2**16
# The sum of the one-mode cuts is taken whole if its allowance is negligible. Beyond so many modes,
# where the members would take minutes, it is enough that the allowance is small, and so holds.
_SMALL, _MOST_SUMMED_MODES = 1e-4, 300


def best_products(root: Array, labels: Array) -> Array:
    """One for each row of `labels`, as computed. A part that fails is left at zero."""
    (x, p), reduced = _rows_of(root)
    products = np.zeros((len(labels), *root.shape))
    for row, part in parts_of(labels):
        with suppress(np.linalg.LinAlgError):
            values, pairs = normal_modes(x[part], p[part], reduced, scaled=False)
            rows = pairs * np.sqrt(values / 2)[:, None]
            rows = rows if reduced else rows.reshape(1, 2 * len(part), -1)
            block = np.ix_(*[quadratures(part, len(x))] * 2)
            products[row][block] = from_halves(rows.mT @ rows)
    return products


def sum_of_products(
    root: Array, labels: Array, weights: Array, typical: Array, negligible: float
) -> Array:
    """Just above that sum: if possible by a `negligible` share. Rows have a `typical` scale."""
    alone, total = lone_modes(labels), np.zeros(root.shape)
    if np.count_nonzero(is_lone := alone >= 0) >= plan().resolvent_from:
        with suppress(np.linalg.LinAlgError):
            found, error = _of_one_mode_cuts(root, alone[is_lone], weights[is_lone])
            is_cheap = error * weights[is_lone].sum() <= negligible
            is_large = labels.shape[1] > _MOST_SUMMED_MODES
            if error <= _SMALL and (is_cheap or is_large) and np.isfinite(found).all():
                total, labels, weights = found, labels[~is_lone], weights[~is_lone]

    def add_up(run: slice) -> Array:
        products = repaired_products(labels[run], best_products(root, labels[run]), typical)
        return np.tensordot(weights[run], products, 1)

    runs = slices(len(labels), _NUMBERS_AT_ONCE // root.size)
    for some in slices(len(runs), 8):
        total += sum(on_all_cores(add_up, runs[some]))
    return total


def _of_one_mode_cuts(root: Array, modes: Array, weights: Array) -> tuple[Array, float]:
    """The sum, raised by its allowance, and that as a share of it.

    It is taken in Williamson's basis S, in which M's own best state is the vacuum.
    """
    (x, p), reduced = _rows_of(root)
    rows, _ = NormalRows.of(x, p, reduced)
    cuts, scale = OneModeCuts(rows, modes), 1 / np.sqrt(rows.nu)
    passive, squeezing = (part * np.outer(scale, scale) for part in cuts.summed(weights))
    # What S lacks of being symplectic mixes the sum's large directions into its small ones.
    stretch = np.sqrt(1 + np.abs(passive).max() / weights.sum())
    error, vacuum = stretch * cuts.allowance(rows, weights), weights.sum() / 2 * np.eye(len(scale))
    inside = Parts(
        (1 + error) * passive + (1 + 2 * error) * vacuum, (1 + error) * squeezing
    ).halves()
    # The inverse of Sᵀ is S with x and p exchanged, on both sides.
    X, P = rows.X * scale, rows.P * scale
    back = np.array([P, X] if reduced else [np.block([[P.real, P.imag], [-X.imag, X.real]])])
    total = from_halves(back @ inside @ back.mT)
    # The terms of that product can cancel, and it is their size that sets its rounding.
    sizes = np.abs(back) @ np.sqrt(np.abs(inside.diagonal(0, 1, 2)))[..., None]
    raised = rounding(len(total)) * sizes.ravel() ** 2
    error += float((raised / np.abs(total.diagonal())).max())
    return (total + total.T) / 2 + np.diag(raised), error


def _rows_of(root: Array) -> tuple[Array, bool]:
    modes = len(root) // 2
    reduced = not (root[:modes, modes:].any() or root[modes:, :modes].any())
    return halves(root, reduced).reshape(2, modes, -1), reduced
