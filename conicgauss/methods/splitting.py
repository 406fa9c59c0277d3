"""Witnesses that have not seen the data that judge them: of a replayed run, or of shots."""

import math
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from conicgauss.checking.p_values import with_calibration, with_stages
from conicgauss.cuts.proof import Limits
from conicgauss.errors import InputError
from conicgauss.evidence.calibration import DEFAULT_THRESHOLD, Calibration
from conicgauss.evidence.kinds import StageEvidence
from conicgauss.evidence.tails import log_normal_tail
from conicgauss.methods.generation import solve_quietly
from conicgauss.methods.job import Job
from conicgauss.methods.stages import fitted_stages
from conicgauss.observations.base import Prepared
from conicgauss.observations.entries import PreparedMatrix
from conicgauss.partitions.families import Family
from conicgauss.reports.notes import SPLIT_TOO_LARGE
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop
from conicgauss.runtime.threads import quiet_blas
from conicgauss.theorems.partition_test import CheckedTest, Normalisation, PartitionTest
from conicgauss.theorems.scaling import Theorem7
from conicgauss.theorems.significance import Theorem8

_HOPELESS_P = 0.3  # if even the fitted witness does no better, the split is not worth its cost
_FIT_TOL = 1e-3  # a finer witness gains nothing on other shots


def with_noise_split(test: PartitionTest, checked: CheckedTest, job: Job) -> CheckedTest:
    """Split the noise if that may matter. Leaving it out can only raise p."""
    calibration, limits = checked.calibration, Limits(job.stop, job.executor)
    if calibration is None or not _worthwhile(test, checked, calibration) or job.stop.due():
        return checked
    with job.timing("solve"):
        stages = _stages(test, limits)
    if stages is None:
        if not job.stop.due():
            job.history.notes.append(SPLIT_TOO_LARGE)
        return checked
    with job.timing("check"), np.errstate(all="ignore"):
        split = with_stages(test, checked, stages, limits)
    # `verify` would finish a proof that was cut short, and could then reach another verdict.
    return checked if job.stop.reason and split.verdict != "entangled" else split


def _worthwhile(test: PartitionTest, checked: CheckedTest, calibration: Calibration) -> bool:
    if calibration.significant or checked.verdict == "separable":
        return False
    if calibration.held_out or test.normalisation is not Normalisation.DEVIATION:
        return calibration.passes_rule
    return log_normal_tail(calibration.plain) + math.log(calibration.claims) < math.log(_HOPELESS_P)


def split_anew(test: PartitionTest, checked: CheckedTest, limits: Limits) -> CheckedTest:
    """With stages that are fitted here in place of any that it has, or else with none."""
    assert checked.calibration is not None
    free = replace(checked.calibration, split=None, stages=None, tree=None, judged=None)
    checked, stages = with_calibration(checked, free), _stages(test, limits)
    with np.errstate(all="ignore"):
        return checked if stages is None else with_stages(test, checked, stages, limits)


@dataclass(eq=False)
class WiderSplit:
    """The `Retry` of a test. Its tries share the `seconds` that the solve left."""

    test: PartitionTest
    checked: CheckedTest
    seconds: float

    def __call__(self, factor: float) -> Calibration | None:
        stop = Stop(self.seconds)
        # Wider error bars are fewer shots, and those may be too few.
        with suppress(InputError), stop.catching_interrupt(), quiet_blas(self.test.modes):
            test = self.test.with_data(self.test.data.varied(factor))
            noise = split_anew(test, self.checked, Limits(stop)).calibration
            self.seconds = stop.unused
            return noise and replace(noise, plain=noise.plain / factor)
        return None


def _stages(test: PartitionTest, limits: Limits) -> StageEvidence | None:
    if (sampling := test.data.observed.sampling) is None:
        with np.errstate(all="ignore"):
            return fitted_stages(test.data, test.partitions, limits.stop)
    M, bound = held_out_witness(test.data, test.partitions, limits.stop, limits.executor)
    return StageEvidence(np.array([sampling.share]), M[None], np.array([bound]))


def held_out_witness(
    data: Prepared, family: Family, stop: Stop, executor: Executor | None
) -> tuple[Array, float]:
    """The better of two on the first shots, since neither test knows how their errors are
    correlated; and its bound. Each leaves time for what follows.
    """
    sampling, first = data.observed.sampling, cast(PreparedMatrix, data.halves()[0])
    assert sampling is not None
    scored = []
    for test in (
        Theorem7(first, family, False),
        Theorem8(first, family, False, DEFAULT_THRESHOLD, "symmetric"),
    ):
        checked = solve_quietly(test, _FIT_TOL, stop.within(stop.remaining / 2), executor)
        assert checked.witness is not None
        M, bound = checked.witness.M, checked.witness.bound
        violation = bound - float(np.vdot(M, first.gamma))
        scored.append((violation / sampling.first.deviation(M, violation), M, bound))
        if checked.verdict == "separable":
            break
    return max(scored, key=lambda one: one[0])[1:]
