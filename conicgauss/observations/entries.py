"""Entries of the covariance matrix, as they were measured."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from conicgauss.cuts.proposals import PROPOSAL_MARGIN, Quadratic
from conicgauss.cuts.values import PartitionValues, definite_values
from conicgauss.errors import InputError, UnphysicalError
from conicgauss.evidence.archive import Arrays
from conicgauss.evidence.kinds import PartitionEvidence
from conicgauss.evidence.mixture import Mixture, repaired_mixture
from conicgauss.evidence.rounding import (
    expectation,
    least_eigenvalue,
    repaired_witness,
    rounding,
    worst_case,
)
from conicgauss.evidence.space import WitnessSpace, space_for
from conicgauss.gaussian import diagnosis
from conicgauss.gaussian.conditions import Conditions, Run, gaussian_errors
from conicgauss.gaussian.conventions import Convention
from conicgauss.gaussian.covariance import (
    Covariance,
    as_measured,
    deficit_of,
    from_internal,
    physical,
    reconstructed_from,
    repaired,
    with_conditions,
    with_mask,
    with_matrix,
)
from conicgauss.gaussian.digits import precision_error
from conicgauss.gaussian.masks import entry_name, same_quadrature, widened
from conicgauss.gaussian.repair import SAFETY_FACTOR
from conicgauss.observations import completion
from conicgauss.observations.allowance import added_to_matrix, allowed_state, given_state
from conicgauss.observations.base import Nouns, Observations, Prepared, Solvers
from conicgauss.observations.denoising import denoised
from conicgauss.observations.error_model import ERRONEOUS, ErrorModel
from conicgauss.observations.matching import Match, largest_move, match_entries
from conicgauss.observations.moments import Moments, deviation
from conicgauss.observations.sampling import Sampled, Sampling
from conicgauss.observations.saved import conditions_arrays, saved_state
from conicgauss.partitions.pairs import listed_pairs
from conicgauss.runtime.arrays import Array, Json
from conicgauss.spelling import option

_MOST_NAMED = 120  # entries that a person might still read


@dataclass(frozen=True, eq=False, repr=False)
class Entries(Observations):
    """The values are the entries i ≤ j of `matrix` that are `known`; None stands for all.

    An xp block that is exactly zero was not measured. A witness loses nothing by dropping its own.
    """

    kind, checked_exactly = "entries", True
    nouns = Nouns("the matrix is", "entries", "γij = γji", "entries, or further pairs of modes,")

    matrix: Array
    sigma: Array | None
    known: Array | None

    @cached_property
    def space(self) -> WitnessSpace:
        return space_for(self.matrix, None, self.known)

    @cached_property
    def values(self) -> Array:
        return self.read(self.matrix)

    @cached_property
    def errors(self) -> ErrorModel:
        entries, origin = self.space.measured, self.origin
        sigma, ends = self.read(self.required_sigma(entries.mask)), (entries.rows, entries.columns)
        added = self.read(added_to_matrix(self.conditions, self.space.modes)[1])
        return ErrorModel(sigma, added, ends, origin.seed, origin.by_position)

    @cached_property
    def sampling(self) -> Sampling | None:
        return Sampling(self.conditions, self.origin.seed) if self.conditions.run else None

    def widened(self, factor: float) -> Self:
        origin, sigma = self.origin, factor * self.required_sigma(self.space.measured.mask)
        if (run := self.conditions.run) is not None:
            fewer = Run(count := int(run.effective / factor**2), count)
            origin = replace(origin, conditions=replace(self.conditions, run=fewer))
        return replace(self, sigma=sigma, origin=origin)

    def required_sigma(self, used: Array) -> Array:
        """σ as a matrix, which must be positive on these entries."""
        if self.sigma is None:
            raise InputError(
                "this problem needs error bars, but sigma is missing: give them with "
                f"{option('sigma=')}, as a matrix or one number"
            )
        if (zero := used & (self.sigma <= 0)).any():
            relative = self.origin.sigma_kind in ("relative", "percent")
            why = "; a relative error says nothing of an entry that is zero" * relative
            raise InputError(f"sigma must be positive, but is zero at {entry_name(zero)}{why}")
        return self.sigma

    def bars(self, used: Array) -> Array | None:
        if self.sigma is None:
            return None
        units = self.convention.units(len(used) // 2)
        return np.asarray((self.sigma * units)[np.triu(used & (self.sigma > 0))])

    def read(self, gamma: Array) -> Array:
        return self.space.measured.entries(gamma)

    def weights(self, witness: Array) -> Array:
        entries = self.space.measured
        return np.asarray(entries.entries(witness) * (2 - (entries.rows == entries.columns)))

    def for_user(self, witness: Array) -> Array:
        return self.convention.witness_to_user(witness)

    def project(self, witness: Array) -> Array:
        return self.space.project(witness)

    def unmeasured(self, witness: Array) -> Array:
        return np.asarray((witness != 0) & (False if self.known is None else ~self.known))

    def expectation(self, witness: Array) -> float:
        return expectation(self.weights(witness), self.values)

    def deviation(self, witness: Array, violation: float = 0.0) -> float:
        """A witness that keeps its xp block also pays for the error bars there."""
        if self.sampling is not None:
            return self.sampling.whole.deviation(witness, violation)
        return deviation(witness, self.required_sigma(self.space.measured.mask))

    @cached_property
    def precision(self) -> Array | None:
        if self.origin.rounding is None:
            return None
        error = precision_error(self.convention.state_to_user(self.matrix))
        return None if error is None else self.convention.state_from_user(error)

    def last_digits(self, witness: Array) -> float:
        error = self.origin.rounding
        return 0.0 if error is None else float(np.vdot(np.abs(witness), error))

    def residuals(self, other: Observations, witness: Array) -> tuple[Array, int]:
        weights = np.abs(other.weights(witness))
        used = weights > 1e-14 * weights.max()
        noise = (other.read(self.matrix) - other.values) / other.errors.sigma
        return noise[used], int(used.sum())

    def replayed(self, rows: Array, widths: Array) -> Iterator[Prepared]:
        entries = self.space.measured
        sigma = self.required_sigma(entries.mask) * entries.mask
        gammas = denoised(rows[:, entries.position] * entries.mask, sigma, widths, self.space)
        for gamma, width in zip(gammas, widths, strict=True):
            yield PreparedMatrix.of(from_internal(gamma, sigma * width), self.space)

    def described(self, modes: str) -> tuple[str, str]:
        return "state", modes

    def listing(self) -> str:
        known, modes = self.known, len(self.matrix) // 2
        total = modes * (2 * modes + 1)
        if known is None or known.all():
            return f"all {total:,} entries"
        count, names = int(np.triu(known).sum()), Convention().quadrature_names(modes)
        if (pairs := listed_pairs(known)) is not None:
            listed = ", ".join(f"{one + 1}-{other + 1}" for one, other in pairs)
            which = (
                f"those of each mode, and of the pairs {listed}" if pairs else "no pair of modes"
            )
        elif np.array_equal(known, same_quadrature(modes)):
            which = "the xx and pp blocks"
        elif min(count, total - count) > _MOST_NAMED:
            which = "those in the array input.measured"
        else:
            most = 2 * count > total
            entries = (f"{names[i]}·{names[j]}" for i, j in np.argwhere(np.triu(known != most)))
            which = "all but " * most + ", ".join(entries)
        return f"{count:,} of {total:,} entries: {which}"

    @classmethod
    def restored(cls, options: Json, inputs: Arrays, solvers: Solvers | None) -> "PreparedMatrix":
        state = saved_state(options, inputs)
        # A test would have a solver complete such a matrix. A saved one is complete already.
        if solvers and state.measured is not None:
            misshapen = options["reduced"] and not state.is_reduced
            if misshapen or not completion.is_complete(state):
                raise InputError("its matrix, with the entries that it fills in, is not physical")
        return PreparedMatrix.of(state, space_for(state.matrix, None, state.measured))


@dataclass(frozen=True, eq=False)
class PreparedMatrix(Prepared):
    """`state` is `gamma` as the user gets it back, with its memory of the raw data."""

    observed: Entries
    state: Covariance

    @classmethod
    def of(cls, state: Covariance, space: WitnessSpace, physical: bool = False) -> Self:
        state = allowed_state(state)
        measured = as_measured(state).matrix, state.sigma, space.known
        observed = Entries(state.convention, state.origin, *measured)
        return cls(observed, space, state.matrix, state.repair, physical, state)

    @property
    def is_fitted(self) -> bool:
        return self.state.raw is not None

    def halves(self) -> tuple["PreparedMatrix", "PreparedMatrix"]:
        sampling, form = self.observed.sampling, self.space.form.mask
        assert sampling is not None

        def half(shots: Sampled, gamma: Array) -> PreparedMatrix:
            sigma = gaussian_errors(shots.stretch.moments, shots.stretch.effective)
            state = from_internal(gamma * form, sigma, self.observed.convention)
            return self.of(with_mask(state, self.space.known), self.space, self.physical)

        first, rest = sampling.first, sampling.rest
        return half(first, first.physical()), half(rest, rest.gamma)

    def as_state(self) -> Covariance:
        return self.state

    def largest_move(self, used: Array) -> float | None:
        if not self.is_fitted or self.observed.sigma is None:
            return None
        return largest_move(self.gamma, self.observed.matrix, self.observed.sigma * used)

    def screened(self) -> Self:
        state, space = with_mask(self.state, self.space.known), self.space
        if (sampling := self.observed.sampling) is not None:
            sampling.require_plausible()
            if not state.is_physical:
                state = reconstructed_from(state, sampling.whole.physical())
        if space.known is not None and space.reduced and not state.is_reduced:
            state = with_matrix(state, state.matrix * space.form.mask)
        if space.complete:
            return self.of(physical(state), space, True)
        if space.unbounded.any():
            state = with_matrix(state, widened(state.matrix, space.measured.mask))
        if not (complete := completion.is_complete(state)):
            completion.refuse_unphysical_groups(state, space)
        return self.of(state, space, complete)

    def completed(self, solvers: Solvers) -> Self:
        state = None if self.physical else completion.completed(self, self.state, solvers)
        return self if state is None else self.of(state, self.space, True)

    def plausible(self, solvers: Solvers) -> Self:
        """Data with error bars need only be near some state."""
        if (sampling := self.observed.sampling) is not None:
            sampling.require_plausible()
            return replace(self, physical=True)
        state = with_mask(as_measured(self.state), self.space.known)
        if state.sigma is None and (state.measured is not None or repaired(state) is not None):
            return super().plausible(solvers)
        if state.is_physical:
            return replace(self, physical=True)
        fault = diagnosis.violation(state.matrix, state.convention)
        if state.sigma is None:
            raise UnphysicalError(
                f"{fault} {diagnosis.if_computed(state.matrix)}If it was measured, give the "
                f"experiment's error bars with {option('sigma=')}"
            )
        if (distance := solvers.distance_to_physical(state)) > ERRONEOUS:
            raise UnphysicalError(
                f"no physical matrix lies within {ERRONEOUS:g}σ of the data, and the closest is at "
                f"least {distance:.3g}σ away. As read, {fault}"
            )
        return replace(self, physical=not solvers.stop.due())

    def expectation(self, witness: Array) -> float:
        """The witness's bound holds for M with a diagonal that is raised past any rounding."""
        raised = worst_case(len(witness)) * np.abs(witness.diagonal()) @ self.gamma.diagonal()
        return expectation(witness, self.gamma) + float(raised)

    def margin(self, witness: Array) -> float:
        size = witness.diagonal() @ self.gamma.diagonal()
        error = 0.0 if (blur := self.blur) is None else np.vdot(np.abs(witness), blur)
        return float(SAFETY_FACTOR * deficit_of(self.state) * size + error)

    def guess(self) -> Array:
        try:
            return np.linalg.inv(self.gamma)
        except np.linalg.LinAlgError:  # it is still to be completed
            return np.eye(len(self.gamma))

    def values(self, witness: Array) -> PartitionValues:
        return PartitionValues(repaired_witness(self.space.project(witness), self.gamma))

    def mean_values(self, witness: Array) -> PartitionValues:
        return definite_values(witness)

    def fixed_values(self, witness: Array) -> tuple[Array, PartitionValues]:
        if (stray := self.observed.unmeasured(witness)).any():
            what = f"entry {entry_name(stray)}"
            if listed_pairs(self.space.known) is not None:
                what = "pair " + "-".join(map(str, np.argwhere(stray)[0] % self.space.modes + 1))
            raise InputError(f"the witness uses the {what}, which was not measured")
        return witness, definite_values(witness)

    def mixture(self, evidence: PartitionEvidence, negligible: float = 0.0) -> Mixture:
        return repaired_mixture(evidence, self.gamma, negligible)

    def invariants(self, with_errors: bool) -> list[Array]:
        used = self.space.measured.mask
        errors = [self.observed.required_sigma(used) * used] if with_errors else []
        return [self.gamma * used, used.astype(float), *errors]

    def quadratic(self, witness: Array) -> tuple[PartitionValues, Quadratic]:
        """The checker takes M as it is stored, so K has to fit that and not its repair."""
        repair, measured = self.values(witness).witness.real, self.space.measured.mask
        stored = np.where(measured, witness.real, repair)
        stored = (stored + stored.T) / 2
        holds = least_eigenvalue(stored) > PROPOSAL_MARGIN * rounding(len(stored))
        values = PartitionValues(stored) if holds else definite_values(repair)
        return values, Quadratic(values.witness * measured, np.eye(len(stored)), None)

    def moments(self) -> Moments:
        observed = self.observed
        if observed.sampling is not None:
            return self.halves()[1].moments()
        if observed.sigma is not None:
            known = observed.space.measured.mask
            sigma = observed.required_sigma(known) * known
            return Moments(observed.matrix * known, known, sigma, np.zeros(len(known)))
        known, blur = self.space.measured.mask, self.blur
        spare = SAFETY_FACTOR * deficit_of(self.state) * self.gamma.diagonal()
        return Moments(self.gamma * known, known, None, spare, blur, observed.origin.rounding)

    def as_moments(self, numbers: Array) -> Array:
        entries = self.observed.space.measured
        return np.asarray(numbers[entries.position] * entries.mask)

    def on_moments(self, witness: Array) -> Array:
        return self.observed.project(witness)

    def under(self, conditions: Conditions) -> Self:
        state = given_state(self.state)
        own = replace(
            conditions, run=state.origin.conditions.run, given=state.matrix, applied=False
        )
        return self.of(with_conditions(state, own), self.space)

    def matched(self, published: Self, witness: Array | None, solvers: Solvers) -> Match:
        return match_entries(self.state, published.state, self.space.known, witness)

    def options(self) -> Json:
        options = super().options()
        if (pairs := listed_pairs(self.space.known)) is not None:
            options["pairs"] = pairs
        return options | ({} if self.repair is None else {"lift": self.repair.lift})

    def inputs(self) -> Arrays:
        arrays, known = {"gamma": self.gamma, "sigma": self.observed.sigma}, self.space.known
        if self.is_fitted:
            arrays["raw"] = self.observed.matrix
        if known is not None and listed_pairs(known) is None:
            arrays["measured"] = known.astype(np.int16)
        if self.repair is not None:
            arrays["blur"] = self.repair.error
        arrays |= conditions_arrays(self.observed.conditions)
        return {name: array for name, array in arrays.items() if array is not None}
