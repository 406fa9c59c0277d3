"""The choice of a `CutProver`: enumeration, a short list, the screen, a tree, or parts."""

from collections import deque
from collections.abc import Generator
from contextlib import closing

from conicgauss.cuts.parts import ByParts, parts_in
from conicgauss.cuts.pieces import Enumeration
from conicgauss.cuts.proof import CutProver, Limits, Proof, SweepProgress
from conicgauss.cuts.short_list import ShortList
from conicgauss.cuts.tree.growth import BranchAndBound
from conicgauss.cuts.values import PartitionValues
from conicgauss.partitions.families import Bipartitions, Family, Named, is_all_cuts
from conicgauss.plan import plan

# A quick sweep takes in so many cuts, or values so many parts.
_QUICK_CUTS, _QUICK_VALUES = 2**20, 2**14


def prove(
    values: PartitionValues, family: Family, proof: Proof, limits: Limits
) -> closing[Generator[SweepProgress, None, None]]:
    """Carry `proof` on by the fastest prover, for as long as the caller follows its progress."""

    def steps() -> Generator[SweepProgress, None, None]:
        if not limits.stop.due():
            yield from prover_for(family, values, proof).prove(proof, limits)

    return closing(steps())


def least_value(values: PartitionValues, family: Family, proof: Proof, limits: Limits) -> float:
    """Carry `proof` to its end or the stop, and return what then holds for the whole family."""
    with limits.stop.cutting_short(), prove(values, family, proof, limits) as sweep:
        deque(sweep, maxlen=0)
    return values.floor() if proof.bound is None else proof.bound


def prover_for(family: Family, values: PartitionValues, proof: Proof) -> CutProver:
    chosen, may_branch = plan().prover, plan().may_branch(family)
    if not is_all_cuts(family):
        if isinstance(family, Named) and may_branch:
            return ByParts(family, values, prover_for)
        return Enumeration(family, values)
    fewest = plan().form_from if isinstance(family, Bipartitions) else plan().screen_from
    if chosen == "enumeration" or (not chosen and family.count < fewest):
        return Enumeration(family, values)
    if isinstance(family, Bipartitions):
        tree = BranchAndBound(family, values)
        return tree if chosen == "tree" else ShortList(family, values, tree)
    may_screen = plan().may_screen(family) and family.count < plan().tree_if_refined_from
    if chosen == "screen" or (not chosen and not proof.frontier and may_screen):
        from conicgauss.cuts.screening import Screen  # this loads numba

        screen = Screen(family, values)
        if not may_branch or screen.is_sharp(proof.ceiling):
            return screen
    return BranchAndBound(family, values)


def is_quick(family: Family) -> bool:
    """Whether a sweep is cheap beside a solve, and so worth making for a rough witness."""
    if is_all_cuts(family):
        return family.count <= _QUICK_CUTS
    return (parts_in(family) if isinstance(family, Named) else family.count) <= _QUICK_VALUES
