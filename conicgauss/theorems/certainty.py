"""How surely a verdict holds, what it assumes, and what to measure next, in words."""

import math
from decimal import ROUND_CEILING, Context

import numpy as np

from conicgauss.evidence import tails
from conicgauss.evidence.calibration import Calibration
from conicgauss.gaussian.covariance import Covariance
from conicgauss.gaussian.error_bars import SIGMA_KINDS
from conicgauss.runtime.arrays import Array
from conicgauss.theorems.base import Rows

EXACT = "proved for this matrix; no error bars were used"
UNCALIBRATED = "not known: this is the paper's rule, with no p-value"
# For an "entangled" that does not allow for noise, by whether the test could have done so.
CAUTIONS = {
    False: "This test takes the matrix as exact, and does not use its error bars.",
    True: "Uncalibrated: the witness was fitted to the data that it judges, so noise on a "
    "separable state can give this verdict.",
}
GAUSSIAN_ERRORS = (
    "independent Gaussian errors no larger than the error bars, one for each γij = γji"
)
LAST_DIGIT = "If the data were rounded, their last digit can explain this violation."
MORE_ENTRIES = "Further entries, or further pairs of modes, may show more."
_SPARE_SIGMAS = 2.0  # a run planned so far beyond the threshold passes it 49 times in 50
_HINT_FROM = 1.5  # noise gives a smaller significance too often for a forecast


def in_sigmas(sigmas: float) -> str:
    """Rounded down, so that it never claims more than was proved."""
    return f"{math.floor(100 * sigmas) / 100:.2f}σ"


def chance(p_value: float) -> str:
    """Rounded up."""
    return f"{float(Context(prec=2, rounding=ROUND_CEILING).create_decimal(repr(p_value))):.2g}"


def shortfall(sigmas: float, threshold: float) -> str:
    """The headline of an inconclusive test on noisy data."""
    if sigmas >= threshold:
        return "inconclusive: the data pass the threshold, but this test shows no entanglement"
    reached = f"{in_sigmas(sigmas)}, and the threshold is {threshold:g}σ"
    return f"inconclusive: noise is not ruled out; the evidence is {reached}"


def odds(p_value: float, threshold: float, allowances: list[str]) -> str:
    level = tails.as_p_value(tails.log_normal_tail(threshold))
    allowed = f", allowing for {' and for '.join(allowances)}" if allowances else ""
    return (
        f"noise on such a state gives this much with a chance p ≤ {chance(p_value)}{allowed}; "
        f"{threshold:g}σ asks for {level:.3g}"
    )


def allowances(fitted: bool, claims: int) -> list[str]:
    return ["a witness fitted to the data"] * fitted + [f"{claims:,} claims"] * (claims > 1)


def how_surely(found: Calibration) -> str:
    return odds(found.p_value, found.threshold, allowances(True, found.claims))


def assumed_exact(state: Covariance) -> str:
    exact = "exact" if state.origin.repair is None else "exact but for its rounding"
    return f"that the matrix is {exact}, and in {state.convention}"


def span(numbers: Array) -> str:
    return " to ".join(dict.fromkeys(f"{end:.3g}" for end in (numbers.min(), numbers.max())))


def sigma_origin(state: Covariance) -> str:
    source, kind = state.origin.sigma_source, state.origin.sigma_kind
    where = "as given with the data" if source is None else f"from {source}"
    return ", ".join(filter(None, [where, SIGMA_KINDS[kind or "std"]]))


def sigma_range(state: Covariance, used: Array) -> str:
    """The error bars of the entries in `used`, in the user's units."""
    assert state.sigma is not None
    used = used & (state.sigma > 0)
    bars = (state.sigma * state.convention.units(state.modes))[used]
    return f"σ = {span(bars) if bars.size else 0} on {np.triu(used).sum():,} entries"


def largest_move(state: Covariance, used: Array) -> str:
    """How far a reconstructed matrix is from its raw data."""
    assert state.raw is not None and state.sigma is not None
    used = used & (state.sigma > 0)
    moved = (np.abs(state.matrix - state.raw.matrix)[used] / state.sigma[used]).max(initial=0)
    return f"reconstruction moved the matrix by at most {moved:.3g}σ"


def noise_rows(state: Covariance, used: Array, errors: str = GAUSSIAN_ERRORS) -> Rows:
    """What is assumed of the entries in `used`, and their error bars."""
    text = f"{sigma_range(state, used)}, {sigma_origin(state)}"
    if state.raw is not None:
        text += f"; {largest_move(state, used)}"
    return [("assumes", f"{errors}; no systematic error; {state.convention}"), ("error bars", text)]


def more_data(significance: float | None, threshold: float, claims: int) -> str:
    """A forecast from a significance that fitting has not inflated."""
    if significance is None or significance < _HINT_FROM:
        return "Take more data, for smaller error bars; these give no forecast of how much."
    gain = (math.hypot(threshold, math.sqrt(2 * math.log(claims))) + _SPARE_SIGMAS) / significance
    factor = max(2.0, np.ceil(gain * gain))
    return f"If the effect is real, about {factor:.3g} times as much data should show it."


def cut_short(rows: Rows) -> Rows:
    """What an unfinished proof lacks is time, and not data."""
    return [(name, "Let it run to its end." if name == "next" else text) for name, text in rows]


def next_step(found: Calibration | None) -> str:
    if found is None:
        return more_data(None, 0.0, 1)
    return (
        f"{more_data(found.split, found.threshold, found.claims)} Or measure this witness "
        "(--witness) afresh: `evaluate` judges it on new data with no allowance for fitting."
    )
