"""Bounds on the errors of a calibration."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.errors import InputError
from conicgauss.runtime.arrays import Array, first_entry, real_array, truth_value

Bound = float | tuple[float, ...]  # one for all modes, or one for each
# Each bound lies below its limit, and a slip of units would put it above.
_LIMITS = {
    "gain": (1.0, "a share, such as 0.02 for 2%,"),
    "noise": (1e40, "a variance"),
    "angle": (math.pi / 4, "in radians,"),
}
BOUNDS = tuple(_LIMITS)


@dataclass(frozen=True, init=False)
class Systematics:
    """Bounds on the errors of a calibration, for the ``systematics`` of any kind of data.

    "Entangled" then holds for every calibration within them. A test first adds to each mode the
    local noise that covers the worst of those, so its value is that of the noisier matrix, and it
    never says "separable". Each bound is one number for all modes, or one for each.

    Parameters
    ----------
    gain : float or sequence of float, default 0
        The relative error of a mode's power gain, such as 0.02. It is the same for x and p, and
        includes that of the shot-noise level.
    noise : float or sequence of float, default 0
        The error of any noise that was subtracted from a quadrature's variance, in the units in
        which the vacuum has the variance ``vacuum``.
    angle : float or sequence of float, default 0
        By how many radians a mode's two quadratures may miss a right angle. A phase that turns
        both alike is harmless.
    subtracted : bool, default False
        Whether the data are those with the pump on, less those with it off, plus one vacuum. The
        gain then acts on that difference alone.

    Attributes
    ----------
    gain, noise, angle : float or tuple of float
        As given.
    subtracted : bool
        As given.

    Examples
    --------
    >>> bounds = cg.Systematics(gain=0.02, angle=0.01)
    >>> state = cg.Covariance(cg.states.ghz().matrix, convention="paper", systematics=bounds)
    >>> result = cg.solve(cg.ScalingTest(state))
    >>> result.verdict, result.tolerance.gain > 0.02
    ('entangled', True)
    """

    gain: Bound
    noise: Bound
    angle: Bound
    subtracted: bool

    def __init__(
        self,
        gain: ArrayLike = 0.0,
        noise: ArrayLike = 0.0,
        angle: ArrayLike = 0.0,
        subtracted: bool = False,
    ) -> None:
        vars(self).update(map(_checked, BOUNDS, (gain, noise, angle)))
        vars(self)["subtracted"] = truth_value(subtracted, "subtracted")


def _checked(name: str, given: ArrayLike) -> tuple[str, Bound]:
    bounds, (limit, unit) = real_array(given, name), _LIMITS[name]
    if bounds.ndim > 1 or not bounds.size:
        raise InputError(f"{name} must be one number or one for each mode, not {bounds.shape}")
    if (outside := (bounds < 0) | (bounds >= limit)).any():
        raise InputError(
            f"{name} must be {unit} from 0 to below {limit:.3g}: {first_entry(bounds, outside)}"
        )
    return name, tuple(bounds.tolist()) if bounds.ndim else float(bounds)


def for_each_mode(systematics: Systematics, modes: int) -> Array:
    """A row for each of `BOUNDS`."""
    rows = np.empty((len(BOUNDS), modes))
    for row, name in zip(rows, BOUNDS, strict=True):
        bound = getattr(systematics, name)
        if isinstance(bound, tuple) and len(bound) != modes:
            raise InputError(
                f"{name} has {len(bound)} bounds, but there are {modes} modes; give one bound, or "
                "one for each mode"
            )
        row[:] = bound
    return rows
