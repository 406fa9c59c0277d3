"""The scaling test of many small states on one list of partitions, in one kernel.

It starts as `method` does, and takes the steps of `fused`. Nothing is done about a state on which
they fail: its evidence is poor, and the check shows that.
"""

import numpy as np

from conicgauss.checking.stacks import StackEvidence
from conicgauss.conic.svec import Packing
from conicgauss.cuts.spectra import fill_spectra
from conicgauss.methods.newton import fused, hessian, steps
from conicgauss.partitions.partition import part_sizes
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.cholesky import cholesky
from conicgauss.runtime.jit import kernel
from conicgauss.runtime.lapack import PLAIN, TRANSPOSED, multiply

_MOST_STEPS, _MOST_CENTRINGS = 24, 4
_OF_TOL = 0.9, 0.97  # the gap that the steps aim at, and that which the mixture has to keep


def stack_evidence(gammas: Array, form: Packing, labels: Array, tol: float) -> StackEvidence:
    """For definite matrices that have only the entries of `form`."""
    roots = np.triu(np.linalg.inv(np.linalg.cholesky(gammas)).mT) / np.sqrt(form.order)
    count, square = len(gammas), gammas.shape[1:]
    found = StackEvidence(
        np.zeros(gammas.shape),
        labels,
        np.zeros((count, len(labels))),
        np.zeros((count, len(labels), *square)),
    )
    shapes = (4, *square), (2, len(labels)), (3,)
    path = fused.Track(*[np.empty((_MOST_STEPS + _MOST_CENTRINGS + 1, *shape)) for shape in shapes])
    problem = hessian.layout_of(form), labels, np.ascontiguousarray(part_sizes(labels))
    out = found.witnesses, found.weights, found.products
    follow_each(*problem, np.ascontiguousarray(gammas), np.ascontiguousarray(roots), path, tol, out)
    return found


@kernel
def follow_each(
    layout: hessian.Layout,
    labels: Array,
    sizes: Array,
    gammas: Array,
    roots: Array,
    path: fused.Track,
    tol: float,
    out: tuple[Array, Array, Array],
) -> None:
    """From each of the `roots`, which has tr Mγ = 1. Fills the witnesses, weights and products."""
    (count, modes), order = labels.shape, len(layout.position)
    spectra = np.empty(count), np.zeros((count, modes)), np.zeros((count, order, order))
    quadric, first, scalars = np.zeros((3, order, order)), path.matrices[0], path.scalars[0]
    for state in range(len(gammas)):
        fill_spectra(roots[state], labels, np.bool_(True), spectra[0], spectra[1], spectra[2])
        least = np.inf
        for trace in spectra[0]:
            least = min(least, trace)
        excess = max(1.0, least / 2)
        mu, level = excess / order, least - excess / order * count
        for a in range(order):
            for b in range(order):
                quadric[1, a, b], first[0, a, b] = gammas[state, a, b], roots[state, a, b]
                first[1, a, b], first[2, a, b] = a == b, mu * (a == b)
        multiply(first[0], PLAIN, first[0], TRANSPOSED, first[3])
        for j in range(count):
            scalars[0, j], scalars[1, j] = spectra[0][j] - level, 1 / count
        path.numbers[0, 0] = steps.settle(spectra[0], mu * order, level, scalars)[0]
        path.numbers[0, 1] = 2 * excess
        last, goal = 0, _OF_TOL[0] * tol
        for centrings in range(_MOST_CENTRINGS + 1):
            ahead = slice(last, last + 2 if centrings else _MOST_STEPS + 1)
            part = fused.Track(path.matrices[ahead], path.scalars[ahead], path.numbers[ahead])
            given = layout, quadric, labels, sizes, spectra, part
            taken, ended_well = fused.follow(*given, np.intp(0), goal, centrings > 0)
            last += taken
            root, weights = path.matrices[last, 0], path.scalars[last, 1]
            if not ended_well or _mixture_fits(gammas[state], root, weights, spectra, tol):
                break
        fill_spectra(root, labels, np.bool_(False), spectra[0], spectra[1], spectra[2])
        multiply(root, PLAIN, root, TRANSPOSED, out[0][state])
        for j in range(count):
            out[1][state, j], product = weights[j], out[2][state, j]
            multiply(spectra[2][j], TRANSPOSED, spectra[2][j], PLAIN, product)
            for i in range(product.size):
                product.flat[i] /= 2


@kernel
def _mixture_fits(
    gamma: Array, root: Array, weights: Array, spectra: tuple[Array, Array, Array], tol: float
) -> bool:
    """Whether γ ⪰ t·mixture, for a t within `tol` of the witness's."""
    order, upper = len(root), 0.0
    for trace in spectra[0]:
        upper = max(upper, 1 / trace)
    t, work = upper - _OF_TOL[1] * tol * max(1.0, upper), np.empty((2, order, order))
    term, slack = work[0], work[1]
    multiply(gamma, PLAIN, root, PLAIN, term)
    multiply(root, TRANSPOSED, term, PLAIN, slack)
    for j in range(len(weights)):
        multiply(spectra[2][j], TRANSPOSED, spectra[2][j], PLAIN, term)
        for i in range(slack.size):
            slack.flat[i] -= t * weights[j] / 2 * term.flat[i]
    return bool(cholesky(slack, order))
