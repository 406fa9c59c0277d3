"""What every kind of data offers: `Observations` as they were measured, and `Prepared` for a test.

Noise is judged on the first, and bounds are proved on the second.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np

from conicgauss.conic.data import ConicData
from conicgauss.cuts.proposals import Quadratic
from conicgauss.cuts.values import PartitionValues
from conicgauss.errors import InputError
from conicgauss.evidence.archive import Arrays
from conicgauss.evidence.kinds import PartitionEvidence
from conicgauss.evidence.mixture import Mixture
from conicgauss.evidence.rounding import worst_case
from conicgauss.evidence.space import WitnessSpace
from conicgauss.gaussian.conditions import Conditions
from conicgauss.gaussian.conventions import Convention
from conicgauss.gaussian.covariance import Covariance
from conicgauss.gaussian.diagnosis import ROUNDING_VIOLATION
from conicgauss.gaussian.origin import Origin
from conicgauss.gaussian.repair import Repair
from conicgauss.gaussian.symplectic import scaled_least_eigenvalue
from conicgauss.observations.error_model import ErrorModel
from conicgauss.observations.matching import Match
from conicgauss.observations.moments import Moments
from conicgauss.observations.sampling import Sampling
from conicgauss.observations.span import Span, Summands
from conicgauss.runtime.arrays import EPS, Array, Json
from conicgauss.runtime.stopping import Stop


class Nouns(NamedTuple):
    """For a report: the data with a verb, their numbers, one of those, and what else to measure."""

    subject: str
    numbers: str
    number: str
    further: str


class Solvers(Protocol):
    """What data may need in order to learn whether some state has them. All heed `stop`."""

    @property
    def stop(self) -> Stop: ...

    def solve(self, program: ConicData, modes: int, accept: Callable[[Array], bool]) -> None:
        """Offer a conic solver's x until it is accepted."""

    def best_shift(self, data: "Prepared") -> Array | None:
        """The change of the unmeasured entries with which γ is the largest multiple of a state."""

    def worst_weights(self, span: Span) -> Array | None:
        """Those of the witness that comes furthest below what every state gives."""

    def distance_to_physical(self, state: Covariance) -> float:
        """A lower bound, in error bars."""


