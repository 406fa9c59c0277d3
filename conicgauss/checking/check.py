"""What evidence from outside proves: a solver's solution, or a saved file."""

import math
from dataclasses import replace

import numpy as np

from conicgauss.checking.bracket import Bracket, tree_slack
from conicgauss.conic.program import DEFAULT_TOL
from conicgauss.cuts.proof import Limits, Proof
from conicgauss.cuts.provers import prove
from conicgauss.evidence.kinds import PartitionEvidence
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
) -> CheckedTest:
    """Sweep the family. Given a `claimed` bound of the witness, a tree proves that and no more."""
    bracket, values = Bracket(test, tol), test.values(evidence.witness)
    bracket.offer_mixture(evidence)
    suspects = np.concatenate([evidence.labels[: 4 * test.modes], test.family.seeds()])
    ceiling = float(values(suspects).min())
    slack = tree_slack(test, values, ceiling, tol if claimed is None else min(tol, DEFAULT_TOL))
    if claimed is not None:
        # A hair below the claim, which may rest on a tie with str M.
        slack = max(slack, ceiling - (test.least_for(values.witness.real, claimed) - slack / 1000))
    proof = Proof.below(ceiling, test.modes, min(slack, ceiling))
    with prove(values, test.family, proof, replace(limits, suspects=suspects)) as paces:
        for pace in paces:
            if report is not None:
                report(1, (-math.inf, math.inf), *pace)
    bracket.offer_witness(values, proof.bound, evidence.solver_K)
    return bracket.checked(estimate, claims)
