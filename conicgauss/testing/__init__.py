"""For other people's tests: Hypothesis strategies, and a check of duality for any solver."""

from conicgauss.testing.duality import check_duality
from conicgauss.testing.strategies import (
    families,
    noisy_states,
    partitions,
    physical_states,
    pure_states,
    separable_states,
)

__all__ = [
    "check_duality",
    "families",
    "noisy_states",
    "partitions",
    "physical_states",
    "pure_states",
    "separable_states",
]
