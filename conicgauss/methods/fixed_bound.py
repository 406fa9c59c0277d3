"""A witness that has not seen the data: its separable bound, and what it shows of them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from conicgauss.checking.p_values import verdict_of
from conicgauss.cuts.proof import Limits, Proof
from conicgauss.cuts.provers import least_value
from conicgauss.cuts.values import PartitionValues, gain_from
from conicgauss.errors import InputError
from conicgauss.evidence.calibration import Calibration
from conicgauss.evidence.rounding import expectation
from conicgauss.methods.starts import lower_partitions
from conicgauss.observations.base import Prepared
from conicgauss.partitions.families import Family
from conicgauss.partitions.pairs import decisive_cuts
from conicgauss.plan import plan
from conicgauss.reports.evaluations import Basis, Evaluation
from conicgauss.runtime.arrays import Array

_TREE_SLACK = 1e-7  # relative, as in a solve


@dataclass(frozen=True, eq=False)
class FixedWitness:
    """M ⪰ 0 in xxpp order with vacuum ½. It has seen `fitted_to` of the numbers that it meets, or
    else the first of the shots, if the rest were `held_out`.
    """

    M: Array
    values: PartitionValues
    fitted_to: int = 0
    notes: tuple[str, ...] = ()
    held_out: bool = False


class Proved(NamedTuple):
    """Lower bounds on f(M) and on str M."""

    least: float
    floor: float


def proved_bound(
    M: Array, values: PartitionValues, family: Family, limits: Limits, slack: float
) -> Proved:
    """`values` are of M made definite. A tree may give away the share `slack` of the bound."""
    least = floor = values.floor()
    with limits.stop.cutting_short():
        ceiling = lower_partitions(values, family, family.seeds(), limits.stop).least
        proof = Proof.below(ceiling, family.modes, slack * abs(ceiling) * plan().may_branch(family))
        least = least_value(values, family, proof, limits)
    gain = gain_from(np.maximum((values.witness - M).diagonal(), 0), values.witness)
    return Proved(max(0.0, least - gain), floor - gain)


def judged(
    fixed: FixedWitness, data: Prepared, family: Family, limits: Limits, standard: tuple[float, int]
) -> Evaluation:
    """`standard` is the threshold and the number of claims."""
    M, observed, known = fixed.M, data.observed, data.space.known
    cuts = family if known is None else decisive_cuts(family, known)
    bound, floor = proved_bound(M, fixed.values, cuts, limits, _TREE_SLACK)
    if not observed.has_errors:
        spare, violated = data.clearance(fixed.values.witness, bound), data.physical
        verdict = verdict_of(violated and spare > 0, None)
        basis = Basis(data, family, None, 0.0, spare, fixed.notes)
        value = data.expectation(M)
        return Evaluation(M, bound, value, None, None, verdict, limits.stop.reason, basis)
    if fixed.held_out and observed.sampling is not None:
        value = expectation(M, observed.sampling.rest.gamma)
        deviation = observed.sampling.rest.deviation(M, bound - value)
    else:
        value = observed.expectation(M)
        deviation = observed.deviation(M, bound - value)
    if not deviation > 0:
        raise InputError(f"a witness of size {M.max():.3g} has no error bar; scale it up")
    # Data that lie significantly below what any state gives show only that something is wrong.
    fit = fixed.fitted_to, 1.0, *standard, observed.conditions.repeats
    below_all, z = Calibration(True, (floor - value) / deviation, *fit), (bound - value) / deviation
    noise = replace(below_all, passes_rule=not below_all.significant, plain=z)
    verdict = verdict_of(data.physical and noise.passes_rule, noise)
    spare = (z - noise.plain_needed) * deviation
    basis = Basis(data, family, noise, deviation, spare, fixed.notes, fixed.held_out)
    return Evaluation(M, bound, value, z, noise.p_value, verdict, limits.stop.reason, basis)
