"""What a report says of the data: what was read, its error bars, and what was done to it."""

import numpy as np

from conicgauss.gaussian.error_bars import SIGMA_KINDS
from conicgauss.observations.base import Observations, Prepared
from conicgauss.observations.matching import SAME, Match
from conicgauss.partitions.pairs import listed_pairs
from conicgauss.reports.layout import Rows
from conicgauss.runtime.arrays import Array


def read_row(data: Prepared, reduced: bool = False) -> tuple[str, str]:
    modes, form = data.space.modes, ", reduced form" * reduced
    text = f"{modes} mode{'s' * (modes > 1)}, read in {data.observed.convention}{form}"
    return data.observed.described(text)


def origin_notes(data: Prepared) -> list[str]:
    """What was done to the user's numbers."""
    notes = list(data.observed.origin.notes)
    if data.repair is not None and data.repair.lift:
        notes.append(
            "The matrix fell short of physical, so each variance was raised by "
            f'{data.repair.lift:.2g} of itself. "Entangled" has to clear that, and the rounding '
            "behind it."
        )
    elif data.repair is not None:
        notes.append(
            f"The {data.observed.nouns.numbers} fit a state only to their rounding, which "
            '"entangled" has to clear.'
        )
    return notes


def partial_notes(known: Array | None) -> list[str]:
    if known is None or known.all():
        return []
    used = "the measured pairs"
    if listed_pairs(known) is None:
        used = f"the {np.triu(known).sum():,} measured entries of {np.tri(len(known)).sum():,.0f}"
    return [f"Only {used} were used, which can never show separability."]


def assumed_exact(data: Prepared) -> tuple[str, str]:
    exact, observed = "exact" + " but for rounding" * (data.repair is not None), data.observed
    return "assumes", f"that {observed.nouns.subject} {exact}, and in {observed.convention}"


def error_model(observed: Observations) -> str:
    each = observed.nouns.number
    return f"independent Gaussian errors no larger than the error bars, one for each {each}"


def assumed_noise(data: Prepared, used: Array, further: str = "") -> Rows:
    """What is assumed of the entries in `used`, and their error bars."""
    observed, origin = data.observed, data.observed.origin
    source = (
        "as given with the data" if origin.sigma_source is None else f"from {origin.sigma_source}"
    )
    phrases = [_sigma_range(observed, used), source, SIGMA_KINDS[origin.sigma_kind or "std"]]
    assumed = f"{further}{error_model(observed)}; no systematic error; {observed.convention}"
    bars = "; ".join([", ".join(filter(None, phrases)), *moves(data.largest_move(used))])
    return [("assumes", assumed), ("error bars", bars)]


def grounds(data: Prepared, counted: bool) -> Rows:
    """`counted` says whether the error bars were used."""
    bars = _sigma_range(data.observed, data.space.measured.mask)
    bars = bars + ", not used" * (not counted) if bars else "none"
    return [("measured", data.observed.listing()), ("error bars", bars)]


def fitted_row(data: Prepared) -> tuple[str, str]:
    steps = moves(data.largest_move(data.space.measured.mask))
    if data.repair is not None and data.repair.lift:
        steps.append(f"a repair raised each variance by {data.repair.lift:.2g} of itself")
    return "fitted", "; ".join(steps) or "the file records no reconstruction and no repair"


def moves(largest: float | None) -> list[str]:
    return [] if largest is None else [f"reconstruction moved the matrix by at most {largest:.3g}σ"]


def _sigma_range(observed: Observations, used: Array) -> str:
    if (bars := observed.bars(used)) is None:
        return ""
    ends = dict.fromkeys(f"{end:.3g}" for end in ((bars.min(), bars.max()) if bars.size else [0]))
    return f"σ = {' to '.join(ends)} on {len(bars):,} {observed.nouns.numbers}"


def agreement_note(match: Match, uses_bars: bool) -> str:
    """How a certificate's data agree with the published ones."""
    apart = np.abs(match.data.stored - match.data.published).max()
    close = "to the last digit given" if apart > SAME * np.abs(match.data.stored).max() else "fully"
    what = match.what + "".join(f" (in their error bars, {move})" for move in moves(match.moved))
    bars = "; the error bars agree too, or are wider here"
    if match.drops_bars:
        bars = "; but they have error bars, which the certificate does NOT use"
    elif match.bars is None:
        bars = "; the error bars could NOT be compared, as none were published" * uses_bars
    return f"The published data agree {close} with {what}{bars}."
