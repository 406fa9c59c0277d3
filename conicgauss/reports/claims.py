"""How a family and a verdict on it are put into words."""

from conicgauss.partitions.families import (
    Bipartitions,
    Family,
    Listed,
    Named,
    Producible,
    grouped_parties,
    is_all_cuts,
)
from conicgauss.reports.layout import Rows, counted
from conicgauss.spelling import option

_MOST_LISTED = 4  # more would not fit on the line
EACH_CUT = "each cut"  # the row on full inseparability, in the report of a genuine test
BISEPARABLE = {
    False: "a mixture over different cuts is not ruled out",
    True: "a mixture over different cuts has this matrix",
}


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


def has_weaker_claim(family: Family) -> bool:
    """Whether full inseparability is less than what a test against this family asks."""
    return is_all_cuts(family) and family.count > 1


def weaker_claim(family: Family) -> Rows:
    """For a test that shows no entanglement."""
    text = f"may still be entangled on its own; {option('inseparability()')} tests that"
    return [(EACH_CUT, text)] * has_weaker_claim(family)


def finer_partitions(parties: int, mixed: bool = False) -> Rows:
    """For a state that is fully inseparable, or if `mixed` genuinely entangled."""
    mixtures = "so is any mixture of them" if mixed else "their mixtures need a test of their own"
    text = f"each partition into more parts refines a cut, and is ruled out too; {mixtures}"
    return [("finer", text)] * (parties > 2)


def family_row(family: Family, most_listed: int = _MOST_LISTED) -> tuple[str, str]:
    noun = "bipartition" if isinstance(family, Bipartitions) else "partition"
    tested = counted(family.count, noun)
    if not isinstance(family, Listed) or family.count <= most_listed:
        tested = f"{family} ({tested})"
    if parties := grouped_parties(family):
        tested += f" of the parties {parties}"
    return "partitions", tested


def separable_note(family: Family) -> str:
    which = "A non-Gaussian state" if family.count == 1 else "A state, even a Gaussian one,"
    return f"This is a statement on the matrix. {which} with this matrix may still be entangled."


def parties_rows(family: Family) -> Rows:
    """If some party has several modes."""
    parties = grouped_parties(family)
    return [("parties", f"no partition splits any of {parties}")] if parties else []


def family_grounds(family: Family) -> Rows:
    parties = parties_rows(family) or [("parties", "each mode is a party")]
    return [family_row(family, most_listed=family.count), *parties]
