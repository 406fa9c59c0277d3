"""Whether some state has these variances. A witness would take a misread list for entangled."""

import numpy as np

from conicgauss.cuts.values import SingularValues
from conicgauss.errors import UnphysicalError
from conicgauss.evidence import tails
from conicgauss.evidence.rounding import negative_part
from conicgauss.gaussian.conventions import Convention
from conicgauss.gaussian.diagnosis import ROUNDING_VIOLATION
from conicgauss.gaussian.digits import rounding_error
from conicgauss.gaussian.repair import DEFAULT_SHORTFALL, SAFETY_FACTOR, Repair
from conicgauss.observations.error_model import ERRONEOUS
from conicgauss.observations.span import Span
from conicgauss.runtime.arrays import Array
from conicgauss.spelling import option


def likely_weights(span: Span) -> Array:
    """With no solver, those of the directions in which `span.gamma` is unphysical."""
    cone = span.state_on_span(span.gamma) + 0.5j * span.commutators(np.arange(span.modes))
    return span.weights_of(span.basis @ negative_part(cone, np.ones(len(cone))) @ span.basis.T)


def repair_against(span: Span, weights: Array, read: Convention) -> Repair | None:
    """Refuse values that this witness rules out, or allow for the rounding that excuses them."""
    misfit, (weights, factor) = span.misfit(), span.definite(weights)
    violation = SingularValues(span.witness(weights), factor).floor() - float(weights @ span.values)
    if span.sigma is not None:
        apart = float(np.linalg.norm(misfit / span.sigma))
        below = max(violation, 0.0) / float(np.linalg.norm(weights * span.sigma))
        distance = float(np.hypot(apart, below))
        if tails.log_chi2_tail(distance, len(misfit)) >= tails.log_normal_tail(ERRONEOUS):
            return None
        cause = _redundant(misfit) if apart > below else _uncertain(weights, span)
        raise UnphysicalError(
            f"no state in {read} has these variances: they are at least {distance:.3g}σ away, "
            f"since {cause}. Check the vacuum level, the coefficients and the error bars"
        )

    def fault_beyond(errors: Array) -> str | None:
        if np.linalg.norm(misfit / span.values) > np.linalg.norm(errors / span.values):
            return _redundant(misfit)
        return _uncertain(weights, span) if violation > np.abs(weights) @ errors else None

    if fault_beyond(ROUNDING_VIOLATION * span.values) is None:
        return None
    rounding, slight = rounding_error(span.values), DEFAULT_SHORTFALL * span.values
    digits = 0.0 if rounding is None else rounding
    if (fault := fault_beyond(digits + slight)) is not None:
        raise UnphysicalError(
            f"no state in {read} has these variances: {fault}. Check the vacuum level and the "
            f"coefficients. If they were measured, give their error bars with {option('sigma=')}"
        )
    return Repair(0.0, digits + SAFETY_FACTOR * slight)


def _redundant(misfit: Array) -> str:
    worst = int(np.abs(misfit).argmax())
    return f"number {worst + 1} follows from the others, and is off by about {misfit[worst]:.3g}"


def _uncertain(weights: Array, span: Span) -> str:
    shares = np.abs(weights) * span.values
    listed = np.flatnonzero(shares > 0.1 * shares.max())[:6] + 1
    return f"the numbers {', '.join(map(str, listed))} break an uncertainty relation together"
