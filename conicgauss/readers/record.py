"""The line at the end of a reconstructed matrix's file, with the data that it came from.

It is a comment in text, and follows the array in a .npy file, so NumPy reads either as it stands.
"""

import hashlib
import json
import re
from dataclasses import dataclass, replace

import numpy as np

from conicgauss.errors import InputError, warn
from conicgauss.gaussian.conditions import Run
from conicgauss.gaussian.conventions import Convention, declared
from conicgauss.gaussian.covariance import (
    Covariance,
    reconstructed_from,
    with_conditions,
    with_mask,
)
from conicgauss.gaussian.error_bars import standard_deviations
from conicgauss.gaussian.masks import checked_mask, of_pairs
from conicgauss.gaussian.systematics import Systematics
from conicgauss.gaussian.validation import error_bars, mode_matrix
from conicgauss.observations.allowance import allowed_state, given_state
from conicgauss.observations.saved import conditions_arrays, saved_run
from conicgauss.runtime.arrays import Array, Json, first_entry
from conicgauss.spelling import listing

# Version 2 adds a mask, and is written only where the zeros of σ do not spell it.
# Version 3 adds how the data were measured, and is written only where that was stated.
VERSIONS = (1, 2, 3)
_MARK = "conicgauss reconstruction"
_LINE = re.compile(rf"^.*{_MARK}\s*\{{.*$", re.MULTILINE)
_REMEDY = "Reconstruct again from the measured matrix"


@dataclass(frozen=True, eq=False)
class Record:
    """The raw matrix, its σ and what was measured, as written in `convention`.

    `conditions` are keywords of `Covariance`. The matrix was fitted behind their allowance.
    Raw shots have left their `run`.
    """

    convention: Convention
    raw: Array
    sigma: Array
    measured: Array
    conditions: Json
    run: Run | None


def record_line(state: Covariance) -> bytes:
    """For a file that holds `state.to_user()`."""
    convention, raw, conditions = state.convention, given_state(state), state.origin.conditions
    assert state.raw is not None and raw.sigma is not None
    fields: Json = {"version": 1, "order": convention.order, "vacuum": convention.vacuum}
    fields["raw"] = convention.state_to_user(raw.matrix * (raw.sigma > 0) + 0.0).tolist()
    fields["sigma"] = convention.state_to_user(raw.sigma).tolist()
    known = np.ones(raw.sigma.shape, bool) if raw.measured is None else raw.measured
    stated = conditions.options()
    if stated or (raw.measured is not None and (known != _measured_pairs(raw.sigma)).any()):
        mask = convention.reordered(known, inward=False)
        fields |= {"version": 2, "measured": mask.astype(int).tolist()}
    if conditions.run is not None and conditions.given is not None:
        arrays = conditions_arrays(conditions)
        fields["raw"] = convention.state_to_user(arrays.pop("given")).tolist()  # whole, for errors
        fields |= {name: array.tolist() for name, array in arrays.items()}
    if stated:
        fields |= {"version": 3, "conditions": stated}
    fields["sha256"] = _digest(fields, state.to_user())
    return f"# {_MARK} {json.dumps(fields)}\n".encode()


def split_record(text: str) -> tuple[str, str | None]:
    """The text without its record, and that."""
    lines = _LINE.findall(text) if _MARK in text else []
    if len(lines) > 1:
        raise InputError(f"it holds {len(lines)} reconstructions; keep each in a file of its own")
    return (text.replace(lines[0], ""), lines[0]) if lines else (text, None)


