"""Whether a certificate is about the data that were published."""

import numpy as np

from conicgauss.api.variances import VarianceTest
from conicgauss.errors import InputError
from conicgauss.methods.preparation import Preparation
from conicgauss.observations.base import Prepared
from conicgauss.observations.kinds import DataLike, prepared
from conicgauss.observations.matching import SAME, Match, match_conditions, mismatch
from conicgauss.reports.data import agreement_note
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop
from conicgauss.theorems.base import Theorem
from conicgauss.theorems.checked import Checked
from conicgauss.theorems.partition_test import PartitionTest

Published = DataLike | VarianceTest
_OTHER_VERDICT = (
    '"entangled" does not hold for the published numbers themselves, but rests on the digits '
    "beyond them, or on a repair or a reconstruction"
)


def checked_publication(against: Published, stored: Prepared) -> Prepared:
    """Behind the certificate's own allowance, which must cover any that they ask for."""
    data = against.theorem.data if isinstance(against, VarianceTest) else prepared(against)
    if data.observed.kind != stored.observed.kind:
        raise InputError(
            f"this certificate can only be compared with {stored.observed.nouns.numbers}, not "
            f"with {data.observed.nouns.numbers}"
        )
    modes, conditions = stored.space.modes, stored.observed.conditions
    if data.space.modes != modes:
        raise mismatch(f"it has {modes} modes, and they have {data.space.modes}")
    match_conditions(conditions, data.observed.conditions, modes, data.observed.has_errors)
    return data if conditions.given is None else data.under(conditions)


def matched(published: Prepared, stored: Prepared, M: Array | None) -> Match:
    """Raises `CertificateError` unless the numbers agree."""
    return stored.matched(published, M, Preparation(Stop()))


def agreement(published: Prepared, theorem: Theorem, checked: Checked) -> str:
    """A sentence on how the data agree. Raises `CertificateError` if they do not."""
    assert theorem.data is not None
    M = None if checked.witness is None else checked.witness.M
    match = matched(published, theorem.data, M)
    if isinstance(theorem, PartitionTest) and checked.verdict == "entangled":
        _refuse_other_verdict(match, theorem, checked)
    return agreement_note(match, not isinstance(theorem, PartitionTest) or theorem.is_noisy)


def _refuse_other_verdict(match: Match, test: PartitionTest, checked: Checked) -> None:
    """Whatever was not published may have been chosen, so "entangled" must hold without it."""
    assert checked.witness is not None and match.weights is not None
    weights, bound = match.weights, checked.witness.bound
    violation, noise = bound - test.data.expectation(checked.witness.M), checked.calibration
    if noise is not None and noise.held_out and noise.judged and noise.split is not None:
        lost = np.vdot(noise.judged.witness, match.data.published - match.data.stored)
        if not noise.split - lost / noise.judged.deviation >= noise.split_needed - SAME:
            raise mismatch(_OTHER_VERDICT)
        return
    if noise is not None:  # p rests on the raw data alone
        lost = np.vdot(weights, match.data.published - match.data.stored)
    elif test.uses_error_bars:
        lost = np.vdot(weights, match.data.published - match.tested)
    else:
        lost = np.vdot(weights, match.repaired - match.tested) + np.sum(abs(weights) * match.error)
    share = 1 - float(lost) / violation
    if test.is_noisy and match.bars is not None:
        mine, theirs = (np.sqrt(((weights * s) ** 2 * match.times).sum()) for s in match.bars[:2])
        share *= min(1.0, mine / theirs) if theirs else 1.0
    needed = 0.0
    if noise is not None:
        # The loss counts in standard deviations of the fitted witness.
        needed = 1 - (noise.sigmas - test.threshold) / max(noise.plain, noise.sigmas)
    elif test.uses_error_bars:
        needed = test.threshold / checked.lower
    if not share > needed - SAME:
        raise mismatch(_OTHER_VERDICT)
