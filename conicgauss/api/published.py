"""Whether a certificate is about the data that were published."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.api.variances import VarianceTest
from conicgauss.errors import CertificateError, InputError
from conicgauss.evidence.checked import Checked
from conicgauss.evidence.variances import Variances
from conicgauss.gaussian.covariance import Covariance, as_covariance, changed, from_internal
from conicgauss.gaussian.digits import rounding_blur
from conicgauss.gaussian.masks import entry_name
from conicgauss.gaussian.repair import repair_of
from conicgauss.gaussian.symplectic import diagonal_scale
from conicgauss.runtime.arrays import Array
from conicgauss.theorems.base import Theorem
from conicgauss.theorems.certainty import largest_move
from conicgauss.theorems.fit import Fit
from conicgauss.theorems.partition_test import PartitionTest
from conicgauss.theorems.variances import OnVariances

Published = Covariance | VarianceTest | ArrayLike
_SAME = 1e-12  # a change of units, or a fit's own rounding, moves a number by less


class _Column(NamedTuple):
    """The same numbers in the certificate and in the publication, in the certificate's units."""

    stored: Array
    published: Array
    allowed: Array

    @property
    def differs(self) -> Array:
        return np.asarray(~(np.abs(self.stored - self.published) <= self.allowed))


class _Match(NamedTuple):
    """`weights` are those of `data` in tr Mγ, and each datum counts `times` in its variance.

    `tested` are the numbers on which the witness was judged. Published numbers that fit a state
    only to their rounding would be tested as `repaired`, with the error `blur`.
    """

    what: str
    data: _Column
    bars: _Column | None
    weights: Array | None
    tested: Array
    repaired: Array
    blur: Array | float
    times: Array | float = 1.0


def checked_publication(against: Published, theorem: Theorem) -> Covariance | Variances:
    if not isinstance(theorem, PartitionTest | Fit):
        raise InputError(f"a certificate of the {theorem.title} has no data to compare")
    if isinstance(theorem, OnVariances) != isinstance(against, VarianceTest):
        wanted = "VarianceTest" if isinstance(theorem, OnVariances) else "covariance matrix"
        raise InputError(f"this certificate can only be compared with a {wanted}")
    if not isinstance(against, VarianceTest):
        return as_covariance(against)
    assert isinstance(against.theorem, OnVariances)
    return against.theorem.variances


def agreement(published: Covariance | Variances, theorem: Theorem, checked: Checked) -> str:
    """A sentence on how the data agree. Raises `CertificateError` if they do not."""
    assert isinstance(theorem, PartitionTest | Fit)
    if published.modes != theorem.modes:
        raise _mismatch(f"it has {theorem.modes} modes, and they have {published.modes}")
    M = None if checked.witness is None else checked.witness.M
    if isinstance(theorem, OnVariances):
        assert isinstance(published, Variances) and M is not None
        match = _of_variances(theorem.variances, published, M)
    else:
        assert isinstance(published, Covariance)
        known = theorem.known if isinstance(theorem, Fit) else theorem.space.known
        match = _of_matrix(theorem.state, published, known, M)
    if isinstance(theorem, PartitionTest) and checked.verdict == "entangled":
        _refuse_other_verdict(match, theorem, checked)
    moved = np.abs(match.data.stored - match.data.published).max()
    close = (
        "to the last digit given" if moved > _SAME * np.abs(match.data.stored).max() else "fully"
    )
    has_bars = theorem.is_noisy if isinstance(theorem, PartitionTest) else True
    bars = "; the error bars agree too, or are wider here"
    if match.bars is None:
        bars = "; the error bars could NOT be compared, as none were published" * has_bars
    return f"The published data agree {close} with {match.what}{bars}."


def _mismatch(fault: str) -> CertificateError:
    return CertificateError(f"the certificate is not about the published data: {fault}")


def _digits(numbers: Array) -> Array:
    blur = rounding_blur(numbers)
    return np.asarray(_SAME * np.abs(numbers) + (0.0 if blur is None else blur))


