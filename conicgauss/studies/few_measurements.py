"""The best witness that is a sum of a few variances.

With M = LLᵀ for a 2n × k matrix L, a part has the value str M[I] = ½‖LᵀΩ_I L‖₁, a nuclear norm. The
least tr Mγ/f(M) over L is no convex problem, so it is sought locally, from several starts.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from conicgauss.api.entanglement import ScalingTest
from conicgauss.api.solve import checked_limits, solve, uninterrupted
from conicgauss.cuts.values import definite_values
from conicgauss.errors import InputError
from conicgauss.gaussian.covariance import Covariance, known_blocks
from conicgauss.methods.fixed_bound import proved_bound
from conicgauss.methods.starts import lower_partitions
from conicgauss.observations.kinds import prepared
from conicgauss.partitions.families import Family
from conicgauss.partitions.parsing import FamilyLike
from conicgauss.partitions.partition import PartitionLike, distinct
from conicgauss.reports.result import Result
from conicgauss.runtime.arrays import Array, whole_number
from conicgauss.runtime.stopping import Stop
from conicgauss.runtime.threads import quiet_blas
from conicgauss.studies.planning import as_model
from conicgauss.theorems.partition_test import PartitionTest
from conicgauss.theorems.witness import Measurement, measurement_of

_SHARPNESSES = 30, 300, 3000, 30_000  # of the smooth minimum over the partitions, in turn
_MOST_ROUNDS, _STEPS = 20, 100
_SAME, _TREE_SLACK, _HOPELESS = 1e-4, 1e-6, 1e3  # a share of t, one of the bound, and a t


def best_witness(
    state: Covariance | ArrayLike,
    count: int,
    partitions: FamilyLike = "genuine",
    *,
    parties: PartitionLike | None = None,
    starts: int = 8,
    time_limit: float | None = None,
) -> Measurement:
    """Find the few combinations of quadratures whose variances best show entanglement.

    Each combination takes one homodyne setting. The best have the least ``total / bound``, which is
    the t of the scaling test and has to be below 1. The bound is proved; that no others do better
    is not, since the search is local.

    Parameters
    ----------
    state : Covariance or array
        A model, as in `loss_threshold`, or the physical matrix of an earlier run. With
        ``measured="xx,pp"``, each combination has positions alone or momenta alone.
    count : int
        The number of combinations, from 2 to 2n. One variance alone can show nothing.
    partitions, parties
        As in `ScalingTest`.
    starts : int, default 8
        The number of searches. The first begins at the whole witness, and the others at random.
    time_limit : float, optional
        Seconds for the searches and the proof, after which, as after Ctrl-C, the bound so far is
        given. Few combinations of more than about 20 modes can need it.

    Returns
    -------
    ~conicgauss.theorems.witness.Measurement
        In the convention of `state`. Measure its ``combinations``, and test them as `Variances`.

    Examples
    --------
    >>> sums = cg.best_witness(cg.states.symmetric(2), 2)  # Duan's
    >>> sums.combinations.shape, round(sums.total / sums.bound, 4)
    ((2, 4), 0.5)
    """
    model, starts = known_blocks(as_model(state)), whole_number(starts, "starts", 1)
    if (count := whole_number(count, "count", 2)) > 2 * model.modes:
        raise InputError(f"count must be at most {2 * model.modes}, the quadratures, not {count}")
    test, limits = ScalingTest(model, partitions, parties=parties), checked_limits(time_limit, None)
    third = time_limit and time_limit / 3
    whole = uninterrupted(solve(test, tol=_SAME, time_limit=third, progress=False))
    data, family, stop = test.theorem.data, test.partitions, limits.stop
    with stop.catching_interrupt(), quiet_blas(model.modes):
        searching = stop.within(stop.remaining / 2)
        M = _best_found(whole, count, starts, model.measured is not None, searching)
        bound = proved_bound(M, definite_values(M), family, limits, _TREE_SLACK)
    # Of a measured state, `evaluate` must know that the witness has seen its numbers.
    sums = measurement_of(M, bound.least, replace(data, observed=prepared(state).observed), family)
    kept = {name: vars(sums)[name][:count] for name in ("weights", "combinations", "variances")}
    return replace(sums, **kept)


def _best_found(whole: Result, count: int, starts: int, must_part: bool, stop: Stop) -> Array:
    """An M with f(M) near 1. If it `must_part` x from p, no search mixes them."""
    test, random = whole.theorem, np.random.default_rng(0)
    assert isinstance(test, PartitionTest) and whole.witness and whole.mixture
    # In the coordinates of this root, tr Mγ is the squared norm of L.
    root, modes = np.linalg.cholesky(test.gamma), test.modes
    labels = distinct(np.concatenate([whole.mixture.labels, test.partitions.seeds()]))
    apart, best = np.equal.outer(np.arange(2 * modes) >= modes, np.arange(count) % 2), np.inf
    for start in range(starts):
        parts = test.reduced and (must_part or 2 * start < starts)
        allowed = apart if parts else np.ones(apart.shape, bool)
        L = random.normal(size=apart.shape) * allowed
        L = L if start else _heaviest(root.T @ whole.witness.M @ root, count, parts)
        t, L, labels = _descended(L, allowed, root, labels, test.partitions, stop)
        if t < best * (1 - _SAME):
            best, M = t, L @ L.T
        if stop.due():
            break
    return np.asarray(M * min(best, _HOPELESS) / np.vdot(M, test.gamma))


def _heaviest(M: Array, count: int, apart: bool) -> Array:
    """A factor from the largest eigenvalues; if `apart`, from the xx and the pp block in turn."""
    if not apart:
        values, vectors = np.linalg.eigh(M)
        return np.asarray((vectors * np.sqrt(np.abs(values)))[:, : -count - 1 : -1])
    modes, L = len(M) // 2, np.zeros((len(M), count))
    for turn, rows in enumerate((slice(modes), slice(modes, None))):
        L[rows, turn::2] = _heaviest(M[rows, rows], (count + 1 - turn) // 2, False)
    return L


def _descended(
    L: Array, allowed: Array, root: Array, labels: Array, family: Family, stop: Stop
) -> tuple[float, Array, Array]:
    """A local minimum of t, its L in the quadratures, and the partitions that have mattered."""
    inverse = np.linalg.inv(root).T
    for _ in range(_MOST_ROUNDS):
        members = (labels[:, None] == np.arange(labels.max() + 1)[:, None]).astype(float)
        for sharpness in _SHARPNESSES:
            start, further = (L / np.linalg.norm(L)).ravel(), (inverse, members, sharpness)
            end = minimize(_log_t, start, further, "L-BFGS-B", True, options={"maxiter": _STEPS})
            L = end.x.reshape(L.shape) * allowed
        factor = inverse @ L
        values = definite_values(factor @ factor.T)
        lower, least = lower_partitions(values, family, labels, stop), values(labels).min()
        labels = distinct(np.concatenate([labels, lower.labels]))
        if lower.least >= least * (1 - _SAME) or stop.due():
            break
    return float(np.vdot(L, L) / max(lower.least, 1e-100)), factor, labels


def _log_t(flat: Array, inverse: Array, members: Array, sharpness: float) -> tuple[float, Array]:
    """And its gradient. `members` says of each partition and part which modes are in it."""
    x, p = np.split(inverse @ flat.reshape(len(inverse), -1), 2)
    commutators = np.tensordot(members, x[:, :, None] * p[:, None] - p[:, :, None] * x[:, None], 1)
    left, sizes, right = np.linalg.svd(commutators)
    values, polar = sizes.sum(axis=(1, 2)) / 2 + 1e-12, left @ right
    exponents = -sharpness * np.log(values)
    weighted = members * (softmax(exponents) / values)[:, None, None]
    turns = np.tensordot(weighted, polar - polar.mT, ([0, 1], [0, 1])) / 2
    slope = np.concatenate([turns @ p[:, :, None], -turns @ x[:, :, None]])[:, :, 0]
    gradient = 2 * flat / (flat @ flat) - (inverse.T @ slope).ravel()
    return float(np.log(flat @ flat) + logsumexp(exponents) / sharpness), gradient
