"""What evidence from outside proves: a solver's solution, or a saved file."""

import math
from dataclasses import replace

import numpy as np

from conicgauss.checking.bracket import Bracket, tree_slack
from conicgauss.conic.program import DEFAULT_TOL
from conicgauss.cuts.proof import Limits, Proof
from conicgauss.cuts.provers import prove
from conicgauss.cuts.values import PartitionValues
from conicgauss.evidence.kinds import PartitionEvidence, TreeEvidence
from conicgauss.partitions.families import Family
from conicgauss.runtime.progress import Reporter
from conicgauss.theorems.partition_test import CheckedTest, PartitionTest


def check_test(
    test: PartitionTest,
    evidence: PartitionEvidence,
    tol: float,
    estimate: float,
    limits: Limits,
    claimed: float | None = None,
    report: Reporter | None = None,
    claims: int = 1,
    tree: TreeEvidence | None = None,
    swept: bool = True,
) -> CheckedTest:
    """Sweep the family. Given a `claimed` bound of the witness, a tree proves that and no more.

    Unless it is `swept`, the witness gets only the bound that needs no sweep.
    """
    bracket, values = Bracket(test, tol), test.data.values(evidence.witness)
    proof = Proof.below(math.inf, test.modes)
    with limits.stop.cutting_short():
        bracket.offer_mixture(evidence)
        if swept:
            suspects = np.concatenate([evidence.labels[: 4 * test.modes], test.family.seeds()])
            ceiling = float(values(suspects).min())
            if claimed is None:
                slack = tree_slack(test, values, ceiling, tol)
            else:
                slack = ceiling - goal_for(test, test.family, values, ceiling, claimed, tol)
            proof = Proof.below(ceiling, test.modes, min(slack, ceiling), tree)
            with prove(values, test.family, proof, replace(limits, suspects=suspects)) as sweep:
                for progress in sweep:
                    if report is not None:
                        report(1, (-math.inf, math.inf), *progress)
    bracket.offer_witness(values, proof.bound, evidence.solver_K, proof.frontier)
    return bracket.checked(estimate, claims)


def goal_for(
    test: PartitionTest,
    family: Family,
    values: PartitionValues,
    ceiling: float,
    claimed: float,
    tol: float,
) -> float:
    """The f(M) to prove for a `claimed` bound, where some partition has the value `ceiling`."""
    slack = tree_slack(test, values, ceiling, min(tol, DEFAULT_TOL), family)
    # A hair below the claim, which may rest on a tie with str M.
    return min(ceiling - slack, test.least_for(values.witness.real, claimed) - slack / 1000)
