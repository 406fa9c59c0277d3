"""How surely a verdict holds, and what to measure next, in words."""

import math
from decimal import ROUND_CEILING, Context

import numpy as np

from conicgauss.evidence import tails
from conicgauss.evidence.calibration import DEFAULT_THRESHOLD, Calibration
from conicgauss.reports.layout import Rows, counted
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
    text = "none: the paper's rule, which noise alone can pass"
    if calibration is not None:
        way = "the size of all the noise" if calibration.split is None else "splitting the noise"
        claims = counted(calibration.claims, "claim")
        text = f"p ≤ {chance(calibration.p_value)}, by {way}, for {claims}"
    return [("error model", model), threshold_row(threshold), ("calibration", text)]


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
