"""The working set from which partitions are generated."""

import numpy as np

from conicgauss.checking.bracket import harmless
from conicgauss.cuts.descent import descend, is_modelled
from conicgauss.partitions.partition import distinct
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop
from conicgauss.theorems.partition_test import PartitionTest


def first_partitions(test: PartitionTest, tol: float, stop: Stop) -> Array:
    """The seeds, and the cuts that are weaker than most of them for the witness γ⁻¹."""
    family, seeds = test.family, test.family.seeds()
    if not is_modelled(family):
        return seeds
    values = test.values(np.linalg.inv(test.gamma))
    median = float(np.median(values(seeds)))
    ceiling = median - harmless(test, values, median, tol)
    found = descend(values, family, seeds, ceiling, 3 * len(seeds) // 2, stop)
    return np.concatenate([seeds, distinct(found.labels, seeds)])
