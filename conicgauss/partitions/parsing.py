"""Families from what users write."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from conicgauss.errors import InputError
from conicgauss.partitions.families import Bipartitions, Family, Listed, Producible, Separable
from conicgauss.partitions.partition import (
    LABEL,
    PartitionLike,
    canonical,
    first_modes,
    from_labels,
    is_sequence,
    parse_partition,
    to_labels,
)
from conicgauss.runtime.arrays import Array

FamilyLike = PartitionLike | Sequence[PartitionLike] | Family
_NAMES = "'genuine', 'fully-separable', 'k-separable' and 'k-producible' with a number k"


def parse_family(partitions: FamilyLike, modes: int, parties: PartitionLike | None) -> Family:
    """A named family, text such as "12|3;1|23", one partition, or a sequence of partitions."""
    if isinstance(partitions, Family):
        if partitions.modes != modes or parties is not None:
            raise InputError(
                f"a ready-made family on {partitions.modes} modes needs a state of as many "
                f"modes, here {modes}, and takes no parties"
            )
        return partitions
    owner = tuple(range(modes))
    if parties is not None:
        owner = tuple(canonical(to_labels(parse_partition(parties, modes))[None])[0].tolist())
    if isinstance(partitions, str) and re.search(r"[A-Za-z]{2}", partitions):
        return _named(partitions.strip().lower().replace("_", "-").replace(" ", "-"), owner)
    rows = [to_labels(parse_partition(one, modes)) for one in _members(partitions)]
    labels = np.array(list({row.tobytes(): row for row in rows}.values()))
    _refuse_split_parties(labels, np.array(owner))
    return Listed(labels)


def _members(partitions: object) -> list[object]:
    if isinstance(partitions, str):
        members: list[object] = [one.strip() for one in partitions.split(";") if one.strip()]
    elif is_sequence(partitions):
        members = list(partitions)
        if any(is_sequence(one) and not all(map(is_sequence, one)) for one in members):
            members = [members]
    else:
        raise InputError(f"partitions must be text or a sequence, not {partitions!r}")
    if not members:
        raise InputError(f"the family of partitions is empty: {partitions!r}; give at least one")
    return members


@lru_cache(maxsize=64)
def _named(name: str, owners: tuple[int, ...]) -> Family:
    owner = np.array(owners, LABEL)
    parties = int(owner.max()) + 1
    aliases = {"genuine": "2-separable", "fully-separable": f"{max(parties, 2)}-separable"}
    rule = re.fullmatch(r"([0-9]{1,6})-(separable|producible)", aliases.get(name, name))
    if rule is None:
        raise InputError(f"unknown family {name!r}; the named families are {_NAMES}")
    k, separable = int(rule[1]), rule[2] == "separable"
    if parties < 2:
        raise InputError(f"the family {name!r} needs at least 2 modes or parties, but there is 1")
    if not 1 <= k - separable < parties:
        raise InputError(
            f"{name!r} is out of range for {parties} modes or parties: "
            f"k must be from {1 + separable} to {parties - 1 + separable}"
        )
    if not separable:
        return Producible(owner, k)
    return Bipartitions(owner) if k == 2 else Separable(owner, k)


def _refuse_split_parties(labels: Array, owner: Array) -> None:
    first_of_party = first_modes(owner)[owner]
    split = (labels != labels[:, first_of_party]).any(axis=1)
    if split.any():
        raise InputError(
            f"partition {from_labels(labels[split.argmax()])} splits one of the parties "
            f"{from_labels(owner)}; partitions count modes, also when there are parties"
        )
