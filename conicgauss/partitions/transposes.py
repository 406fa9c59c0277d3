"""The parts on which a partial transpose is to be positive."""

from collections.abc import Iterable, Sequence

from conicgauss.errors import InputError
from conicgauss.partitions.partition import Part, is_sequence, parse_part, parse_partition

PptLike = str | Sequence[str | int | Iterable[int] | Sequence[Sequence[int]]] | None


def parse_ppt(ppt: PptLike, modes: int) -> tuple[Part, ...]:
    """The parts to transpose. A part and its complement are one constraint, kept once."""
    if isinstance(ppt, str):
        members: list[object] = [one.strip() for one in ppt.split(";") if one.strip()]
    elif ppt is None or is_sequence(ppt):
        members = [] if ppt is None else list(ppt)
        if members and not any(isinstance(one, str) or is_sequence(one) for one in members):
            members = [members]
    else:
        raise InputError(f"ppt must be text like '12;13' or parts like [(0, 1)], not {ppt!r}")
    parts: dict[frozenset[int], Part] = {}
    for member in members:
        part = _transposed_part(member, modes)
        if len(part) == modes:
            raise InputError(f"the part {member!r} of ppt holds all {modes} modes; leave some out")
        parts.setdefault(frozenset(part if 0 in part else set(range(modes)) - set(part)), part)
    return tuple(parts.values())


def _transposed_part(member: object, modes: int) -> Part:
    if isinstance(member, str):
        is_cut = "|" in member
    else:
        is_cut = is_sequence(member) and any(map(is_sequence, member))
    if not is_cut:
        return parse_part(member, modes)
    cut = parse_partition(member, modes)
    if len(cut) != 2:
        raise InputError(f"a partial transpose needs two parts, but {member!r} has {len(cut)}")
    return cut[0]
