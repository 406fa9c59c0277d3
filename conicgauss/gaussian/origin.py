"""What data remember of the user's numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from conicgauss.gaussian import symplectic
from conicgauss.gaussian.conditions import UNSTATED, Conditions
from conicgauss.gaussian.given import Given
from conicgauss.gaussian.repair import DEFAULT_SHORTFALL
from conicgauss.runtime.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Origin:
    """`rounding` is what that can have done to each number, if they looked rounded.

    A run is replayed with a `seed` that a referee may choose. Certificates before format version 4
    dealt its noise out `by_position`.
    """

    sigma_source: str | None = None
    sigma_kind: str | None = None
    notes: tuple[str, ...] = ()
    shortfall: float = DEFAULT_SHORTFALL
    rounding: Array | None = None
    given: Given = Given()  # noqa: RUF009
    conditions: Conditions = UNSTATED
    seed: int | None = None
    by_position: bool = False

    def of_modes(self, part: Sequence[int]) -> "Origin":
        """That of a matrix, on these modes alone."""
        block = partial(symplectic.submatrix, part=part)
        given = self.given.rearranged(block)
        if given.vacuum is not None:
            given = replace(given, vacuum=given.vacuum[list(part)])
        rounding = None if self.rounding is None else block(self.rounding)
        conditions = self.conditions.of_modes(part)
        return replace(self, given=given, rounding=rounding, conditions=conditions)

    def transposed(self, part: Sequence[int]) -> "Origin":
        """That of the partial transpose on these modes."""
        flip = partial(symplectic.partial_transpose, part=part)
        other = replace(self, conditions=self.conditions.mapped(flip))
        if (values := self.given.values) is None:
            return other
        signs = flip(np.ones(values.shape)).astype(int)
        return replace(other, given=replace(self.given, values=values * signs))
