"""From measured data to a physical matrix: Theorem 1, and then Theorem 2."""

import math
import time
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.api.physicality import ClosestPhysical, MostProbable, checked_limit
from conicgauss.api.solve import check_options, solve, uninterrupted
from conicgauss.conic.program import DEFAULT_TOL
from conicgauss.gaussian.covariance import Covariance, reconstructed_from
from conicgauss.gaussian.masks import MaskLike
from conicgauss.gaussian.symplectic import physicality_matrix
from conicgauss.observations.error_model import ERRONEOUS
from conicgauss.partitions.pairs import PairsLike
from conicgauss.reports.history import History
from conicgauss.reports.layout import as_html, as_text
from conicgauss.reports.reconstructions import Report
from conicgauss.reports.result import Result, result_of
from conicgauss.runtime.arrays import Json
from conicgauss.runtime.progress import ProgressOption
from conicgauss.runtime.threads import quiet_blas
from conicgauss.spelling import legible
from conicgauss.theorems.closest import reading

_NAIVE_FACTOR = 1.001  # times the most negative eigenvalue of 𝒫(γ°), to be clear of rounding
# With more unknowns, Theorem 1 is slow, and s* is first sought only to this gap.
_MANY_UNKNOWNS, _ROUGH_TOL = 2000, 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class Reconstruction:
    """The outcome of `reconstruct`. Printing it gives a report.

    Attributes
    ----------
    measured : Covariance
        The input.
    s0 : float or None
        The limit on each entry's move, as it was given.
    closest : Result
        That of `ClosestPhysical` (Theorem 1). Its value is s*, in error bars.
    most_probable : Result or None
        That of `MostProbable` (Theorem 2), or None if the procedure stopped before it.
    """

    measured: Covariance
    s0: float | None
    closest: Result[ClosestPhysical]
    most_probable: Result[MostProbable] | None

    @property
    def state(self) -> Covariance | None:
        """The physical matrix, or None if the procedure stopped.

        It remembers the input as its ``raw`` data. A physical input is unchanged.
        """
        return None if self.most_probable is None else self.most_probable.state

    @property
    def reading(self) -> str:
        """What s* says of the data.

        They are ``"consistent"`` up to s* = 2, ``"inaccurate"`` above 2 and ``"erroneous"`` above
        3. The reading is ``"undecided"`` while the bounds on s* lie on both sides of 2.
        """
        return reading(self.closest.checked)

    @property
    def moved(self) -> float | None:
        """The largest change of an entry, in its error bars; None if the procedure stopped."""
        return None if self.state is None else self._moved(self.state)

    @cached_property
    def naive(self) -> Covariance:
        """For comparison, the input plus just enough of the identity to make it physical.

        That is 1.001 times the size of the most negative eigenvalue of γ + iΩ/2, if there is one.
        """
        gamma = self.measured.matrix
        if not self.measured.is_physical:
            shortfall = abs(np.linalg.eigvalsh(physicality_matrix(gamma))[0])
            gamma = gamma + _NAIVE_FACTOR * shortfall * np.eye(len(gamma))
        return reconstructed_from(self.measured, gamma)

    @property
    def naive_moved(self) -> float:
        """The largest change of an entry in `naive`, in its error bars."""
        return self._moved(self.naive)

    def to_dict(self) -> Json:
        """Summarise the outcome for `json.dumps`.

        Returns
        -------
        dict
            ``value``, ``lower``, ``upper`` and ``verdict`` are those of `closest`. ``matrix`` is
            `state` in the convention that was read, and ``reconstructed`` says if there is one.
            The other keys are ``reading``, ``s0`` (None if infinite), ``moved``, ``naive_moved``,
            ``closest``, ``most_probable`` and ``notes``.
        """
        closest, second = self.closest.to_dict(), self.most_probable
        return {
            **{name: closest[name] for name in ("value", "lower", "upper", "verdict")},
            "reconstructed": self.state is not None,
            "reading": self.reading,
            "s0": None if self.s0 == math.inf else self.s0,
            "moved": self.moved,
            "naive_moved": self.naive_moved,
            "matrix": None if self.state is None else self.state.to_user().tolist(),
            "closest": closest,
            "most_probable": None if second is None else second.to_dict(),
            "notes": report_on(self).notes(),
        }

    def __repr__(self) -> str:
        return legible(f"<Reconstruction: {report_on(self).headline()}>")

    def __str__(self) -> str:
        return as_text(report_on(self).headline(), report_on(self).rows(self.naive_moved))

    def _repr_html_(self) -> str:
        return as_html(report_on(self).headline(), report_on(self).rows(self.naive_moved))

    def _moved(self, state: Covariance) -> float:
        return float(np.abs(self.closest.problem.theorem.moves(state.matrix)).max())