def parse_record(line: str, matrix: Array) -> Record:
    """Raise `InputError` unless the record is whole, and was written for this matrix."""
    try:
        fields = json.loads(line.partition(_MARK)[2])
        if (version := fields["version"]) not in VERSIONS:
            raise InputError(f"it has format version {version!r}, which needs a newer conicgauss")
        if fields.pop("sha256") != _digest(fields, matrix):
            raise InputError("it or the matrix was changed after it was written")
        order, vacuum = declared(fields["order"], fields["vacuum"], None)
        raw, sigma = mode_matrix(fields["raw"], "raw"), fields["sigma"]
        if order is None or vacuum is None or raw.shape != matrix.shape:
            raise InputError("it lacks the convention, or has another size than the matrix")
        conditions = dict(fields["conditions"]) if version > 2 else {}
        if "systematics" in conditions:
            conditions["systematics"] = Systematics(**conditions["systematics"])
        if set(conditions) - {"systematics", "repeats", "shots", "heterodyne"}:
            raise InputError(f"it has the unknown conditions {listing([*conditions])}")
        sigma = error_bars(sigma, raw * (np.array(sigma) > 0) if "shots" in conditions else raw)
        written, run = Convention(order, vacuum), None
        if "halves" in fields:
            arrays = {
                name: np.array(fields[name], float) for name in ("halves", "counts", "blocks")
            }
            run = saved_run(arrays, conditions["shots"], raw.shape)
        pairs = written.reordered(
            _measured_pairs(written.reordered(sigma, inward=True)), inward=False
        )
        measured = checked_mask(fields["measured"], len(raw) // 2, order) if version > 1 else pairs
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        reason = error if isinstance(error, InputError) else f"it is damaged ({error!r:.100})"
        raise InputError(
            f"its record of a reconstruction cannot be used: {reason}. {_REMEDY}"
        ) from error
    return Record(written, raw, sigma, measured, conditions, run)


def reconstructed_state(
    record: Record,
    matrix: Array,
    sigma: Array | float | None,
    kind: str | None,
    shortfall: float | None,
    declared_now: Json,
) -> Covariance:
    """The reconstructed state. A wider `sigma` replaces the record's on what was measured."""
    bars, convention = record.sigma, record.convention
    conditions = {name: one for name, one in declared_now.items() if one not in (None, False)}
    if record.conditions and any(record.conditions.get(n) != one for n, one in conditions.items()):
        raise InputError(
            f"it was reconstructed with its own {listing([*record.conditions])}, and other "
            f"{listing([*conditions])} cannot be declared now. {_REMEDY}"
        )
    conditions |= record.conditions
    if sigma is not None:
        given = standard_deviations(np.nan_to_num(sigma), record.raw, kind)
        bars = error_bars(given, record.raw) * (record.sigma > 0)
        if (narrower := bars < record.sigma * (1 - 1e-9)).any():
            raise InputError(
                "the given sigma is below that with which it was reconstructed, where "
                f"{first_entry(record.sigma, narrower)}. {_REMEDY}"
            )
        if not np.allclose(bars, record.sigma, rtol=1e-9, atol=0):
            warn("the given sigma replaces that of the reconstruction")
    of_shots = "shots" in record.conditions and sigma is None
    raw = Covariance(
        record.raw,
        None if of_shots else bars,
        convention.order,
        convention.vacuum,
        measured=None if of_shots else record.measured,
        shortfall=shortfall,
        **conditions,
    )
    if record.run is not None:
        raw = with_conditions(raw, replace(raw.origin.conditions, run=record.run))
        raw.sigma = convention.state_from_user(bars)
    if of_shots:
        raw = with_mask(raw, convention.reordered(record.measured, inward=True))
    fitted = convention.state_from_user(mode_matrix(matrix, "the matrix"))
    return reconstructed_from(allowed_state(raw) if record.conditions else raw, fitted)


def _measured_pairs(sigma: Array) -> Array:
    """The entries of the pairs of modes whose positions have an error bar, in xxpp order."""
    modes = len(sigma) // 2
    return of_pairs(sigma[:modes, :modes] > 0)


def _digest(fields: Json, matrix: Array) -> str:
    content = json.dumps([fields, (matrix + 0.0).tolist()], sort_keys=True)
    return hashlib.sha256(content.encode()).hexdigest()
