"""The repair of a computed or rounded matrix that falls just short of physical."""

from dataclasses import dataclass

import numpy as np

from conicgauss.gaussian.conventions import Convention
from conicgauss.gaussian.diagnosis import deficit, holds_vacuum
from conicgauss.gaussian.digits import last_place
from conicgauss.runtime.arrays import EPS, Array

DEFAULT_SHORTFALL = 1e-6
# An error of unknown shape may have done more to a witness than to physicality.
LIFTS_OF_DOUBT = 4


@dataclass(frozen=True, eq=False)
class Repair:
    """Each variance is raised by the share `lift`. An entry may still be off by its `blur`."""

    lift: float
    blur: Array

    def applied(self, gamma: Array) -> Array:
        return np.asarray(gamma + self.lift * np.diag(gamma.diagonal()))

    def __str__(self) -> str:
        return (
            "The matrix fell short of physical, so each variance was raised by "
            f'{self.lift:.2g} of itself. "Entangled" has to clear that, and the rounding behind it.'
        )


def repair_of(
    gamma: Array, convention: Convention, shortfall: float, measured: Array | None = None
) -> Repair | None:
    """None unless the digits of the `measured` entries explain the fault, or it is small.

    Small means that no symplectic eigenvalue lacks more than the share `shortfall`.
    """
    variances = gamma.diagonal()
    if not shortfall or not (variances > 0).all():
        return None
    known = gamma if measured is None else gamma * measured
    lift = deficit(gamma) + 4 * len(gamma) * EPS
    if (blur := rounding_blur(known, convention)) is None:
        blur = np.zeros(gamma.shape)
    else:
        # The most that rounding can take from an eigenvalue. A zero is taken at its word.
        reach = blur * (known != 0) / np.sqrt(np.outer(variances, variances))
        if lift <= np.linalg.eigvalsh(reach)[-1]:
            return Repair(lift, blur)
    if not holds_vacuum(gamma, 1 - shortfall * (1 + 1e-6)):
        return None
    return Repair(lift, blur + LIFTS_OF_DOUBT * lift * np.diag(variances))


def rounding_blur(gamma: Array, convention: Convention) -> Array | None:
    """Half a unit in the last place that each entry was written to, if they look rounded."""
    places = last_place(convention.state_to_user(gamma))
    return None if places is None else convention.state_from_user(places) / 2
