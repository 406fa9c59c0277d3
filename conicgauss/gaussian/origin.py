"""What data remember of the user's numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from conicgauss.gaussian import symplectic
from conicgauss.gaussian.given import Given
from conicgauss.gaussian.repair import DEFAULT_SHORTFALL
from conicgauss.runtime.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Origin:
    """`rounding` is what that can have done to each number, if they looked rounded."""

    sigma_source: str | None = None
    sigma_kind: str | None = None
    notes: tuple[str, ...] = ()
    shortfall: float = DEFAULT_SHORTFALL
    rounding: Array | None = None
    given: Given = Given()  # noqa: RUF009

    def of_modes(self, part: Sequence[int]) -> "Origin":
        """That of a matrix, on these modes alone."""
        block = partial(symplectic.submatrix, part=part)
        given = self.given.rearranged(block)
        if given.vacuum is not None:
            given = replace(given, vacuum=given.vacuum[list(part)])
        rounding = None if self.rounding is None else block(self.rounding)
        return replace(self, given=given, rounding=rounding)

    def transposed(self, part: Sequence[int]) -> "Origin":
        """That of the partial transpose on these modes."""
        if (values := self.given.values) is None:
            return self
        signs = symplectic.partial_transpose(np.ones(values.shape), part).astype(int)
        return replace(self, given=replace(self.given, values=values * signs))
