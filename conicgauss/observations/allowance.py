"""The numbers that are tested in place of the user's, given how those were measured.

A local channel keeps a separable state separable. So the data are put behind the one that covers
every calibration within the systematics, and error bars from few repeats are widened.
"""

from dataclasses import replace

import numpy as np

from conicgauss.evidence.tails import widening
from conicgauss.gaussian.conditions import Conditions
from conicgauss.gaussian.covariance import Covariance, as_measured, with_matrix
from conicgauss.gaussian.origin import Origin
from conicgauss.observations.span import Span
from conicgauss.runtime.arrays import Array, frozen


def is_due(conditions: Conditions) -> bool:
    return not conditions.applied and (conditions.has_bounds or conditions.repeats is not None)


def added_to_matrix(conditions: Conditions, modes: int) -> tuple[float, Array]:
    """The factor on γ, and the diagonal matrix that is then added."""
    scale, added = conditions.allowance(modes)
    return scale, np.diag(np.tile(added, 2))


def added_to_values(conditions: Conditions, span: Span) -> tuple[float, Array]:
    """The same for variances."""
    scale, added = conditions.allowance(span.modes)
    each = span.combinations**2 @ np.tile(added, 2)
    return scale, each.reshape(-1, span.terms).sum(axis=1)


def factor_on_errors(conditions: Conditions, modes: int) -> float:
    return conditions.allowance(modes)[0] * widening(conditions.repeats)


def allowed_origin(origin: Origin, scale: float, applied: bool = True) -> Origin:
    rounding = None if origin.rounding is None else scale * origin.rounding
    conditions = replace(origin.conditions, applied=applied)
    return replace(origin, rounding=rounding, conditions=conditions)


def allowed_state(state: Covariance) -> Covariance:
    if not is_due(conditions := state.origin.conditions):
        return state
    scale, added = added_to_matrix(conditions, state.modes)
    known = True if state.measured is None else state.measured
    other = with_matrix(state, scale * state.matrix + added * known)
    if state.sigma is not None:
        other.sigma = frozen(state.sigma * factor_on_errors(conditions, state.modes))
    other.origin = allowed_origin(state.origin, scale)
    other.raw = state.raw and allowed_state(state.raw)
    return other


def given_state(state: Covariance) -> Covariance:
    """The user's own numbers, from before any allowance or reconstruction."""
    state, conditions = as_measured(state), state.origin.conditions
    if not conditions.applied or conditions.given is None:
        return state
    other = with_matrix(state, conditions.given)
    if state.sigma is not None:
        other.sigma = frozen(state.sigma / factor_on_errors(conditions, state.modes))
    other.origin = allowed_origin(state.origin, 1 / conditions.allowance(state.modes)[0], False)
    return other


def allowed_span(span: Span, origin: Origin) -> tuple[Span, Origin]:
    if not is_due(conditions := origin.conditions):
        return span, origin
    scale, added = added_to_values(conditions, span)
    sigma = None if span.sigma is None else span.sigma * factor_on_errors(conditions, span.modes)
    return span.with_values(scale * span.values + added, sigma), allowed_origin(origin, scale)


def given_span(span: Span, origin: Origin) -> tuple[Span, Origin]:
    if not (conditions := origin.conditions).applied or conditions.given is None:
        return span, origin
    sigma = None if span.sigma is None else span.sigma / factor_on_errors(conditions, span.modes)
    undone = allowed_origin(origin, 1 / conditions.allowance(span.modes)[0], False)
    return span.with_values(conditions.given, sigma), undone
