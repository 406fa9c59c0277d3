"""The paper's states, and its closed forms for them."""

from conicgauss.gaussian.closed_forms import (
    four_mode_boundaries,
    four_mode_eigenvalue_measure,
    four_mode_scaling_measure,
    squeezed_pair_thresholds,
    symmetric_witness,
    three_mode_boundaries,
    three_mode_eigenvalue_measure,
)
from conicgauss.gaussian.states import (
    bound_entangled,
    four_mode,
    ghz,
    random_state,
    squeezed_pair_mixture,
    swapping,
    symmetric,
    three_mode,
)

__all__ = [
    "bound_entangled",
    "four_mode",
    "four_mode_boundaries",
    "four_mode_eigenvalue_measure",
    "four_mode_scaling_measure",
    "ghz",
    "random_state",
    "squeezed_pair_mixture",
    "squeezed_pair_thresholds",
    "swapping",
    "symmetric",
    "symmetric_witness",
    "three_mode",
    "three_mode_boundaries",
    "three_mode_eigenvalue_measure",
]
