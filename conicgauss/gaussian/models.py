"""A model of an experiment: its matrix behind loss and noise, and a simulated run of it."""

from dataclasses import replace

import numpy as np

from conicgauss.gaussian.conditions import Run, Stretch
from conicgauss.gaussian.covariance import Covariance, from_internal, with_conditions, with_mask
from conicgauss.gaussian.runs import block_count
from conicgauss.runtime.arrays import Array


def measured_like(model: Covariance, matrix: Array, run: Run | None = None) -> Covariance:
    """Other numbers with the mask, the detection and the systematics of `model`."""
    conditions = replace(model.origin.conditions, given=matrix, run=run, repeats=None)
    state = with_mask(from_internal(matrix, None, model.convention), model.measured)
    return with_conditions(state, replace(conditions, read=model.convention, applied=False))


def degraded(model: Covariance, loss: Array | float, noise: Array | float) -> Covariance:
    """`loss` is a share, and `noise` in units of the vacuum's variance, for each mode."""
    kept, added = (np.tile(np.broadcast_to(x, model.modes), 2) for x in (1 - loss, loss + noise))
    known = True if model.measured is None else model.measured
    matrix = np.sqrt(np.outer(kept, kept)) * model.matrix + np.diag(added) / 2
    return measured_like(model, matrix * known)


def simulated_run(model: Covariance, count: int, random: np.random.Generator) -> Covariance:
    """What `Shots` makes of so many independent Gaussian shots, without drawing each of them.

    A model with a mask has only its xx and pp blocks, and gets a run of each.
    """
    size, known = 2 * model.modes, True if model.measured is None else model.measured
    vacuum = model.origin.conditions.heterodyne * np.eye(size) / 2
    root, fitted, judged = np.linalg.cholesky(model.matrix + vacuum), count // 2, (count + 1) // 2
    number = block_count(judged, size if model.measured is None else model.modes)
    lengths = np.append(fitted, np.diff(np.arange(number + 1) * judged // number))
    # Bartlett's factor of each sum of products; that of k shots has only k columns.
    freedoms = lengths[:, None] - np.arange(size)
    factors = np.tril(random.normal(size=(len(lengths), size, size)), -1)
    factors[:, range(size), range(size)] = np.sqrt(random.chisquare(np.maximum(freedoms, 1)))
    factors = root @ (factors * (freedoms > 0)[:, None])
    sums = factors @ factors.mT * known
    blocks = sums[1:] / lengths[1:, None, None]
    first = Stretch(sums[0] / fitted, fitted, fitted)
    rest = Stretch(sums[1:].sum(axis=0) / judged, judged, judged, blocks, judged / number)
    return measured_like(model, sums.sum(axis=0) / count - vacuum, Run(count, count, first, rest))
