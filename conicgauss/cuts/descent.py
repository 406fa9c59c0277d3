"""A quick local search for violated partitions. It proves nothing, and can miss some."""

from itertools import islice
from typing import TypeGuard

import numpy as np

from conicgauss.cuts.coupling import quadratic_model
from conicgauss.cuts.proof import Proof, lowest
from conicgauss.cuts.short_list import low_cuts
from conicgauss.cuts.values import PartitionValues
from conicgauss.partitions.families import Bipartitions, Family, Separable
from conicgauss.partitions.partition import LABEL, canonical
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop, polled
from conicgauss.runtime.threads import cores, slices

_MOST_NEIGHBOURS = 4000  # in one step, so that a descent stays cheap beside a solve
# From this many parties on, evaluating every neighbour of a cut costs more than modelling them.
_MODELLED_FROM = 14
_LIKELY_FOR_A_MODE = 4  # neighbours with more parts that are then evaluated in a step
_WORK_BETWEEN_POLLS = 10**8  # some tenths of a second, where a partition costs about n³


def scores_of(values: PartitionValues, labels: Array, stop: Stop) -> Array:
    """The values of these partitions, and infinity for those that a stop leaves no time for."""
    scores = np.full(len(labels), np.inf)
    for run in slices(len(labels), max(4 * cores(), _WORK_BETWEEN_POLLS // values.modes**3)):
        scores[run] = values(labels[run])
        if stop.due():
            break
    return scores


def descend(
    values: PartitionValues,
    family: Family,
    starts: Array,
    ceiling: float,
    keep: int,
    stop: Stop,
    scores: Array | None = None,
) -> Proof:
    """Step from the lowest partitions to their neighbours for as long as that finds lower ones.

    Among many cuts, the quadratic form names the low ones at once. `scores` are those of the
    `starts`, if they are known.
    """
    scores = scores_of(values, starts, stop) if scores is None else scores
    low = Proof.below(ceiling, family.modes)
    low.add(starts, scores, keep)
    if stop.due():
        return low
    if is_modelled(family):
        found = low_cuts(values, family, starts, ceiling, keep)
        low.add(found.labels, found.values, keep)
        return low
    frontier = starts[np.argsort(scores)[: 2 * family.modes]]
    unseen = _Neighbours(values, family, starts)
    for _ in range(2 * family.modes):
        if stop.due() or not len(fresh := unseen(frontier)):
            break
        low.add(fresh, scores := scores_of(values, fresh, stop), keep)
        worst_kept = np.nextafter(low.threshold(keep), np.inf)
        frontier = lowest(fresh, scores, worst_kept, max(2, keep // 3))[0]
    return low


def is_modelled(family: Family) -> TypeGuard[Bipartitions]:
    return isinstance(family, Bipartitions) and family.parties >= _MODELLED_FROM


class _Neighbours:
    """The neighbours of some partitions that have not come up before.

    Where a part is large and so dear to value, only those that the quadratic model puts lowest.
    """

    def __init__(self, values: PartitionValues, family: Family, seen: Array) -> None:
        self._family, self._seen = family, {row.tobytes() for row in canonical(seen)}
        self._model = None
        if isinstance(family, Separable) and family.parties >= _MODELLED_FROM + 2 * family.k:
            self._model = quadratic_model(values, np.arange(family.modes))

    def __call__(self, frontier: Array) -> Array:
        family, swaps = self._family, not isinstance(self._family, Bipartitions)
        steps = [
            frontier[:0].astype(LABEL),
            *(family.neighbours(row, swaps) for row in polled(frontier)),
        ]
        rows, most = np.concatenate(steps), _MOST_NEIGHBOURS
        if self._model is not None:
            modelled = np.zeros(len(rows))
            for run in polled(slices(len(rows), 10 * _WORK_BETWEEN_POLLS // family.modes**2)):
                parts = (1.0 * (rows[run] == label) for label in range(rows[run].max() + 1))
                modelled[run] = sum(((part @ self._model) * part).sum(axis=1) for part in parts)
            rows = rows[np.argsort(modelled, kind="stable")]
            most = _LIKELY_FOR_A_MODE * family.modes
        unseen = {
            row.tobytes(): row for row in rows[:_MOST_NEIGHBOURS] if row.tobytes() not in self._seen
        }
        fresh = dict(islice(unseen.items(), most))
        self._seen.update(fresh)
        return np.array(list(fresh.values()), LABEL).reshape(-1, family.modes)


def orbit_mates(labels: Array, classes: Array, copies: int) -> Array:
    """Each row with its modes shuffled within `classes`, `copies` times over."""
    random = np.random.default_rng(0)
    homes = np.argsort(classes, kind="stable")
    mates = np.empty((copies, *labels.shape), labels.dtype)
    for copy in mates:
        copy[:, homes] = labels[:, np.lexsort((random.random(len(classes)), classes))]
    return mates.reshape(-1, len(classes))
