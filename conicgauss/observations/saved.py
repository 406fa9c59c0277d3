"""The convention and the matrix in a stranger's file, checked and put together again."""

import numpy as np

from conicgauss.errors import InputError
from conicgauss.evidence.archive import Arrays
from conicgauss.evidence.kinds import require_shapes
from conicgauss.gaussian.conventions import Convention, declared
from conicgauss.gaussian.covariance import Covariance, from_internal, reconstructed_from, with_mask
from conicgauss.gaussian.digits import rounding_error
from conicgauss.gaussian.masks import checked_mask
from conicgauss.gaussian.origin import Origin
from conicgauss.gaussian.repair import Repair
from conicgauss.gaussian.validation import error_bars, mode_matrix
from conicgauss.partitions.pairs import entries_of
from conicgauss.runtime.arrays import Json, positive_number


def saved_state(options: Json, inputs: Arrays) -> Covariance:
    """Takes from `options` those that belong to the state."""
    matrix = mode_matrix(inputs["gamma"], "the stored matrix")
    data = mode_matrix(inputs["raw"], "the stored raw data") if "raw" in inputs else matrix
    if "raw" in inputs and "sigma" not in inputs:
        raise InputError("it has raw data without their error bars")
    if data.shape != matrix.shape:
        raise InputError(f"its matrix has shape {matrix.shape}, but its raw data {data.shape}")
    state = from_internal(data, None, saved_convention(options, len(data) // 2))
    if "measured" in inputs:
        state = with_mask(state, checked_mask(inputs["measured"], state.modes, "xxpp"))
    state = with_mask(state, entries_of(state, options.get("pairs")))
    measured = data if state.measured is None else data * state.measured
    if "sigma" in inputs:
        # Where σ is zero, only an entry that was filled in may differ from zero.
        state.sigma = error_bars(inputs["sigma"], measured)
    # What is stored was repaired already, if it needed that.
    if "lift" in options:
        (error,) = require_shapes(inputs, blur=matrix.shape)
        state.repair = Repair(positive_number(options.pop("lift"), "lift"), np.abs(error))
    written = rounding_error(state.convention.state_to_user(measured))
    digits = None if written is None else state.convention.state_from_user(written)
    state.origin = Origin(shortfall=0.0, rounding=digits)
    return reconstructed_from(state, matrix) if "raw" in inputs else state


def saved_convention(options: Json, modes: int) -> Convention:
    order, vacuum = declared(options.pop("order"), options.pop("vacuum"), None)
    if order is None or vacuum is None:
        raise InputError(f"its convention is incomplete: order {order}, vacuum {vacuum}")
    convention = Convention(order, vacuum)
    convention.levels(modes)  # refuses a wrong number of them
    return convention
