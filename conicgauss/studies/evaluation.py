"""A witness that was fixed before the data: its separable bound, and its plain significance."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.api.entanglement import ScalingTest
from conicgauss.api.physicality import ClosestPhysical
from conicgauss.api.solve import checked_limits, solve, uninterrupted
from conicgauss.checking import report
from conicgauss.cuts.proof import Limits
from conicgauss.errors import InputError, UnphysicalError
from conicgauss.evidence import tails
from conicgauss.evidence.checked import Verdict
from conicgauss.evidence.noise import EntryNoise, deviation
from conicgauss.evidence.rounding import expectation
from conicgauss.gaussian import diagnosis
from conicgauss.gaussian.covariance import Covariance, as_covariance, changed, repaired
from conicgauss.gaussian.masks import MaskLike, entry_name
from conicgauss.methods.fixed_bound import Proved, proved_bound
from conicgauss.partitions.families import Family
from conicgauss.partitions.pairs import PairsLike, decisive_cuts, entries_of, listed_pairs
from conicgauss.partitions.parsing import FamilyLike, parse_family
from conicgauss.partitions.partition import PartitionLike
from conicgauss.runtime.arrays import Array, Json, positive_number, whole_number
from conicgauss.spelling import legible
from conicgauss.studies.fixed_witness import FixedWitness, WitnessLike, fixed_witness
from conicgauss.theorems import certainty, wording
from conicgauss.theorems.base import Rows
from conicgauss.theorems.closest import ERRONEOUS
from conicgauss.theorems.partition_test import DEFAULT_THRESHOLD

_TREE_SLACK = 1e-7  # relative, as in a solve
_ROUGH_TOL = 1e-2  # enough to tell noise from a misread matrix
_FIT_ONE = "Another witness may do better: fit one to these data, and measure that afresh."
_SAME_DATA = (
    "These data are too close to the witness's own to be independent of them, so p allows for "
    "the fit. A new run needs no such allowance."
)
_IMPOSSIBLE = (
    "The data lie significantly below what any state gives, entangled or not. Check the vacuum "
    "level, the order of the quadratures and the error bars."
)


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """The outcome of `~conicgauss.evaluate` or `~conicgauss.evaluate_samples`.

    Printing it gives a report.

    Attributes
    ----------
    M : ndarray
        The witness, in xxpp order with vacuum ½.
    bound : float
        Proved to be at most tr Mγ for every state that is separable in the family. For a singular
        M, as in most published inequalities, rounding leaves it about 10⁻⁶ too low.
    expectation : float
        tr Mγ of the data; for a reconstructed state, of its raw data.
    significance : float or None
        `bound` − `expectation`, in standard deviations. None without error bars.
    p_value : float or None
        A bound on the chance that noise on a separable state gives this much, times ``claims``.
        None without error bars.
    verdict : {"entangled", "inconclusive"}
        Data that lie significantly below what any state gives are inconclusive too.
    """

    M: Array
    bound: float
    expectation: float
    significance: float | None
    p_value: float | None
    verdict: Verdict
    _headline: str
    _rows: Rows

    def to_dict(self) -> Json:
        """Summarise the outcome for `json.dumps`.

        Returns
        -------
        dict
            ``verdict``, ``bound``, ``expectation``, ``significance``, ``p_value`` and ``notes``.
        """
        names = "verdict", "bound", "expectation", "significance", "p_value"
        notes = [text for name, text in self._rows if name == "note"]
        return {name: getattr(self, name) for name in names} | {"notes": notes}

    def __repr__(self) -> str:
        return legible(f"<Evaluation: {self._headline}>")

    def __str__(self) -> str:
        return report.as_text(self._headline, self._rows)

    def _repr_html_(self) -> str:
        return report.as_html(self._headline, self._rows)


def with_notes(found: Evaluation, notes: list[str]) -> Evaluation:
    return replace(found, _rows=[*found._rows, *(("note", note) for note in notes)])


def evaluate(
    M: WitnessLike,
    state: Covariance | ArrayLike,
    partitions: FamilyLike = "genuine",
    *,
    weights: ArrayLike | None = None,
    parties: PartitionLike | None = None,
    pairs: PairsLike | None = None,
    measured: MaskLike | None = None,
    threshold: float = DEFAULT_THRESHOLD,
    claims: int = 1,
    time_limit: float | None = None,
    executor: Executor | None = None,
) -> Evaluation:
    """Judge data by a witness that was chosen without them.

    A witness is a matrix M ⪰ 0, such as that of a sum of variances. Its least tr Mγ on separable
    states is proved, and the data are entangled if they fall below that. Since nothing is fitted,
    the significance is a plain number of standard deviations.

    An earlier test's witness gets a p-value that allows for its fit, if the data are too close
    to its own to be independent of them. That catches a repeat, but not every overlap, and a bare
    matrix does not say where it came from.

    Parameters
    ----------
    M : list of str, array, Witness, Measurement or path
        The witness, as one of these:

        - combinations such as ``["x1 - x2", "p1 + p2"]``, whose variances are added, in the units
          of `state`. With `weights`, each may also be a row of 2n numbers in the order of `state`;
        - a 2n × 2n matrix, in xxpp order with vacuum ½;
        - ``result.witness`` of an earlier test, its ``measurement()``, or its certificate's path.
    state : Covariance or array
        The data. With error bars they need no reconstruction; without, they are taken as exact.
    partitions : str or sequence, default "genuine"
        The family of partitions, as in `ScalingTest`. That of a certificate is not taken over.
    weights : array, optional
        A factor, not negative, for the variance of each combination. By default all are 1.
    parties : str or sequence, optional
        Groups of modes that are never split, as in `ScalingTest`.
    pairs : sequence of pairs of int, or str, optional
        The pairs of modes whose correlations were measured, as in `ScalingTest`.
    measured : array of bool or "xx,pp", optional
        The entries that were measured, in the state's declared order.
    threshold : float, default 3
        "Entangled" needs a p-value at or below the one-sided normal tail at so many σ.
    claims : int, default 1
        The number of tests, this among them, that share that error rate. It multiplies the p-value.
    time_limit : float, optional
        Seconds after which the bound proved so far is used, which is a weaker one.
    executor : concurrent.futures.Executor or Dask client, optional
        Runs the pieces of the proof, as in `solve`.

    Returns
    -------
    ~conicgauss.studies.evaluation.Evaluation
        The bound, the data's value and the verdict.

    Raises
    ------
    InputError
        If the witness is not positive semidefinite, or uses an entry that was not measured.
    UnphysicalError
        If no physical matrix lies within 3σ of the data, or data without error bars are unphysical.

    Examples
    --------
    Duan's criterion, on a two-mode squeezed state:

    >>> xx, pp = [[0.625, 0.375], [0.375, 0.625]], [[0.625, -0.375], [-0.375, 0.625]]
    >>> state = cg.Covariance.from_blocks(xx, pp, sigma=0.02, vacuum=0.5)
    >>> duan = cg.evaluate(["x1 - x2", "p1 + p2"], state)
    >>> duan.verdict, round(duan.expectation, 3), round(duan.bound, 3), round(duan.significance, 1)
    ('entangled', 1.0, 2.0, 14.4)
    """
    state = as_covariance(state)
    family = parse_family(partitions, state.modes, parties)
    known = entries_of(state, pairs, measured)
    limits = checked_limits(time_limit, executor)
    judge = Judge(family, known, threshold, claims, limits)
    fixed = fixed_witness(M, weights, state)
    _refuse_unmeasured(fixed.M, known)
    state = changed(state, measured=known)
    if state.sigma is None:
        if known is None and repaired(state) is None:
            raise UnphysicalError(
                f"{diagnosis.violation(state.matrix, state.convention)[0]} "
                f"{diagnosis.if_computed(state.matrix)}"
                "If it was measured, give the experiment's error bars with sigma= (--sigma)"
            )
        return judge.exact(fixed, ScalingTest(state, family))
    noise = EntryNoise(state, known)
    require_plausible(changed(state.raw or state, measured=known))
    if not (spread := deviation(fixed.M, state.sigma)) > 0:
        raise InputError(f"the witness is too small to have an error bar: {fixed.M.max():.3g}")
    unseen = "" if fixed.fitted else "a witness chosen without these data; "
    rows = certainty.noise_rows(state, fixed.M != 0, unseen + certainty.GAUSSIAN_ERRORS)
    return judge.noisy(fixed, state, lambda _: spread, len(noise.numbers), rows)


def require_plausible(state: Covariance) -> None:
    """Refuse data far from every state: a witness would take a misread matrix for entangled."""
    if state.is_physical:
        return
    closest = uninterrupted(solve(ClosestPhysical(state), tol=_ROUGH_TOL, progress=False))
    if closest.lower > ERRONEOUS:
        raise UnphysicalError(
            f"no physical matrix lies within {ERRONEOUS:g}σ of the data, and the closest is at "
            f"least {closest.lower:.3g}σ away. As read, "
            + diagnosis.violation(state.matrix, state.convention)[0]
        )


def _refuse_unmeasured(M: Array, known: Array | None) -> None:
    if known is None or not (stray := (M != 0) & ~known).any():
        return
    what = f"entry {entry_name(stray)}"
    if listed_pairs(known) is not None:
        what = "pair " + "-".join(map(str, np.argwhere(stray)[0] % (len(M) // 2) + 1))
    raise InputError(f"the witness uses the {what}, which was not measured")


@dataclass
class Judge:
    """The family and the standard of proof that a fixed witness is held to."""

    family: Family
    known: Array | None
    threshold: float
    claims: int
    limits: Limits = field(default_factory=Limits)

    def __post_init__(self) -> None:
        self.threshold = positive_number(self.threshold, "threshold")
        self.claims = whole_number(self.claims, "claims", 1)

    def exact(self, fixed: FixedWitness, test: ScalingTest) -> Evaluation:
        values, bound, _ = self._bounds(fixed.M)
        state, shown = test.state, test.theorem.shows_entangled(values.witness, bound)
        verdict: Verdict = "entangled" if shown else "inconclusive"
        headline, rows = "inconclusive: this witness is not violated", [("next", _FIT_ONE)]
        if shown:
            headline = wording.headline(verdict, self.family)
            rows = [("how surely", certainty.EXACT), ("assumes", certainty.assumed_exact(state))]
        found = expectation(fixed.M, state.matrix)
        doubtful = shown and bound - found <= test.theorem.last_digits(fixed.M)
        notes = (*fixed.notes, *[certainty.LAST_DIGIT] * doubtful)
        rows = self._framed(verdict, rows, _versus(found, "", bound), state, notes)
        return Evaluation(fixed.M, bound, found, None, None, verdict, headline, rows)

    def noisy(
        self,
        fixed: FixedWitness,
        state: Covariance,
        spread_at: Callable[[float], float],
        entries: int,
        assumptions: Rows,
    ) -> Evaluation:
        """`spread_at` gives the standard deviation of tr Mγ° for a state at the given bound."""
        _, bound, floor = self._bounds(fixed.M)
        found, spread = expectation(fixed.M, (state.raw or state).matrix), spread_at(bound)

        def log_p(least: float) -> float:
            z = (least - found) / spread
            tail = tails.log_norm_tail(z, entries) if fixed.fitted else tails.log_normal_tail(z)
            return min(0.0, tail + math.log(self.claims))

        level, z = tails.log_normal_tail(self.threshold), (bound - found) / spread
        p, sigmas = tails.as_p_value(log_p(bound)), tails.normal_equivalent(log_p(bound))
        allowed = certainty.allowances(fixed.fitted, self.claims)
        rows = [("how surely", certainty.odds(p, self.threshold, allowed)), *assumptions]
        verdict: Verdict = "inconclusive"
        if log_p(floor) <= level:
            headline = "inconclusive: no state at all fits these data"
            rows.append(("next", _IMPOSSIBLE))
        elif log_p(bound) <= level:
            verdict, strength = "entangled", certainty.in_sigmas(sigmas)
            headline = f"{wording.headline(verdict, self.family)}, at {strength}"
        else:
            headline = certainty.shortfall(sigmas, self.threshold)
            more = certainty.more_data(None if fixed.fitted else z, self.threshold, self.claims)
            rows.append(("next", more if z > 0 else _FIT_ONE))
        notes = (*fixed.notes, *[_SAME_DATA] * fixed.fitted)
        rows = self._framed(verdict, rows, _versus(found, f" ± {spread:.3g}", bound), state, notes)
        return Evaluation(fixed.M, bound, found, z, p, verdict, headline, rows)

    def _bounds(self, M: Array) -> Proved:
        family = self.family if self.known is None else decisive_cuts(self.family, self.known)
        return proved_bound(M, family, self.limits, _TREE_SLACK)

    def _framed(
        self, verdict: Verdict, rows: Rows, value: str, state: Covariance, notes: tuple[str, ...]
    ) -> Rows:
        if self.limits.stop.reason:
            notes += (f"Stopped early ({self.limits.stop.reason}); the bound so far holds.",)
            rows = certainty.cut_short(rows)
        return [
            ("shown", wording.shown(verdict, self.family)),
            *rows,
            ("value", value),
            wording.state_row(state, False),
            wording.family_row(self.family),
            *(("note", note) for note in (*wording.origin_notes(state), *notes)),
        ]


def _versus(found: float, error: str, bound: float) -> str:
    return f"tr Mγ = {found:.6g}{error}; separable states give at least {bound:.6g}"
