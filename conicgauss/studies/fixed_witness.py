"""A witness that the user brings: a matrix, weighted combinations, or an earlier result's."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.api.certificate import stored_witness
from conicgauss.checking.result import Result
from conicgauss.errors import InputError
from conicgauss.evidence.tails import log_norm_tail
from conicgauss.evidence.witness import Measurement, Witness, matrix_of, tested_state
from conicgauss.gaussian.combinations import combination_rows, is_text
from conicgauss.gaussian.conventions import Convention
from conicgauss.gaussian.covariance import Covariance
from conicgauss.gaussian.validation import mode_matrix
from conicgauss.runtime.arrays import Array, first_entry, real_array
from conicgauss.runtime.atomic import PathLike
from conicgauss.studies.reconstruction import reconstruct

WitnessLike = ArrayLike | Sequence[str] | Witness | Measurement | PathLike
_PRINTED_DIGITS = 1e-3  # a singular witness that was copied from a paper is indefinite by less
_TOO_CLOSE = 0.003  # the most that fresh data risk of being taken for the witness's own
_SAME_FIT = 0.3  # in σ; the fits to two runs differ by more in some entry


@dataclass(frozen=True, eq=False)
class FixedWitness:
    """M ⪰ 0 in xxpp order with vacuum ½. `fitted` says that it has seen the data that it meets."""

    M: Array
    fitted: bool = False
    notes: tuple[str, ...] = ()


def fixed_witness(given: WitnessLike, weights: ArrayLike | None, state: Covariance) -> FixedWitness:
    """Combinations are in the order and the units in which `state` was read."""
    if weights is not None and isinstance(given, Witness | Measurement | str | os.PathLike):
        raise InputError(f"weights go with a list of combinations, not with {given!r:.80}")
    if isinstance(given, Result):
        raise InputError("a result is no witness: pass result.witness")
    if isinstance(given, str) and not os.path.exists(given) and re.search(r"[xp]\d+\s*[+-]", given):
        raise InputError(f"{given!r} is no file; give combinations as a list, like [{given!r}]")
    if isinstance(given, str | os.PathLike):
        M, source, version = stored_witness(given)
        found = _checked(M, state, source)
        # The first format of certificates kept no raw data to compare with.
        if version == 1 and _is_reconstruction(source, state):
            return replace(found, fitted=True)
        return found
    if isinstance(given, Witness):
        return _checked(given.M, state, tested_state(given))
    if isinstance(given, Measurement):
        M, source = matrix_of(given), tested_state(given)
        # Rounding must not fill the entries that were not measured.
        return _checked(M * (np.abs(M) > 1e-14 * np.abs(M).max()), state, source)
    if weights is None and not is_text(given):
        return _checked(mode_matrix(given, "M"), state)
    rows = combination_rows(given, state.convention.quadrature_names(state.modes))
    return _checked(_weighted_sum(rows, weights, state.convention), state)


def _weighted_sum(rows: Array, weights: ArrayLike | None, convention: Convention) -> Array:
    factors = np.ones(len(rows)) if weights is None else real_array(weights, "weights")
    if factors.shape != (len(rows),):
        raise InputError(f"{len(rows)} combinations need as many weights, not {factors.tolist()}")
    if (factors < 0).any():
        raise InputError(f"weights cannot be negative: {first_entry(factors, factors < 0)}")
    return convention.witness_from_user(mode_matrix(rows.T * factors @ rows, "the witness"))


def _checked(M: Array, state: Covariance, source: Covariance | None = None) -> FixedWitness:
    if M.shape != state.matrix.shape:
        raise InputError(f"the witness has {len(M) // 2} modes, but the state {state.modes}")
    least, *_, largest = np.linalg.eigvalsh(M)
    if not largest > 0 or least < -_PRINTED_DIGITS * largest:
        raise InputError(
            "a witness must be positive semidefinite and not zero, but the eigenvalues of this "
            f"one run from {least:.6g} to {largest:.6g}"
        )
    fitted = source is not None and _same_data(source, state, M != 0)
    if least >= -1e-12 * largest:
        return FixedWitness(M, fitted)
    note = f"M was not quite semidefinite, so {-least:.3g} was added to its diagonal."
    return FixedWitness(M - least * np.eye(len(M)), fitted, (note,))


def _same_data(source: Covariance, state: Covariance, used: Array) -> bool:
    """Whether the two agree better than `state` could with anything that is independent of it."""
    if state.sigma is None:
        return False
    apart = (source.raw or source).matrix - (state.raw or state).matrix
    if (rows := source.origin.stands_in_on) is None:
        entries = np.triu(used & (state.sigma > 0))
        noise, numbers = apart[entries] / state.sigma[entries], int(entries.sum())
    else:
        noise, numbers = _least_noise(rows, apart, state.sigma)
    return -math.expm1(log_norm_tail(float(np.linalg.norm(noise)), numbers)) < _TOO_CLOSE


def _least_noise(rows: Array, apart: Array, sigma: Array) -> tuple[Array, int]:
    """The least noise, in σ, that moves these variances as `apart` does; and how many are free."""
    i, j = np.nonzero(np.triu(np.abs(rows).T @ np.abs(rows) * sigma))
    rows = rows / np.linalg.norm(rows, axis=1)[:, None]
    effects = rows[:, i] * rows[:, j] * sigma[i, j] * np.where(i == j, 1, 2)
    noise, _, rank, _ = np.linalg.lstsq(effects, (rows @ apart * rows).sum(axis=1), rcond=1e-9)
    return noise, int(rank)


def _is_reconstruction(source: Covariance, state: Covariance) -> bool:
    """Whether `source`, which has forgotten any raw data, is what `state` reconstructs to."""
    data = state.raw or state
    if source.sigma is None or data.sigma is None:
        return False
    try:
        fit = reconstruct(data, math.inf, progress=False).state
    except InputError:  # it lacks some error bars, and so was never reconstructed as a whole
        return False
    assert fit is not None
    return bool((np.abs(fit.matrix - source.matrix) <= _SAME_FIT * data.sigma + 1e-12).all())
