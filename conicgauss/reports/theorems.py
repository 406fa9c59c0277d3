"""What a report says for each kind of theorem. A new test needs nothing here."""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from conicgauss.checking.tolerance import Tolerance
from conicgauss.observations.error_model import ERRONEOUS
from conicgauss.reports import certainty, claims
from conicgauss.reports import data as about
from conicgauss.reports.layout import Rows
from conicgauss.reports.notes import HELD_OUT_DECIDES
from conicgauss.spelling import option
from conicgauss.theorems.base import Theorem
from conicgauss.theorems.checked import Checked
from conicgauss.theorems.closest import INACCURATE, Theorem1, reading
from conicgauss.theorems.fit import Fit
from conicgauss.theorems.most_probable import Theorem2
from conicgauss.theorems.over_weights import OverWeights
from conicgauss.theorems.partition_test import PartitionTest
from conicgauss.theorems.refined import Theorem10

TheoremT = TypeVar("TheoremT", bound=Theorem)
Lazy = Callable[[], Tolerance | None]  # finding it can take further fits
READINGS = {
    "consistent": f"s* is at most {INACCURATE:g}: the data are consistent with a physical state",
    "inaccurate": f"s* is above {INACCURATE:g}: the measurement is inaccurate",
    "erroneous": f"s* is above {ERRONEOUS:g}: the data, their σ or their convention are erroneous",
    "undecided": f"the bounds on s* do not settle whether it is above {INACCURATE:g}",
}
_ERROR_MODELS = {
    "distance": "none for s, which lets all entries move at once",
    "independent": "independent: s counts γij and γji as two measurements, with independent errors",
    "symmetric": "symmetric: s counts γij and γji as one measurement, with independent errors",
}
_NO_SIGNIFICANCE = 1e-6  # in σ, what a solver leaves of zero
_ROUNDING_GAP = 100  # a gap of up to so many rounding margins, in σ, is put down to rounding


class Wording(Generic[TheoremT]):
    """As it stands, for a problem on a witness M."""

    def __init__(self, theorem: TheoremT, checked: Checked, tolerance: Lazy) -> None:
        self.theorem, self.checked, self._tolerance = theorem, checked, tolerance

    def headline(self) -> str:
        return self.theorem.title

    def strength(self) -> str:
        """The end of a headline that says "entangled"."""
        return ""

    def caveat(self) -> str:
        """The part of that end which qualifies the claim."""
        return ""

    def findings(self) -> Rows:
        """The lines that explain the verdict, above the value."""
        return []

    def rows(self) -> Rows:
        """The lines on the problem."""
        rows = [("matrix", f"{self.theorem.modes} modes{', reduced form' * self.theorem.reduced}")]
        ppt = self.theorem.summary().get("ppt")
        return rows if ppt is None else [*rows, ("ppt", ppt or "no constraint")]

    def grounds(self) -> Rows:
        """All that a certificate's claim rests on. Each line replaces any other of its name."""
        return []

    def remarks(self) -> list[str]:
        return []

    def gap_causes(self) -> list[str]:
        """Why a solve that ran to its end may have missed `tol`."""
        return []


class _Fit(Wording[Fit]):
    def rows(self) -> Rows:
        fit, checked = self.theorem, self.checked
        rows = [about.read_row(fit.data, fit.reduced)]
        if isinstance(fit, Theorem1):
            rows.append(("reading", READINGS[reading(checked)]))
        elif isinstance(fit, Theorem2) and checked.state is not None:
            largest = fit.measured.largest_deviation(checked.state.matrix)
            limit = "" if fit.s0 is None else f", with the limit s0 = {fit.s0:g}"
            rows.append(("moved", f"at most {largest:.3g}σ in an entry{limit}"))
        return rows + about.systematics_rows(fit.data)

    def grounds(self) -> Rows:
        return about.grounds(self.theorem.data, True)

    def remarks(self) -> list[str]:
        if self.checked.state is not None or not isinstance(self.theorem, Theorem2):
            return []
        unproved = "no physical matrix within s0 was found; s0 may be at or below s*"
        return [f"N{(self.theorem.infeasibility(self.checked) or unproved)[1:]}."]

    def gap_causes(self) -> list[str]:
        measured = self.theorem.measured
        worth = (
            measured.margin * np.abs(measured.gamma.diagonal() / measured.sigma.diagonal()).max()
        )
        sentence = f"Rounding in γ alone is worth {worth:.1e}σ, which keeps the bounds apart."
        return [] if self.checked.gap > _ROUNDING_GAP * worth else [sentence]


