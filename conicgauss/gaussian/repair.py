"""The repair of a computed or rounded matrix that falls just short of physical."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from conicgauss.errors import InputError
from conicgauss.gaussian.diagnosis import deficit, holds_vacuum
from conicgauss.gaussian.symplectic import symplectic_eigenvalues
from conicgauss.runtime.arrays import EPS, Array

DEFAULT_SHORTFALL = 1e-6
# An error of unknown shape may have done more to a witness than to physicality.
SAFETY_FACTOR = 4


@dataclass(frozen=True, eq=False)
class Repair:
    """Each variance was raised by the share `lift`. Each number may still be off by its `error`."""

    lift: float
    error: Array


def checked_shortfall(shortfall: object) -> float:
    if shortfall is None:
        return DEFAULT_SHORTFALL
    if (
        isinstance(shortfall, bool)
        or not isinstance(shortfall, Real)
        or not 0 <= float(shortfall) < 1
    ):
        raise InputError(f"shortfall must be a share from 0 to below 1, not {shortfall!r}")
    return float(shortfall)


def repair_of(
    gamma: Array, rounding: Array | None, shortfall: float, measured: Array | None
) -> tuple[Array, Repair] | None:
    """None unless the `rounding` of the `measured` entries explains the fault, or that is small.

    Small means that no symplectic eigenvalue lacks more than the share `shortfall`.
    """
    variances = gamma.diagonal()
    if not shortfall or not (variances > 0).all():
        return None
    raised, lift = _raised(gamma)
    if rounding is not None:
        # The most that rounding can take from an eigenvalue. A zero is taken at its word.
        rounded = (gamma != 0) & (True if measured is None else measured)
        scaled = rounding * rounded / np.sqrt(np.outer(variances, variances))
        if lift <= np.linalg.eigvalsh(scaled)[-1]:
            return raised, Repair(lift, rounding)
    if not holds_vacuum(gamma, 1 - shortfall * (1 + 1e-6)):
        return None
    # The vacuum level may be off, and only scaling the whole matrix would undo that.
    raised, _ = _raised(gamma / min(1.0, 2 * symplectic_eigenvalues(gamma)[0]))
    error = SAFETY_FACTOR * lift * np.diag(variances) + (0.0 if rounding is None else rounding)
    return raised, Repair(float(raised[0, 0] / gamma[0, 0] - 1), error)


def _raised(gamma: Array) -> tuple[Array, float]:
    lift = deficit(gamma) + 4 * len(gamma) * EPS
    return gamma + lift * np.diag(gamma.diagonal()), lift
