"""A witness that the user brings: a matrix, weighted combinations, or an earlier result's."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.api.certificate import stored_witness
from conicgauss.errors import InputError
from conicgauss.evidence.tails import log_chi2_tail
from conicgauss.gaussian.combinations import is_text, read_combinations
from conicgauss.gaussian.conventions import Convention
from conicgauss.gaussian.covariance import as_measured
from conicgauss.gaussian.labelled.arguments import in_order, list_arguments
from conicgauss.gaussian.labelled.stated import Stated
from conicgauss.gaussian.validation import mode_matrix
from conicgauss.methods.fixed_bound import FixedWitness
from conicgauss.observations.base import Observations, Prepared
from conicgauss.reports.result import Result
from conicgauss.runtime.arrays import Array, first_entry, real_array
from conicgauss.runtime.atomic import PathLike
from conicgauss.studies.reconstruction import reconstruct
from conicgauss.theorems.witness import Measurement, Witness, data_behind, matrix_of

WitnessLike = ArrayLike | Sequence[str] | Witness | Measurement | PathLike
_PRINTED_DIGITS = 1e-3  # a singular witness that was copied from a paper is indefinite by less
_TOO_CLOSE = 0.003  # the most that fresh data risk of being taken for the witness's own
_SAME_FIT = 0.3  # in σ; the fits to two runs differ by more in some entry


def fixed_witness(given: WitnessLike, weights: ArrayLike | None, data: Prepared) -> FixedWitness:
    """Combinations are in the order and the units in which `data` were read."""
    read = data.observed.convention
    if weights is not None and isinstance(given, Witness | Measurement | str | os.PathLike):
        raise InputError(f"weights go with a list of combinations, not with {given!r:.80}")
    if isinstance(given, Result):
        raise InputError("a result is no witness: pass result.witness")
    if isinstance(given, str) and not os.path.exists(given) and re.search(r"[xp]\d+\s*[+-]", given):
        raise InputError(f"{given!r} is no file; give combinations as a list, like [{given!r}]")
    if isinstance(given, str | os.PathLike):
        M, source, version = stored_witness(given)
        fixed = _checked(M, data, source)
        # The first format of certificates kept no raw data to compare with.
        if version == 1 and _is_reconstruction(source, data):
            return replace(fixed, fitted_to=len(data.observed.values))
        return fixed
    if isinstance(given, Witness):
        return _checked(given.M, data, data_behind(given))
    if isinstance(given, Measurement):
        M, source = matrix_of(given), data_behind(given)
        # Rounding must not fill the entries that were not measured.
        return _checked(M * (np.abs(M) > 1e-14 * np.abs(M).max()), data, source)
    if weights is None and not is_text(given):
        return _checked(mode_matrix(in_order(given, "xxpp"), "M"), data)
    given, (weights,), stated = list_arguments(given, [weights], Stated(), False)
    rows = read_combinations(given, read, data.space.modes).rows
    if stated.order is not None and not is_text(given):
        rows = rows[:, Convention(stated.order).rows(data.space.modes).argsort()]
        rows = rows[:, read.rows(data.space.modes)]
    return _checked(_weighted_sum(rows, weights, read), data)


def _weighted_sum(rows: Array, weights: ArrayLike | None, convention: Convention) -> Array:
    factors = np.ones(len(rows)) if weights is None else real_array(weights, "weights")
    if factors.shape != (len(rows),):
        raise InputError(f"{len(rows)} combinations need as many weights, not {factors.tolist()}")
    if (factors < 0).any():
        raise InputError(f"weights cannot be negative: {first_entry(factors, factors < 0)}")
    return convention.witness_from_user(mode_matrix(rows.T * factors @ rows, "the witness"))


def _checked(M: Array, data: Prepared, source: Prepared | None = None) -> FixedWitness:
    if M.shape != data.gamma.shape:
        raise InputError(f"the witness has {len(M) // 2} modes, but the state {data.space.modes}")
    least, *_, largest = np.linalg.eigvalsh(M)
    if not largest > 0 or least < -_PRINTED_DIGITS * largest:
        raise InputError(
            "a witness must be positive semidefinite and not zero, but the eigenvalues of this "
            f"one run from {least:.6g} to {largest:.6g}"
        )
    notes: tuple[str, ...] = ()
    if least < -1e-12 * largest:
        notes = (f"M was not quite semidefinite, so {-least:.3g} was added to its diagonal.",)
        M = M - least * np.eye(len(M))
    M, values = data.fixed_values(M)
    fitted = source is not None and _same_data(source.observed, data.observed, M)
    return FixedWitness(M, values, len(data.observed.values) * fitted, notes)


def _same_data(source: Observations, observed: Observations, M: Array) -> bool:
    """Whether the two agree better than `observed` could with anything independent of it."""
    if not observed.has_errors:
        return False
    noise, dimension = source.residuals(observed, M)
    closer = -math.expm1(log_chi2_tail(float(np.linalg.norm(noise)), dimension))
    return dimension > 0 and closer < _TOO_CLOSE


def _is_reconstruction(source: Prepared, data: Prepared) -> bool:
    """Whether `source`, which has forgotten any raw data, is what `data` reconstruct to."""
    state = data.as_state()
    if not source.observed.has_errors or state is None or state.sigma is None:
        return False
    try:
        fit = reconstruct(as_measured(state), math.inf, progress=False).state
    except InputError:  # it lacks some error bars, and so was never reconstructed as a whole
        return False
    assert fit is not None
    return bool((np.abs(fit.matrix - source.gamma) <= _SAME_FIT * state.sigma + 1e-12).all())