class _Test(Wording[PartitionTest]):
    def headline(self) -> str:
        test, verdict, noise = self.theorem, self.checked.verdict, self.checked.calibration
        misses_rule = noise is None or (noise.significant and not noise.passes_rule)
        if verdict == "inconclusive" and test.uses_error_bars and misses_rule:
            reached = certainty.in_sigmas(self.checked.lower)
            return f"inconclusive: {reached} is proved, and the threshold is {test.threshold:g}σ"
        if verdict == "inconclusive" and noise is not None:
            return certainty.below_threshold(noise)
        return claims.headline(verdict, test.partitions) + self.strength()

    def strength(self) -> str:
        noise = self.checked.calibration
        if self.checked.verdict != "entangled":
            return ""
        if noise is not None:
            return f", at {certainty.in_sigmas(noise.sigmas)} or more{self.caveat()}"
        if self.theorem.uses_error_bars:
            return f", at {certainty.in_sigmas(self.checked.lower)}{self.caveat()}"
        return self.caveat()

    def caveat(self) -> str:
        if self.checked.verdict != "entangled":
            return ""
        if self.checked.calibration is not None:
            return certainty.if_fragile(self._tolerance(), self.theorem.data.observed)
        if self.theorem.uses_error_bars:
            return " by the paper's rule, uncalibrated"
        if self._rests_on_last_digit():
            return certainty.IF_DIGITS_EXACT
        return ", if the matrix is exact" * self.theorem.data.observed.has_errors

    def findings(self) -> Rows:
        test, verdict, noise = self.theorem, self.checked.verdict, self.checked.calibration
        rows = [("shown", claims.shown(verdict, test.partitions))]
        if verdict != "separable" and noise is not None:
            rows.append(certainty.how_surely(noise))
        elif verdict == "entangled":
            rows.append(
                ("how surely", certainty.UNCALIBRATED if test.is_noisy else certainty.EXACT)
            )
        rows += certainty.survival(self._tolerance())
        if verdict != "separable" and (test.uses_error_bars or noise is not None):
            rows += about.assumed_noise(test.data, test.space.measured.mask)
        elif verdict == "entangled":
            rows.append(about.assumed_exact(test.data))
        rows += about.systematics_rows(test.data)
        if verdict == "inconclusive" and (advice := self._advice()):
            rows.append(("next", advice))
        return rows + claims.weaker_claim(test.partitions) * (verdict != "entangled")

    def rows(self) -> Rows:
        test = self.theorem
        read = about.read_row(test.data, test.reduced)
        return [("test", test.title), read, claims.family_row(test.partitions)]

    def grounds(self) -> Rows:
        test, noise = self.theorem, certainty.NO_NOISE
        if test.is_noisy:
            model = _ERROR_MODELS.get(test.options().get("error_model", test.name))
            model = model or about.error_model(test.data.observed)
            noise = certainty.grounds(model, test.threshold, self.checked.calibration)
        data = about.grounds(test.data, test.is_noisy)
        return [*claims.family_grounds(test.partitions), *data, *noise, about.fitted_row(test.data)]

    def remarks(self) -> list[str]:
        test, verdict = self.theorem, self.checked.verdict
        notes = about.origin_notes(test.data) + self._limits()
        if verdict == "entangled" and test.data.observed.has_errors and test.errors is None:
            notes.append(certainty.CAUTIONS[test.is_noisy])
        noise = self.checked.calibration
        notes += [HELD_OUT_DECIDES] * bool(noise and noise.held_out and noise.split is not None)
        return notes + [certainty.LAST_DIGIT] * self._rests_on_last_digit()

    def _limits(self) -> list[str]:
        """What this test cannot show."""
        test, verdict = self.theorem, self.checked.verdict
        if verdict == "separable":
            return [claims.separable_note(test.partitions)]
        if isinstance(test, OverWeights):
            numbers = test.data.observed.nouns.numbers.capitalize()
            return [f"{numbers} alone can never show separability."] * (verdict == "inconclusive")
        if isinstance(test, Theorem10) and verdict == "inconclusive" and test.partitions.count > 1:
            return ["On several partitions the refined test can miss what the scaling test finds."]
        return about.partial_notes(test.space.known)

    def _advice(self) -> str:
        """What to measure after an inconclusive test."""
        test, mixture = self.theorem, self.checked.mixture
        steps = [certainty.next_step(self.checked.calibration)] if test.is_noisy else []
        # What the refined test matches on several partitions is no separable mixture.
        matched = self.checked.matched and test.is_noisy and not isinstance(test, Theorem10)
        if matched or (test.uses_error_bars and self.checked.upper <= _NO_SIGNIFICANCE):
            rival = "a separable mixture" if test.partitions.count > 1 else "a separable state"
            steps = [certainty.no_use(rival, test.data.observed.nouns.numbers, True)]
        if self.checked.nearly_matched and not (test.uses_error_bars and self.checked.lower > 0):
            steps.insert(0, f"The boundary lies within {option('tol=')}; a smaller one may decide.")
        if mixture is not None and test.data.obvious(mixture.labels[:1]):
            steps = [f"No witness of these combinations can rule out {mixture.partitions[0]}."]
        if test.data.observed.conditions.has_bounds:
            steps.append("A tighter calibration may show more.")
        if isinstance(test, OverWeights) or not test.space.all_known:
            steps.append(f"Further {test.data.observed.nouns.further} may show more.")
        return " ".join(steps)

    def _rests_on_last_digit(self) -> bool:
        test, witness = self.theorem, self.checked.witness
        if self.checked.verdict != "entangled" or test.errors is not None or witness is None:
            return False
        return bool(
            witness.bound - witness.expectation <= test.data.observed.last_digits(witness.M)
        )


def wording_for(theorem: Theorem, checked: Checked, tolerance: Lazy) -> Wording:
    if isinstance(theorem, PartitionTest):
        return _Test(theorem, checked, tolerance)
    if isinstance(theorem, Fit):
        return _Fit(theorem, checked, tolerance)
    return Wording(theorem, checked, tolerance)
