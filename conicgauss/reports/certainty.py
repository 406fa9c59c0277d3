"""How surely a verdict holds, and what to measure next, in words."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np

from conicgauss.checking.exactly import ExactProof, inequality
from conicgauss.checking.refit import Refit
from conicgauss.checking.tolerance import ROBUST, Tolerance
from conicgauss.evidence import tails
from conicgauss.evidence.calibration import DEFAULT_THRESHOLD, Calibration
from conicgauss.observations.base import Observations
from conicgauss.reports.layout import Rows, counted, outward
from conicgauss.spelling import option

EXACT = "proved for this matrix; no error bars were used"
UNCALIBRATED = "not known: this is the paper's rule, with no p-value"
# For an "entangled" that does not allow for noise, by whether the test could have done so.
CAUTIONS = {
    False: "This test takes the matrix as exact, and does not use its error bars.",
    True: "Uncalibrated: the witness was fitted to the data that it judges, so noise on a "
    "separable state can give this verdict.",
}
LAST_DIGIT = "If the data were rounded, their last digit can explain this violation."
IF_DIGITS_EXACT = ", but only if the last digits are exact"
IF_BARS_HOLD = ", but only if the error bars are not too small"
HELD_OUT = "holding out shots"
RUN_ON = "Let it run to its end."
NO_NOISE = [
    ("error model", "none: the data count as exact"),
    ("threshold", "none"),
    ("calibration", "none"),
]
_SPARE_SIGMAS = 2.0  # a run planned so far beyond the threshold passes it 49 times in 50
_HINT_FROM = 1.5  # noise gives a smaller significance too often for a forecast


def in_sigmas(sigmas: float) -> str:
    """Rounded down, so that it never claims more than was proved."""
    return f"{math.floor(100 * sigmas) / 100:.2f}σ"


def as_sigmas(log_p: float) -> str:
    return in_sigmas(tails.normal_equivalent(log_p))


def chance(p_value: float) -> str:
    """Rounded up."""
    return f"{float(Context(prec=2, rounding=ROUND_CEILING).create_decimal(repr(p_value))):.2g}"


def below_threshold(calibration: Calibration) -> str:
    """The headline of an inconclusive test on noisy data."""
    if calibration.sigmas >= calibration.threshold:
        return "inconclusive: the data pass the threshold, but this test shows no entanglement"
    reached = f"{in_sigmas(calibration.sigmas)}, and the threshold is {calibration.threshold:g}σ"
    return f"inconclusive: noise is not ruled out; the evidence is {reached}"


def how_surely(calibration: Calibration) -> tuple[str, str]:
    threshold, claims = calibration.threshold, calibration.claims
    allowances = ["a witness fitted to the data"] * bool(calibration.fitted_to)
    allowances += [f"error bars from {calibration.repeats} repeats"] * bool(calibration.repeats)
    allowances += [f"{claims:,} claims"] * (claims > 1)
    allowed = f", allowing for {' and for '.join(allowances)}" if allowances else ""
    level = tails.as_p_value(tails.log_normal_tail(threshold))
    return "how surely", (
        f"noise on such a state gives this much with a chance p ≤ {chance(calibration.p_value)}"
        f"{allowed}; {threshold:g}σ asks for {level:.3g}"
    )


def threshold_row(threshold: float) -> tuple[str, str]:
    below = f", which is BELOW the customary {DEFAULT_THRESHOLD:g}σ"
    return "threshold", f"{threshold:g}σ{below * (threshold < DEFAULT_THRESHOLD)}"


def grounds(model: str, threshold: float, calibration: Calibration | None) -> Rows:
    row = "calibration", "none: the paper's rule, which noise alone can pass"
    if calibration is not None:
        way = "the size of all the noise" if calibration.split is None else "splitting the noise"
        way = HELD_OUT if calibration.held_out else way
        row = calibration_row(calibration.p_value, way, calibration.claims)
    return [("error model", model), threshold_row(threshold), row]


def calibration_row(p_value: float, way: str, claims: int) -> tuple[str, str]:
    return "calibration", f"p ≤ {chance(p_value)}, by {way}, for {counted(claims, 'claim')}"


def if_fragile(tolerance: Tolerance | None, observed: Observations) -> str:
    """For the headline of witnesses that were fitted to the data."""
    factor = tolerance.error_bars if tolerance else None
    return IF_BARS_HOLD * (observed.is_replayed and factor is not None and factor < ROBUST)


def survival(tolerance: Tolerance | None) -> Rows:
    if tolerance is None:
        return []
    text = f"a gain error of {outward(100 * tolerance.gain, ROUND_FLOOR, 3)}% on each mode"
    if (factor := tolerance.error_bars) is not None:
        times = outward(factor * (1 + 1e-12), ROUND_FLOOR, 3)
        text += (
            "; no wider error bars" if times == "1" else f", or error bars {times} times as large"
        )
    return [("survives", text)]


def refit_rows(refit: Refit | None) -> Rows:
    if refit is None:
        return []
    outcome = "reproduced" if refit.reproduced else "NOT reproduced"
    way = f"with the seed {refit.seed}" if refit.is_redrawn else "with the data's own seed"
    way = way if refit.replayed else "to the first shots"
    text = (
        f"{outcome}: it states {in_sigmas(refit.stated)}, and witnesses fitted anew {way} give "
        f"{in_sigmas(refit.found)}. The lower figure counts"
    )
    if refit.replayed and refit.seed is None:
        text += f". An author can try many versions of the data, so also choose {option('seed=')}"
    return [("refit", text)]


def exact_rows(
    proof: ExactProof | None, proved: list[str], rest: list[str], noisy: bool, where: str = ""
) -> Rows:
    """With whatever else was `proved`, and the `rest` that was not."""
    if proof is None:
        return []
    found = [where + inequality(proof)] * (proof.value is not None or not where)
    if proof.entangled and noisy and not proof.beyond_noise:
        found.insert(0, "that the measured numbers, taken as exact, are entangled")
    elif proof.entangled:
        found.insert(0, '"entangled"' + ", also against the noise" * noisy)
    else:
        rest = [*rest, "the verdict" if noisy else 'any verdict but "entangled"']
    rows = [("exact", f"with no unproved rounding: {'; '.join([*found, *proved])}")]
    return rows + [("not exact", f"in floating point: {'; '.join(rest)}")] * bool(rest)


def more_data(significance: float | None, threshold: float, claims: int) -> str:
    """A forecast from a significance that fitting has not inflated."""
    if significance is None or significance < _HINT_FROM:
        return "Take more data, for smaller error bars; these give no forecast of how much."
    gain = (math.hypot(threshold, math.sqrt(2 * math.log(claims))) + _SPARE_SIGMAS) / significance
    factor = max(2.0, np.ceil(gain * gain))
    return f"If the effect is real, about {factor:.3g} times as much data should show it."


def no_use(rival: str, numbers: str, noisy: bool) -> str:
    """Advice for data that a separable state has as they stand."""
    unless = ", unless it moves them" * noisy
    return f"More data on these {numbers} cannot help{unless}: {rival} has them as they stand."


def cut_short(rows: Rows) -> Rows:
    """What an unfinished proof lacks is time, and not data."""
    return [(name, RUN_ON if name == "next" else text) for name, text in rows]


def next_step(calibration: Calibration | None) -> str:
    if calibration is None:
        return more_data(None, 0.0, 1)
    return (
        f"{more_data(calibration.split, calibration.threshold, calibration.claims)} Or measure "
        f"this witness ({option('witness.measurement()')}) afresh: `evaluate` judges it on new "
        "data with no allowance for fitting."
    )
