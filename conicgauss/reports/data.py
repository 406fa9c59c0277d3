"""What a report says of the data: what was read, its error bars, and what was done to it."""

import numpy as np

from conicgauss.errors import InputError
from conicgauss.evidence.tails import widening
from conicgauss.gaussian.conditions import DETECTIONS, Conditions
from conicgauss.gaussian.error_bars import SIGMA_KINDS
from conicgauss.observations.base import Observations, Prepared
from conicgauss.observations.matching import SAME, Match
from conicgauss.observations.sampling import Sampling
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
    if data.observed.is_coarser_than_its_errors:
        notes.append(
            "If these numbers were rounded, that exceeds their error bars, and can feign any "
            "result. Give more digits, or wider error bars."
        )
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
    exact += " but for the systematics" * observed.conditions.has_bounds
    return "assumes", f"that {observed.nouns.subject} {exact}, and in {observed.convention}"


def systematics_rows(data: Prepared) -> Rows:
    return conditions_rows(data.observed.conditions)


def conditions_rows(conditions: Conditions) -> Rows:
    bounds, kind = conditions.systematics, DETECTIONS[conditions.detection]
    if not conditions.has_bounds:
        return [("systematics", f"none declared; these are {kind} data")] * bool(
            conditions.detection
        )
    named = (
        ("a gain error of {}%", 100 * np.atleast_1d(bounds.gain)),
        ("subtracted noise that is off by {}", np.atleast_1d(bounds.noise)),
        ("quadratures that miss a right angle by {} rad", np.atleast_1d(bounds.angle)),
    )
    listed = ", ".join(text.format(size_range(sizes)) for text, sizes in named if sizes.any())
    noisier = "the data are taken with the noise that covers this"
    return [("systematics", f"on each mode, at most {listed}, in {kind} data; {noisier}")]


def size_range(sizes: Array) -> str:
    ends = (sizes.min(), sizes.max()) if sizes.size else [0]
    return " to ".join(dict.fromkeys(f"{end:.3g}" for end in ends))


def format_version(data: Prepared, is_split: bool, oldest: int = 2) -> int:
    """The oldest that has a certificate of these data, so that earlier releases read the rest."""
    origin = data.observed.origin
    if is_split and origin.seed is not None and data.observed.is_replayed:
        raise InputError(f"a proof that was fitted with the seed {origin.seed} cannot be saved")
    stated = origin.conditions.given is not None
    return 4 if stated or (is_split and not origin.by_position) else oldest


def error_model(observed: Observations) -> str:
    if observed.sampling is not None:
        if observed.is_replayed:
            return "independent Gaussian shots, of which nothing was subtracted" + (
                " but one vacuum" * observed.conditions.heterodyne
            )
        return "blocks of shots that are independent, each with a normal mean"
    each = observed.nouns.number
    if observed.conditions.repeats:
        return f"independent Gaussian errors, one for each {each} in each repeat"
    return f"independent Gaussian errors no larger than the error bars, one for each {each}"


def assumed_noise(data: Prepared, used: Array, further: str = "", halved: bool = True) -> Rows:
    """What is assumed of the entries in `used`, and their error bars. Shots may be `halved`."""
    observed, origin = data.observed, data.observed.origin
    others = "no further" if observed.conditions.has_bounds else "no"
    assumed = f"{further}{error_model(observed)}; {others} systematic error; {observed.convention}"
    if observed.sampling is not None:
        return [("assumes", assumed), ("shots", _shots(observed.sampling, halved))]
    source = (
        "as given with the data" if origin.sigma_source is None else f"from {origin.sigma_source}"
    )
    phrases = [_sigma_range(observed, used), source, SIGMA_KINDS[origin.sigma_kind or "std"]]
    if repeats := observed.conditions.repeats:
        phrases.append(f"after widening by {widening(repeats):.3g} for {repeats} repeats")
    bars = "; ".join([", ".join(filter(None, phrases)), *moves(data.largest_move(used))])
    return [("assumes", assumed), ("error bars", bars)]


def _shots(sampling: Sampling, halved: bool) -> str:
    whole = sampling.whole.stretch
    text = f"{whole.count:,}, worth {whole.effective:,.0f} independent ones"
    if whole.blocks is None:
        return text + "; only their matrix is known, so it is split into two random halves" * halved
    errors = f"errors from {len(whole.blocks)} blocks of {whole.length:,.0f}"
    if not halved:
        return f"{text}; {errors}"
    first, rest = sampling.first.stretch.count, sampling.rest.stretch.count
    return f"{text}; fitted on the first {first:,} and judged on the last {rest:,}, with {errors}"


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
    return f"σ = {size_range(bars)} on {len(bars):,} {observed.nouns.numbers}"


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
