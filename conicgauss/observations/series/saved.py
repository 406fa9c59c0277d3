"""Long data in a certificate, and whether they are the published ones."""

from dataclasses import replace

import numpy as np

from conicgauss.errors import InputError
from conicgauss.evidence.archive import Arrays
from conicgauss.evidence.kinds import require_shapes
from conicgauss.exact.long_checker import Table
from conicgauss.gaussian.conditions import FEWEST_JUDGED, checked_conditions, refuse_subtracted
from conicgauss.gaussian.digits import rounding_error
from conicgauss.gaussian.systematics import Systematics
from conicgauss.observations.matching import SAME, match_conditions, mismatch
from conicgauss.observations.saved import saved_convention
from conicgauss.observations.series.patterns import examined
from conicgauss.observations.series.table import (
    QUADRATURES,
    WIDEST,
    Frames,
    Series,
    alike_on_all_modes,
    require_size,
)
from conicgauss.runtime.arrays import Array, Json, one_of, truth_value, whole_number

_DATA = ("variances", "entries", "shots")
_SAME_SHOTS = 1e-9  # of the largest variance; their sums may be taken in another order


def data_name(series: Series) -> str:
    return _DATA[series.of_entries + (series.frames is not None)]


def options_of(series: Series) -> Json:
    """The names are those in saved files, and must stay."""
    read = series.conditions.read
    options = {"data": data_name(series), "modes": series.modes, "rails": series.rails}
    options |= {"order": read.order, "vacuum": read.vacuum}
    options |= {"uncorrelated": series.uncorrelated, "one_level": series.shared}
    return options | series.conditions.options()


def arrays_of(series: Series) -> Arrays:
    measured = np.isfinite(series.values)
    shapes = [series.shapes[kind] for kind in range(series.kinds)]
    arrays = {
        "widths": np.array([shape.shape[1] for shape in shapes]),
        "factors": np.concatenate([shape.ravel() for shape in shapes]),
        "channels": series.channels,
        "firsts": series.firsts,
        "lengths": np.diff(series.edges),
        "measured": measured.astype(np.int16),
        "values": series.values[measured],
    }
    if series.sigma is not None:
        arrays["sigma"] = series.sigma[measured]
    if series.early is not None:
        arrays["early"] = series.early.values[measured]
        arrays["frames"] = np.array([series.early.frames, series.frames], float)
    return arrays


def saved_series(options: Json, inputs: Arrays) -> Series:
    """Raises `InputError` or `checker.Refusal` for what `save` cannot have written."""
    data, modes = one_of(options["data"], _DATA, "data"), whole_number(options["modes"], "modes", 1)
    require_size(modes, len(inputs["measured"]))
    table, read = Table(inputs, modes), saved_convention({**options}, modes)
    stated = {name: options[name] for name in ("heterodyne", "repeats") if name in options}
    bounds = Systematics(**options.get("systematics", {}))
    conditions = checked_conditions(np.empty(0), read, modes, "sigma" in inputs, bounds, **stated)
    series = Series(
        modes=modes,
        kinds=table.kinds,
        shapes=dict(enumerate(table.shapes)),
        channels=table.channels,
        firsts=table.firsts,
        edges=np.append(table.heads, len(table.values)),
        values=table.values,
        of_entries=data != "variances",
        uncorrelated=truth_value(options["uncorrelated"], "uncorrelated"),
        rails=whole_number(options["rails"], "rails", 0),
        conditions=alike_on_all_modes(replace(conditions, read=read), modes)[0],
    )
    _require_layout(series)

    def filled(name: str) -> Array:
        numbers = table.values.copy()
        numbers[np.isfinite(numbers)] = require_shapes(inputs, **{name: inputs["values"].shape})[
            0
        ].real
        return numbers

    if data != "shots":
        sigma = filled("sigma") if "sigma" in inputs else None
        if sigma is not None and (sigma <= 0).any():
            raise InputError("its error bars must be positive")
        units = series.conditions.read.units(modes) if series.of_entries else 1.0
        return examined(replace(series, sigma=sigma), units)
    refuse_subtracted(bounds)
    counts = require_shapes(inputs, frames=(2, 3))[0].real.tolist()
    early, later = (Frames(int(shots), worth, int(blocks)) for shots, worth, blocks in counts)
    for shots, worth, blocks in (early, later):
        if not (0 < worth <= shots and 1 < blocks <= shots and shots >= FEWEST_JUDGED):
            raise InputError(f"its numbers of shots {counts} do not fit")
    return replace(
        series, frames=later, early=replace(series, values=filled("early"), frames=early)
    )


