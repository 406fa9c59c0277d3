"""The chance that noise on a separable state γ gives a violation. sd(M) is that of tr Mγ°.

The free bound: for any witness, (f(M) − tr Mγ°)/sd(M) is at most the norm of the noise.

The split: `Noise.bridge` replays γ° as a run B(t), with B(1) = γ°, whose increments ΔB_k are
independent. A witness M_k of fixed sd that has seen only B(t_k) is judged on the next increment.
With M̄ = Σ Δt_k·M_k and tr M̄γ ≥ f(M̄), a standard normal variable then bounds

    (f(M̄) − Σ tr M_k·ΔB_k) / √(Σ Δt_k·sd(M_k)²).
"""

import math
from dataclasses import replace

import numpy as np

from conicgauss.cuts.proof import Limits, Proof
from conicgauss.cuts.provers import least_value, may_branch
from conicgauss.errors import InputError
from conicgauss.evidence.archive import Arrays
from conicgauss.evidence.calibration import Calibration
from conicgauss.evidence.kinds import StageEvidence, TreeEvidence, shaped
from conicgauss.evidence.rounding import expectation
from conicgauss.runtime.arrays import Array
from conicgauss.theorems.partition_test import CheckedTest, PartitionTest, decisive_family

SPLIT_SLACK = 0.01  # in σ, what a tree may give away on the mean witness
_HARMLESS_REPAIR = 1e-6


def calibrated(test: PartitionTest, checked: CheckedTest, claims: int) -> CheckedTest:
    """Put the verdict of the paper's rule to the free bound, if the test has noise."""
    noise, witness = test.noise, checked.witness
    if noise is None or witness is None:
        return checked
    plain = (witness.bound - noise.expectation(witness.M)) / noise.deviation(witness.M)
    passes, entries = checked.verdict == "entangled", len(noise.numbers)
    return _judged(checked, Calibration(passes, plain, entries, test.threshold, claims))


def with_stages(
    test: PartitionTest,
    checked: CheckedTest,
    stages: StageEvidence,
    limits: Limits,
    tree: TreeEvidence | None = None,
) -> CheckedTest:
    """Add the split's bound. The mean witness is proved over the whole family."""
    noise, found = test.noise, checked.calibration
    if noise is None or found is None:
        return checked
    times, witnesses = stages.times, np.array([*map(noise.project, stages.witnesses)])
    spans, mean = np.diff(times, append=1.0), mean_witness(times, witnesses)
    values = test.mean_values(mean)
    spread = math.sqrt(spans @ np.array([noise.deviation(one) ** 2 for one in witnesses]))
    # The mean of witnesses needs no repair beyond rounding.
    if not noise.deviation(values.witness - mean) < _HARMLESS_REPAIR * spread:
        return checked
    family = decisive_family(test.partitions, noise.space)
    slack = SPLIT_SLACK * spread * may_branch(family)
    proof = Proof.below(float(stages.ceiling[0]), test.modes, slack, tree)
    least = least_value(values, family, proof, limits)
    # ΔB_k is Δt_k·γ° and the step of the bridge, which ends at zero.
    steps = np.diff(noise.bridge(times), axis=0, append=0.0)
    factors = np.array([*map(noise.factors, witnesses)])
    seen = noise.expectation(values.witness) + expectation(factors, steps)
    tree = proof.frontier.evidence() if proof.frontier else None
    return _judged(checked, replace(found, split=(least - seen) / spread, stages=stages, tree=tree))


def mean_witness(times: Array, witnesses: Array) -> Array:
    """M̄"""
    return np.tensordot(np.diff(times, append=1.0), witnesses, 1)


def saved_stages(arrays: Arrays, modes: int) -> StageEvidence:
    count = max(1, len(arrays["times"]))
    shapes = {"times": (count,), "witnesses": (count, 2 * modes, 2 * modes), "ceiling": (1,)}
    times, witnesses, ceiling = (array.real for array in shaped(arrays, **shapes))
    if not (np.diff(times, prepend=0.0, append=1.0) > 0).all():
        raise InputError(f"the times of its stages must ascend within (0, 1), not as {times[:9]}")
    return StageEvidence(times, (witnesses + witnesses.mT) / 2, ceiling)


def _judged(checked: CheckedTest, found: Calibration) -> CheckedTest:
    verdict = checked.verdict
    if found.passes_rule:
        verdict = "entangled" if found.significant else "inconclusive"
    return replace(checked, verdict=verdict, calibration=found)
