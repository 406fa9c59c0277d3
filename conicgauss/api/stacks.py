"""Many small states through one test, with no Python for each of them."""

from typing import NamedTuple

import numpy as np

from conicgauss.api.problem import EntanglementTest
from conicgauss.checking.stacks import are_physical, bounds_of
from conicgauss.conic.program import DEFAULT_TOL
from conicgauss.evidence.space import whole_space
from conicgauss.gaussian.covariance import Covariance
from conicgauss.methods.newton.stacked import follow_each, stack_evidence
from conicgauss.plan import plan
from conicgauss.runtime.arrays import Array
from conicgauss.theorems.checked import Verdict
from conicgauss.theorems.scaling import Theorem7

_MOST_MODES = 6  # beyond them, the genuine test has too many cuts to take at once
_WORTH_COMPILING = 500  # states
_CLEARLY_FULL = 1e-12  # of its row's and column's scale, for an entry of the xp block


class Answer(NamedTuple):
    """Of a scaling test whose gap is closed. `gain` is that of `Tolerance`."""

    verdict: Verdict
    lower: float
    upper: float
    gain: float


def is_plain(state: Covariance) -> bool:
    """Whether it is small, whole and exact to the last bit, with nothing to allow for."""
    origin = state.origin
    extras = state.sigma, state.measured, state.raw, state.repair, origin.rounding
    is_bare = all(extra is None for extra in extras) and origin.conditions.given is None
    return is_bare and state.modes <= _MOST_MODES


def pays_for(count: int) -> bool:
    """Whether a batch of so many states should wait for the kernel, if it has to."""
    return count >= _WORTH_COMPILING or bool(follow_each.pays())


def answers_for(like: EntanglementTest, gammas: Array, tol: float) -> dict[int, Answer]:
    """For the plain states that clearly pass or fail a test `like` this one, by their place."""
    test, answers, modes = like.theorem, dict[int, Answer](), like.modes
    is_whole = type(test) is Theorem7 and test.space.known is None
    # With a loose `tol`, two routes could end on different sides of the threshold.
    if not is_whole or tol > DEFAULT_TOL or test.family.count > plan().direct_newton_up_to:
        return answers
    labels, is_physical = test.family.labels(), are_physical(gammas)
    scale = np.sqrt(np.abs(gammas.diagonal(0, 1, 2)))
    cross = np.abs(gammas[:, :modes, modes:])
    is_full = (cross > _CLEARLY_FULL * scale[:, :modes, None] * scale[:, None, modes:]).any((1, 2))
    for reduced, is_of_form in (False, is_full), (True, ~cross.any(axis=(1, 2))):
        if not len(places := np.flatnonzero(is_physical & is_of_form)):
            continue
        evidence = stack_evidence(gammas[places], whole_space(modes, reduced).form, labels, tol)
        found = bounds_of(gammas[places], evidence, tol)
        verdicts = np.where(found.is_entangled, "entangled", "separable")
        is_clear = found.is_entangled | found.is_separable
        columns = places, verdicts, found.lower, found.upper, found.gain
        for place, *answer in zip(*(one[is_clear].tolist() for one in columns), strict=True):
            answers[place] = Answer(*answer)
    return answers
