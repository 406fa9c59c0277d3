"""The separable bound of a witness that no solve has fitted."""

from typing import NamedTuple

import numpy as np

from conicgauss.cuts.proof import Limits, Proof
from conicgauss.cuts.provers import least_value, may_branch
from conicgauss.cuts.values import PartitionValues, definite_values, gain_from
from conicgauss.methods.starts import lower_partitions
from conicgauss.partitions.families import Family
from conicgauss.runtime.arrays import Array


class Proved(NamedTuple):
    """The values of M made definite, and what they prove of f(M) and of str M."""

    values: PartitionValues
    least: float
    floor: float


def proved_bound(M: Array, family: Family, limits: Limits, slack: float) -> Proved:
    """`slack` is the share of the bound that a tree may give away."""
    values = definite_values(M)
    ceiling = lower_partitions(values, family, family.seeds(), limits.stop).least
    proof = Proof.below(ceiling, family.modes, slack * abs(ceiling) * may_branch(family))
    least = least_value(values, family, proof, limits)
    gain = gain_from(np.maximum((values.witness - M).diagonal(), 0), values.witness)
    return Proved(values, max(0.0, least - gain), values.floor() - gain)
