"""The state with the least tr Mγ among those with chosen positive partial transposes."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from conicgauss.certificates.archive import Arrays, Header
from conicgauss.certificates.result import Result
from conicgauss.errors import InputError
from conicgauss.partitions.partition import (
    Part,
    PartitionLike,
    PartLike,
    format_part,
    is_sequence,
    parse_part,
    parse_partition,
)
from conicgauss.problems.expectation import LeastExpectation

PptLike = str | Sequence[PartLike | PartitionLike] | None


def parse_ppt(ppt: PptLike, modes: int) -> tuple[Part, ...]:
    """The parts to transpose. A part and its complement are one constraint, kept once."""
    if isinstance(ppt, str):
        members: list[Any] = [one.strip() for one in ppt.split(";") if one.strip()]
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


def _transposed_part(member: Any, modes: int) -> Part:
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


class BestState(LeastExpectation):
    """min tr Mγ over physical γ whose partial transposes on the parts `ppt` are physical too.

    `result.state` is that γ. `result.Lambda`, `K` and `Z` are stacks: first the dual of 𝒫(γ) ⪰ 0,
    then that of the transposed matrix for each part of `problem.ppt`.

    Parameters
    ----------
    M : array, 2n × 2n, positive semidefinite, in xxpp order
    ppt : parts as in "12;13;14", cuts as in "12|34;13|24", or sequences of modes from 0
    reduced : None chooses the reduced form if the xp block vanishes; False forces the full one
    """

    _name, _symbol = "best_state", "tr Mγ"
    _title = "best state for a witness"

    def __init__(self, M: ArrayLike, ppt: PptLike = None, *, reduced: bool | None = None) -> None:
        super().__init__(M, reduced)
        self.ppt = parse_ppt(ppt, self.modes)
        self._transpose_on(self.ppt)

    def _specification(self) -> tuple[Header, Arrays]:
        options, inputs = super()._specification()
        return options | {"ppt": [list(part) for part in self.ppt]}, inputs

    def _summary(self) -> dict[str, Any]:
        return super()._summary() | {"ppt": self._ppt_text()}

    def _report_rows(self, result: Result) -> list[tuple[str, str]]:
        return [*super()._report_rows(result), ("ppt", self._ppt_text() or "no constraint")]

    def _ppt_text(self) -> str:
        return ";".join(format_part(part, self.modes) for part in self.ppt)
