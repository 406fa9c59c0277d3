"""The least value of a witness over a whole family: by enumeration, by the screen or by a tree.

The sizes here come from `python -m bench sweeps`.
"""

import time

from conicgauss.certificates.findings import Control, Findings, announce
from conicgauss.certificates.pieces import (
    MOST_SCREENED_MODES,
    ExactPartitions,
    Pieces,
    ScreenedCuts,
)
from conicgauss.certificates.tree.growth import grow_tree
from conicgauss.certificates.values import PartitionValues
from conicgauss.gaussian.symplectic import symplectic_eigenvalues
from conicgauss.partitions.families import Bipartitions, Family
from conicgauss.runtime.tasks import Tasks
from conicgauss.runtime.threads import cores

# Numbers of cuts: from which the screen is fastest, then the tree, and the tree already where
# cuts lie too close together for the screen.
SCREEN_FROM, TREE_FROM, TREE_IF_CLOSE_FROM = 2**6, 2**20, 2**10
# A witness whose symplectic eigenvalues span this ratio has a large tree, which wins only later.
_SINGULAR_FROM, TREE_IF_SINGULAR_FROM = 1e4, 2**25
_TIMED_FROM_PIECES = 100
_TASKS_ON_AN_EXECUTOR = 256


def sweep(values: PartitionValues, family: Family, findings: Findings, control: Control) -> None:
    """Carry `findings` on through the family, to its end unless `control` stops it."""
    if control.stop.due():
        return
    if not isinstance(family, Bipartitions) or family.count < SCREEN_FROM:
        _visit(ExactPartitions(family, values), family, findings, control)
    elif findings.frontier is None and (cuts := _screen_for(family, values, findings)):
        _visit(cuts, family, findings, control)
    else:
        grow_tree(values, family, findings, control)


def may_branch(family: Family) -> bool:
    """Whether a sweep of this family can be a tree, and so needs some slack."""
    return isinstance(family, Bipartitions) and family.count >= (
        TREE_IF_CLOSE_FROM if family.modes <= MOST_SCREENED_MODES else SCREEN_FROM
    )


def _screen_for(
    family: Bipartitions, values: PartitionValues, findings: Findings
) -> ScreenedCuts | None:
    if family.count >= TREE_IF_SINGULAR_FROM or family.modes > MOST_SCREENED_MODES:
        return None
    if family.count >= TREE_FROM:
        nu = symplectic_eigenvalues(values.lowered)
        if nu.max() < _SINGULAR_FROM * nu.min():
            return None
    cuts = ScreenedCuts(family, values)
    return None if may_branch(family) and not cuts.is_sharp(findings.ceiling) else cuts


def _visit(pieces: Pieces, family: Family, findings: Findings, control: Control) -> None:
    """Sweep piece after piece, with no gaps."""
    findings.pieces, first = pieces.count, findings.done
    is_long = pieces.count - first >= _TIMED_FROM_PIECES
    if is_long and not _go_ahead(pieces, family, first, control):
        return
    began, waiting = time.monotonic(), pieces.tasks(first)
    window = 4 * cores() if control.executor is None else _TASKS_ON_AN_EXECUTOR
    with Tasks(pieces.run, control.executor, alone=pieces.count - first <= 1) as tasks:
        while not findings.complete:
            for _ in range(min(window, pieces.count - findings.done) - len(tasks)):
                tasks.submit(next(waiting), findings.threshold(control.keep), control.keep)
            if (answered := tasks.next(control.stop)) is None:
                return
            findings.add(*answered[1], control.keep)
            findings.done += 1
            pace = (time.monotonic() - began) / (findings.done - first)
            control.watch(findings.done / pieces.count, pace * (pieces.count - findings.done))
            if is_long and findings.least < control.give_up_below and not findings.complete:
                return
    findings.bound = findings.least


def _go_ahead(pieces: Pieces, family: Family, first: int, control: Control) -> bool:
    """Time one piece, and announce a sweep that will take very long."""
    task = next(pieces.tasks(0))
    pieces.run(task, -float("inf"), 1)
    began = time.monotonic()
    pieces.run(task, -float("inf"), 1)
    seconds = (time.monotonic() - began) * min(pieces.count - first, 10**300) / cores()
    if seconds > control.affordable:
        return False
    announce(family, seconds)
    control.watch(first / pieces.count, seconds)
    return True