def _require_layout(series: Series) -> None:
    is_plain = len(series.diagonal) == len(series.channels) == series.kinds
    if series.of_entries:
        is_plain = series.kinds == 2 and not series.uncorrelated and 2 not in series.channels
        is_plain = is_plain and all(
            np.array_equal(series.shapes[k], QUADRATURES[k]) for k in (0, 1)
        )
    if (
        not is_plain
        or series.rails > series.modes
        or max(s.shape[1] for s in series.shapes.values()) > WIDEST + 1
    ):
        raise InputError("its channels are not those of such data")
    if not (series.values[series.variances()[2]] > 0).all():
        raise InputError("its variances must be positive")


def as_published(stored: Series, published: Series) -> tuple[Series, str]:
    """The published numbers under the certificate's allowances, and a sentence on how they agree.

    Raises `CertificateError` unless all the same numbers are in both: a choice among noisy ones
    would flatter them.
    """
    ours, theirs = (f"{data_name(one)} of {one.modes:,} modes" for one in (stored, published))
    if ours != theirs:
        raise mismatch(f"it has {ours}, and they are {theirs}")
    same_rows = stored.kinds == published.kinds and all(
        shape.shape == other.shape and (abs(shape - other) <= SAME * abs(shape).max()).all()
        for shape, other in zip(stored.shapes.values(), published.shapes.values(), strict=True)
    )
    layouts = (
        (one.channels, one.firsts, one.edges, np.isnan(one.values)) for one in (stored, published)
    )
    if not (same_rows and all(map(np.array_equal, *layouts))):
        raise mismatch("they have other combinations or entries than it has, in these units")
    match_conditions(stored.conditions, published.conditions, 1, published.sigma is not None)
    if published.sigma is not None and stored.sigma is None:
        raise mismatch("they have error bars, but it takes the numbers as exact")
    room = SAME * abs(published.values) + (0 if published.digits is None else published.digits)
    if stored.early is not None and published.early is not None:
        room = _SAME_SHOTS * np.nanmax(published.values)
        counts = [(one.frames, one.early and one.early.frames) for one in (stored, published)]
        if not np.allclose(np.array(counts[0]), np.array(counts[1]), _SAME_SHOTS):
            raise mismatch(f"its halves have the shots {counts[0]}, and theirs {counts[1]}")
        if stored.conditions.heterodyne != published.conditions.heterodyne:
            raise mismatch("only one of them takes the shots as heterodyne data")
        _require_close(stored.early, stored.early.values - published.early.values, room, "an early")
    _require_close(stored, stored.values - published.values, room, "a")
    sigma = stored.sigma
    bars = "; the error bars could NOT be compared, as none were published" * (sigma is not None)
    if sigma is not None and published.sigma is not None:
        digits = rounding_error(published.sigma[np.isfinite(sigma)])
        wider = np.maximum(published.sigma - sigma, 0)
        # An error bar in dB or in percent moves with the rounding of its value.
        moved = sigma * np.minimum(room / abs(published.values), 1)
        room = moved + (0 if digits is None else digits.max())
        _require_close(stored, wider, room, "the error bar of a")
        sigma, bars = sigma + wider, "; the error bars agree too, or are wider here"
    is_same = not (
        abs(stored.values - published.values) > _SAME_SHOTS * np.nanmax(abs(stored.values))
    ).any()
    close = "fully" if is_same else "to the last digit given"
    numbers = replace(published, sigma=sigma, shapes=stored.shapes, rails=stored.rails)
    early = numbers.early and replace(numbers.early, conditions=stored.conditions)
    return (
        replace(
            numbers, early=early, conditions=stored.conditions, uncorrelated=stored.uncorrelated
        ),
        f"The published data agree {close} with the stored {data_name(stored)}{bars}.",
    )


def _require_close(series: Series, apart: Array, room: Array | float, what: str) -> None:
    for place in np.flatnonzero(abs(apart) > room)[:1]:
        channel = np.searchsorted(series.edges, place, "right") - 1
        mode = series.firsts[channel] + place - series.edges[channel] + 1
        raise mismatch(
            f"{what} number at the mode {mode:,} differs by {apart[place]:.3g}, for vacuum 0.5"
        )
