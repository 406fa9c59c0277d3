"""Data whose values are variances of combinations, or sums of such. See `span` for the notation."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self, cast

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from conicgauss.cuts.proposals import Quadratic
from conicgauss.cuts.values import PartitionValues, SingularValues
from conicgauss.errors import InputError
from conicgauss.evidence.archive import Arrays
from conicgauss.evidence.kinds import PartitionEvidence, require_shapes
from conicgauss.evidence.mixture import Mixture, by_weight
from conicgauss.evidence.rounding import rounding, worst_case
from conicgauss.evidence.space import WitnessSpace, space_for
from conicgauss.gaussian.combinations import combination_rows
from conicgauss.gaussian.conditions import Conditions
from conicgauss.gaussian.conventions import Convention
from conicgauss.gaussian.diagnosis import ROUNDING_VIOLATION
from conicgauss.gaussian.digits import precision_error, rounding_error
from conicgauss.gaussian.error_bars import optional_deviations
from conicgauss.gaussian.masks import entry_name
from conicgauss.gaussian.origin import Origin
from conicgauss.gaussian.repair import Repair
from conicgauss.gaussian.symplectic import quadratures
from conicgauss.observations.allowance import (
    added_to_values,
    allowed_span,
    factor_on_errors,
    given_span,
)
from conicgauss.observations.base import Observations, Prepared, Solvers
from conicgauss.observations.error_model import ErrorModel
from conicgauss.observations.matching import SAME, Match, match_variances
from conicgauss.observations.moments import Moments
from conicgauss.observations.plausibility import likely_weights, repair_against
from conicgauss.observations.saved import (
    conditions_arrays,
    require_allowance,
    saved_conditions,
    saved_convention,
    saved_origin,
)
from conicgauss.observations.span import Span, Summands
from conicgauss.partitions.partition import parts_of
from conicgauss.runtime.arrays import Array, Json, first_entry, real_array, useful
from conicgauss.runtime.memory import require_memory
from conicgauss.runtime.stopping import polled
from conicgauss.spelling import option

_RANGE = 1e60  # no units are beyond it, and products of two numbers stay finite
_MOST_LISTED = 240  # coefficients that a person might still read
# A share of the weights that is harmless to a bound, and outweighs the rounding of a new basis.
_SPARE_WEIGHT = 1e-10


@dataclass(frozen=True, eq=False, repr=False)
class VarianceSums(Observations):
    """Each value is the sum of the variances of `terms` combinations."""

    terms: ClassVar[int]
    span: Span

    @classmethod
    def checked_span(
        cls, rows: Array, sums: ArrayLike, sigma: ArrayLike | None, sigma_kind: str | None = None
    ) -> Span:
        """`rows` are in xxpp order with vacuum ½, and the rest is as the user gave it."""
        count = len(rows)
        values, bars = cls.checked_values(abs(rows).max(axis=1), sums, sigma, sigma_kind)
        needed = 80 * count**2
        if np.linalg.matrix_rank(rows) < count or cls.terms > 1:
            needed += 20 * count * min(rows.shape) ** 2
        remedy = "Give the covariance matrix that they determine."
        require_memory(needed, f"testing {count:,} variances", remedy)
        return Span(rows, values, bars, cls.terms)

    @classmethod
    def checked_values(
        cls, largest: Array, sums: ArrayLike, sigma: ArrayLike | None, sigma_kind: str | None = None
    ) -> tuple[Array, Array | None]:
        """And their σ, for combinations with these `largest` factors."""
        values, count = real_array(sums, "the variances"), len(largest)
        if values.ndim != 1 or len(values) * cls.terms != count:
            wanted = "as many variances" if cls.terms == 1 else f"a sum for each {cls.terms}"
            raise InputError(f"{count} combinations need {wanted}, not {values.shape}")
        if (values <= 0).any():
            raise InputError(
                f"variances must be positive: {first_entry(values, values <= 0)}. Levels in dB "
                f"need {option('db=True')}"
            )
        if (bars := optional_deviations(sigma, values, sigma_kind)) is not None:
            bars = np.full(values.shape, bars)
        sizes = {"each combination": largest, "each variance": values, "sigma": bars}
        for name, size in sizes.items():
            if size is not None and (far := (size < 1 / _RANGE) | (size > _RANGE)).any():
                raise InputError(
                    f"{name} must have a size from {1 / _RANGE:g} to {_RANGE:g}, and not be zero: "
                    + first_entry(size, far)
                )
        return values, bars

    @classmethod
    def of(cls, span: Span, convention: Convention, origin: Origin) -> Self:
        """Whatever the kind's own constructor takes."""
        data = cls.__new__(cls)
        VarianceSums.__init__(data, convention, origin, span)
        return data

    @property
    def modes(self) -> int:
        return self.span.modes

    @property
    def values(self) -> Array:
        return self.span.values

    @property
    def errors(self) -> ErrorModel:
        if self.span.sigma is None:
            raise InputError(f"these {self.nouns.numbers} have no error bars")
        added, origin = added_to_values(self.conditions, self.span)[1], self.origin
        return ErrorModel(self.span.sigma, added, None, origin.seed, origin.by_position)

    def widened(self, factor: float) -> Self:
        span = self.span.with_values(self.values, factor * self.errors.sigma)
        return self.of(span, self.convention, self.origin)

    @cached_property
    def space(self) -> WitnessSpace:
        touched = self.span.combinations != 0
        return space_for(self.span.gamma, False, touched.T @ touched)

    def bars(self, used: Array) -> Array | None:
        return self.span.sigma

    def read(self, gamma: Array) -> Array:
        return np.asarray(self.span.read(self.span.state_on_span(gamma)) * self.span.sizes)

    def weights(self, witness: Array) -> Array:
        return self.span.weights_of(witness)

    def project(self, witness: Array) -> Array:
        return self.span.witness(self.weights(witness))

    def expectation(self, witness: Array) -> float:
        return self.span.expectation(witness)

    def unmeasured(self, witness: Array) -> Array:
        return np.asarray(np.abs(self.project(witness) - witness) > self.span.tolerance(witness))

    @cached_property
    def digits(self) -> Array | None:
        """What rounding can have done to each value, if they or their levels in dB look rounded."""
        return rounding_error(self.values) if self.origin.rounding is None else self.origin.rounding

    @cached_property
    def precision(self) -> Array | None:
        return None if self.digits is None else precision_error(self.values)

    def last_digits(self, witness: Array) -> float:
        return 0.0 if self.digits is None else float(np.abs(self.weights(witness)) @ self.digits)

    def residuals(self, other: Observations, witness: Array) -> tuple[Array, int]:
        effects, apart = [], []
        for rows in np.split(self.span.combinations, len(self.values)):
            form = rows.T @ rows / np.sum(rows**2)
            if not other.unmeasured(form).any():
                effects.append((weights := other.weights(form)) * other.errors.sigma)
                apart.append(np.vdot(form, self.span.gamma) - weights @ other.values)
        if not effects:
            return np.empty(0), 0
        noise, _, rank, _ = np.linalg.lstsq(np.array(effects), apart, rcond=1e-9)
        return noise, int(rank)

    def replayed(self, rows: Array, widths: Array) -> Iterator[Prepared]:
        for values, width in zip(rows, widths, strict=True):
            span = self.span.with_values(values, self.errors.sigma * width)
            yield self.of(span, self.convention, self.origin).prepared()

    def listing(self) -> str:
        rows = self.convention.combinations_to_user(self.span.combinations)
        if np.count_nonzero(rows) > _MOST_LISTED:
            return f"the {self.nouns.numbers} of the {len(rows):,} rows of input.combinations"
        names = self.convention.quadrature_names(self.span.modes)
        texts = (" ".join(f"{row[i]:+.6g} {names[i]}" for i in np.flatnonzero(row)) for row in rows)
        sums = np.reshape([f"Var({text})" for text in texts], (-1, self.terms))
        listed = zip(sums, self.values, strict=True)
        return "; ".join(f"{' + '.join(terms)} = {value:.6g}" for terms, value in listed)

    def prepared(self) -> "PreparedSums":
        span, origin = allowed_span(self.span, self.origin)
        data = self if span is self.span else self.of(span, self.convention, origin)
        return PreparedSums(data, data.space, span.gamma, None, False)

    @classmethod
    def restored(cls, options: Json, inputs: Arrays, solvers: Solvers | None) -> "PreparedSums":
        rows = combination_rows(inputs["combinations"])
        span = cls.checked_span(rows, inputs["variances"], inputs.get("sigma"))
        read, digits = saved_convention(options, span.modes), None
        conditions = saved_conditions(options, inputs, read, span.values.shape, span.modes)
        if conditions.given is not None:
            (scale, added), own = added_to_values(conditions, span), conditions.given
            require_allowance(span.values, scale * own + added, SAME * span.values)
            digits = None if (written := rounding_error(own)) is None else scale * written
        data = cls.of(span, read, saved_origin(options, conditions, digits)).prepared()
        data = data.screened() if solvers is None else data.plausible(solvers)
        error = np.zeros(span.values.shape)
        if "blur" in inputs:
            error = np.abs(require_shapes(inputs, blur=span.values.shape)[0])
        if data.repair is not None and (error < data.repair.error / 2).any():
            raise InputError(
                "its variances violate the uncertainty relation unless they were rounded, by up "
                f"to {data.repair.error.max():.2g}, but its claim allows for only {error.min():.2g}"
            )
        return replace(data, repair=Repair(0.0, error) if "blur" in inputs else None)


