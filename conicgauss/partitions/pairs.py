"""The entries and the pairs of modes that were measured, and the cuts that matter on them."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from conicgauss.errors import InputError
from conicgauss.gaussian.covariance import Covariance
from conicgauss.gaussian.masks import MaskLike, checked_mask, coupled_modes, entry_name, of_pairs
from conicgauss.partitions.families import Bipartitions, Family, Listed
from conicgauss.partitions.partition import LABEL, is_sequence, parse_part
from conicgauss.runtime.arrays import Array

PairsLike = str | Sequence[Sequence[int]]
# Above this many connected cuts, sweeping all cuts is no slower than listing those.
_MOST_LISTED = 2000


def parse_pairs(pairs: PairsLike, modes: int) -> Array:
    """The adjacency matrix, diagonal included. Text such as "1-2,2-3" counts from 1."""
    if isinstance(pairs, str):
        listed: list = [pair.replace("-", ",") for pair in pairs.replace(";", ",").split(",")]
        listed = [pair.strip() for pair in listed if pair.strip()]
    elif is_sequence(pairs):
        listed = list(pairs)
    else:
        raise InputError(f"pairs must be like [(0, 1), (1, 2)] or '1-2,2-3', not {pairs!r}")
    adjacent = np.eye(modes, dtype=bool)
    for pair in listed:
        ends = parse_part(pair, modes)
        if len(ends) != 2:
            raise InputError(f"a measured pair has two modes, but {pair!r} has {len(ends)}")
        adjacent[ends] = adjacent[ends[::-1]] = True
    return adjacent


def entries_of(
    state: Covariance, pairs: PairsLike | None, measured: MaskLike | None = None
) -> Array | None:
    """The entries to use, in xxpp order: those of the state that `pairs` and `measured` leave."""
    mask, reading = state.measured, state.convention
    why = ": reconstruction filled in its entries" * (state.raw is not None)
    if measured is not None:
        given = reading.reordered(checked_mask(measured, state.modes, reading.order), inward=True)
        if mask is not None and (given > mask).any():
            raise InputError(f"the entry {entry_name(given > mask)} was not measured{why}")
        mask = given
    if pairs is None:
        return mask
    adjacent = parse_pairs(pairs, state.modes)
    if mask is not None and (lacking := adjacent > coupled_modes(mask)).any():
        one, other = np.argwhere(lacking)[0] + 1
        raise InputError(f"the pair {one}-{other} was not measured{why}")
    return of_pairs(adjacent) if mask is None else of_pairs(adjacent) & mask


def listed_pairs(mask: Array | None) -> list[list[int]] | None:
    """The pairs that make up `mask`, if it consists of whole pairs."""
    if mask is None or not np.array_equal(of_pairs(adjacent := coupled_modes(mask)), mask):
        return None
    return list(np.argwhere(np.triu(adjacent, 1)).tolist())


def decisive_cuts(family: Family, mask: Array) -> Family:
    """A subfamily on which a witness with zeros outside `mask` takes its least value.

    Such a witness does not notice when a side is split into its connected pieces, and merging
    parts never raises its value. So only cuts with two connected sides matter.
    """
    if not isinstance(family, Bipartitions) or (adjacent := coupled_modes(mask)).all():
        return family
    neighbours = [0] * family.parties
    for one, other in family.owner[np.argwhere(adjacent)].tolist():
        neighbours[one] |= 1 << other
    everyone = (1 << family.parties) - 1
    island = _component(1, everyone, neighbours)
    sides = [island]
    if island == everyone:
        sides = list(islice(_connected_sides(neighbours), _MOST_LISTED + 1))
    if len(sides) > _MOST_LISTED:
        return family
    owners = family.owner.tolist()
    return Listed(np.array([[1 - (side >> o & 1) for o in owners] for side in sides], LABEL))


def _reach(vertices: int, neighbours: list[int]) -> int:
    reached = 0
    while vertices:
        vertex = vertices.bit_length() - 1
        reached, vertices = reached | neighbours[vertex], vertices ^ 1 << vertex
    return reached


def _component(start: int, within: int, neighbours: list[int]) -> int:
    newest = start
    while newest := _reach(newest, neighbours) & within & ~start:
        start |= newest
    return start


def _connected_sides(neighbours: list[int]) -> Iterator[int]:
    """Each connected set that holds vertex 0 and leaves a connected, non-empty rest."""
    everyone = (1 << len(neighbours)) - 1
    stack = [(1, 0)]
    while stack:
        side, barred = stack.pop()
        if barred:
            rest = _component(barred & -barred, everyone & ~side, neighbours)
            if barred & ~rest:
                continue
            side = everyone & ~rest
        frontier = _reach(side, neighbours) & ~side & ~barred
        if frontier:
            vertex = frontier & -frontier
            stack += [(side | vertex, barred), (side, barred | vertex)]
        elif barred:
            yield side
