"""How a state, a family and a verdict on them are put into words."""

import numpy as np

from conicgauss.gaussian.covariance import Covariance
from conicgauss.partitions.families import Bipartitions, Family, Listed, Named, Producible
from conicgauss.partitions.pairs import listed_pairs
from conicgauss.partitions.partition import from_labels
from conicgauss.runtime.arrays import Array

_MOST_LISTED = 4  # more would not fit on the line


def headline(verdict: str, family: Family) -> str:
    if verdict == "inconclusive":
        return "inconclusive: this test proves neither entanglement nor separability"
    entangled = verdict == "entangled"
    if isinstance(family, Bipartitions) and family.count > 1:
        meaning = (
            f"genuinely {family.parties}-partite" if entangled else "the matrix is biseparable"
        )
    elif isinstance(family, Producible) and entangled:
        meaning = f"entanglement depth at least {family.k + 1}"
    elif isinstance(family, Named) and family.parties > 2:
        kind = "fully separable" if family.count == 1 else str(family)
        meaning = f"not {kind}" if entangled else f"the matrix is {kind}"
    elif family.count == 1:
        cut = next(iter(family))
        meaning = f"across {cut}" if entangled else f"the matrix is separable across {cut}"
    else:
        meaning = f"the matrix is {'no' if entangled else 'a'} mixture over the given partitions"
    return f"{verdict}: {meaning}"


def shown(verdict: str, family: Family) -> str:
    if isinstance(family, Producible) and family.k > 1:
        rival = f"mixture of states that entangle at most {family.k} of the parties together"
    elif family.count == 1:
        rival = f"state that is separable across {next(iter(family))}"
        if isinstance(family, Named) and family.parties > 2:
            rival = "state whose parties are all separable from each other"
    elif isinstance(family, Bipartitions):
        rival = "mixture of states that are each separable across some cut"
    elif isinstance(family, Named):
        rival = f"mixture of states that each split into {family.k} separable parts"
    else:
        rival = "mixture of states that are each separable across one of the partitions"
    if verdict == "inconclusive":
        return f"nothing: a {rival} is not ruled out"
    return f"no {rival} fits the data" if verdict == "entangled" else f"a {rival} has this matrix"


def state_row(state: Covariance, reduced: bool) -> tuple[str, str]:
    """The line of a report that says what was read."""
    form = ", reduced form" if reduced else ""
    return "state", f"{state.modes} mode{'s' * (state.modes > 1)}, read in {state.convention}{form}"


def family_row(family: Family, most_listed: int = _MOST_LISTED) -> tuple[str, str]:
    noun = "bipartition" if isinstance(family, Bipartitions) else "partition"
    tested = f"{family.count:,} {noun}{'s' * (family.count > 1)}"
    if not isinstance(family, Listed) or family.count <= most_listed:
        tested = f"{family} ({tested})"
    if isinstance(family, Named) and family.parties < family.modes:
        tested += f" of the parties {from_labels(family.owner)}"
    return "partitions", tested


def origin_notes(state: Covariance) -> list[str]:
    """What was done to the user's numbers."""
    repair = state.origin.repair
    return [*state.origin.notes, *([] if repair is None else [str(repair)])]


def remarks(verdict: str, family: Family, known: Array | None) -> list[str]:
    if verdict == "separable":
        which = "A non-Gaussian state" if family.count == 1 else "A state, even a Gaussian one,"
        return [
            f"This is a statement on the matrix. {which} with this matrix may still be entangled."
        ]
    if known is None or known.all():
        return []
    used = "the measured pairs"
    if listed_pairs(known) is None:
        used = f"the {np.triu(known).sum():,} measured entries of {np.tri(len(known)).sum():,.0f}"
    return [f"Only {used} were used, which can never show separability."]