def report_on(fit: Reconstruction) -> Report:
    return Report(
        fit.measured, fit.closest, fit.most_probable, fit.moved, _stopping_distance(fit.s0)
    )


def reconstruct(
    state: Covariance | ArrayLike,
    s0: float | None = None,
    *,
    reduced: bool | None = None,
    pairs: PairsLike | None = None,
    measured: MaskLike | None = None,
    solver: str = "auto",
    tol: float = DEFAULT_TOL,
    time_limit: float | None = None,
    progress: ProgressOption = None,
) -> Reconstruction:
    """Find the most probable physical matrix behind measured data.

    First comes s*, the least number of error bars by which the entries must be allowed to move
    for the matrix to be physical (`ClosestPhysical`, Theorem 1). If that is too large, the
    procedure stops. Otherwise it finds the physical matrix with the least χ² (`MostProbable`,
    Theorem 2). That remembers the data, and every test of it judges the noise on them.

    Parameters
    ----------
    state : Covariance
        The measured matrix, physical or not. It needs error bars.
    s0 : float, optional
        No entry may move by more than `s0` error bars, and the procedure stops if s* ≥ `s0`.
        By default no entry is limited, and it stops at s* ≥ 3, where the data count as erroneous.
        ``math.inf`` limits nothing and never stops.
    reduced, pairs, measured
        As in `ClosestPhysical`. Only the measured entries are fitted, and the rest are filled in.
    solver, progress
        As in `solve`, but not "newton".
    tol : float, default 1e-7
        The wanted gap between the bounds of each step, as in `solve`. Above 31 modes, or 44 in the
        reduced form, s* is found only to 1e-3, unless the decision to stop needs more.
    time_limit : float, optional
        Seconds for both steps together, of which the first may take half. The procedure also
        stops if that leaves the upper bound on s* at or above the mark.

    Returns
    -------
    Reconstruction
        Its ``state`` is the physical matrix, or None if the procedure stopped.

    Raises
    ------
    InputError
        If an entry that is to be fitted has no error bar.

    Examples
    --------
    These variances are one error bar below the vacuum's.

    >>> fit = cg.reconstruct(cg.Covariance(0.49 * np.eye(2), sigma=0.01, convention="paper"))
    >>> fit.reading, round(fit.moved, 2), fit.state.is_physical
    ('consistent', 1.0, True)
    """
    check_options(solver, "auto", tol, time_limit)
    s0 = None if s0 is None else checked_limit(s0)
    first = ClosestPhysical(state, reduced=reduced, pairs=pairs, measured=measured)
    limit = _stopping_distance(s0)
    deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)

    def solved(problem: ClosestPhysical | MostProbable, tol: float, share: float) -> Result:
        seconds = share * max(0.0, deadline - time.monotonic())
        return uninterrupted(solve(problem, solver, tol=tol, time_limit=seconds, progress=progress))

    rough = first.theorem.space.form.size > _MANY_UNKNOWNS and tol < _ROUGH_TOL
    closest = solved(first, _ROUGH_TOL if rough else tol, 0.5)
    if rough and closest.lower < limit <= closest.upper:
        closest = solved(first, tol, 0.5)
    if closest.upper >= limit:
        return Reconstruction(first.state, s0, closest, None)
    second = solved(MostProbable(first.state, s0, reduced=reduced, pairs=pairs), tol, 1.0)
    return Reconstruction(first.state, s0, closest, _no_worse_than(closest, second))


def _stopping_distance(s0: float | None) -> float:
    return ERRONEOUS if s0 is None else s0


def _no_worse_than(closest: Result, second: Result) -> Result:
    """The closest matrix is feasible in Theorem 2, and stands in if that found nothing better."""
    if second.converged:
        return second
    evidence = replace(second.checked.evidence, state=closest.checked.evidence.state)
    with quiet_blas(second.problem.modes):
        other = second.problem.theorem.bounds(evidence)
    if not other.upper < second.upper:
        return second
    history = History(second.route, second.times, second.stopped)
    return result_of(second.problem, other, second.tol, history)
