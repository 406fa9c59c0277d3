"""The witnesses of the noise split in `checking.p_values`, each fitted to an early part of the run.

The fits may be rough, which costs only power. What they must never do is look ahead: nothing here
may depend on the whole data, not even the choice of partitions, or on the clock.
"""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from conicgauss.checking.p_values import mean_witness, with_stages
from conicgauss.cuts.proof import Limits
from conicgauss.evidence.calibration import Calibration
from conicgauss.evidence.kinds import StageEvidence
from conicgauss.evidence.noise import EntryNoise, Noise, VarianceNoise
from conicgauss.evidence.tails import log_normal_tail
from conicgauss.evidence.variances import Variances
from conicgauss.gaussian.covariance import from_internal
from conicgauss.methods import sizes
from conicgauss.methods.denoising import denoised
from conicgauss.methods.job import Job
from conicgauss.methods.newton.model import Breakdown
from conicgauss.methods.routes import newton_fits, newton_for
from conicgauss.methods.starts import first_partitions, lower_partitions
from conicgauss.partitions.families import Family
from conicgauss.partitions.partition import distinct
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop
from conicgauss.theorems.partition_test import (
    CheckedTest,
    Normalisation,
    PartitionTest,
    decisive_family,
)
from conicgauss.theorems.significance import Theorem8
from conicgauss.theorems.variances import VarianceSignificance

# Witnesses improve fastest early in the run, and the later ones deserve more weight.
_TIMES = (np.arange(1, 9) / 9) ** 1.1
_WEIGHTS = _TIMES**0.35
_GAP, _MOST_STEPS = 0.03, 80  # a finer fit only follows the noise
_HOPELESS_P = 0.3  # if even the fitted witness does no better, the split is not worth its cost


def with_noise_split(test: PartitionTest, checked: CheckedTest, job: Job) -> CheckedTest:
    """Split the noise if that may matter. Leaving it out can only raise p."""
    noise, found, stop = test.noise, checked.calibration, job.stop
    if noise is None or found is None or not _worthwhile(test, checked, found) or stop.due():
        return checked
    family = decisive_family(test.partitions, noise.space)
    with job.timing("solve"):
        stages = _stages(test, noise, family, stop)
    if stages is None:
        if not stop.due():
            job.history.notes.append("Splitting the noise needs more memory, so p is loose.")
        return checked
    with job.timing("check"):
        return with_stages(test, checked, stages, Limits(stop, job.executor))


def _worthwhile(test: PartitionTest, checked: CheckedTest, found: Calibration) -> bool:
    if found.significant or checked.verdict == "separable":
        return False
    if test.normalisation is not Normalisation.DEVIATION:
        return found.passes_rule
    return log_normal_tail(found.plain) + math.log(found.claims) < math.log(_HOPELESS_P)


def _early_tests(noise: Noise, family: Family) -> Iterator[PartitionTest]:
    """For each of the times, the significance test of what had been seen by then."""
    seen, widths = noise.numbers + noise.bridge(_TIMES) / _TIMES[:, None], _TIMES**-0.5
    if isinstance(noise, VarianceNoise):
        for values, width in zip(seen, widths, strict=True):
            data = Variances(noise.variances.combinations, values, noise.bars * width)
            yield VarianceSignificance(data, from_internal(data.gamma), family, False)
        return
    assert isinstance(noise, EntryNoise)
    sigmas = noise.sigma * widths[:, None, None]
    for gamma, sigma in zip(denoised(noise.matrices(seen), sigmas, noise), sigmas, strict=True):
        yield Theorem8(from_internal(gamma, sigma), family, noise.space, False, 1.0, "symmetric")


def _stages(whole: PartitionTest, noise: Noise, family: Family, stop: Stop) -> StageEvidence | None:
    witnesses, labels = [], None
    for test, weight in zip(_early_tests(noise, family), _WEIGHTS, strict=True):
        if stop.due() or not newton_fits(test):
            return None
        witness, labels = _fitted(test, labels, stop)
        witnesses.append(witness * (weight / noise.deviation(witness)))
    assert labels is not None
    stack = np.array(witnesses)
    mean = whole.mean_values(mean_witness(_TIMES, stack))
    ceiling = lower_partitions(mean, family, labels, stop).least
    return StageEvidence(_TIMES, stack, np.array([ceiling]))


def _fitted(test: PartitionTest, earlier: Array | None, stop: Stop) -> tuple[Array, Array]:
    """A rough witness, and the partitions on which it is weakest."""
    family = test.family
    whole = family.count <= sizes.DIRECT_UP_TO["newton"]
    labels = family.labels() if whole else first_partitions(test, _GAP, stop)
    if earlier is not None and not whole:
        labels = np.concatenate([labels, distinct(earlier, labels)])
    witness = test.guess()
    with suppress(Breakdown):
        newton = newton_for(test, labels, stop)
        for _ in range(_MOST_STEPS):
            witness, labels = newton.witness, newton.labels
            if stop.due():
                break
            if newton.gap > _GAP and not newton.maybe_separable:
                newton.step(_GAP, _GAP)
                continue
            if whole:
                break
            lower = lower_partitions(values := test.values(witness), family, labels, stop)
            sensitivity = test.sensitivity(values.witness, lower.ceiling)
            if (violation := (lower.ceiling - lower.least) * sensitivity) <= _GAP / 2:
                break
            newton.add(distinct(lower.labels, labels), violation)
    values = test.values(witness)
    return values.witness, labels[np.argsort(values(labels), kind="stable")[: 2 * family.modes]]