@dataclass(frozen=True, eq=False, repr=False)
class Observations(ABC):
    """Measured numbers, each of which is linear in γ. γ° is the matrix that they make up.

    `kind` names them in `kinds`. The trusted checker and `exact_value` know the kinds that are
    `checked_exactly`.
    """

    kind: ClassVar[str]
    nouns: ClassVar[Nouns]
    checked_exactly: ClassVar[bool] = False

    convention: Convention
    origin: Origin

    @property
    @abstractmethod
    def values(self) -> Array: ...

    @property
    @abstractmethod
    def errors(self) -> ErrorModel:
        """Raises `InputError` unless each value has an error bar."""

    @property
    @abstractmethod
    def space(self) -> WitnessSpace:
        """The entries that a witness of these numbers can have."""

    @property
    def has_errors(self) -> bool:
        return self.bars(self.space.measured.mask) is not None

    @property
    def digits(self) -> Array | None:
        """What rounding can have done to each value, if they look rounded."""
        return None if self.origin.rounding is None else self.read(self.origin.rounding)

    @property
    def is_coarser_than_its_errors(self) -> bool:
        if not self.has_errors or self.digits is None:
            return False
        try:
            return bool((self.digits > self.errors.sigma).any())
        except InputError:  # some have no error bar
            return False

    @property
    def conditions(self) -> Conditions:
        return self.origin.conditions

    @property
    def sampling(self) -> Sampling | None:
        """For a matrix from shots. Its errors are judged by this, and not by `errors`."""
        return None

    @property
    def is_replayed(self) -> bool:
        """Whether splitting the noise takes random draws, which rest on the error bars."""
        run = self.conditions.run
        return run is None or run.rest is None

    @abstractmethod
    def widened(self, factor: float) -> Self:
        """With error bars so many times as large."""

    @abstractmethod
    def bars(self, used: Array) -> Array | None:
        """The error bars behind these entries, in the user's units; None if there are none."""

    @abstractmethod
    def weights(self, witness: Array) -> Array:
        """The factor of each value in tr Mγ°."""

    def slopes(self, witness: Array) -> Array:
        """The derivatives of tr Mγ° by the user's own numbers, from before any allowance."""
        return np.asarray(self.conditions.allowance(self.space.modes)[0] * self.for_user(witness))

    def for_user(self, witness: Array) -> Array:
        """The `weights`, in the shape and the units of the user's numbers."""
        return self.weights(witness)

    @abstractmethod
    def project(self, witness: Array) -> Array:
        """The part of a witness that the values can judge."""

    @abstractmethod
    def unmeasured(self, witness: Array) -> Array:
        """Booleans on the entries of a witness that need more than was measured."""

    @abstractmethod
    def expectation(self, witness: Array) -> float:
        """tr Mγ°, rounded upward."""

    def deviation(self, witness: Array, violation: float = 0.0) -> float:
        """The standard deviation of tr Mγ°, for a state that gives `violation` more."""
        return self.errors.deviation(self.weights(witness))

    @abstractmethod
    def read(self, gamma: Array) -> Array:
        """The values that this matrix would give."""

    @property
    def precision(self) -> Array | None:
        """What single precision can have done to each number, if they were once of that type."""
        return None

    @abstractmethod
    def last_digits(self, witness: Array) -> float:
        """What the last digits of values that look rounded are worth in tr Mγ°."""

    @abstractmethod
    def residuals(self, other: "Observations", witness: Array) -> tuple[Array, int]:
        """The least noise on `other`, in σ, that sets it so far from these; and its dimension."""

    @abstractmethod
    def replayed(self, rows: Array, widths: Array) -> Iterator["Prepared"]:
        """For a rough fit: each row in place of the values, with error bars so many times wider."""

    def seen_by(self, times: Array) -> Iterator["Prepared"]:
        """The data as they stood after each of these shares of the replayed run."""
        seen = self.values + self.errors.bridge(self.values, times) / times[:, None]
        return self.replayed(seen, times**-0.5)

    def described(self, modes: str) -> tuple[str, str]:
        """The line of a report that says what was read, given a phrase on the modes."""
        return "data", f"{len(self.values):,} {self.nouns.numbers} of {modes}"

    @abstractmethod
    def listing(self) -> str:
        """What was measured, for a referee."""

    @classmethod
    @abstractmethod
    def restored(cls, options: Json, inputs: Arrays, solvers: Solvers | None) -> "Prepared":
        """From a stranger's file; takes its own `options` out. With `solvers`, a state has them."""


