"""The separable bound of a witness that no solve has fitted."""

from typing import NamedTuple

import numpy as np

from conicgauss.cuts.proof import Limits, Proof
from conicgauss.cuts.provers import least_value
from conicgauss.cuts.values import PartitionValues, gain_from
from conicgauss.methods.starts import lower_partitions
from conicgauss.partitions.families import Family
from conicgauss.plan import plan
from conicgauss.runtime.arrays import Array


class Proved(NamedTuple):
    """Lower bounds on f(M) and on str M."""

    least: float
    floor: float


def proved_bound(
    M: Array, values: PartitionValues, family: Family, limits: Limits, slack: float
) -> Proved:
    """`values` are of M made definite. A tree may give away the share `slack` of the bound."""
    ceiling = lower_partitions(values, family, family.seeds(), limits.stop).least
    proof = Proof.below(ceiling, family.modes, slack * abs(ceiling) * plan().may_branch(family))
    least = least_value(values, family, proof, limits)
    gain = gain_from(np.maximum((values.witness - M).diagonal(), 0), values.witness)
    return Proved(max(0.0, least - gain), values.floor() - gain)
