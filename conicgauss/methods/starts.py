"""Quick searches for the partitions that matter to a witness. They prove nothing."""

import numpy as np

from conicgauss.checking.bracket import negligible_fall
from conicgauss.cuts.descent import descend, is_modelled, scores_of
from conicgauss.cuts.proof import Proof
from conicgauss.cuts.values import PartitionValues
from conicgauss.partitions.families import Family
from conicgauss.partitions.partition import distinct
from conicgauss.plan import plan
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop
from conicgauss.theorems.partition_test import PartitionTest


def first_partitions(test: PartitionTest, tol: float, stop: Stop) -> Array:
    """The seeds, and the cuts that are weaker than most of them for a guessed witness."""
    family, seeds = test.family, test.family.seeds()
    if not is_modelled(family):
        return seeds
    values = test.data.values(test.data.guess())
    scores = scores_of(values, seeds, stop)
    if stop.due():
        return seeds
    median = float(np.median(scores))
    ceiling = median - negligible_fall(test, values, median, tol)
    lower = descend(values, family, seeds, ceiling, len(seeds), stop, scores)
    return np.concatenate([seeds, distinct(lower.labels, seeds)])


def lower_partitions(values: PartitionValues, family: Family, known: Array, stop: Stop) -> Proof:
    """Some that are lower than all those `known`, if a quick search finds any."""
    scores = scores_of(values, known, stop)
    ceiling = float(scores.min())
    if plan().descent_pays(family):
        return descend(values, family, known, ceiling, family.modes, stop, scores)
    proof, labels = Proof.below(ceiling, family.modes), family.labels()
    proof.add(labels, values(labels), family.modes)
    return proof