def _of_matrix(
    stored: Covariance, published: Covariance, known: Array | None, M: Array | None
) -> _Match:
    used = np.ones(stored.matrix.shape, bool) if known is None else known
    if published.measured is not None and (used > published.measured).any():
        raise _mismatch(
            f"it uses the entry {entry_name(used > published.measured)}, which they lack"
        )
    read, data = published.convention, published.raw or published
    units = read.units(stored.modes) + np.zeros(used.shape)
    sizes = np.sqrt(np.abs(data.matrix.diagonal()))
    digits = _digits(data.matrix * units * used) / units
    allowed, shortfall = _SAME * np.outer(sizes, sizes) + digits, data.origin.shortfall
    if stored.raw is None and (repair := stored.origin.repair) is not None:
        lift = min(repair.lift, _largest_lift(stored, digits * used, shortfall))
        allowed += lift * np.abs(data.matrix) * (1 + _SAME)

    def refuse(name: str, column: _Column, wrong: Array) -> None:
        if wrong.any():
            gaps = np.where(wrong, np.abs(column.stored - column.published), -1.0)
            worst = gaps == gaps.max()
            here, there = ((one * units)[worst][0] for one in column[:2])
            raise _mismatch(
                f"{name} at {entry_name(worst)} is {here:.9g} in it and {there:.9g} in them, "
                f"read in {read}"
            )

    what = "the stored matrix" if stored.raw is None else "the stored raw data"
    entries = _Column((stored.raw or stored).matrix * used, data.matrix * used, allowed)
    fitted = entries._replace(stored=stored.matrix * used)
    if entries.differs.any() and not fitted.differs.any():
        what, entries = "the reconstructed matrix, but p rests on raw data that they lack", fitted
    refuse("the matrix", entries, entries.differs)
    bars = None
    if stored.sigma is not None and data.sigma is not None:
        bars = _Column(stored.sigma * used, data.sigma * used, _digits(data.sigma * units) / units)
        refuse("σ", bars, bars.differs & (bars.stored < bars.published))
    what += f", read in {read}"
    if stored.raw is not None and data.sigma is not None:
        against = changed(stored, raw=data, sigma=data.sigma)
        what += f" (in their error bars, {largest_move(against, used)})"
    matrix, blur = _as_tested(np.where(used, data.matrix, stored.matrix), digits, shortfall, used)
    times = 2 - np.eye(len(used))
    return _Match(what, entries, bars, M, stored.matrix * used, matrix * used, blur * used, times)


def _largest_lift(stored: Covariance, digits: Array, shortfall: float) -> float:
    """A file's own word on its repair counts only as far as the published data allow one."""
    scale = diagonal_scale(stored.matrix)
    by_digits = float(np.linalg.norm(digits / np.outer(scale, scale), 2))
    return 2 * (by_digits + shortfall / (1 - shortfall))


def _as_tested(matrix: Array, digits: Array, shortfall: float, used: Array) -> tuple[Array, Array]:
    """The matrix after any repair that it needs, and the error that it may then have."""
    if from_internal(matrix).is_physical:
        return matrix, 0 * digits
    found = repair_of(matrix, digits, shortfall, used)
    return (matrix, digits) if found is None else (found[0], found[1].blur)


def _of_variances(stored: Variances, published: Variances, M: Array) -> _Match:
    places: list[int] = []
    for number, row in enumerate(stored.combinations):
        apart = np.minimum(*(np.abs(published.combinations - s * row).max(axis=1) for s in (1, -1)))
        alike = np.setdiff1d(np.flatnonzero(apart <= _SAME * np.abs(row).max()), places)
        if not len(alike):
            raise _mismatch(f"they lack its combination number {number + 1}, in these units")
        places.append(alike[np.abs(published.values[alike] - stored.values[number]).argmin()])

    def compared(name: str, mine: Array, theirs: Array, may_be_wider: bool) -> _Column:
        column = _Column(mine, theirs[places], _digits(theirs)[places])
        for at in np.flatnonzero(column.differs & ~(may_be_wider & (mine > column.published))):
            raise _mismatch(
                f"{name} number {at + 1} is {mine[at]:.9g} in it and {column.published[at]:.9g} "
                "in them"
            )
        return column

    values, bars = compared("variance", stored.values, published.values, False), None
    if stored.sigma is not None and published.sigma is not None:
        bars = compared("σ", stored.sigma, published.sigma, True)
    unused = len(published.values) - len(places)
    what = "the stored variances" + f", which leave out {unused:,} of them" * (unused > 0)
    blur = 0.0 if published.blur is None else published.blur[places]
    return _Match(what, values, bars, stored.weights_of(M), values.stored, values.published, blur)


def _refuse_other_verdict(match: _Match, test: PartitionTest, checked: Checked) -> None:
    """Whatever was not published may have been chosen, so "entangled" must hold without it."""
    assert checked.witness is not None and match.weights is not None
    weights, bound = match.weights, checked.witness.bound
    violation = bound - test.expectation(checked.witness.M)
    if checked.calibration is not None:  # p rests on the raw data alone
        lost = np.vdot(weights, match.data.published - match.data.stored)
    elif test.uses_error_bars:
        lost = np.vdot(weights, match.data.published - match.tested)
    else:
        lost = np.vdot(weights, match.repaired - match.tested) + np.sum(abs(weights) * match.blur)
    share = 1 - float(lost) / violation
    if test.is_noisy and match.bars is not None:
        mine, theirs = (np.sqrt(((weights * s) ** 2 * match.times).sum()) for s in match.bars[:2])
        share *= min(1.0, mine / theirs) if theirs else 1.0
    needed = 0.0
    if checked.calibration is not None:
        # The loss counts in standard deviations of the fitted witness.
        found = checked.calibration
        needed = 1 - (found.sigmas - test.threshold) / max(found.plain, found.sigmas)
    elif test.uses_error_bars:
        needed = test.threshold / checked.lower
    if not share > needed - _SAME:
        raise _mismatch(
            '"entangled" does not hold for the published numbers themselves, but rests on the '
            "digits beyond them, or on a repair or a reconstruction"
        )
