"""The flags that say how the data were measured."""

import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from functools import partial

from conicgauss.cli.help import add_group, switch, value
from conicgauss.gaussian.systematics import Systematics
from conicgauss.runtime.arrays import Json

SYSTEMATICS = ("gain", "noise", "angle", "subtracted")
OF_A_LIST = (*SYSTEMATICS, "heterodyne", "repeats")
NAMES = (*OF_A_LIST, "shot_count")
REPEATS = value(
    "--repeats",
    "N",
    "the error bars are standard errors from so few repeats; or, with none, the file is a stack "
    "of the N repeated matrices",
    type=int,
)
SHOT_COUNT = value(
    "--shot-count",
    "N",
    "in place of error bars: the matrix is the sample covariance of so many independent Gaussian "
    "shots",
    type=int,
)


def declare(parser: ArgumentParser) -> None:
    gain = "the relative error of each mode's power, like 2%% or 0.02"
    noise = "the error of any noise that was subtracted, in the units of the variances"
    angle = "by how much x and p may miss a right angle, in radians or like 2deg"
    subtracted = "the data are pump on, less pump off, plus one vacuum"
    heterodyne = (
        "x and p were measured at once. With --shots one vacuum is subtracted, so a blocked signal "
        "must have twice the variance --vacuum; other data must have had it subtracted"
    )
    add_group(
        parser,
        "the calibration (each bound is one for all modes, or a list)",
        value("--gain", "SHARE", gain, type=partial(_bounds, unit="%", size=0.01)),
        value("--noise", "VARIANCE", noise, type=partial(_bounds, unit="", size=1.0)),
        value("--angle", "ANGLE", angle, type=partial(_bounds, unit="deg", size=math.pi / 180)),
        switch("--subtracted", subtracted, const=True),
        switch("--heterodyne", heterodyne, const=True),
    )


def _bounds(text: str, unit: str, size: float) -> float | tuple[float, ...]:
    pieces = [piece.strip() for piece in text.split(",")]
    if len({piece.endswith(unit) for piece in pieces}) > 1 or (
        len(pieces) == 2 and "".join(pieces).isdigit()
    ):
        raise ArgumentTypeError(
            f"{text!r} can be read in two ways; use decimal points, and one unit on all numbers"
        )
    try:
        factor = size if pieces[0].endswith(unit) else 1.0
        bounds = tuple(float(piece.removesuffix(unit)) * factor for piece in pieces)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a number, or a list like 0.01,0.02") from None
    return bounds[0] if len(bounds) == 1 else bounds


def keywords(arguments: Namespace) -> Json:
    """Those that were given, as the library's data take them."""
    given = {name: one for name in NAMES if (one := getattr(arguments, name, None)) is not None}
    if bounds := {name: given.pop(name) for name in SYSTEMATICS if name in given}:
        given["systematics"] = Systematics(**bounds)
    return {"shots" if name == "shot_count" else name: one for name, one in given.items()}
