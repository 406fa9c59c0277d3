"""How numbers were measured: the calibration, and the repeats or the shots behind their errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from conicgauss.errors import InputError
from conicgauss.exact.checker import allowance
from conicgauss.gaussian import symplectic
from conicgauss.gaussian.conventions import Convention
from conicgauss.gaussian.digits import rounding_error
from conicgauss.gaussian.systematics import BOUNDS, Systematics, for_each_mode
from conicgauss.runtime.arrays import (
    Array,
    Json,
    first_entry,
    frozen,
    truth_value,
    whole_number,
)
from conicgauss.spelling import option

FEWEST_JUDGED = 100  # the mean of fewer shots is too far from normal for a tail
DETECTIONS = {0: "homodyne", 1: "heterodyne", -1: "pump-on less pump-off"}
_FEW = 8
_NONE = Systematics()


@dataclass(frozen=True, eq=False)
class Stretch:
    """So many consecutive shots, which are worth `effective` independent ones.

    `moments` is their covariance matrix, with any vacuum that heterodyning adds. `blocks` has
    that of each `length` shots in turn, about the mean of all.
    """

    moments: Array
    count: int
    effective: float
    blocks: Array | None = None
    length: float = 0.0

    def mapped(self, change: Callable[[Array], Array]) -> "Stretch":
        blocks = None if self.blocks is None else np.array([*map(change, self.blocks)])
        return replace(self, moments=change(self.moments), blocks=blocks)


@dataclass(frozen=True, eq=False)
class Run:
    """The shots behind a matrix. Where they were given, `first` may fit and `rest` judges."""

    count: int
    effective: float
    first: Stretch | None = None
    rest: Stretch | None = None


@dataclass(frozen=True, eq=False)
class Conditions:
    """`given` are the user's numbers, unless there is nothing to say of them: a whole matrix in
    xxpp order with vacuum ½, or variances. Data to which the allowance is `applied` have others.
    """

    systematics: Systematics = _NONE
    read: Convention = Convention()  # noqa: RUF009
    heterodyne: bool = False
    repeats: int | None = None
    run: Run | None = None
    given: Array | None = None
    applied: bool = False

    @property
    def detection(self) -> int:
        """κ: the gain acts on γ plus so many vacua."""
        return -1 if self.systematics.subtracted else int(self.heterodyne)

    @property
    def has_bounds(self) -> bool:
        return self.given is not None and any(np.any(vars(self.systematics)[n]) for n in BOUNDS)

    def bounds(self, modes: int) -> Array:
        """A row for each of `BOUNDS`, with vacuum ½."""
        return _bounds(self.systematics, self.read, modes)

    def allowance(self, modes: int, further_gain: float = 0.0) -> tuple[float, Array]:
        """The factor on γ, and what is then added to the variances of each mode."""
        return _allowance(self.systematics, self.read, self.detection, modes, further_gain)

    def of_modes(self, part: Sequence[int]) -> "Conditions":
        if self.given is None:
            return self
        each = (vars(self.systematics)[name] for name in BOUNDS)
        gain, noise, angle = (np.take(b, part) if isinstance(b, tuple) else b for b in each)
        bounds = Systematics(gain, noise, angle, self.systematics.subtracted)
        other = replace(self, systematics=bounds, read=self.read.of_modes(part))
        return other.mapped(partial(symplectic.submatrix, part=part))

    def mapped(self, change: Callable[[Array], Array]) -> "Conditions":
        """With this change to each of its matrices."""
        if self.given is None:
            return self
        if (run := self.run) is not None and run.rest is not None:
            run = replace(
                run, first=run.first and run.first.mapped(change), rest=run.rest.mapped(change)
            )
        return replace(self, given=change(self.given), run=run)

    def options(self) -> Json:
        """As a saved file has them. Shots that were given also need their arrays."""
        stated: Json = {"heterodyne": self.heterodyne, "repeats": self.repeats}
        stated["shots"] = self.run and self.run.count
        bounds = {name: np.asarray(one).tolist() for name, one in vars(self.systematics).items()}
        options: Json = {"systematics": bounds} if self.systematics != _NONE else {}
        return options | {name: one for name, one in stated.items() if one}


@lru_cache(maxsize=8)
def _bounds(systematics: Systematics, read: Convention, modes: int) -> Array:
    rows = for_each_mode(systematics, modes)
    rows[BOUNDS.index("noise")] /= 2 * read.levels(modes)
    return frozen(rows)


@lru_cache(maxsize=8)
def _allowance(
    systematics: Systematics, read: Convention, detection: int, modes: int, further_gain: float
) -> tuple[float, Array]:
    gain, noise, angle = _bounds(systematics, read, modes)
    scale, added = allowance(gain + further_gain, noise, angle, detection)
    return float(scale), frozen(added)


def checked_conditions(
    given: Array,
    read: Convention,
    modes: int,
    has_errors: bool,
    systematics: Systematics | None = None,
    heterodyne: bool = False,
    repeats: int | None = None,
    shots: int | None = None,
) -> Conditions:
    """`has_errors` says whether the user gave error bars."""
    if systematics is None and heterodyne is False and repeats is None and shots is None:
        return UNSTATED
    if not isinstance(systematics, Systematics | None):
        raise InputError(f"systematics must be a Systematics, not {systematics!r:.80}")
    for_each_mode(systematics := systematics or _NONE, modes)
    if repeats is not None:
        repeats = whole_number(repeats, option("repeats="), 2)
        if not has_errors:
            raise InputError(
                f"{repeats} repeats need the standard error of their mean in {option('sigma=')}, "
                "or else all of their values"
            )
    run = None
    if shots is not None:
        count = whole_number(shots, option("shots="), 2 * max(FEWEST_JUDGED, 2 * modes + 1))
        if has_errors:
            raise InputError(
                f"the errors of {count:,} shots follow from their matrix; give either "
                f"{option('shots=')} or error bars"
            )
        refuse_subtracted(systematics)
        run = Run(count, count)
    heterodyne = truth_value(heterodyne, "heterodyne")
    if systematics == _NONE and not (heterodyne or repeats or run):
        return UNSTATED
    return Conditions(systematics, read, heterodyne, repeats, run, given)


def refuse_subtracted(systematics: Systematics) -> None:
    if systematics.subtracted:
        raise InputError(
            f"shots do not go with {option('subtracted=True')}, since the noise that was taken "
            "away still counts in the errors; give the matrix with its error bars"
        )


def mean_of_repeats(stack: Array, sigma: object, repeats: int | None) -> tuple[Array, Array, int]:
    """Along the first axis: the mean, its standard error, and the number of repeats."""
    if sigma is not None or repeats not in (None, len(stack)) or len(stack) < 2:
        stated = f"repeats={repeats!r}" if sigma is None else "error bars of their own"
        raise InputError(
            f"data of shape {stack.shape} are read as {len(stack)} repeats, whose scatter gives "
            f"the errors. That needs at least two, and no {stated}"
        )
    rows = stack.reshape(len(stack), -1)
    # A few rounded numbers can come out the same by chance.
    if (distinct := len(np.unique(rows, axis=0))) < (len(rows) if rows.shape[1] > _FEW else 2):
        raise InputError(f"of {len(rows)} repeats only {distinct} differ; leave out the copies")
    mean, errors = stack.mean(axis=0), stack.std(axis=0, ddof=1) / np.sqrt(len(stack))
    errors[(stack == stack[0]).all(axis=0)] = 0
    if (digits := rounding_error(stack)) is not None:  # no mean is better than its last digit
        errors = np.maximum(errors, digits.max(axis=0)) * stack.any(axis=0)
    if (same := (errors == 0) & (mean != 0)).any():
        raise InputError(
            f"a number is the same in all {len(stack)} repeats, so they do not show its error: "
            + first_entry(mean, same)
        )
    return mean, errors, len(stack)


def gaussian_errors(moments: Array, count: float) -> Array:
    """The standard error of each entry of the covariance matrix of so many Gaussian shots."""
    variances = moments.diagonal()
    return np.asarray(np.sqrt((np.outer(variances, variances) + moments**2) / count))


UNSTATED = Conditions()
