"""The choice of a `CutProver`: enumeration, the screen, a tree, or a search by parts.

The sizes here come from `python -m bench sweeps`.
"""

from collections import deque
from collections.abc import Generator
from contextlib import closing

from conicgauss.cuts.parts import ByParts, parts_in
from conicgauss.cuts.pieces import Enumeration
from conicgauss.cuts.proof import CutProver, Limits, Proof, SweepProgress
from conicgauss.cuts.tree.growth import BranchAndBound
from conicgauss.cuts.values import PartitionValues
from conicgauss.gaussian.symplectic import symplectic_eigenvalues
from conicgauss.partitions.families import Family, Named, WithDroppedPart, is_all_cuts

# Numbers of cuts: from which the screen is fastest, then the tree, and the tree already where
# cuts lie too close together for the screen.
SCREEN_FROM, _TREE_FROM, _TREE_IF_CLOSE_FROM = 2**6, 2**20, 2**10
# A witness whose symplectic eigenvalues span this ratio has a large tree, which wins only later.
_SINGULAR_FROM, _TREE_IF_SINGULAR_FROM = 1e4, 2**25
_MOST_SCREENED_MODES = 100  # scaled determinants lie within ω^±n, which must not overflow
_TREE_IF_REFINED_FROM = 2**32  # many of that test's cuts are nearly tight
_BY_PARTS_FROM = 2**14  # fewer partitions of another named family are enumerated sooner
# A quick sweep screens so many cuts, or values so many parts.
_QUICK_CUTS, _QUICK_VALUES = 2**20, 2**14


def prove(
    values: PartitionValues, family: Family, proof: Proof, limits: Limits
) -> closing[Generator[SweepProgress, None, None]]:
    """Carry `proof` on by the fastest prover, for as long as the caller takes its paces."""

    def paces() -> Generator[SweepProgress, None, None]:
        if not limits.stop.due():
            yield from prover_for(family, values, proof).prove(proof, limits)

    return closing(paces())


def least_value(values: PartitionValues, family: Family, proof: Proof, limits: Limits) -> float:
    """Carry `proof` to its end or the stop, and return what then holds for the whole family."""
    with prove(values, family, proof, limits) as paces:
        deque(paces, maxlen=0)
    return values.floor() if proof.bound is None else proof.bound


def prover_for(family: Family, values: PartitionValues, proof: Proof) -> CutProver:
    if not is_all_cuts(family):
        if isinstance(family, Named) and may_branch(family):
            return ByParts(family, values, prover_for)
        return Enumeration(family, values)
    if family.count < SCREEN_FROM:
        return Enumeration(family, values)
    if proof.frontier is None and _screen_may_win(family, values):
        from conicgauss.cuts.screening import Screen  # this loads numba

        screen = Screen(family, values)
        if not may_branch(family) or screen.is_sharp(proof.ceiling):
            return screen
    return BranchAndBound(family, values)


def may_branch(family: Family) -> bool:
    """Whether the prover for this family can be a tree or go by parts, and so needs slack."""
    if is_all_cuts(family):
        screened = family.modes <= _MOST_SCREENED_MODES
        return family.count >= (_TREE_IF_CLOSE_FROM if screened else SCREEN_FROM)
    return isinstance(family, Named) and family.count >= _BY_PARTS_FROM


def is_quick(family: Family) -> bool:
    """Whether a sweep is cheap beside a solve, and so worth making for a rough witness."""
    if is_all_cuts(family):
        return family.count <= _QUICK_CUTS
    return (parts_in(family) if isinstance(family, Named) else family.count) <= _QUICK_VALUES


def _screen_may_win(family: Family, values: PartitionValues) -> bool:
    if family.modes > _MOST_SCREENED_MODES:
        return False
    if isinstance(family, WithDroppedPart):
        return family.count < _TREE_IF_REFINED_FROM
    if family.count >= _TREE_IF_SINGULAR_FROM:
        return False
    if family.count < _TREE_FROM:
        return True
    nu = symplectic_eigenvalues(values.lowered)
    return not nu.max() < _SINGULAR_FROM * nu.min()
