"""The chance that noise on a separable state γ gives a violation. sd(M) is that of tr Mγ°.

The free bound: for any witness, (f(M) − tr Mγ°)/sd(M) is at most the norm of the noise.

The split: `ErrorModel.bridge` replays γ° as a run B(t), with B(1) = γ°, whose increments ΔB_k are
independent. A witness M_k of fixed sd that has seen only B(t_k) is judged on the next increment.
With M̄ = Σ Δt_k·M_k and tr M̄γ ≥ f(M̄), a standard normal variable then bounds

    (f(M̄) − Σ tr M_k·ΔB_k) / √(Σ Δt_k·sd(M_k)²).

Shots have one stage: a witness that has seen their first half is judged on the rest.
"""

import math
from dataclasses import replace

import numpy as np

from conicgauss.cuts.proof import Limits, Proof
from conicgauss.cuts.provers import least_value
from conicgauss.evidence.calibration import FREE_SHARE, Calibration, Judged
from conicgauss.evidence.kinds import StageEvidence, TreeEvidence
from conicgauss.evidence.rounding import expectation
from conicgauss.evidence.tails import normal_equivalent
from conicgauss.observations.base import Observations
from conicgauss.plan import plan
from conicgauss.runtime.arrays import Array
from conicgauss.theorems.checked import Verdict
from conicgauss.theorems.partition_test import CheckedTest, PartitionTest, decisive_family

SPLIT_SLACK = 0.01  # in σ, what a tree may give away on the mean witness
HARMLESS_REPAIR = 1e-6


def verdict_of(violated: bool, calibration: Calibration | None, separable: bool = False) -> Verdict:
    """The one rule, for a test's witness and for a fixed one."""
    if violated:
        return "entangled" if calibration is None or calibration.significant else "inconclusive"
    return "separable" if separable else "inconclusive"


def overstates(claimed: float, log_p: float) -> bool:
    """Whether a file's p is lower than a second check, which rounds differently, can explain."""
    sigmas = normal_equivalent(log_p) * (1 + 1e-7) + 2 * SPLIT_SLACK
    return normal_equivalent(math.log(claimed)) > sigmas


def free_bound(
    test: PartitionTest, M: Array, least: float, violated: bool, claims: int
) -> Calibration | None:
    """If the test allows for noise."""
    if test.errors is None:
        return None
    observed = test.data.observed
    plain = (least - observed.expectation(M)) / test.errors.deviation(observed.weights(M))
    standard = test.threshold, claims, observed.conditions.repeats, observed.sampling is not None
    return Calibration(violated, plain, len(observed.values), FREE_SHARE, *standard)


def with_stages(
    test: PartitionTest,
    checked: CheckedTest,
    stages: StageEvidence,
    limits: Limits,
    tree: TreeEvidence | None = None,
) -> CheckedTest:
    """Add the split's bound. The mean witness is proved over the whole family."""
    observed, errors, calibration = test.data.observed, test.errors, checked.calibration
    if errors is None or calibration is None:
        return checked
    rest = observed.sampling.rest if observed.sampling else None
    if rest is None:
        mean, drift, spread = replayed_stages(observed, stages)
    else:
        mean = observed.project(stages.witnesses[-1])
        drift, spread = (
            expectation(mean, rest.gamma) - observed.expectation(mean),
            rest.deviation(mean, 0),
        )
    values = test.data.mean_values(mean)
    # The mean of witnesses needs no repair beyond rounding.
    if not errors.deviation(observed.weights(values.witness - mean)) < HARMLESS_REPAIR * spread:
        return checked
    family = decisive_family(test.partitions, observed.space)
    slack = SPLIT_SLACK * spread * plan().may_branch(family)
    proof = Proof.below(float(stages.ceiling[0]), test.modes, slack, tree)
    least = least_value(values, family, proof, limits)
    seen = observed.expectation(values.witness) + drift
    tree = proof.frontier.evidence() if proof.frontier else None
    spread = spread if rest is None else rest.deviation(mean, least - seen)
    split, judged = (least - seen) / spread, Judged(values.witness, least, spread)
    if rest is not None and (values.floor() - seen) / spread >= calibration.split_needed:
        split = 0.0  # shots that lie below what any state gives show only that something is wrong
    calibration = replace(calibration, split=split, stages=stages, tree=tree, judged=judged)
    return with_calibration(checked, calibration)


def with_calibration(checked: CheckedTest, calibration: Calibration) -> CheckedTest:
    verdict = verdict_of(calibration.passes_rule, calibration, checked.verdict == "separable")
    return replace(checked, verdict=verdict, calibration=calibration)


def replayed_stages(observed: Observations, stages: StageEvidence) -> tuple[Array, float, float]:
    """M̄, what Σ tr M_k·ΔB_k has beyond tr M̄γ°, and the standard deviation of that sum."""
    times, witnesses = stages.times, np.array([*map(observed.project, stages.witnesses)])
    errors, weights = observed.errors, np.array([*map(observed.weights, witnesses)])
    variances = np.array([errors.deviation(one) ** 2 for one in weights])
    spread = math.sqrt(np.diff(times, append=1.0) @ variances)
    # ΔB_k is Δt_k·γ° and the step of the bridge, which ends at zero.
    steps = np.diff(errors.bridge(observed.values, times), axis=0, append=0.0)
    return mean_witness(times, witnesses), expectation(weights, steps), spread


def mean_witness(times: Array, witnesses: Array) -> Array:
    """M̄"""
    return np.tensordot(np.diff(times, append=1.0), witnesses, 1)
