"""Everything that a certificate's claim rests on, in words, whether or not it is unusual."""

import numpy as np

from conicgauss.evidence.calibration import Calibration
from conicgauss.gaussian.conventions import Convention
from conicgauss.gaussian.covariance import Covariance
from conicgauss.gaussian.masks import same_quadrature
from conicgauss.partitions.families import Family, Named
from conicgauss.partitions.pairs import listed_pairs
from conicgauss.partitions.partition import from_labels
from conicgauss.runtime.arrays import Array
from conicgauss.theorems import certainty, wording
from conicgauss.theorems.base import Rows

CUSTOMARY_THRESHOLD = 3.0  # the number of σ that is commonly asked of evidence
_MOST_NAMED = 120  # entries or terms that a person might still read
NO_NOISE = [
    ("error model", "none: the data count as exact"),
    ("threshold", "none"),
    ("calibration", "none"),
]


def family_rows(family: Family) -> Rows:
    parties = "each mode is a party"
    if isinstance(family, Named) and family.parties < family.modes:
        parties = f"no partition splits any of {from_labels(family.owner)}"
    return [wording.family_row(family, most_listed=family.count), ("parties", parties)]


def measured_row(known: Array | None, modes: int) -> tuple[str, str]:
    total = modes * (2 * modes + 1)
    if known is None or known.all():
        return "measured", f"all {total:,} entries"
    count, names = int(np.triu(known).sum()), Convention().quadrature_names(modes)
    if (pairs := listed_pairs(known)) is not None:
        listed = ", ".join(f"{one + 1}-{other + 1}" for one, other in pairs)
        which = f"those of each mode, and of the pairs {listed}" if pairs else "no pair of modes"
    elif np.array_equal(known, same_quadrature(modes)):
        which = "the xx and pp blocks"
    elif min(count, total - count) > _MOST_NAMED:
        which = "those in the array input.measured"
    else:
        most = 2 * count > total
        entries = (f"{names[i]}·{names[j]}" for i, j in np.argwhere(np.triu(known != most)))
        which = "all but " * most + ", ".join(entries)
    return "measured", f"{count:,} of {total:,} entries: {which}"


def variances_row(combinations: Array, names: list[str], values: Array) -> tuple[str, str]:
    if np.count_nonzero(combinations) > 2 * _MOST_NAMED:
        return "measured", f"the variances of the {len(values):,} rows of input.combinations"
    sums = (
        " ".join(f"{row[i]:+.6g} {names[i]}" for i in np.flatnonzero(row)) for row in combinations
    )
    listed = (f"Var({text}) = {value:.6g}" for text, value in zip(sums, values, strict=True))
    return "measured", "; ".join(listed)


def sigma_row(state: Covariance, used: Array, counted: bool) -> tuple[str, str]:
    if state.sigma is None:
        return "error bars", "none"
    return "error bars", certainty.sigma_range(state, used) + ", not used" * (not counted)


def noise_rows(model: str, threshold: float, found: Calibration | None) -> Rows:
    level = f"{threshold:g}σ"
    if threshold < CUSTOMARY_THRESHOLD:
        level += f", which is BELOW the customary {CUSTOMARY_THRESHOLD:g}σ"
    calibration = "none: the paper's rule, which noise alone can pass"
    if found is not None:
        way = "the size of all the noise" if found.split is None else "splitting the noise"
        claims = f"{found.claims:,} claim{'s' * (found.claims > 1)}"
        calibration = f"p ≤ {certainty.chance(found.p_value)}, by {way}, for {claims}"
    return [("error model", model), ("threshold", level), ("calibration", calibration)]


def reconstruction_row(state: Covariance, used: Array) -> tuple[str, str]:
    steps = [] if state.raw is None else [certainty.largest_move(state, used)]
    if (repair := state.origin.repair) is not None:
        steps.append(f"a repair raised each variance by {repair.lift:.2g} of itself")
    return "fitted", "; ".join(steps) or "the file records no reconstruction and no repair"
