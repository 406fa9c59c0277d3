"""The part of a state that the user asks for: some entries, and some modes."""

import os

from conicgauss.errors import ConventionWarning, warn
from conicgauss.gaussian import diagnosis
from conicgauss.gaussian.conventions import Convention
from conicgauss.gaussian.covariance import (
    Covariance,
    ModesLike,
    annotated,
    checked_modes,
    repaired,
    subset_note,
    with_mask,
)
from conicgauss.gaussian.labelled.labels import Labels
from conicgauss.gaussian.masks import MaskLike, checked_mask, names_blocks
from conicgauss.partitions.pairs import entries_of
from conicgauss.readers.masks import load_mask
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.atomic import PathLike


class Subset:
    """`measured` speaks of the whole matrix, which has `labels`. Its file is read only once."""

    def __init__(
        self,
        measured: MaskLike | PathLike | None,
        modes: ModesLike | None,
        labels: Labels | None = None,
    ) -> None:
        self._mask: MaskLike | Array | None = None
        self._order, self._modes = None, modes
        if isinstance(measured, str) and names_blocks(measured):
            self._mask = measured
        elif isinstance(measured, str | os.PathLike):
            self._mask, self._order = load_mask(measured, labels)
        else:
            self._mask = measured

    def of(self, state: Covariance) -> Covariance:
        if (given := self._mask) is not None:
            if self._order is not None:
                given = checked_mask(given, state.modes, self._order)
                given = Convention(self._order).reordered(given, inward=True)
                given = state.convention.reordered(given, inward=False)
            state = with_mask(state, entries_of(state, None, given))
        if self._modes is None:
            return state
        part = checked_modes(self._modes, state.modes)
        notes = [subset_note(part)]
        if state.sigma is None and state.measured is None and repaired(state) is None:
            fault = diagnosis.violation(state.matrix, state.convention)
            notes.append(f"Do not trust this without a look at the other modes: {fault}")
            warn(notes[-1], ConventionWarning)
        return annotated(state.marginal(part), notes=notes)
