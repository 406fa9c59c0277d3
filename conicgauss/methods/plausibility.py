"""Whether some state has these variances. A witness would take a misread list for entangled."""

from contextlib import suppress

import numpy as np

from conicgauss.cuts.values import SingularValues
from conicgauss.errors import UnphysicalError
from conicgauss.evidence import tails
from conicgauss.evidence.variances import Variances
from conicgauss.gaussian.conventions import Convention
from conicgauss.gaussian.diagnosis import ROUNDING_VIOLATION
from conicgauss.gaussian.digits import rounding_blur
from conicgauss.gaussian.repair import DEFAULT_SHORTFALL, LIFTS_OF_DOUBT
from conicgauss.methods.newton.model import Breakdown
from conicgauss.methods.newton.weights import WeightNewton
from conicgauss.partitions.partition import LABEL
from conicgauss.runtime.arrays import Array
from conicgauss.theorems.closest import ERRONEOUS

_GAP, _MOST_STEPS = 1e-9, 60


def plausible(data: Variances, read: Convention) -> Variances:
    """The data, with a `blur` if they fit a state only to their rounding; or else a refusal."""
    misfit, (weights, violation) = data.misfit(), _worst_witness(data)
    if data.sigma is not None:
        apart = float(np.linalg.norm(misfit / data.sigma))
        below = max(violation, 0.0) / float(np.linalg.norm(weights * data.sigma))
        distance, count = float(np.hypot(apart, below)), len(misfit)
        if tails.log_norm_tail(distance, count) >= tails.log_normal_tail(ERRONEOUS):
            return data
        fault = _redundant(misfit) if apart > below else _uncertain(weights, data)
        raise UnphysicalError(
            f"no state in {read} has these variances: they are {distance:.3g}σ away, since "
            f"{fault}. Check the vacuum level, the coefficients and the error bars"
        )

    def fault_beyond(errors: Array) -> str | None:
        if np.linalg.norm(misfit / data.values) > np.linalg.norm(errors / data.values):
            return _redundant(misfit)
        return _uncertain(weights, data) if violation > np.abs(weights) @ errors else None

    if fault_beyond(ROUNDING_VIOLATION * data.values) is None:
        return data
    blur, slight = rounding_blur(data.values), DEFAULT_SHORTFALL * data.values
    digits = 0.0 if blur is None else blur
    if (found := fault_beyond(digits + slight)) is not None:
        raise UnphysicalError(
            f"no state in {read} has these variances: {found}. Check the vacuum level and the "
            "coefficients. If they were measured, give their error bars with sigma= (--sigma)"
        )
    return Variances(data.combinations, data.values, None, digits + LIFTS_OF_DOUBT * slight)


def _worst_witness(data: Variances) -> tuple[Array, float]:
    """The weights that come furthest below what every state gives, and by how much."""
    whole = np.zeros((1, data.modes), LABEL)
    scaled = data if data.sigma is not None else Variances(data.combinations, *[data.values] * 2)
    weights = scaled.uniform / scaled.sizes
    if not data.independent or data.conjugate_pairs(np.arange(data.modes)).size:
        with suppress(Breakdown), np.errstate(all="ignore"):
            newton = WeightNewton(scaled, whole)
            while newton.gap > _GAP and newton.steps < _MOST_STEPS:
                newton.step(_GAP, _GAP)
                weights = scaled.weights_of(newton.witness)
    weights, factor = scaled.definite(weights)
    least = SingularValues(scaled.witness(weights), factor).floor()
    return weights, least - float(weights @ data.values)


def _redundant(misfit: Array) -> str:
    worst = int(np.abs(misfit).argmax())
    return f"number {worst + 1} follows from the others, and is off by about {misfit[worst]:.3g}"


def _uncertain(weights: Array, data: Variances) -> str:
    shares = np.abs(weights) * data.values
    listed = np.flatnonzero(shares > 0.1 * shares.max())[:6] + 1
    return f"the numbers {', '.join(map(str, listed))} break an uncertainty relation together"
