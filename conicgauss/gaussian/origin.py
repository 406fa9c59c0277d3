"""What a state remembers of the user's numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from conicgauss.gaussian import symplectic
from conicgauss.gaussian.given import Given
from conicgauss.gaussian.repair import DEFAULT_SHORTFALL, Repair
from conicgauss.runtime.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Origin:
    """What a report says of the way from the user's numbers to a state.

    `blur` is what rounding can have done to each entry, if the numbers looked rounded. A
    stand-in was made up to fit the variances of the rows of `stands_in_on`, and proves nothing.
    """

    sigma_source: str | None = None
    sigma_kind: str | None = None
    notes: tuple[str, ...] = ()
    shortfall: float = DEFAULT_SHORTFALL
    blur: Array | None = None
    repair: Repair | None = None
    given: Given = Given()  # noqa: RUF009
    stands_in_on: Array | None = None

    def of_modes(self, part: Sequence[int]) -> "Origin":
        """That of these modes alone."""
        block = partial(symplectic.submatrix, part=part)
        given = self.given.rearranged(block)
        if given.vacuum is not None:
            given = replace(given, vacuum=given.vacuum[list(part)])
        blur = None if self.blur is None else block(self.blur)
        repair = self.repair and replace(self.repair, blur=block(self.repair.blur))
        return replace(self, given=given, blur=blur, repair=repair)

    def transposed(self, part: Sequence[int]) -> "Origin":
        """That of the partial transpose on these modes."""
        if (values := self.given.values) is None:
            return self
        signs = symplectic.partial_transpose(np.ones(values.shape), part).astype(int)
        return replace(self, given=replace(self.given, values=values * signs))
