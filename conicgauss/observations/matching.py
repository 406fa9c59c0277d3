"""Whether the numbers in a certificate are the published ones."""

from typing import NamedTuple

import numpy as np

from conicgauss.errors import CertificateError
from conicgauss.gaussian.conditions import DETECTIONS, Conditions, Stretch
from conicgauss.gaussian.covariance import Covariance, as_measured, from_internal
from conicgauss.gaussian.digits import rounding_error
from conicgauss.gaussian.masks import entry_name
from conicgauss.gaussian.repair import Repair, repair_of
from conicgauss.gaussian.symplectic import diagonal_scale
from conicgauss.gaussian.systematics import BOUNDS
from conicgauss.observations.allowance import factor_on_errors, given_state
from conicgauss.observations.span import Span
from conicgauss.runtime.arrays import Array

SAME = 1e-12  # a change of units, or a fit's own rounding, moves a number by less

_SAME_SHOTS = 1e-9  # their sums may be taken in another order


class Column(NamedTuple):
    """The same numbers in the certificate and in the publication, in the certificate's units."""

    stored: Array
    published: Array
    allowed: Array

    @property
    def differs(self) -> Array:
        return np.asarray(~(np.abs(self.stored - self.published) <= self.allowed))


class Match(NamedTuple):
    """`weights` are those of `data` in tr Mγ, and each datum counts `times` in its variance.

    `tested` are the numbers on which the witness was judged. Published numbers that fit a state
    only to their rounding would be tested as `repaired`, and be off by up to `error`.
    A reconstruction has `moved` an entry by so many of their error bars. With `drops_bars`,
    the publication has error bars and the certificate has none.
    """

    what: str
    data: Column
    bars: Column | None
    weights: Array | None
    tested: Array
    repaired: Array
    error: Array | float
    drops_bars: bool
    times: Array | float = 1.0
    moved: float | None = None


def mismatch(fault: str) -> CertificateError:
    return CertificateError(f"the certificate is not about the published data: {fault}")


def match_conditions(stored: Conditions, published: Conditions, modes: int, has_bars: bool) -> None:
    """The certificate has to allow for all that is said of the published data."""
    mine, theirs = stored.bounds(modes), published.bounds(modes)
    for row, mode in np.argwhere(mine < theirs * (1 - SAME)):
        raise mismatch(
            f"it allows for an error of {mine[row, mode]:.6g} in the {BOUNDS[row]} of mode "
            f"{mode + 1}, and they have {theirs[row, mode]:.6g}"
        )
    run, other = stored.run, published.run
    own, its = (DETECTIONS[one.detection] for one in (stored, published))
    # The allowance for heterodyne data covers homodyne ones, but shots have to be read alike.
    is_covered = (stored.detection, published.detection) == (1, 0) and not (other and other.rest)
    is_stated = published.detection or published.has_bounds or other
    if own != its and is_stated and (stored.has_bounds or run) and not is_covered:
        raise mismatch(f"it takes them for {own} data, and they are {its}")
    if published.repeats and not 0 < (stored.repeats or 0) <= published.repeats:
        raise mismatch(f"it does not allow for error bars from only {published.repeats} repeats")
    if run is None:
        return
    if other is not None and run.effective > other.effective * (1 + _SAME_SHOTS):
        raise mismatch(f"it counts {run.effective:,.0f} shots, and they {other.effective:,.0f}")
    if run.first is None or run.rest is None:
        if other is None and has_bars:
            raise mismatch(f"its errors are those of {run.count:,} shots, and they have error bars")
        if other is not None and other.rest is not None:
            raise mismatch("it takes their shots as independent and Gaussian; test the shots")
        return
    if other is None or other.first is None or other.rest is None:
        raise mismatch("it rests on the order of the shots, so compare it with those")
    _match_shots("first", run.first, other.first)
    _match_shots("later", run.rest, other.rest)


def _match_shots(name: str, own: Stretch, its: Stretch) -> None:
    scale = diagonal_scale(own.moments)
    room = _SAME_SHOTS * np.outer(scale, scale)
    alike = own.count == its.count and abs(own.effective / its.effective - 1) <= _SAME_SHOTS
    for one, two in ((own.moments, its.moments), (own.blocks, its.blocks)):
        if one is not None and two is not None:
            alike = alike and one.shape == two.shape and bool((abs(one - two) <= room).all())
    if not alike:
        raise mismatch(f"its {name} {own.count:,} shots are not their {name} {its.count:,}")


def _digits(numbers: Array) -> Array:
    error = rounding_error(numbers)
    return np.asarray(SAME * np.abs(numbers) + (0.0 if error is None else error))


