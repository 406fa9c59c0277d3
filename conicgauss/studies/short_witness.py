"""A witness cut down to what is worth measuring, with a bound that is proved anew."""

import textwrap
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from decimal import ROUND_FLOOR

import numpy as np

from conicgauss.checking.report import WIDTH, outward
from conicgauss.checking.result import Result
from conicgauss.cuts.proof import Limits
from conicgauss.cuts.values import definite_values
from conicgauss.evidence.rounding import least_eigenvalue, rounding
from conicgauss.evidence.witness import Measurement, matrix_of, measurement_of, tested_state
from conicgauss.gaussian.masks import same_quadrature
from conicgauss.methods.fixed_bound import proved_bound
from conicgauss.partitions.partition import undropped
from conicgauss.runtime.arrays import Array, Json
from conicgauss.spelling import legible
from conicgauss.theorems import certainty, wording
from conicgauss.theorems.partition_test import PartitionTest

# The share of the violation that may go: on the partitions that were tried, and on all.
_AIMED_LOSS, _MOST_LOSS = 0.02, 0.1
_LEAST_VIOLATION, _TREE_SLACK = 1e-3, 1e-5
_EQUAL = 2e-3  # weights that differ by a smaller share
_DECIMALS = (2, 3, 4, 6)


@dataclass(frozen=True, eq=False)
class ShortWitness:
    measurement: Measurement
    proves: str

    def to_dict(self) -> Json:
        return self.measurement.to_dict() | {"proves": self.proves}

    def __str__(self) -> str:
        return legible(f"{self.measurement}\n{textwrap.fill(self.proves, WIDTH)}")


def shortened(result: Result, limits: Limits) -> ShortWitness:
    """Drop the x-p terms and the light ones, and round the rest, as far as that costs little."""
    test, witness, mixture = result.problem.theorem, result.witness, result.mixture
    assert isinstance(test, PartitionTest) and witness is not None and mixture is not None
    whole, given = witness.measurement(), test.terms(witness.M) is not None
    if not (result.checked.swept and witness.bound > 0) or result.stopped:
        return ShortWitness(whole, "This is the whole witness: it has no proof to shorten.")
    labels = np.concatenate([undropped(mixture.labels[: 2 * test.modes]), test.partitions.seeds()])
    ratio = whole.total / witness.bound
    room = max(abs(1 - ratio), _LEAST_VIOLATION)

    def harmless(trial: Measurement) -> bool:
        M = matrix_of(trial)
        if not M.any() or least_eigenvalue(M) < -100 * rounding(len(M)):
            return False
        return bool(trial.total <= (ratio + _AIMED_LOSS * room) * definite_values(M)(labels).min())

    short = whole
    if not given:
        apart = witness.M * same_quadrature(test.modes)
        short = _first([measurement_of(apart, 0.0, test.state)], harmless, short)
        short = _first([_untangled(short)], harmless, short)
    short = _fewest_terms(short, harmless)
    short = _first((_rounded(short, None if given else d) for d in _DECIMALS), harmless, short)
    proved = proved_bound(matrix_of(short), test.partitions, limits, _TREE_SLACK).least
    short = replace(short, bound=float(outward(proved, ROUND_FLOOR, 6)))
    shown = result.verdict == "entangled"
    if not short.total <= (ratio + _MOST_LOSS * room) * short.bound or (
        shown and not test.shows_entangled(matrix_of(short), short.bound) and not test.is_noisy
    ):
        return ShortWitness(whole, "This is the whole witness: no shorter one was proved as good.")
    return ShortWitness(short, _statement(test, short, whole))


def _first(
    trials: Iterable[Measurement], harmless: Callable[[Measurement], bool], otherwise: Measurement
) -> Measurement:
    return next(filter(harmless, trials), otherwise)


def _untangled(found: Measurement) -> Measurement:
    """Combinations of equal weight may be turned into each other; make them triangular."""
    rows, weights = found.combinations.copy(), found.weights
    for equal in np.split(rows, 1 + np.flatnonzero(weights[1:] < weights[:-1] * (1 - _EQUAL))):
        used = equal.any(axis=0)
        equal[:, used] = np.linalg.qr(equal[:, used])[1]
    largest = rows[range(len(rows)), np.abs(rows).argmax(axis=1)]
    return _with_rows(found, rows * np.sign(largest)[:, None])


def _with_rows(found: Measurement, rows: Array) -> Measurement:
    variances = ((rows @ tested_state(found).to_user()) * rows).sum(axis=1)
    return replace(found, combinations=rows, variances=variances)


def _fewest_terms(found: Measurement, harmless: Callable[[Measurement], bool]) -> Measurement:
    """By bisection on the number of terms, heaviest share first."""
    order = np.argsort(-np.abs(found.weights * found.variances), kind="stable")

    def heaviest(count: int) -> Measurement:
        kept = np.sort(order[:count])
        return replace(
            found,
            weights=found.weights[kept],
            combinations=found.combinations[kept],
            variances=found.variances[kept],
        )

    few, enough = 0, len(order)
    while few + 1 < enough:
        middle = (few + enough) // 2
        few, enough = (few, middle) if harmless(heaviest(middle)) else (middle, enough)
    return heaviest(enough)


def _rounded(found: Measurement, decimals: int | None) -> Measurement:
    """What is printed is then just what was proved. None leaves the combinations as they are."""
    found = replace(found, weights=np.array([float(f"{weight:.4g}") for weight in found.weights]))
    if decimals is None:
        return found
    return _with_rows(found, found.combinations.round(decimals) + 0.0)


def _statement(test: PartitionTest, short: Measurement, whole: Measurement) -> str:
    ratios = f"{short.total / short.bound:.6g} of its bound"
    text = (
        f"These {len(short.weights)} of {len(whole.weights)} terms have their own proof, and their "
        f"sum is {ratios}; the whole witness reaches {whole.total / whole.bound:.6g}."
    )
    M = matrix_of(short)
    if not short.total < short.bound:
        return f"{text} It is not violated."
    if M[test.space.unmeasured.mask].any():
        return f"{text} That uses entries that were filled in, so measure these variances anew."
    if not test.is_noisy:
        if not test.shows_entangled(M, short.bound - test.last_digits(M)):
            return f"{text} Rounding can explain that violation."
        shown = wording.headline("entangled", test.partitions)
        return f"{text} By them alone, the state is {shown}."
    noise = test.noise_model()
    violation = (short.bound - noise.expectation(M)) / noise.deviation(M)
    return (
        f"{text} The violation is {certainty.in_sigmas(violation)} on the data that it was fitted "
        "to, which is no p-value: `evaluate` gives one on new data."
    )
