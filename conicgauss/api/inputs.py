"""The data of a saved problem, checked and put together again."""

import numpy as np

from conicgauss.api.variances import VarianceTest, checked_variances, variance_test
from conicgauss.errors import InputError
from conicgauss.evidence.archive import Arrays
from conicgauss.evidence.kinds import shaped
from conicgauss.gaussian.combinations import combination_rows
from conicgauss.gaussian.conventions import Convention, declared
from conicgauss.gaussian.covariance import Covariance, changed, from_internal, reconstructed_from
from conicgauss.gaussian.digits import rounding_blur
from conicgauss.gaussian.masks import checked_mask
from conicgauss.gaussian.origin import Origin
from conicgauss.gaussian.repair import Repair
from conicgauss.gaussian.validation import error_bars, mode_matrix
from conicgauss.methods.plausibility import plausible
from conicgauss.partitions.pairs import entries_of
from conicgauss.runtime.arrays import Json, positive_number


def saved_variance_test(options: Json, inputs: Arrays) -> VarianceTest:
    rows = combination_rows(inputs["combinations"], None)
    data = checked_variances(rows, inputs["variances"], inputs.get("sigma"))
    convention = _saved_convention(options, data.modes)
    needed = plausible(data, convention).blur
    if "blur" in inputs:
        data.blur = np.abs(shaped(inputs, blur=data.values.shape)[0])
    if needed is not None and (data.blur is None or (data.blur < needed / 2).any()):
        raise InputError("its variances fit a state only to their rounding, and it hides that")
    return variance_test(data, convention, **options)


def saved_state(options: Json, inputs: Arrays) -> Covariance:
    """Takes from `options` those that belong to the state."""
    matrix = mode_matrix(inputs["gamma"], "the stored matrix")
    data = mode_matrix(inputs["raw"], "the stored raw data") if "raw" in inputs else matrix
    if "raw" in inputs and "sigma" not in inputs:
        raise InputError("it has raw data without their error bars")
    if data.shape != matrix.shape:
        raise InputError(f"its matrix has shape {matrix.shape}, but its raw data {data.shape}")
    state = from_internal(data, None, _saved_convention(options, len(data) // 2))
    if "measured" in inputs:
        state = changed(state, measured=checked_mask(inputs["measured"], state.modes, "xxpp"))
    known = entries_of(state, options.get("pairs"))
    if "sigma" in inputs:
        # Where σ is zero, only an entry that was filled in may differ from zero.
        sigma = error_bars(inputs["sigma"], data if known is None else data * known)
        state = changed(state, sigma=sigma)
    # What is stored was repaired already, if it needed that.
    repair = None
    if "lift" in options:
        (blur,) = shaped(inputs, blur=matrix.shape)
        repair = Repair(positive_number(options.pop("lift"), "lift"), np.abs(blur))
    written = rounding_blur(state.convention.state_to_user(data if known is None else data * known))
    digits = None if written is None else state.convention.state_from_user(written)
    state = changed(state, measured=known, origin=Origin(shortfall=0.0, blur=digits, repair=repair))
    return reconstructed_from(state, matrix) if "raw" in inputs else state


def _saved_convention(options: Json, modes: int) -> Convention:
    order, vacuum = declared(options.pop("order"), options.pop("vacuum"), None)
    if order is None or vacuum is None:
        raise InputError(f"its convention is incomplete: order {order}, vacuum {vacuum}")
    convention = Convention(order, vacuum)
    convention.levels(modes)  # refuses a wrong number of them
    return convention
