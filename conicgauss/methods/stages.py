"""The witnesses of the noise split in `checking.p_values`, each fitted to an early part of the run.

The fits may be rough, which costs only power. What they must never do is look ahead: nothing here
may depend on the whole data, not even the choice of partitions, or on the clock.
"""

from contextlib import suppress
from typing import cast

import numpy as np

from conicgauss.checking.p_values import mean_witness
from conicgauss.evidence.kinds import StageEvidence
from conicgauss.methods.newton.model import Breakdown
from conicgauss.methods.routes import newton_fits, newton_for
from conicgauss.methods.starts import first_partitions, lower_partitions
from conicgauss.observations.base import Observations, Prepared
from conicgauss.observations.entries import PreparedMatrix
from conicgauss.observations.kinds import prepared_sums
from conicgauss.partitions.families import Family
from conicgauss.partitions.partition import distinct
from conicgauss.plan import plan
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop
from conicgauss.theorems.over_weights import WeightSignificance
from conicgauss.theorems.partition_test import (
    PartitionTest,
    decisive_family,
)
from conicgauss.theorems.significance import Theorem8

# Witnesses improve fastest early in the run, and the later ones deserve more weight.
_TIMES = (np.arange(1, 9) / 9) ** 1.1
_WEIGHTS = _TIMES**0.35
_GAP, _MOST_STEPS = 0.03, 80  # a finer fit only follows the noise


def fitted_stages(data: Prepared, partitions: Family, stop: Stop) -> StageEvidence | None:
    """None if they need too much memory, or it is time to stop."""
    with stop.cutting_short(at_once=True):
        return _stages(data, partitions, stop)
    return None


def _stages(data: Prepared, partitions: Family, stop: Stop) -> StageEvidence | None:
    observed, witnesses, labels = data.observed, [], None
    family, errors = decisive_family(partitions, observed.space), observed.errors
    # Each stage is the significance test of what had been seen by then.
    for early, weight in zip(observed.seen_by(_TIMES), _WEIGHTS, strict=True):
        test = _significance(early, family)
        if stop.due() or not newton_fits(test):
            return None
        witness, labels = _fitted(test, labels, stop)
        witnesses.append(witness * (weight / errors.deviation(observed.weights(witness))))
    if stop.due():  # the last fit may have ended early
        return None
    assert labels is not None
    stack = np.array(witnesses)
    mean = data.mean_values(mean_witness(_TIMES, stack))
    ceiling = lower_partitions(mean, family, labels, stop).least
    return StageEvidence(_TIMES, stack, np.array([ceiling]))


def rough_witness(observed: Observations, family: Family, stop: Stop) -> Array | None:
    """One that has seen all the data, which need not be physical. None as for the stages."""
    test = _significance(next(observed.replayed(observed.values[None], np.ones(1))), family)
    with stop.cutting_short(at_once=True):
        return _fitted(test, None, stop)[0] if newton_fits(test) and not stop.due() else None
    return None


def _significance(seen: Prepared, family: Family) -> PartitionTest:
    if (sums := prepared_sums(seen)) is not None:
        return WeightSignificance(sums, family, False, 1.0)
    return Theorem8(cast(PreparedMatrix, seen), family, False, 1.0, "symmetric")


def _fitted(test: PartitionTest, earlier: Array | None, stop: Stop) -> tuple[Array, Array]:
    """A rough witness, and the partitions on which it is weakest."""
    family = test.family
    whole = family.count <= plan().direct_newton_up_to
    labels = family.labels() if whole else first_partitions(test, _GAP, stop)
    if earlier is not None and not whole:
        labels = np.concatenate([labels, distinct(earlier, labels)])
    witness = test.data.guess()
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
            lower = lower_partitions(values := test.data.values(witness), family, labels, stop)
            sensitivity = test.sensitivity(values.witness, lower.ceiling)
            if (violation := (lower.ceiling - lower.least) * sensitivity) <= _GAP / 2:
                break
            newton.add(distinct(lower.labels, labels), violation)
    values = test.data.values(witness)
    return values.witness, labels[np.argsort(values(labels), kind="stable")[: 2 * family.modes]]