def match_entries(
    stored: Covariance, published: Covariance, known: Array | None, M: Array | None
) -> Match:
    used = np.ones(stored.matrix.shape, bool) if known is None else known
    used = used & np.outer(used.diagonal(), used.diagonal())  # no witness can use the others
    if published.measured is not None and (used > published.measured).any():
        raise mismatch(
            f"it uses the entry {entry_name(used > published.measured)}, which they lack"
        )
    read, data = published.convention, as_measured(published)
    units = read.units(stored.modes) + np.zeros(used.shape)
    sizes = np.sqrt(np.abs(data.matrix.diagonal()))
    own, conditions = given_state(data), data.origin.conditions
    digits = conditions.allowance(stored.modes)[0] * _digits(own.matrix * units * used) / units
    allowed, shortfall = SAME * np.outer(sizes, sizes) + digits, data.origin.shortfall
    if stored.raw is None and (repair := stored.repair) is not None:
        lift = min(repair.lift, _largest_lift(stored, digits * used, shortfall))
        allowed += lift * np.abs(data.matrix) * (1 + SAME)

    def refuse(name: str, column: Column, wrong: Array) -> None:
        if wrong.any():
            gaps = np.where(wrong, np.abs(column.stored - column.published), -1.0)
            worst = gaps == gaps.max()
            here, there = ((one * units)[worst][0] for one in column[:2])
            raise mismatch(
                f"{name} at {entry_name(worst)} is {here:.9g} in it and {there:.9g} in them, "
                f"read in {read}"
            )

    what = "the stored matrix" if stored.raw is None else "the stored raw data"
    entries = Column(as_measured(stored).matrix * used, data.matrix * used, allowed)
    fitted = entries._replace(stored=stored.matrix * used)
    if entries.differs.any() and not fitted.differs.any():
        what, entries = "the reconstructed matrix, but p rests on raw data that they lack", fitted
    refuse("the matrix", entries, entries.differs)
    bars = None
    if stored.sigma is not None and data.sigma is not None and own.sigma is not None:
        room = factor_on_errors(conditions, stored.modes) * _digits(own.sigma * units) / units
        bars = Column(stored.sigma * used, data.sigma * used, room + _SAME_SHOTS * data.sigma)
        refuse("σ", bars, bars.differs & (bars.stored < bars.published))
    what += f", read in {read}"
    moved = None
    if stored.raw is not None and data.sigma is not None:
        moved = largest_move(stored.matrix, data.matrix, data.sigma * used)
    matrix, error = _as_tested(np.where(used, data.matrix, stored.matrix), digits, shortfall, used)
    tested = stored.matrix * used, matrix * used, error * used
    dropped = stored.sigma is None and data.sigma is not None
    return Match(what, entries, bars, M, *tested, dropped, 2 - np.eye(len(used)), moved)


def _largest_lift(stored: Covariance, digits: Array, shortfall: float) -> float:
    """A file's own word on its repair counts only as far as the published data allow one."""
    scale = diagonal_scale(stored.matrix)
    by_digits = float(np.linalg.norm(digits / np.outer(scale, scale), 2))
    return 2 * (by_digits + shortfall / (1 - shortfall))


def _as_tested(matrix: Array, digits: Array, shortfall: float, used: Array) -> tuple[Array, Array]:
    """The matrix after any repair that it needs, and the error that it may then have."""
    if from_internal(matrix).is_physical:
        return matrix, 0 * digits
    raised = repair_of(matrix, digits, shortfall, used)
    return (matrix, digits) if raised is None else (raised[0], raised[1].error)


def match_variances(
    stored: Span,
    published: Span,
    digits: Array | None,
    factor: float,
    repair: Repair | None,
    M: Array,
) -> Match:
    """`digits` and `repair` are those of the published values, whose σ have grown by `factor`."""
    places: list[int] = []
    ours, others = (one.combinations.reshape(len(one.values), -1) for one in (stored, published))
    for number, row in enumerate(ours):
        apart = np.minimum(*(np.abs(others - sign * row).max(axis=1) for sign in (1, -1)))
        alike = np.setdiff1d(np.flatnonzero(apart <= SAME * np.abs(row).max()), places)
        if not len(alike):
            raise mismatch(f"they lack its combination number {number + 1}, in these units")
        places.append(alike[np.abs(published.values[alike] - stored.values[number]).argmin()])

    def compared(
        name: str, mine: Array, theirs: Array, allowed: Array, may_be_wider: bool
    ) -> Column:
        column = Column(mine, theirs[places], allowed[places])
        for at in np.flatnonzero(column.differs & ~(may_be_wider & (mine > column.published))):
            raise mismatch(
                f"{name} number {at + 1} is {mine[at]:.9g} in it and {column.published[at]:.9g} "
                "in them"
            )
        return column

    allowed = SAME * published.values + (0.0 if digits is None else digits)
    values, bars = compared("variance", stored.values, published.values, allowed, False), None
    if stored.sigma is not None and published.sigma is not None:
        room = factor * _digits(published.sigma / factor)
        bars = compared("σ", stored.sigma, published.sigma, room, True)
    unused = len(published.values) - len(places)
    what = "the stored variances" + f", which leave out {unused:,} of them" * (unused > 0)
    error = 0.0 if repair is None else repair.error[places]
    dropped = stored.sigma is None and published.sigma is not None
    return Match(
        what, values, bars, stored.weights_of(M), values.stored, values.published, error, dropped
    )


def largest_move(fitted: Array, measured: Array, sigma: Array) -> float:
    """Of an entry with an error bar, in σ."""
    return float((np.abs(fitted - measured)[sigma > 0] / sigma[sigma > 0]).max(initial=0))
