"""How the outcome of an entanglement test is put into words."""

from typing import TYPE_CHECKING

from conicgauss.certificates.result import Result
from conicgauss.partitions.families import Bipartitions, Family, Listed, Named, Producible
from conicgauss.partitions.partition import from_labels
from conicgauss.problems.base import state_row

if TYPE_CHECKING:
    from conicgauss.problems.partition_test import PartitionTest

_MOST_LISTED = 4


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


def rows(test: "PartitionTest", result: Result) -> list[tuple[str, str]]:
    family = test.partitions
    noun = "bipartition" if isinstance(family, Bipartitions) else "partition"
    tested = f"{family.count:,} {noun}{'s' * (family.count > 1)}"
    if not isinstance(family, Listed) or family.count <= _MOST_LISTED:
        tested = f"{family} ({tested})"
    if isinstance(family, Named) and family.parties < family.modes:
        tested += f" of the parties {from_labels(family.owner)}"
    return [("test", test._title), state_row(test.state, test.reduced), ("partitions", tested)]


def remarks(verdict: str, family: Family, some_unmeasured: bool) -> list[str]:
    if verdict == "separable":
        which = "A non-Gaussian state" if family.count == 1 else "A state, even a Gaussian one,"
        return [
            f"This is a statement on the matrix. {which} with this matrix may still be entangled."
        ]
    if some_unmeasured:
        return ["Only the measured pairs were used, which can never show separability."]
    return []
