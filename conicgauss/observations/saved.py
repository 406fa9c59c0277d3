"""The data in a stranger's file, checked and put together again."""

from dataclasses import replace

import numpy as np

from conicgauss.errors import InputError
from conicgauss.evidence.archive import Arrays
from conicgauss.evidence.kinds import from_triangles, require_shapes
from conicgauss.gaussian.conditions import (
    FEWEST_JUDGED,
    UNSTATED,
    Conditions,
    Run,
    Stretch,
    checked_conditions,
)
from conicgauss.gaussian.conventions import Convention, declared
from conicgauss.gaussian.covariance import Covariance, from_internal, reconstructed_from, with_mask
from conicgauss.gaussian.digits import rounding_error
from conicgauss.gaussian.masks import checked_mask
from conicgauss.gaussian.origin import Origin
from conicgauss.gaussian.repair import Repair
from conicgauss.gaussian.symplectic import diagonal_scale
from conicgauss.gaussian.systematics import Systematics
from conicgauss.gaussian.validation import error_bars, mode_matrix
from conicgauss.observations.allowance import added_to_matrix, is_due
from conicgauss.observations.matching import SAME
from conicgauss.partitions.pairs import entries_of
from conicgauss.runtime.arrays import Array, Json, first_entry, positive_number

BY_POSITION = "by position"  # not in a file: its reader sets this option before format version 4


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
    conditions = saved_conditions(options, inputs, state.convention, data.shape, state.modes)
    (scale, added), own = added_to_matrix(conditions, state.modes), measured
    if conditions.given is not None:
        used = 1.0 if state.measured is None else state.measured
        own, sizes = mode_matrix(conditions.given, "given") * used, diagonal_scale(data)
        lift = state.repair.lift if state.repair and "raw" not in inputs else 0.0
        room = (SAME + lift) * np.outer(sizes, sizes)
        require_allowance(measured, scale * own + added * used, room)
    written = rounding_error(state.convention.state_to_user(own))
    digits = None if written is None else scale * state.convention.state_from_user(written)
    state.origin = saved_origin(options, conditions, digits)
    return reconstructed_from(state, matrix) if "raw" in inputs else state


def saved_origin(options: Json, conditions: Conditions, digits: Array | None) -> Origin:
    by_position = options.pop(BY_POSITION, False)
    return Origin(shortfall=0.0, rounding=digits, conditions=conditions, by_position=by_position)


def require_allowance(stored: Array, wanted: Array, room: Array) -> None:
    if (wrong := ~(np.abs(stored - wanted) <= room)).any():
        raise InputError(
            "its tested numbers are not the given ones behind its systematics: "
            f"{first_entry(stored, wrong)}, but should be {wanted[wrong][0]}"
        )


def saved_conditions(
    options: Json, inputs: Arrays, read: Convention, shape: tuple[int, ...], modes: int
) -> Conditions:
    """The stored numbers are the tested ones, so any allowance counts as applied."""
    names = "systematics", "heterodyne", "repeats", "shots"
    if not (stated := {name: options.pop(name) for name in names if name in options}):
        return UNSTATED
    if "systematics" in stated:
        stated["systematics"] = Systematics(**stated["systematics"])
    count = stated.pop("shots") if "halves" in inputs else None
    has_errors, given = "sigma" in inputs, require_shapes(inputs, given=shape)[0].real
    if ("shots" in stated or count is not None) and not (has_errors and len(shape) == 2):
        raise InputError("it has a number of shots, but no matrix with error bars")
    conditions = checked_conditions(
        given, read, modes, has_errors and "shots" not in stated, **stated
    )
    if count is not None:
        conditions = replace(
            conditions, read=read, given=given, run=saved_run(inputs, count, shape)
        )
        if conditions.repeats or conditions.systematics.subtracted:
            raise InputError("its shots go with no repeats, and with nothing subtracted")
    return replace(conditions, applied=is_due(conditions))


def conditions_arrays(conditions: Conditions) -> Arrays:
    arrays = {} if conditions.given is None else {"given": conditions.given}
    if (run := conditions.run) is None or (rest := run.rest) is None or rest.blocks is None:
        return arrays
    halves, (rows, columns) = [*filter(None, (run.first, rest))], np.triu_indices(len(rest.moments))
    return arrays | {
        "halves": np.array([one.moments for one in halves]),
        "counts": np.array(
            [(run.count, run.effective), *((h.count, h.effective) for h in halves)], float
        ),
        "blocks": rest.blocks[:, rows, columns],
    }


def saved_run(inputs: Arrays, count: object, shape: tuple[int, ...]) -> Run:
    shapes = {"halves": (2, *shape), "counts": (3, 2)}
    halves, counts = (one.real for one in require_shapes(inputs, **shapes))
    blocks = from_triangles(inputs["blocks"].real * 1.0, shape[0])
    whole, first, rest = ((int(number), effective) for number, effective in counts.tolist())
    fitting = first[0] > shape[0] and rest[0] >= max(FEWEST_JUDGED, len(blocks)) and len(blocks) > 1
    if not (fitting and count == whole[0] == first[0] + rest[0]) or not all(
        0 < effective <= number for number, effective in (whole, first, rest)
    ):
        raise InputError(f"its {count!r:.80} shots do not fit the counts {counts.tolist()}")
    one, other = (mode_matrix(half, "a half of the shots") for half in halves)
    return Run(*whole, Stretch(one, *first), Stretch(other, *rest, blocks, rest[0] / len(blocks)))


def saved_convention(options: Json, modes: int) -> Convention:
    order, vacuum = declared(options.pop("order"), options.pop("vacuum"), None)
    if order is None or vacuum is None:
        raise InputError(f"its convention is incomplete: order {order}, vacuum {vacuum}")
    convention = Convention(order, vacuum)
    convention.levels(modes)  # refuses a wrong number of them
    return convention
