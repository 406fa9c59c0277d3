"""Measured variances of combinations of quadratures."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.errors import InputError
from conicgauss.gaussian.combinations import is_text, read_combinations
from conicgauss.gaussian.conditions import checked_conditions, mean_of_repeats
from conicgauss.gaussian.conventions import Convention, VacuumLike, declared
from conicgauss.gaussian.digits import rounding_error
from conicgauss.gaussian.error_bars import optional_deviations
from conicgauss.gaussian.given import Given, fractions_in, level_fractions
from conicgauss.gaussian.labelled.arguments import list_arguments, warn_of_kind
from conicgauss.gaussian.labelled.stated import Stated
from conicgauss.gaussian.origin import Origin
from conicgauss.gaussian.systematics import Systematics
from conicgauss.observations.base import Nouns
from conicgauss.observations.sums import VarianceSums
from conicgauss.runtime.arrays import Array, first_entry, real_array, truth_value
from conicgauss.spelling import option

_UNDECLARED = (
    "No vacuum was declared. If it is below 0.5, these variances look better than they are."
)
_IN_DECIBELS = (
    "The variances and any errors were read in dB, relative to each combination's own shot noise."
)
_MOST_DECIBELS = 100  # no measurement is further from shot noise
_LOPSIDED = 1.1  # the factor on an error bar that is worth a note


class Variances(VarianceSums):
    """The measured variances of some combinations of quadratures, such as a cluster's nullifiers.

    `VarianceTest`, `inseparability`, `scan`, `entanglement_depth`, `evaluate` and `verify` take
    them in place of a covariance matrix. They cannot be changed.

    Parameters
    ----------
    combinations : sequence of str, or array_like
        Sums such as ``"p1 - (x2 + x3)/sqrt(2)"``, on as many modes as the highest that they name;
        or a row of 2n numbers for each, in `order` or under labels.
    variances : array_like
        That of each combination as it is written, not normalised; or its level, with `db`.
        Several rows of them are read as repeats, and give their mean, its errors and `repeats`.
    sigma : float or array_like, optional
        The variances' independent error bars, or one for all. By default they count as exact.
    order : {"xxpp", "xpxp"}, optional
        The order within a row of numbers; by default xxpp.
    vacuum : float or sequence of float, optional
        The variance of a vacuum quadrature, or one for each mode; by default ½. Declare it: a
        wrong level can look like entanglement, and commuting combinations cannot reveal it.
    convention, sigma_kind
        As in `Covariance`.
    db : bool, default False
        Whether `variances` and `sigma` are in dB, relative to each combination's own shot noise:
        its variance in the vacuum. Squeezing is negative. ±d dB on a variance V is σ = 0.23·d·V.
    systematics, repeats, heterodyne
        As in `Covariance`.

    Attributes
    ----------
    variances : ndarray
        The measured values, read-only, and never in dB.
    sigma : ndarray or None
        The standard deviation of each.
    modes : int
        The number of modes, n.
    convention : ~conicgauss.gaussian.conventions.Convention
        How the input was read.

    Examples
    --------
    >>> data = cg.Variances(["x1 - x2", "p1 + p2"], [0.3, 0.3], sigma=0.05, vacuum=0.5)
    >>> data.modes, cg.solve(cg.VarianceTest(data)).verdict
    (2, 'entangled')
    """

    kind, terms, checked_exactly = "variances", 1, True
    nouns = Nouns("the variances are", "variances", "variance", "combinations")

    def __init__(
        self,
        combinations: ArrayLike | Sequence[str],
        variances: ArrayLike,
        sigma: ArrayLike | None = None,
        *,
        order: str | None = None,
        vacuum: VacuumLike | None = None,
        convention: str | None = None,
        sigma_kind: str | None = None,
        db: bool = False,
        systematics: Systematics | None = None,
        repeats: int | None = None,
        heterodyne: bool = False,
    ) -> None:
        said = Stated(*declared(order, vacuum, convention))
        warn_of_kind(sigma, sigma_kind)
        combinations, lists, said = list_arguments(combinations, [variances, sigma], said, db)
        (variances, sigma), read = lists, Convention(said.order or "xxpp", said.vacuum or 0.5)
        rows, renumbered = read_combinations(combinations, read)
        inner, digits = read.combinations_from_user(rows), None
        notes = [_UNDECLARED] * (said.vacuum is None)
        stack = real_array(variances, "the variances")
        if stack.ndim == 2 and stack.shape[1] == len(rows):
            variances, sigma, repeats = mean_of_repeats(stack, sigma_kind or sigma, repeats)
        if truth_value(db, "db"):
            variances, sigma, digits = _from_decibels(inner, variances, sigma, sigma_kind)
            notes = [_IN_DECIBELS, *_if_lopsided(variances, sigma)]
        span = self.checked_span(inner, variances, sigma, sigma_kind)
        exact_rows = None if is_text(combinations) else fractions_in(combinations, rows.shape)
        given = Given(
            fractions_in(variances, span.values.shape),
            fractions_in(sigma, span.values.shape),
            level_fractions(vacuum, span.modes),
            None if exact_rows is None else exact_rows[:, read.rows(span.modes).argsort()],
        )
        how = span.sigma is not None, systematics, heterodyne, repeats
        conditions = checked_conditions(span.values, read, span.modes, *how)
        if digits is None and conditions.given is not None:  # an allowance will hide them
            digits = rounding_error(span.values)
        origin = Origin(
            sigma_kind=sigma_kind,
            notes=(*notes, *renumbered),
            rounding=digits,
            given=given,
            conditions=conditions,
        )
        super().__init__(read, origin, span)

    def __repr__(self) -> str:
        count, bars = len(self.variances), "" if self.sigma is None else " with error bars"
        return f"<Variances: {count:,} of {self.modes} modes{bars}, read in {self.convention}>"

    @property
    def variances(self) -> Array:
        return self.span.values

    @property
    def sigma(self) -> Array | None:
        return self.span.sigma


def _from_decibels(
    rows: Array, levels: ArrayLike, errors: ArrayLike | None, kind: str | None
) -> tuple[Array, Array | None, Array | None]:
    """The variances, their σ, and what the last digit of their levels is worth."""
    if kind not in (None, "std"):
        raise InputError(
            f"errors in dB are standard deviations, but {option('sigma_kind=')} is {kind!r}"
        )
    decibels = real_array(levels, "the variances")
    if decibels.shape != (len(rows),):
        raise InputError(f"{len(rows)} combinations need as many variances, not {decibels.shape}")
    if (far := np.abs(decibels) > _MOST_DECIBELS).any():
        raise InputError(
            f"levels must lie within ±{_MOST_DECIBELS} dB: {first_entry(decibels, far)}"
        )
    values = (rows**2).sum(axis=1) / 2 * 10 ** (decibels / 10)
    bars, digits = optional_deviations(errors, decibels, kind), rounding_error(decibels)
    return (
        values,
        None if bars is None else values * bars * np.log(10) / 10,
        None if digits is None else values * (10 ** (digits / 10) - 1),
    )


def _if_lopsided(variances: Array, sigma: Array | None) -> list[str]:
    """An error in dB reaches further up than down, and up is towards the separable states."""
    reach = 0.0 if sigma is None else min(3 * float((sigma / variances).max()), 100.0)
    if not reach or (factor := math.expm1(reach) / reach) < _LOPSIDED:
        return []
    return [
        "Errors of ±d dB count as σ = 0.23·d·V. If they are Gaussian in dB, 3σ reaches up to "
        f"{factor:.3g} times as far as that, and the significance is overstated."
    ]
