"""A conic solver's answer, refined on the partitions that it uses. Each step is a new proposal."""

from collections.abc import Iterator

import numpy as np

from conicgauss.conic.assembly import Blocks
from conicgauss.conic.builder import Builder
from conicgauss.conic.data import PrimalDual
from conicgauss.conic.refinement import MOST_COLUMNS, refinements
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop
from conicgauss.theorems import forms
from conicgauss.theorems.partition_test import PartitionTest

_LENIENCY = 10  # a missing partition spoils the polish, and an idle one only slows it


def polished(
    test: PartitionTest, solved: PrimalDual, blocks: Blocks, stop: Stop
) -> Iterator[tuple[PrimalDual, Blocks]]:
    """Solutions of the program on those partitions, with its blocks."""
    if stop.due():
        return
    active = _active(test, solved, blocks)
    x, y = forms.share_of(solved, blocks, active)
    if len(x) > MOST_COLUMNS:
        return
    fewer = test.program(builder := Builder(), blocks.labels[active])
    for point in refinements(PrimalDual(builder.build(test.value_scale), x, y)):
        yield point, fewer
        if stop.due():
            return


def _active(test: PartitionTest, solved: PrimalDual, blocks: Blocks) -> Array:
    """At the optimum, a partition has either no weight or no excess over f(M)."""
    weights = np.maximum(forms.weights_of(solved), 0)
    values = test.data.values(test.decode(solved, blocks).witness)(blocks.labels)
    least = values.min()
    return np.asarray(_LENIENCY * weights * abs(least) >= (values - least) * weights.max())
