"""A witness cut down to what is worth measuring, with a bound that is proved anew."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from decimal import ROUND_FLOOR

import numpy as np

from conicgauss.cuts.proof import Limits
from conicgauss.cuts.values import definite_values
from conicgauss.evidence.calibration import Judged
from conicgauss.evidence.rounding import least_eigenvalue, rounding
from conicgauss.gaussian.masks import same_quadrature
from conicgauss.methods.fixed_bound import proved_bound
from conicgauss.methods.starts import lower_partitions
from conicgauss.partitions.partition import undropped
from conicgauss.reports.evaluations import Evaluation, basis_of
from conicgauss.reports.layout import outward
from conicgauss.reports.result import Result
from conicgauss.reports.short_witnesses import NONE_SHORTER, UNPROVED, ShortWitness, statement
from conicgauss.runtime.arrays import Array
from conicgauss.theorems.base import Theorem
from conicgauss.theorems.partition_test import PartitionTest
from conicgauss.theorems.scaling import Theorem7
from conicgauss.theorems.witness import (
    Measurement,
    data_behind,
    matrix_of,
    measurement_of,
    variances_of,
)

# The share of the violation that may go: on the partitions that were tried, and on all.
_AIMED_LOSS, _MOST_LOSS = 0.02, 0.1
_LEAST_VIOLATION, _TREE_SLACK = 1e-3, 1e-5
_EQUAL = 2e-3  # weights that differ by a smaller share
_DECIMALS = (2, 3, 4, 6)


def shortened(outcome: Result | Evaluation, limits: Limits) -> ShortWitness:
    """Of the witness that decides the verdict."""
    shown = outcome.verdict == "entangled"
    if isinstance(outcome, Evaluation):
        basis = basis_of(outcome)
        test: Theorem = Theorem7(basis.data, basis.family, True)
        judged: Judged | None = Judged(outcome.M, outcome.bound, basis.deviation)
    else:
        test, noise = outcome.theorem, outcome.checked.calibration
        judged = noise.judged if noise is not None and noise.held_out else None
    assert isinstance(test, PartitionTest)
    if judged is None:
        assert isinstance(outcome, Result) and outcome.witness and outcome.mixture
        M, whole, swept = outcome.witness.M, outcome.witness.measurement(), outcome.checked.swept
        low = undropped(outcome.mixture.labels[: 2 * test.modes])
    else:
        M, family, swept = judged.witness, test.partitions, True
        whole = measurement_of(M, judged.bound, test.data, family)
        low = lower_partitions(definite_values(M), family, family.seeds(), limits.stop).labels
    if not (swept and whole.bound > 0) or outcome.stopped:
        return ShortWitness(whole, UNPROVED, whole)
    return _shortened(test, M, whole, np.concatenate([low, test.partitions.seeds()]), shown, limits)


def _shortened(
    test: PartitionTest, M: Array, whole: Measurement, labels: Array, shown: bool, limits: Limits
) -> ShortWitness:
    """Drop the x-p terms and the light ones, and round the rest, as far as that costs little."""
    ratio, given = whole.total / whole.bound, test.data.terms(M) is not None
    room = max(abs(1 - ratio), _LEAST_VIOLATION)

    def costs_little(trial: Measurement) -> bool:
        M = matrix_of(trial)
        if not M.any() or least_eigenvalue(M) < -100 * rounding(len(M)):
            return False
        return bool(trial.total <= (ratio + _AIMED_LOSS * room) * definite_values(M)(labels).min())

    short = whole
    if not given:
        apart = M * same_quadrature(test.modes)
        short = _first(
            [measurement_of(apart, 0.0, test.data, test.partitions)], costs_little, short
        )
        short = _first([_untangled(short)], costs_little, short)
    short = _fewest_terms(short, costs_little)
    short = _first((_rounded(short, None if given else d) for d in _DECIMALS), costs_little, short)
    M = matrix_of(short)
    proved = proved_bound(M, definite_values(M), test.partitions, limits, _TREE_SLACK).least
    short = replace(short, bound=float(outward(proved, ROUND_FLOOR, 6)))
    if not short.total <= (ratio + _MOST_LOSS * room) * short.bound or (
        shown and not test.shows_entangled(M, short.bound) and not test.is_noisy
    ):
        return ShortWitness(whole, NONE_SHORTER, whole)
    return ShortWitness(short, statement(test, short, whole), whole)


def _first(
    trials: Iterable[Measurement],
    costs_little: Callable[[Measurement], bool],
    otherwise: Measurement,
) -> Measurement:
    return next(filter(costs_little, trials), otherwise)


def _untangled(sums: Measurement) -> Measurement:
    """Combinations of equal weight may be turned into each other; make them triangular."""
    rows, weights = sums.combinations.copy(), sums.weights
    for equal in np.split(rows, 1 + np.flatnonzero(weights[1:] < weights[:-1] * (1 - _EQUAL))):
        used = equal.any(axis=0)
        equal[:, used] = np.linalg.qr(equal[:, used])[1]
    largest = rows[range(len(rows)), np.abs(rows).argmax(axis=1)]
    return _with_rows(sums, rows * np.sign(largest)[:, None])


def _with_rows(sums: Measurement, rows: Array) -> Measurement:
    return replace(sums, combinations=rows, variances=variances_of(rows, data_behind(sums)))


def _fewest_terms(sums: Measurement, costs_little: Callable[[Measurement], bool]) -> Measurement:
    """By bisection on the number of terms, heaviest share first."""
    order = np.argsort(-np.abs(sums.weights * sums.variances), kind="stable")

    def heaviest(count: int) -> Measurement:
        kept = np.sort(order[:count])
        return replace(
            sums,
            weights=sums.weights[kept],
            combinations=sums.combinations[kept],
            variances=sums.variances[kept],
        )

    few, enough = 0, len(order)
    while few + 1 < enough:
        middle = (few + enough) // 2
        few, enough = (few, middle) if costs_little(heaviest(middle)) else (middle, enough)
    return heaviest(enough)


def _rounded(sums: Measurement, decimals: int | None) -> Measurement:
    """What is printed is then just what was proved. None leaves the combinations as they are."""
    sums = replace(sums, weights=np.array([float(f"{weight:.4g}") for weight in sums.weights]))
    if decimals is None:
        return sums
    return _with_rows(sums, sums.combinations.round(decimals) + 0.0)
