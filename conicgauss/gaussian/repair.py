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
LIFTS_OF_DOUBT = 4


@dataclass(frozen=True, eq=False)
class Repair:
    """Each variance is raised by the share `lift`. An entry may still be off by its `blur`."""

    lift: float
    blur: Array

    def __str__(self) -> str:
        return (
            "The matrix fell short of physical, so each variance was raised by "
            f'{self.lift:.2g} of itself. "Entangled" has to clear that, and the rounding behind it.'
        )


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
    gamma: Array, blur: Array | None, shortfall: float, measured: Array | None
) -> tuple[Array, Repair] | None:
    """None unless the `blur` of the `measured` entries explains the fault, or that is small.

    Small means that no symplectic eigenvalue lacks more than the share `shortfall`.
    """
    variances = gamma.diagonal()
    if not shortfall or not (variances > 0).all():
        return None
    raised, lift = _raised(gamma)
    if blur is not None:
        # The most that rounding can take from an eigenvalue. A zero is taken at its word.
        rounded = (gamma != 0) & (True if measured is None else measured)
        if lift <= np.linalg.eigvalsh(blur * rounded / np.sqrt(np.outer(variances, variances)))[-1]:
            return raised, Repair(lift, blur)
    if not holds_vacuum(gamma, 1 - shortfall * (1 + 1e-6)):
        return None
    # The vacuum level may be off, and only scaling the whole matrix would undo that.
    raised, _ = _raised(gamma / min(1.0, 2 * symplectic_eigenvalues(gamma)[0]))
    doubt = LIFTS_OF_DOUBT * lift * np.diag(variances) + (0.0 if blur is None else blur)
    return raised, Repair(float(raised[0, 0] / gamma[0, 0] - 1), doubt)


def _raised(gamma: Array) -> tuple[Array, float]:
    lift = deficit(gamma) + 4 * len(gamma) * EPS
    return gamma + lift * np.diag(gamma.diagonal()), lift
