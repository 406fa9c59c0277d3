"""What an entanglement test was asked, and how that and its verdict are saved and worded."""

from typing import ClassVar

import numpy as np

from conicgauss.evidence.archive import Arrays
from conicgauss.evidence.checked import Checked
from conicgauss.evidence.kinds import PartitionEvidence
from conicgauss.evidence.noise import EntryNoise, Noise
from conicgauss.evidence.space import WitnessSpace
from conicgauss.gaussian.covariance import Covariance
from conicgauss.partitions.families import Family, Named
from conicgauss.partitions.partition import from_labels
from conicgauss.runtime.arrays import Array, Json
from conicgauss.theorems import certainty, grounds, wording
from conicgauss.theorems.base import Rows, Theorem, state_inputs, state_options


class ReportedTest(Theorem[PartitionEvidence]):
    """A test of `state` against the user's family, `partitions`. No bound or verdict is made here.

    With `noise`, "entangled" also needs a p-value that reaches `threshold`.
    """

    uses_error_bars: ClassVar[bool] = False
    threshold: float

    def __init__(
        self, state: Covariance, partitions: Family, space: WitnessSpace, calibrate: bool
    ) -> None:
        super().__init__(space)
        self.state, self.partitions = state, partitions
        self.is_noisy = self.uses_error_bars or state.raw is not None
        self.noise = self.noise_model() if calibrate and self.is_noisy else None

    def noise_model(self) -> Noise:
        return EntryNoise(self.state, self.space.known)

    def options(self) -> Json:
        family, options = self.partitions, state_options(self.state, self.space.known)
        options |= {"partitions": str(family), "reduced": self.reduced}
        if isinstance(family, Named) and family.parties < self.modes:
            options["parties"] = str(from_labels(family.owner))
        if self.is_noisy:
            options["calibrate"] = self.noise is not None
        return options

    def inputs(self) -> Arrays:
        return state_inputs(self.state, self.space.known)

    def headline(self, checked: Checked[PartitionEvidence]) -> str:
        words, found = wording.headline(checked.verdict, self.partitions), checked.calibration
        if found is not None and checked.verdict == "inconclusive":
            return certainty.shortfall(found.sigmas, self.threshold)
        return words + self.strength(checked)

    def strength(self, checked: Checked[PartitionEvidence]) -> str:
        """The end of a headline that says "entangled"."""
        if self.rests_on_last_digit(checked):
            return ", but only if the last digits are exact"
        if checked.verdict != "entangled" or (self.state.sigma is None and not self.is_noisy):
            return ""
        if checked.calibration is None:
            return ", if the matrix is exact"
        return f", at {certainty.in_sigmas(checked.calibration.sigmas)} or more"

    def findings(self, checked: Checked[PartitionEvidence]) -> Rows:
        rows = [("shown", wording.shown(checked.verdict, self.partitions))]
        if checked.verdict != "separable" and checked.calibration is not None:
            rows.append(("how surely", certainty.how_surely(checked.calibration)))
        elif checked.verdict == "entangled":
            rows.append(
                ("how surely", certainty.UNCALIBRATED if self.is_noisy else certainty.EXACT)
            )
        rows += self.assumptions(checked)
        if checked.verdict == "inconclusive" and (advice := self.advice(checked)):
            rows.append(("next", advice))
        return rows

    def assumptions(self, checked: Checked[PartitionEvidence]) -> Rows:
        if (self.uses_error_bars or checked.calibration) and checked.verdict != "separable":
            return certainty.noise_rows(self.state, self.space.measured.mask)
        exact = [("assumes", certainty.assumed_exact(self.state))]
        return exact if checked.verdict == "entangled" else []

    def advice(self, checked: Checked[PartitionEvidence]) -> str:
        """What to measure after an inconclusive test."""
        steps = [certainty.next_step(checked.calibration)] if self.is_noisy else []
        return " ".join(steps + [certainty.MORE_ENTRIES] * (not self.space.all_known))

    def rows(self, checked: Checked[PartitionEvidence]) -> Rows:
        state = wording.state_row(self.state, self.reduced)
        return [("test", self.title), state, wording.family_row(self.partitions)]

    def grounds(self, checked: Checked[PartitionEvidence]) -> Rows:
        return [
            *grounds.family_rows(self.partitions),
            grounds.measured_row(self.space.known, self.modes),
            grounds.sigma_row(self.state, self.space.measured.mask, self.is_noisy),
            *self.noise_grounds(checked),
            grounds.reconstruction_row(self.state, self.space.measured.mask),
        ]

    def noise_grounds(self, checked: Checked[PartitionEvidence]) -> Rows:
        if not self.is_noisy:
            return grounds.NO_NOISE
        return grounds.noise_rows(self.errors(), self.threshold, checked.calibration)

    def errors(self) -> str:
        """The model of the noise, in words."""
        return certainty.GAUSSIAN_ERRORS

    def remarks(self, checked: Checked[PartitionEvidence]) -> list[str]:
        found = wording.origin_notes(self.state)
        found += wording.remarks(checked.verdict, self.partitions, self.space.known)
        if checked.verdict == "entangled" and self.state.sigma is not None and self.noise is None:
            found.append(certainty.CAUTIONS[self.is_noisy])
        return found + [certainty.LAST_DIGIT] * self.rests_on_last_digit(checked)

    def last_digits(self, witness: Array) -> float:
        """What the last digits of data that look rounded are worth in tr Mγ."""
        blur = self.state.origin.blur
        return 0.0 if blur is None else float(np.vdot(np.abs(witness), blur))

    def rests_on_last_digit(self, checked: Checked[PartitionEvidence]) -> bool:
        found = checked.witness
        if checked.verdict != "entangled" or self.noise is not None or found is None:
            return False
        return bool(found.bound - found.expectation <= self.last_digits(found.M))