class _MixtureOnSpan(Mixture):
    """Its matrix also holds the `lift` that makes each factor physical on the span."""

    def __init__(self, labels: Array, weights: Array, products: Array, lift: Array) -> None:
        super().__init__(labels, weights, products)
        self._lift = lift

    @cached_property
    def matrix(self) -> Array:
        return np.asarray(np.tensordot(self.weights, self.products, 1) + self._lift)


@dataclass(frozen=True, eq=False)
class PreparedSums(Prepared):
    """The values are never moved; a repair only says how far rounding may have moved them."""

    observed: VarianceSums

    @property
    def span(self) -> Span:
        return self.observed.span

    def screened(self) -> Self:
        if self.physical:
            return self
        repair_against(self.span, likely_weights(self.span), self.observed.convention)
        # Independent combinations that commute can have any variances.
        commute = not self.span.conjugate_pairs(np.arange(self.span.modes)).size
        return replace(self, physical=self.span.independent and commute)

    def completed(self, solvers: Solvers) -> Self:
        if self.physical or (weights := solvers.worst_weights(self.span)) is None:
            return self
        repair = repair_against(self.span, weights, self.observed.convention)
        return replace(self, repair=repair, physical=True)

    def expectation(self, witness: Array) -> float:
        """The witness's bound holds for weights that are raised past any rounding."""
        span = self.span
        size = np.abs(span.weights_of(witness)) @ span.sizes
        return span.expectation(witness) + worst_case(max(span.basis.shape)) * float(size)

    def margin(self, witness: Array) -> float:
        blur = self.blur
        errors = ROUNDING_VIOLATION * self.span.values + (0.0 if blur is None else blur)
        return float(np.abs(self.span.weights_of(witness)) @ errors)

    def guess(self) -> Array:
        return self.span.witness(self.span.uniform / self.span.sizes)

    def values(self, witness: Array) -> PartitionValues:
        weights, factor = self.span.definite(self.span.weights_of(witness))
        return SingularValues(self.span.witness(weights), factor)

    def fixed_values(self, witness: Array) -> tuple[Array, PartitionValues]:
        if (stray := self.observed.unmeasured(witness)).any():
            raise InputError(
                f"the witness is no weighted sum of the measured {self.observed.nouns.numbers}: it "
                f"differs from the nearest at {entry_name(stray)}. Use their own combinations"
            )
        return (values := self.values(witness)).witness, values

    def mixture(self, evidence: PartitionEvidence, negligible: float = 0.0) -> Mixture:
        span, (labels, weights, given) = self.span, by_weight(evidence)
        products, lift = np.zeros(given.shape), 0.0
        for row, part in polled(parts_of(labels)):
            rows = quadratures(part, span.modes)
            factor, basis = useful(given[row][np.ix_(rows, rows)]), span.basis[rows]
            products[row][np.ix_(rows, rows)] = factor = (factor + factor.T) / 2
            least = np.linalg.eigvalsh(basis.T @ factor @ basis + 0.5j * span.commutators(part))[0]
            size = np.linalg.norm(np.abs(basis).T @ np.abs(factor) @ np.abs(basis))
            if size or -least > span.commuting_below(part):
                lift += weights[row] * (max(0.0, -least) + rounding(len(rows)) * size)
        identity = span.state_from_span(np.eye(span.basis.shape[1]))
        return _MixtureOnSpan(labels, weights, products, lift * identity)

    def obvious(self, labels: Array) -> PartitionEvidence | None:
        """If the combinations commute on each part of a partition, products make them all zero."""
        span = self.span
        for one in labels[:, None]:
            parts = (part for _, part in parts_of(one))
            if all(np.abs(span.commutators(p)).max() <= span.commuting_below(p) for p in parts):
                none = np.zeros(self.gamma.shape)
                return PartitionEvidence(self.guess(), one, np.ones(1), none[None], none)
        return None

    def terms(self, witness: Array) -> Summands:
        """The variances within one sum are not known apart, and get equal shares of it."""
        weights, shares = self.span.weights_of(witness), self.span.values / self.span.terms
        return Summands(
            self.span.for_rows(weights), self.span.combinations, self.span.for_rows(shares)
        )

    def invariants(self, with_errors: bool) -> list[Array]:
        return [self.gamma, self.guess()]

    def quadratic(self, witness: Array) -> tuple[PartitionValues, Quadratic]:
        """Weights near the witness's, and an X ⪰ 0 for which BᵀXB is just below their sum."""
        span, values = self.span, self.values(witness)
        B, weights = span.combinations, span.weights_of(values.witness)
        spare = _SPARE_WEIGHT * np.abs(weights * span.sizes).max() / span.sizes
        if (weights > -spare).all():
            return values, Quadratic(np.diag(np.maximum(weights, 0)), B, np.maximum(weights, 0))
        # Some weight is negative, so X lives on a basis among the combinations.
        rows = B / np.sqrt(span.sizes)[:, None]
        basis = scipy.linalg.qr(rows.T, mode="r", pivoting=True)[1][: span.basis.shape[1]]
        mixing = np.linalg.lstsq(B[basis].T, B.T)[0]
        X, block = np.zeros((len(rows), len(rows))), mixing * (weights + spare / 2) @ mixing.T
        X[np.ix_(basis, basis)] = (block + block.T) / 2
        return values, Quadratic(X, B, weights + spare)

    def moments(self) -> Moments:
        span = self.span
        if span.terms > 1:
            raise InputError(f"links need single variances, not {self.observed.nouns.numbers}")
        digits = self.observed.digits if span.sigma is None else None
        lists = span.sigma, self.blur, digits
        sigma, blur, digits = (None if one is None else np.diag(one) for one in lists)
        known, spare = np.eye(len(span.values), dtype=bool), ROUNDING_VIOLATION * span.values
        return Moments(np.diag(span.values), known, sigma, spare, blur, digits, span.combinations)

    def as_moments(self, numbers: Array) -> Array:
        return np.diag(numbers)

    def on_moments(self, witness: Array) -> Array:
        return np.diag(self.span.weights_of(witness))

    def under(self, conditions: Conditions) -> Self:
        observed = self.observed
        span, origin = given_span(self.span, observed.origin)
        own = replace(conditions, given=span.values, applied=False)
        digits = rounding_error(span.values) if origin.rounding is None else origin.rounding
        origin = replace(origin, conditions=own, rounding=digits)
        return cast(Self, observed.of(span, observed.convention, origin).prepared())

    def matched(self, published: Self, witness: Array | None, solvers: Solvers) -> Match:
        assert witness is not None
        repair = published.plausible(solvers).repair
        observed = published.observed
        factor = factor_on_errors(observed.conditions, observed.modes)
        return match_variances(self.span, observed.span, observed.digits, factor, repair, witness)

    def inputs(self) -> Arrays:
        arrays = {"combinations": self.span.combinations, "variances": self.span.values}
        arrays |= {} if self.span.sigma is None else {"sigma": self.span.sigma}
        arrays |= conditions_arrays(self.observed.conditions)
        return arrays | ({} if self.repair is None else {"blur": self.repair.error})
