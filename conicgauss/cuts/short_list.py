"""The prover for witnesses whose quadratic form leaves few cuts, and the search for low cuts."""

import math
from collections.abc import Generator
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from conicgauss.cuts.coupling import coupled_order
from conicgauss.cuts.listing import Listed, Listing
from conicgauss.cuts.proof import CutProver, Limits, Proof, SweepProgress
from conicgauss.cuts.quadratic import quadratic_form
from conicgauss.cuts.resolvent import add_up_determinants
from conicgauss.cuts.values import PartitionValues
from conicgauss.partitions.families import Bipartitions
from conicgauss.partitions.partition import LABEL, distinct, lone_modes
from conicgauss.plan import plan
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.jit import PRICE
from conicgauss.runtime.threads import on_all_cores, slices

# Fewer cuts, or fewer modes in them all, are evaluated sooner than the table of resolvents is made.
_BOUNDED_FROM, _BOUNDED_FROM_MODES = 32, 1000
_BOUNDED_AT_ONCE, _EVALUATED_AT_ONCE = 2**10, 2**6
_SECONDS_FOR_A_MODE = 5e-6  # about those of evaluating a cut
_NODES_FOR_A_CUT = 4  # and for each party: a walk that needs more has lost its way
_SEARCHED_FOR_A_MODE = 4  # cuts that a search evaluates
# A search whose list is too long looks so much nearer to str M, so many times.
_NEARER, _MOST_TRIES = 0.7, 12


@dataclass(frozen=True)
class ShortList:
    """The `CutProver` that evaluates the whole list at once, or else leaves all to `otherwise`."""

    family: Bipartitions
    values: PartitionValues
    otherwise: CutProver

    def prove(self, proof: Proof, limits: Limits) -> Generator[SweepProgress, None, None]:
        if math.isfinite(proof.ceiling):
            listing, position = _listing(self.values, self.family, proof.ceiling)
            if (listed := _short_list(listing, proof.ceiling)).rest is None:
                low = lowest_listed(self.values, listed.sides, position, proof.ceiling, limits.keep)
                proof.labels, proof.values, proof.frontier = low.labels, low.values, None
                proof.done, proof.pieces, proof.bound = 1, 1, low.least
                yield SweepProgress(1.0, 0.0)
                return
        yield from self.otherwise.prove(proof, limits)


def low_cuts(
    values: PartitionValues, family: Bipartitions, known: Array, ceiling: float, keep: int
) -> Proof:
    """Some cuts below `ceiling` that are not `known`: the lowest of those on a short list."""
    listing, position = _listing(values, family, ceiling)
    for tries in range(_MOST_TRIES):
        value = listing.form.floor + _NEARER**tries * (ceiling - listing.form.floor)
        if (listed := _short_list(listing, value)).rest is None:
            break
    return lowest_listed(values, listed.sides, position, ceiling, keep, known)


def lowest_listed(
    values: PartitionValues,
    sides: Array,
    position: Array,
    ceiling: float,
    keep: int,
    known: Array | None = None,
) -> Proof:
    """Of cuts as a walk lists them, where `position` is the place of each mode's party.

    With `known` cuts it is only a search, which passes over those and evaluates few others.
    """
    low, bounds = Proof.below(ceiling, values.modes), np.full(len(sides), -np.inf)
    marked = np.ascontiguousarray(sides[:, position])
    is_long = marked.size >= _BOUNDED_FROM_MODES and (lone_modes(marked) < 0).sum() >= _BOUNDED_FROM
    seconds = len(sides) * _SECONDS_FOR_A_MODE * values.modes * (known is None)
    if is_long and add_up_determinants.pays(PRICE - seconds):
        order, runs = np.argsort(position, kind="stable"), slices(len(sides), _BOUNDED_AT_ONCE)
        bounds[runs[0]] = values.resolvent.bounds(marked[runs[0]], order)  # this makes the table
        found = on_all_cores(lambda run: values.resolvent.bounds(marked[run], order), runs[1:])
        bounds[runs[0].stop :] = np.concatenate([bounds[:0], *found])
    left = np.flatnonzero(~(bounds >= ceiling))
    left = left[np.argsort(bounds[left], kind="stable")]
    labels = (marked[left] != marked[left, :1]).astype(LABEL)
    if known is not None:
        labels, left = distinct(labels, known)[: _SEARCHED_FOR_A_MODE * values.modes], left[:0]
    with add_up_determinants.missed() if is_long else nullcontext():
        for run in slices(len(labels), max(_EVALUATED_AT_ONCE, min(keep, values.modes))):
            if len(left) and bounds[left[run.start]] >= low.threshold(keep):
                break
            low.add(labels[run], values(labels[run]), keep)
    return low


def _listing(values: PartitionValues, family: Bipartitions, value: float) -> tuple[Listing, Array]:
    """With the place of each mode's party."""
    form = quadratic_form(values.resolvent, family.owner, value)
    order = coupled_order(form.matrix)
    return Listing(form, order, np.zeros(len(order))), np.argsort(order)[family.owner]


def _short_list(listing: Listing, value: float) -> Listed:
    parties = len(listing.form.matrix)
    cuts = plan().short_list + 4 * parties * bool(plan().short_list)
    return listing.below(b"\0", value, cuts, _NODES_FOR_A_CUT * parties * cuts)
