"""A quick local search for violated partitions. It proves nothing, and can miss some."""

import numpy as np

from conicgauss.certificates.pieces import lowest
from conicgauss.certificates.sweep import Findings
from conicgauss.certificates.values import PartitionValues
from conicgauss.partitions.families import Family
from conicgauss.partitions.partition import distinct
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop

_MOST_NEIGHBOURS = 4000


def descend(
    values: PartitionValues, family: Family, starts: Array, ceiling: float, keep: int, stop: Stop
) -> Findings:
    """Step from the lowest partitions to their neighbours for as long as that finds lower ones."""
    found, seen, frontier = Findings.below(ceiling, family.modes), starts[:0], starts
    around = starts
    for _ in range(2 * family.modes):
        steps = [around] + [family.neighbours(row) for row in frontier]
        fresh = distinct(np.concatenate(steps)[:_MOST_NEIGHBOURS], seen)
        if not len(fresh) or stop.due():
            break
        seen, around, scores = np.concatenate([seen, fresh]), fresh[:0], values(fresh)
        merged = np.concatenate([found.labels, fresh]), np.concatenate([found.values, scores])
        found.labels, found.values = lowest(*merged, ceiling, keep)
        worst_kept = found.values[-1] if len(found.values) == keep else ceiling
        frontier = lowest(fresh, scores, np.nextafter(worst_kept, np.inf), max(2, keep // 3))[0]
    return found


def orbit_mates(labels: Array, classes: Array, copies: int) -> Array:
    """Each row with its modes shuffled within `classes`, `copies` times over."""
    random = np.random.default_rng(0)
    homes = np.argsort(classes, kind="stable")
    mates = np.empty((copies, *labels.shape), labels.dtype)
    for copy in mates:
        copy[:, homes] = labels[:, np.lexsort((random.random(len(classes)), classes))]
    return mates.reshape(-1, len(classes))