@dataclass(frozen=True, eq=False)
class Prepared(ABC):
    """The numbers on which a test proves its bounds. `gamma` is a matrix that has them.

    They differ from the `observed` ones by a `repair`, or by a fit. A witness would take a misread
    file for entangled, so none counts until some state is known to have them: `physical`.
    """

    observed: Observations
    space: WitnessSpace
    gamma: Array
    repair: Repair | None
    physical: bool

    @property
    def blur(self) -> Array | None:
        """How far each number may be off. Short decimals may be exact, but singles never are."""
        stored = self.observed.precision
        if self.repair is None or stored is None:
            return self.repair.error if self.repair else stored
        return np.asarray(np.maximum(self.repair.error, stored))

    @property
    def is_fitted(self) -> bool:
        """Whether noisy observations were moved to give these numbers."""
        return False

    def varied(self, factor: float = 1.0, seed: int | None = None) -> Self:
        """For another replay of the run: with wider error bars, or with a referee's seed."""
        observed = self.observed if factor == 1 else self.observed.widened(factor)
        if seed is not None:
            observed = replace(observed, origin=replace(observed.origin, seed=seed))
        return replace(self, observed=observed)

    def halves(self) -> tuple["Prepared", "Prepared"]:
        """Of shots: a state that witnesses may be fitted to, and the numbers that judge them."""
        raise InputError(f"these {self.observed.nouns.numbers} do not come from shots")

    def as_state(self) -> Covariance | None:
        """What the user gets back, if `gamma` is a state's matrix and not just any that fits."""
        return None

    def largest_move(self, used: Array) -> float | None:
        """By how many σ a fit has moved any of these entries, if there was one."""
        return None

    @abstractmethod
    def screened(self) -> Self:
        """After all that needs no solver, which may make them `physical`; or `UnphysicalError`."""

    @abstractmethod
    def completed(self, solvers: Solvers) -> Self:
        """Screened data, made `physical` unless it is time to stop; or `UnphysicalError`."""

    def plausible(self, solvers: Solvers) -> Self:
        """Both steps, as far as a fixed witness needs them."""
        return self.screened().completed(solvers)

    @abstractmethod
    def expectation(self, witness: Array) -> float:
        """tr Mγ, rounded upward."""

    @abstractmethod
    def margin(self, witness: Array) -> float:
        """By how much faults in the numbers, as far as physicality shows any, can lower tr Mγ."""

    def violate(self, witness: Array, least: float) -> bool:
        return self.physical and self.clearance(witness, least) > 0

    def clearance(self, witness: Array, least: float) -> float:
        """By how much more tr Mγ is below `least` than rounding, also that in γ, can explain."""
        expectation, sizes = self.expectation(witness), witness.diagonal() * self.gamma.diagonal()
        arithmetic = (8 * len(witness) ** 2 * EPS * np.abs(sizes)).sum()
        margin = 5 * ROUNDING_VIOLATION * abs(expectation) + arithmetic + self.margin(witness)
        return float(least - expectation - margin)

    def least_slack(self, mixture: Array, shift: Array, scale: Array) -> float:
        """The largest δ with γ + Y − mixture ⪰ δ·diag(scale²), rounded downward."""
        sizes = self.gamma.diagonal() + np.abs(shift).max(axis=1) + mixture.diagonal()
        least = scaled_least_eigenvalue(self.gamma + shift - mixture, scale)
        return float(least - worst_case(len(scale)) * (sizes / scale**2).mean())

    @abstractmethod
    def guess(self) -> Array:
        """A witness to start from."""

    @abstractmethod
    def values(self, witness: Array) -> PartitionValues:
        """Of any matrix, made into a witness of these data."""

    def mean_values(self, witness: Array) -> PartitionValues:
        """The same for a mean of witnesses."""
        return self.values(witness)

    @abstractmethod
    def fixed_values(self, witness: Array) -> tuple[Array, PartitionValues]:
        """A user's witness as it is judged, and its values; `InputError` if it needs other data."""

    @abstractmethod
    def mixture(self, evidence: PartitionEvidence, negligible: float = 0.0) -> Mixture:
        """Any numbers, made into a true mixture. Its matrix may be high by a `negligible` share."""

    def obvious(self, labels: Array) -> PartitionEvidence | None:
        """The optimum on these partitions, if one of them leaves no witness a chance."""
        return None

    def terms(self, witness: Array) -> Summands | None:
        """The witness as a sum of variances, if the data prescribe which."""
        return None

    @abstractmethod
    def invariants(self, with_errors: bool) -> list[Array]:
        """Two modes can change places in a test only if that leaves these matrices as they are."""

    @abstractmethod
    def quadratic(self, witness: Array) -> tuple[PartitionValues, Quadratic]:
        """A stored witness as the trusted checker takes it, and its values."""

    @abstractmethod
    def moments(self) -> Moments:
        """The observed numbers if they have error bars, and else the tested ones."""

    @abstractmethod
    def as_moments(self, numbers: Array) -> Array:
        """A number for each observed value, at its place in Γ."""

    @abstractmethod
    def on_moments(self, witness: Array) -> Array:
        """A new array with the W of this M."""

    @abstractmethod
    def under(self, conditions: Conditions) -> Self:
        """A user's data, not yet screened, with these conditions but their own shots."""

    @abstractmethod
    def matched(self, published: Self, witness: Array | None, solvers: Solvers) -> Match:
        """Raises `CertificateError` unless these are the published data."""

    def options(self) -> Json:
        """With `inputs`, what `restored` takes."""
        convention = self.observed.convention
        stated = {"order": convention.order, "vacuum": np.asarray(convention.vacuum).tolist()}
        return stated | self.observed.conditions.options()

    @abstractmethod
    def inputs(self) -> Arrays: ...
