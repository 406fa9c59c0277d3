"""Tools for the paper's open problems: the alternating search, and the rank conjecture."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from conicgauss.api.entanglement import EigenvalueTest
from conicgauss.api.problem import Problem
from conicgauss.api.solve import check_time_limit, solve, uninterrupted
from conicgauss.api.traces import BestState
from conicgauss.conic.program import DEFAULT_TOL
from conicgauss.errors import InputError
from conicgauss.evidence.rounding import semidefinite
from conicgauss.evidence.space import whole_space
from conicgauss.gaussian.covariance import Covariance
from conicgauss.gaussian.symplectic import physicality_matrix, submatrix
from conicgauss.partitions.partition import Part, Partition
from conicgauss.partitions.transposes import PptLike, parse_ppt
from conicgauss.reports.result import Result
from conicgauss.runtime.arrays import Array, positive_number, whole_number
from conicgauss.runtime.stopping import Stop
from conicgauss.spelling import legible

# Optimal witnesses are singular and have no best state; this much of the identity gives them one.
_RIDGE = 1e-6
# The gap that each best state is solved to. The test of that state does not rest on it.
_STATE_TOL = 1e-4
# A start is given up once so many rounds in a row fail to add this share to ℰ⁺.
_PATIENCE, _GAIN = 4, 1e-4
_NOISE = DEFAULT_TOL  # a smaller gain lies within the bounds of a test


@dataclass(frozen=True, eq=False, repr=False)
class Search:
    """The outcome of `~conicgauss.alternating_search`.

    Attributes
    ----------
    state : Covariance
        The best state that was found.
    result : Result
        Its checked `~conicgauss.EigenvalueTest`.
    measures : tuple of float
        The ℰ⁺ that each start proved.
    """

    state: Covariance
    result: Result
    measures: tuple[float, ...]

    @property
    def measure(self) -> float:
        """The proved ℰ⁺ of `state`: ``-result.upper``, or 0 if that is negative."""
        return _proved(self.result)

    def __repr__(self) -> str:
        return legible(
            f"<Search: ℰ⁺ ≥ {self.measure:.6g}, the best of {len(self.measures)} starts>"
        )


def alternating_search(
    modes: int,
    ppt: PptLike,
    seed: int | np.random.Generator,
    *,
    starts: int = 20,
    rounds: int = 60,
    reduced: bool = False,
    time_limit: float | None = None,
) -> Search:
    """Look for the most genuinely entangled state with given positive partial transposes.

    The measure is ℰ⁺ of `EigenvalueTest`. From each random witness, the search takes the best
    state for the witness (`BestState`) and the best witness for the state in turn. It is local, so
    it bounds the supremum only from below, and many starts on four modes end at zero.

    Parameters
    ----------
    modes : int
        The number of modes, at least 2.
    ppt : str, sequence or None
        The partial transposes that must be physical: parts as in ``"12;13"``, cuts as in
        ``"12|34;13|24"``, or sequences of modes counted from 0. None asks for none.
    seed : int or numpy.random.Generator
        The source of the random witnesses.
    starts : int, default 20
        The number of random witnesses.
    rounds : int, default 60
        The most rounds from each. A start ends earlier once it stops gaining.
    reduced : bool, default False
        Search only among states without x-p correlations.
    time_limit : float, optional
        Seconds after which the best state so far is returned. It is looked at between rounds.

    Returns
    -------
    ~conicgauss.studies.search.Search
        The best state, with its test.

    Examples
    --------
    >>> search = cg.alternating_search(3, None, seed=0, starts=1, rounds=3)
    >>> search.result.verdict, search.measure > 0
    ('entangled', True)
    """
    modes = whole_number(modes, "modes", 2)
    starts, rounds = whole_number(starts, "starts", 1), whole_number(rounds, "rounds", 1)
    check_time_limit(time_limit)
    if not isinstance(seed, np.random.Generator):
        seed = whole_number(seed, "seed", 0)
    parts, random, stop = parse_ppt(ppt, modes), np.random.default_rng(seed), Stop(time_limit)
    best_of_each: list[Result] = []
    while len(best_of_each) < starts and not (best_of_each and stop.due()):
        factor = random.normal(size=(2 * modes, 2 * modes)) * whole_space(modes, reduced).form.mask
        best_of_each.append(_climbed(factor @ factor.T, parts, rounds, stop))
    best = min(best_of_each, key=lambda result: result.upper)
    return Search(best.problem.state, best, tuple(map(_proved, best_of_each)))


def _climbed(witness: Array, parts: tuple[Part, ...], rounds: int, stop: Stop) -> Result:
    """Alternate, with the witness carried ahead along its last move for as long as that pays."""
    best = _round(witness, parts)
    before, streak, idle = _witness(best), 0, 0
    for _ in range(rounds - 1):
        if idle >= _PATIENCE or stop.due():
            break
        latest = _witness(best)
        result = _round(latest + streak / (streak + 1) * (latest - before), parts)
        gain = best.upper - result.upper
        idle = 0 if gain > max(_GAIN * abs(best.upper), _NOISE) else idle + 1
        streak = streak + 1 if gain > 0 else 0
        if gain > 0:
            best, before = result, latest
        elif np.array_equal(before, latest):
            break
        else:
            before = latest
    return best


def _round(witness: Array, parts: tuple[Part, ...]) -> Result:
    witness = semidefinite(witness / np.trace(witness)) + _RIDGE * np.eye(len(witness))
    state = _solved(BestState(witness, parts), _STATE_TOL).state
    assert state is not None
    return _solved(EigenvalueTest(state), DEFAULT_TOL)


def _solved(problem: Problem, tol: float) -> Result:
    return uninterrupted(solve(problem, tol=tol, progress=False))


def _witness(result: Result) -> Array:
    assert result.witness is not None
    return result.witness.M


def _proved(result: Result) -> float:
    return max(0.0, -result.upper)


@dataclass(frozen=True)
class BlockRanks:
    """The ranks that `~conicgauss.block_ranks` found for one part I of one partition.

    Attributes
    ----------
    partition : tuple of tuples of int
        The partition, with modes counted from 0.
    part : tuple of int
        The modes of I.
    factor : int
        The rank of γ^(I) + iΩ/2, where γ^(I) is the mixture's state on I.
    witness : int
        The rank of the witness's block M[I] + iK^(I).
    """

    partition: Partition
    part: Part
    factor: int
    witness: int

    @property
    def complementary(self) -> bool:
        """Whether the ranks add up to twice the number of modes in I, as the paper conjectures."""
        return self.factor + self.witness == 2 * len(self.part)


def block_ranks(
    result: Result, cutoff: float = 1e-4, least_weight: float = 1e-3
) -> list[BlockRanks]:
    """Find the numerical ranks of the paper's rank conjecture in the solution of a test.

    For each part I of a partition in the optimal mixture, the conjecture says that the ranks of
    γ^(I) + iΩ/2 and of M[I] + iK^(I) add up to twice the number of modes in I.

    Parameters
    ----------
    result : Result
        That of an entanglement test.
    cutoff : float, default 1e-4
        An eigenvalue counts if it exceeds this share of its matrix's scale. That is the vacuum's ½
        for the state, and the largest eigenvalue of the whole M for the witness.
    least_weight : float, default 1e-3
        Partitions with a smaller weight in the mixture are left out.

    Returns
    -------
    list of ~conicgauss.studies.search.BlockRanks
        One for each part of each partition, less any part that the test drops.

    Raises
    ------
    InputError
        If the result has no witness.

    Examples
    --------
    >>> ranks = cg.block_ranks(cg.solve(cg.EigenvalueTest(cg.states.ghz())))
    >>> len(ranks), all(one.complementary for one in ranks)
    (6, True)
    """
    cutoff = positive_number(cutoff, "cutoff")
    least_weight = positive_number(least_weight, "least_weight")
    if getattr(result, "witness", None) is None:
        raise InputError(f"block_ranks needs the result of an entanglement test, not {result!r}")
    return list(_ranks(result, cutoff, least_weight))


def _ranks(result: Result, cutoff: float, least_weight: float) -> Iterator[BlockRanks]:
    witness, mixture = result.witness, result.mixture
    assert witness is not None and mixture is not None
    size = np.linalg.eigvalsh(witness.M)[-1]
    for index in np.flatnonzero(mixture.weights >= least_weight).tolist():
        for part, factor in mixture.factors[index].items():
            block = submatrix(witness.M, part) + 1j * witness.K[part]
            ranks = _rank(physicality_matrix(factor), cutoff / 2), _rank(block, cutoff * size)
            yield BlockRanks(mixture.partitions[index], part, *ranks)


def _rank(matrix: Array, threshold: float) -> int:
    return int((np.linalg.eigvalsh(matrix) > threshold).sum())
