"""Measured variances of combinations of quadratures."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from conicgauss.errors import InputError, TooLargeError
from conicgauss.gaussian.combinations import MOST_DENSE_MODES, is_text, read_combinations
from conicgauss.gaussian.conditions import checked_conditions, mean_of_repeats
from conicgauss.gaussian.conventions import Convention, VacuumLike, declared
from conicgauss.gaussian.digits import rounding_error
from conicgauss.gaussian.error_bars import optional_deviations
from conicgauss.gaussian.given import Given, fractions_in, level_fractions
from conicgauss.gaussian.labelled.arguments import list_arguments, long_list_arguments, warn_of_kind
from conicgauss.gaussian.labelled.stated import Stated
from conicgauss.gaussian.origin import Origin
from conicgauss.gaussian.systematics import Systematics
from conicgauss.observations.base import Nouns
from conicgauss.observations.series import patterns
from conicgauss.observations.series.design import Design, convention_of_run, written_out
from conicgauss.observations.series.table import Series
from conicgauss.observations.span import Span
from conicgauss.observations.sums import VarianceSums
from conicgauss.runtime.arrays import (
    Array,
    first_entry,
    frozen,
    number_array,
    real_array,
    truth_value,
)
from conicgauss.spelling import option

_UNDECLARED = (
    "No vacuum was declared. If it is below 0.5, these variances look better than they are."
)
_IN_DECIBELS = (
    "The variances and any errors were read in dB, relative to each combination's own shot noise."
)
_MOST_DECIBELS = 100  # no measurement is further from shot noise
_LOPSIDED = 1.1  # the factor on an error bar that is worth a note


class _List(NamedTuple):
    """The combinations are in xxpp order with vacuum ½. A design has `rails`."""

    rows: scipy.sparse.csr_array
    values: Array
    sigma: Array | None
    rails: int = 0


class Variances(VarianceSums):
    """The measured variances of some combinations of quadratures, such as a cluster's nullifiers.

    `VarianceTest`, `inseparability`, `scan`, `entanglement_depth`, `evaluate` and `verify` take
    them in place of a covariance matrix. They cannot be changed. Beyond 1,000 modes, only
    `inseparability` and `verify` take them.

    Parameters
    ----------
    combinations : sequence of str, array_like, SciPy sparse matrix or Design
        Sums such as ``"p1 - (x2 + x3)/sqrt(2)"``, on as many modes as the highest that they name;
        or a row of 2n numbers for each, in `order` or under labels; or a `Design`.
    variances : array_like
        That of each combination as it is written, not normalised; or its level, with `db`.
        Several rows of them are read as repeats, and give their mean, its errors and `repeats`.
        For a design, there is one for each nullifier, which is assumed of all `bins`; or a row of
        them for each time bin, with NaN where one was not measured.
    sigma : float or array_like, optional
        The variances' independent error bars, or one for all. By default they count as exact.
    order : {"xxpp", "xpxp"}, optional
        The order within a row of numbers; by default xxpp.
    vacuum : float or sequence of float, optional
        The variance of a vacuum quadrature, or one for each mode or for each rail of a design; by
        default ½. Always declare it, since commuting combinations cannot reveal a wrong one.
    convention, sigma_kind
        As in `Covariance`.
    db : bool, default False
        Whether `variances` and `sigma` are in dB, relative to each combination's own shot noise:
        its variance in the vacuum. Squeezing is negative. ±d dB on a variance V is σ = 0.23·d·V.
    uncorrelated : bool, default False
        Assume that no two combinations are correlated. `inseparability` then needs far less
        squeezing, and lists the assumption. The other tests do not use it.
    bins : int, optional
        For a design, the number of time bins of the run.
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
    _uncorrelated = _is_sparse = False

    def __init__(
        self,
        combinations: ArrayLike | Sequence[str] | Design,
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
        uncorrelated: bool = False,
        bins: int | None = None,
    ) -> None:
        said, given, digits = Stated(*declared(order, vacuum, convention)), Given(), None
        warn_of_kind(sigma, sigma_kind)
        design = combinations if isinstance(combinations, Design) else None
        if design is None and bins is not None:
            raise InputError(f"bins is for a Design, but these {bins!r} come with a list")
        is_sparse = design is not None or patterns.is_long_list(combinations)
        arguments = long_list_arguments if is_sparse else list_arguments
        listed, (variances, sigma), said = arguments(combinations, [variances, sigma], said, db)
        read = Convention(said.order or "xxpp", said.vacuum or 0.5)
        if design is not None:
            bars = None if sigma is None else number_array(sigma, "sigma", False)
            listed, variances, sigma = written_out(
                design, number_array(variances, "the variances", False), bars, bins
            )
            read = convention_of_run(design, read, listed.shape[1] // 2)
        if is_sparse:
            rows, renumbered = patterns.read_rows(listed, read, design is not None)
            squares, largest = (
                rows.multiply(rows).sum(axis=1),
                abs(rows).max(axis=1).toarray().ravel(),
            )
        else:
            own, renumbered = read_combinations(listed, read)
            rows = read.combinations_from_user(own)
            squares = (rows**2).sum(axis=1)
        notes, modes = [_UNDECLARED] * (said.vacuum is None), rows.shape[1] // 2
        stack = real_array(variances, "the variances")
        if stack.ndim == 2 and stack.shape[1] == len(squares):
            variances, sigma, repeats = mean_of_repeats(stack, sigma_kind or sigma, repeats)
        if truth_value(db, "db"):
            variances, sigma, digits = _from_decibels(squares / 2, variances, sigma, sigma_kind)
            notes = [_IN_DECIBELS, *_if_lopsided(variances, sigma)]
        if is_sparse:
            values, bars = self.checked_values(largest, variances, sigma, sigma_kind)
            rails = 0 if design is None else len(design.rails)
            vars(self)["_list"] = _List(rows, frozen(values), bars, rails)
        else:
            span = vars(self)["span"] = self.checked_span(rows, variances, sigma, sigma_kind)
            values, bars = span.values, span.sigma
            exact_rows = None if is_text(listed) else fractions_in(listed, rows.shape)
            given = Given(
                fractions_in(variances, values.shape),
                fractions_in(sigma, values.shape),
                level_fractions(vacuum, modes),
                None if exact_rows is None else exact_rows[:, read.rows(modes).argsort()],
            )
        how = bars is not None, systematics, heterodyne, repeats
        conditions = checked_conditions(values, read, modes, *how)
        if digits is None and conditions.given is not None:  # an allowance will hide them
            digits = rounding_error(values)
        if truth_value(uncorrelated, "uncorrelated"):
            notes += patterns.require_uncorrelated(scipy.sparse.csr_array(rows))
        origin = Origin(
            sigma_kind=sigma_kind,
            notes=(*notes, *renumbered),
            rounding=digits,
            given=given,
            conditions=conditions,
        )
        vars(self).update(
            convention=read, origin=origin, _uncorrelated=bool(uncorrelated), _is_sparse=is_sparse
        )

    def __repr__(self) -> str:
        count, bars = len(self.variances), "" if self.sigma is None else " with error bars"
        return f"<Variances: {count:,} of {self.modes:,} modes{bars}, read in {self.convention}>"

    @cached_property
    def span(self) -> Span:
        """Of a sparse list, it is made on first use."""
        rows, values, sigma, _ = self._list
        if self.modes > MOST_DENSE_MODES:
            raise TooLargeError(
                f"these variances are of {self.modes:,} modes, and only full inseparability is "
                f"tested beyond {MOST_DENSE_MODES:,}; use {option('inseparability()')}"
            )
        if sigma is not None and self._list.rails and self.series().copied:
            raise InputError(
                "one level for all time bins has one error, which this test would count as many; "
                f"use {option('inseparability()')}"
            )
        return self.checked_span(rows.toarray(), values, sigma)

    @cached_property
    def _list(self) -> _List:
        span = self.span
        return _List(scipy.sparse.csr_array(span.combinations), span.values, span.sigma)

    @cached_property
    def _placed(self) -> patterns.Placed:
        return patterns.placed(self._list.rows)._replace(rails=self._list.rails)

    @property
    def modes(self) -> int:
        return self._list.rows.shape[1] // 2 if self._is_sparse else self.span.modes

    @property
    def variances(self) -> Array:
        return self._list.values if self._is_sparse else self.span.values

    @property
    def sigma(self) -> Array | None:
        return self._list.sigma if self._is_sparse else self.span.sigma

    def with_sigma_from(self, source: str | None) -> Self:
        other = self.__class__.__new__(self.__class__)
        vars(other).update(vars(self), origin=replace(self.origin, sigma_source=source))
        return other

    def is_long(self, repeating_from: int) -> bool:
        """Whether full inseparability goes by templates."""
        if self._uncorrelated or self.modes > MOST_DENSE_MODES:
            return True
        is_design = self._is_sparse and self._list.rails > 0
        return is_design or (self.modes >= repeating_from and self._placed.repeats)

    def series(self) -> Series:
        origin, (_, values, sigma, _) = self.origin, self._list
        conditions = replace(origin.conditions, read=self.convention)
        how = origin.rounding, conditions, origin.notes
        series = patterns.series_of_list(self._placed, values, sigma, *how)
        return replace(series, uncorrelated=self._uncorrelated)


def _from_decibels(
    shot_noise: Array, levels: ArrayLike, errors: ArrayLike | None, kind: str | None
) -> tuple[Array, Array | None, Array | None]:
    """The variances, their σ, and what the last digit of their levels is worth."""
    if kind not in (None, "std"):
        raise InputError(
            f"errors in dB are standard deviations, but {option('sigma_kind=')} is {kind!r}"
        )
    decibels = real_array(levels, "the variances")
    if decibels.shape != shot_noise.shape:
        count = len(shot_noise)
        raise InputError(f"{count} combinations need as many variances, not {decibels.shape}")
    if (far := np.abs(decibels) > _MOST_DECIBELS).any():
        raise InputError(
            f"levels must lie within ±{_MOST_DECIBELS} dB: {first_entry(decibels, far)}"
        )
    values = shot_noise * 10 ** (decibels / 10)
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
